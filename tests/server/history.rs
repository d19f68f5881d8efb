//! Marks, and the rule that nothing is overwritten unless what replaces it is the same or ahead.

use std::fs;

use crate::support::{Folder, assert_contains, log_after, log_of, position_of, wait_until};

const LOG: &str = "appendonly.aof";
const DUMP: &str = "dump.rdb";
const CHECKSUMS: &str = "--aof-checksum yes";
const FORMS: [&str; 4] =
    ["", CHECKSUMS, "--aof-use-rdb-preamble no", "--aof-use-rdb-preamble no --aof-checksum yes"];

fn relation(folder: &Folder, first: &str, second: &str) -> String {
    let text = folder.check_answering(&format!("--json {first} {second}"), "").1;
    serde_json::from_str::<serde_json::Value>(&text).unwrap()["relation"].as_str().unwrap().into()
}

/// A snapshot as Redis would write it at the Unix second `time`, of keys and values of one letter.
fn from_redis(time: u32, pairs: &str) -> Vec<u8> {
    let mut bytes = [&b"REDIS0009\xfa\x05ctime\xc2"[..], &time.to_le_bytes()].concat();
    for pair in pairs.split(' ').map(str::as_bytes) {
        bytes.extend([0, 1, pair[0], 1, pair[1]]);
    }
    [&bytes[..], b"\xff\0\0\0\0\0\0\0\0"].concat()
}

fn plant_parts(folder: &Folder, base: &[u8], increment: &str) {
    fs::create_dir_all(folder.path("appendonlydir")).unwrap();
    folder.write("appendonlydir/appendonly.aof.manifest", "file base seq 1 type b\nfile incr seq 1 type i\n");
    folder.write("appendonlydir/base", base);
    folder.write("appendonlydir/incr", log_of(increment));
}

#[test]
fn the_server_and_both_its_files_show_the_same_mark() {
    let folder = Folder::new();
    let server = folder.start(CHECKSUMS);
    let mut client = server.client();
    client.run_all("SET a 1");
    client.rewrite();
    client.run_all("SET b 2; SAVE");
    let timeline = client.info("history_timeline");
    let position = client.figure("history_position");
    assert_eq!((&timeline, position), (&client.info("master_replid"), 23 + 27 + 23 + 27));
    for name in [LOG, DUMP] {
        let mark = &folder.check_json(name, 0)["mark"];
        assert_eq!(
            (mark["timeline"].as_str(), mark["position"].as_u64()),
            (Some(&*timeline), Some(position))
        );
        assert_contains(&folder.check(name, 0), &format!("timeline {timeline}, position {position}"));
    }
    server.kill();

    let server = folder.start(CHECKSUMS);
    let mut client = server.client();
    assert_eq!(client.info("history_timeline"), timeline);
    client.run_all("SET c 3");
    assert_ne!(client.info("history_timeline"), timeline);
    assert_eq!(folder.check_json(LOG, 0)["mark"]["ancestors"][0]["timeline"], timeline);
}

#[test]
fn two_files_compare_as_same_behind_ahead_diverged_or_unknown() {
    let folder = Folder::new();
    folder.start(CHECKSUMS).client().run_all("SET a 1; SAVE");
    assert_eq!(relation(&folder, DUMP, LOG), "same");
    let early = folder.log();
    folder.start(CHECKSUMS).client().run_all("SET b 1");
    assert_eq!([relation(&folder, DUMP, LOG), relation(&folder, LOG, DUMP)], ["behind", "ahead"]);
    assert_contains(&folder.check("dump.rdb appendonly.aof", 0), "dump.rdb is behind appendonly.aof");

    let restored = Folder::with(LOG, early);
    restored.start(CHECKSUMS).client().run_all("SET c 1");
    folder.write("restored.aof", restored.log());
    folder.write("redis.rdb", from_redis(1, "a1"));
    assert_eq!(
        [relation(&folder, LOG, "restored.aof"), relation(&folder, LOG, "redis.rdb")],
        ["diverged", "unknown"]
    );
    assert!(folder.check_json("redis.rdb", 0)["mark"].is_null());
    folder.check("dump.rdb missing.rdb", 1);
}

#[test]
fn a_plain_log_is_placed_by_the_snapshot_beside_it_or_by_its_own_bytes() {
    let folder = Folder::new();
    folder.start("").client().run_all("SET a 1; SAVE");
    folder.write("early.aof", folder.log());
    assert_eq!(relation(&folder, LOG, DUMP), "same");
    folder.start("").client().run_all("SET b 1");
    assert_eq!([relation(&folder, LOG, DUMP), relation(&folder, "early.aof", LOG)], ["ahead", "behind"]);
    folder.write("other.aof", log_of("SELECT 0; SET a 2; SET b 1"));
    assert_eq!(relation(&folder, "other.aof", DUMP), "unknown");
}

#[test]
fn ordinary_restarts_kills_saves_and_rewrites_set_nothing_aside_and_warn_of_nothing() {
    for form in FORMS.into_iter().chain(["--appendonly no"]) {
        let folder = Folder::new();
        // More restarts between two saves than a mark has timelines.
        let rounds = ["SAVE", "BGREWRITEAOF", "BGSAVE"].into_iter().chain(["PING"; 14]).chain(["SAVE"]);
        for (round, action) in rounds.enumerate() {
            let mut server = folder.start(form);
            let mut client = server.client();
            client.run_all("INCR n");
            client.run_all(if form == "--appendonly no" { "SAVE" } else { action });
            client.await_background();
            client.run_all("INCR m");
            assert_eq!(client.figure("set_aside_files"), 0, "{form}");
            if round % 2 == 0 {
                server.signal(nix::sys::signal::SIGTERM);
                assert!(server.wait().success());
            }
            assert_eq!(server.warnings(), [""; 0], "{form}");
        }
        assert!(
            folder.names().iter().all(|name| [LOG, DUMP].contains(&name.as_str())),
            "{:?}",
            folder.names()
        );
    }
}

#[test]
fn a_snapshot_with_more_than_a_cut_log_is_set_aside_by_the_next_save() {
    for (form, save, label) in [
        (CHECKSUMS, "SAVE", ".ahead-"),
        (CHECKSUMS, "SET c 3; BGSAVE", ".diverged-"),
        ("", "SAVE", ".found-"),
    ] {
        let folder = Folder::new();
        folder.start(form).client().run_all("SET a 1; SET precious 2; SAVE");
        let whole = folder.read(DUMP);
        let log = folder.log();
        folder.write(LOG, &log[..position_of(&log, "precious")]);
        let server = folder.start(form);
        let mut client = server.client();
        client.expect(&[("MGET a precious", "[1 nil]")]);
        assert_contains(&server.output(), "the next save will set dump.rdb aside");
        client.run_all(save);
        client.await_background();
        client.run_all("SAVE");
        assert_eq!(folder.set_aside(&format!("{DUMP}{label}")), whole);
        assert_contains(
            &server.warnings().join("\n"),
            "To get its data back, copy it into an empty folder as dump.rdb",
        );
        let bytes = whole.len() + folder.set_aside(".tail-").len();
        assert_eq!([client.figure("set_aside_files"), client.figure("set_aside_bytes")], [2, bytes as u64]);
    }
}

#[test]
fn with_no_room_to_set_a_file_aside_it_is_not_overwritten() {
    let folder = Folder::with(DUMP, from_redis(1, "a1"));
    folder.write(LOG, log_of("SET b 2"));
    let server = folder.start("");
    server.fault("no-link");
    server.fault("hold-sync");
    let mut saver = server.raw();
    saver.send("SAVE");
    server.await_hold();
    server.fault("no-room");
    server.mend("hold-sync");
    assert_contains(&saver.reply(), "cannot be set aside");
    assert_eq!((folder.names(), folder.read(DUMP)), (vec![LOG.into(), DUMP.into()], from_redis(1, "a1")));
    server.mend("no-room");
    assert_eq!(saver.ask("SAVE"), "+OK");
    assert_eq!(folder.set_aside(".found-"), from_redis(1, "a1"));
}

#[test]
fn a_snapshot_from_redis_that_was_loaded_is_behind_what_follows() {
    for form in ["--appendonly no", "", CHECKSUMS] {
        let folder = Folder::with(DUMP, from_redis(1, "a1"));
        folder.start(form).client().run_all("SET b 2");
        folder.start(form).client().run_all("SAVE");
        assert!(!folder.names().iter().any(|name| name.contains("rdb.")), "{:?}", folder.names());
    }
}

#[test]
fn switching_the_log_on_replaces_its_own_old_log_and_keeps_any_other() {
    let folder = Folder::new();
    folder.start("").client().run_all("SET a 1; CONFIG SET appendonly no; SET a 2; SAVE");
    for stranger in [None, Some(log_of("SET precious 1"))] {
        let server = folder.start("--appendonly no");
        let mut client = server.client();
        if let Some(bytes) = &stranger {
            folder.write(LOG, bytes);
        }
        client.run_all("CONFIG SET appendonly yes");
        client.await_background();
        client.run_all("CONFIG SET appendonly no; SAVE");
        match stranger {
            Some(bytes) => assert_eq!(folder.set_aside(".found-"), bytes),
            None => assert_eq!(folder.names(), [LOG, DUMP]),
        }
    }
}

#[test]
fn file_times_decide_nothing() {
    let folder = Folder::new();
    let server = folder.start("--appendonly no");
    server.client().run_all("SET old 1; SAVE; CONFIG SET appendonly yes");
    server.client().await_background();
    server.client().run_all("SET new 1");
    server.kill();
    for (newer, older) in [(LOG, DUMP), (DUMP, LOG)] {
        let copy = Folder::with(newer, folder.read(newer));
        copy.write(older, folder.read(older));
        fs::File::open(copy.path(older)).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
        assert_contains(&copy.refusal("--appendonly no"), "has writes that dump.rdb lacks");
    }
}

#[test]
fn a_log_that_redis_had_stopped_does_not_block_its_later_snapshot() {
    let base = from_redis(100, "a1");
    let commands = "SET a 2; SET b 2";
    for (snapshot, is_later) in [
        (from_redis(200, "a3 b2"), true),
        (from_redis(200, "a2 b2 c3"), true),
        (from_redis(200, "a1"), false),
        (from_redis(200, "a2"), false),
        (from_redis(50, "a0"), false),
    ] {
        for as_parts in [false, true] {
            let folder = Folder::with(DUMP, &snapshot);
            match as_parts {
                true => plant_parts(&folder, &base, commands),
                false => folder.write(LOG, [base.clone(), log_of(commands)].concat()),
            }
            if is_later {
                assert_contains(
                    &folder.start("--appendonly no").output(),
                    "is passed over, and left as it is",
                );
            } else {
                assert_contains(&folder.refusal("--appendonly no"), "starting would drop them");
            }
        }
    }
}

#[test]
fn parts_that_were_imported_never_win_and_never_block_a_start() {
    for form in FORMS {
        let folder = Folder::with(DUMP, from_redis(200, "k1"));
        let plant = || plant_parts(&folder, &from_redis(100, "k0"), "SET k 1");
        plant();
        let server = folder.start(&format!("{form} --appendonly no"));
        server.client().run_all("SET k saved; SAVE");
        assert!(folder.path("appendonlydir").exists());
        server.kill();

        let server = folder.start(form);
        server.client().expect(&[("GET k", "saved"), ("SET k logged", "OK")]);
        server.client().rewrite();
        assert_eq!(server.client().figure("set_aside_files"), 3);
        server.kill();
        for is_whole in [true, false] {
            plant();
            if !is_whole {
                fs::remove_file(folder.path("appendonlydir/incr")).unwrap();
            }
            assert_eq!(folder.start(form).client().run("GET k"), "logged");
        }
    }
}

#[test]
fn a_log_under_the_snapshots_name_keeps_its_commands() {
    for (form, lines) in FORMS
        .into_iter()
        .flat_map(|form| ["SET a 1; SET b 2", "SET a 1; BGREWRITEAOF; SET b 2"].map(|lines| (form, lines)))
    {
        let log = log_after(form, lines);
        let folder = Folder::with(DUMP, &log);
        folder.start("--appendonly no").client().expect(&[("MGET a b", "[1 2]"), ("SAVE", "OK")]);
        assert_eq!(folder.names(), [DUMP]);

        // Beside a log that has only its base, it is not taken for that base.
        let folder = Folder::with(DUMP, &log);
        folder.write(LOG, &log[..position_of(&log, "$1\r\nb")]);
        folder.start("").client().expect(&[("MGET a b", "[1 nil]"), ("SAVE", "OK")]);
        assert_eq!(folder.set_aside("rdb.found-"), log);
    }
    let empty = Folder::with(DUMP, "");
    assert_contains(&empty.refusal("--appendonly no"), "ends too soon");
    empty.check(DUMP, 1);
}

#[test]
fn a_log_whose_first_sector_is_zeroed_is_not_an_empty_log() {
    for form in FORMS {
        for ending in ["", "; BGREWRITEAOF"] {
            let value: String = std::iter::repeat_with(fastrand::alphanumeric).take(2000).collect();
            let mut log = log_after(form, &format!("SET a {value}{ending}"));
            log[..512].fill(0);
            let folder = Folder::with(LOG, &log);
            assert_contains(&folder.refusal(form), "Nothing was changed");
            folder.check(LOG, 1);
        }
    }
}

#[test]
fn a_log_that_lost_its_synced_end_says_how_much() {
    for lines in ["SET a 1; SET b 2; SET c 3", "SET a 0; BGREWRITEAOF; SET a 1; SET b 2; SET c 3"] {
        let log = log_after(CHECKSUMS, lines);
        let end_of = |text| position_of(&log, text) + text.len();
        let cut = end_of("b\r\n$1\r\n2\r\n");
        let missing = end_of("c\r\n$1\r\n3\r\n") - end_of("b\r\n$1\r\n2\r\n");
        let zeroed = [&log[..cut], &vec![0; log.len() - cut]].concat();
        for (short, mender) in [(&log[..cut], "server"), (&log[..cut + 9], "tool"), (&zeroed, "server")] {
            let folder = Folder::with(LOG, short);
            let said = format!("lost {missing} bytes that were synced");
            assert_contains(&folder.refusal("--aof-load-truncated no"), &said);
            assert_eq!(folder.check_json(LOG, 1)["flaws"][0]["missing"], missing);
            if mender == "server" {
                assert_contains(&folder.start(CHECKSUMS).warnings().join("\n"), &said);
            } else {
                folder.check("--fix --yes appendonly.aof", 0);
            }
            let server = folder.start("--aof-load-truncated no");
            assert_eq!((server.client().run("MGET a b c"), server.warnings().len()), ("[1 2 nil]".into(), 0));
        }
    }
}

#[test]
fn the_record_follows_a_running_log_and_a_copy_of_that_log_is_whole() {
    let folder = Folder::new();
    let server = folder.start("--aof-checksum yes --appendfsync always");
    let mut client = server.client();
    client.run_all("SET a 1; SET last 2");
    wait_until("the record has the last write", || {
        let log = folder.log();
        let cut = Folder::with(
            LOG,
            &log[..memchr::memmem::rfind(&log[..position_of(&log, "last")], b"#AOF").unwrap()],
        );
        cut.check_answering(LOG, "").0 == 1
    });
    client.run_all("SET later 3");
    let copy = Folder::with(LOG, folder.log());
    assert_eq!(copy.start("--aof-load-truncated no").client().run("MGET a last later"), "[1 2 3]");
}

#[test]
fn replaced_logs_with_writes_that_a_restore_gave_up_are_not_pruned() {
    for form in FORMS {
        let folder = Folder::new();
        let flags = format!("{form} --aof-keep-replaced 1");
        let server = folder.start(&flags);
        server.client().run_all("SET a 1");
        let backup = folder.log();
        server.client().run_all("SET precious 2");
        server.client().rewrite();
        server.kill();
        fs::remove_file(folder.path(LOG)).unwrap();
        folder.write(LOG, backup);
        folder.write("appendonly.aof.replaced-by-hand", "a note");
        let server = folder.start(&flags);
        for _ in 0..3 {
            server.client().rewrite();
        }
        let kept: Vec<_> = folder.names().into_iter().filter(|name| name.contains(".replaced-2")).collect();
        assert_eq!((kept.len(), server.client().figure("set_aside_files")), (2, 1), "{kept:?}");
        position_of(&folder.read(&kept[0]), "precious");
        assert_eq!(folder.read("appendonly.aof.replaced-by-hand"), b"a note");
    }
}

#[test]
fn a_replica_is_on_its_primarys_timeline_until_it_takes_writes_of_its_own() {
    let first = Folder::new();
    let second = Folder::new();
    let (primary, port) = first.start_on_tcp("--aof-checksum yes --repl-ping-replica-period 1");
    let replica = second.start(&format!("{CHECKSUMS} --replicaof 127.0.0.1 {port} --replica-read-only no"));
    let mut writer = primary.client();
    let mut reader = replica.client();
    writer.run_all("SET a 1");
    reader.await_info("master_link_status", "up");
    writer.run_all("PUBLISH news 1; SET b 2; PUBLISH news 2; WAIT 1 0; SAVE");
    let of_primary = first.path(DUMP).display().to_string();
    assert_eq!([relation(&first, LOG, DUMP), relation(&second, LOG, &of_primary)], ["same"; 2]);
    assert_eq!(second.names(), [LOG]);

    reader.run_all("SET own 1");
    writer.run_all("SET c 3; WAIT 1 0; SAVE");
    assert_eq!(relation(&second, LOG, &of_primary), "diverged");
}

#[test]
fn a_full_sync_keeps_a_file_with_writes_of_its_own_and_no_other() {
    for form in ["", CHECKSUMS] {
        let first = Folder::new();
        let second = Folder::new();
        let (mut primary, port) = first.start_on_tcp(form);
        let follow = || {
            let replica = second.start(&format!("{form} --replicaof 127.0.0.1 {port}"));
            replica.client().await_info("master_link_status", "up");
            replica
        };
        for _ in 0..2 {
            let replica = follow();
            primary.client().run_all("INCR n; WAIT 1 0");
            replica.client().run_all("SAVE");
            primary.client().run_all("INCR n; WAIT 1 0");
            replica.kill();
            primary.stop();
            primary = first.start(&format!("{form} --port {port}"));
        }
        follow().client().run_all("SAVE");
        assert_eq!(second.names(), [LOG, DUMP], "{form}");

        follow().client().run_all("REPLICAOF NO ONE; SET precious 1");
        assert_eq!(follow().client().run("GET precious"), "nil");
        position_of(&second.set_aside("appendonly.aof."), "precious");
    }
}

#[test]
fn many_replaced_logs_are_pruned_quietly_over_many_restarts() {
    let folder = Folder::new();
    for _ in 0..14 {
        let server = folder.start("--aof-checksum yes --aof-keep-replaced 11");
        server.client().run_all("INCR n");
        server.client().rewrite();
        assert_eq!(server.warnings(), [""; 0]);
    }
    assert_eq!(folder.names().len(), 12);
}

#[test]
fn a_new_plain_log_with_the_bytes_of_the_one_that_was_left_still_wins() {
    let folder = Folder::new();
    let flags = "--aof-use-rdb-preamble no";
    let server = folder.start(flags);
    server
        .client()
        .run_all("SET k 1; CONFIG SET appendonly no; SET k 2; SAVE; SET k 1; CONFIG SET appendonly yes");
    server.client().await_background();
    server.kill();
    assert_eq!(folder.start(flags).client().run("GET k"), "1");
}

#[test]
fn parts_that_are_put_back_beside_a_log_are_known_and_broken_ones_with_no_log_are_refused() {
    let folder = Folder::new();
    let flags = "--aof-use-rdb-preamble no";
    let plant = || plant_parts(&folder, &from_redis(100, "k0"), "SET k 1");
    plant();
    let server = folder.start(flags);
    server.client().run_all("SET k logged");
    server.client().rewrite();
    server.kill();
    plant();
    folder.start(flags).client().expect(&[("GET k", "logged"), ("SAVE", "OK")]);

    plant();
    fs::remove_file(folder.path(LOG)).unwrap();
    fs::remove_file(folder.path("appendonlydir/incr")).unwrap();
    assert_contains(&folder.refusal(flags), "is in the manifest, but missing");
}

#[test]
fn checksums_that_are_off_are_mentioned_once_at_the_start() {
    let mentions = |flags| Folder::new().start(flags).output().matches("Checksums").count();
    assert_eq!(
        ["", CHECKSUMS, "--appendonly no", "--appendonly no --rdbchecksum no"].map(mentions),
        [1, 0, 0, 1]
    );
}
