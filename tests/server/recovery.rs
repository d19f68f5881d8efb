//! Starting up: which file wins, what is cut, and what is refused.

use std::fs;

use crate::support::{Folder, assert_contains, flipped, log_after, log_of, position_of, wait_until};

const LOG: &str = "appendonly.aof";
const CHECKSUMS: &str = "--aof-checksum yes";

fn snapshot_after(lines: &str) -> Vec<u8> {
    let folder = Folder::new();
    folder.start("--appendonly no").client().run_all(&format!("{lines}; SAVE"));
    folder.read("dump.rdb")
}

#[test]
fn the_log_wins_over_the_snapshot() {
    let folder = Folder::with(LOG, log_of("SET from log"));
    folder.write("dump.rdb", snapshot_after("SET from snapshot"));
    assert_eq!(folder.start("").client().run("GET from"), "log");
}

#[test]
fn keys_do_not_expire_during_replay() {
    let folder = Folder::with(
        LOG,
        log_of("SET gone 5 PXAT 1000; INCR gone; SET kept 5; PEXPIREAT kept 1000; INCR kept; PERSIST kept"),
    );
    folder.start("").client().expect(&[("DBSIZE", "1"), ("MGET gone kept", "[nil 6]")]);
}

#[test]
fn any_tail_that_a_crash_leaves_is_set_aside() {
    let unfinished = log_of("MULTI; SET half 1");
    let tails = [
        &b"*3\r\n$3\r\nSE"[..],
        &[0; 5000],
        b"*3\r\n$3\r\nSET\r\n$1\r\nb\0\0\0\0\0\0\0",
        b"\x93\x01garbage\n*",
        b"#TS:17",
        &unfinished,
    ];
    for flags in ["", CHECKSUMS] {
        let whole = log_after(flags, "SET a 1");
        for tail in tails {
            let folder = Folder::with(LOG, [&whole[..], tail].concat());
            assert_contains(
                &folder.refusal(&format!("{flags} --aof-load-truncated no")),
                &format!("at byte {}", whole.len()),
            );
            assert_eq!(folder.names(), [LOG]);

            let server = folder.start(flags);
            assert_contains(&server.output(), "truncated");
            assert_eq!(folder.set_aside(".tail-"), tail);
            server.client().expect(&[("KEYS *", "[a]"), ("SET later 1", "OK")]);
            server.kill();
            assert_eq!(folder.start("--aof-load-truncated no").client().run("MGET a later"), "[1 1]");
        }
    }
}

#[test]
fn damage_before_intact_writes_is_refused_with_its_place_and_remedy() {
    let log = log_of("SET a 1; SET hurt 2; SET c 3; SET d 4");
    let at = position_of(&log, "*3\r\n$3\r\nSET\r\n$4");
    let long_length = String::from_utf8_lossy(&log).replace("$4\r\nhurt", "$400\r\nhurt").into_bytes();
    let zeroed = [&log[..at], &[0; 20], &log[at + 20..]].concat();
    for damaged in [flipped(&log, "$4\r\nhurt"), long_length, zeroed] {
        let folder = Folder::with(LOG, &damaged);
        let message = folder.refusal("");
        for part in [
            "appendonly.aof: ",
            &format!("at byte {at}, with 2 intact writes after it"),
            "aofd-check appendonly.aof",
        ] {
            assert_contains(&message, part);
        }
        assert_eq!((folder.log(), folder.names().len()), (damaged, 1));
    }
}

#[test]
fn a_file_that_is_no_log_is_refused() {
    let preamble = log_after("", "SET a 1; BGREWRITEAOF");
    for bytes in [
        b"\x1f\x8b\x08 compressed".to_vec(),
        flipped(&preamble, "REDIS"),
        preamble[..preamble.len() - 3].to_vec(),
    ] {
        let folder = Folder::with(LOG, &bytes);
        assert_contains(&folder.refusal(""), "Nothing was changed");
        assert_eq!(folder.log(), bytes);
    }
    assert_contains(&Folder::with(LOG, log_of("SELECT 20; SET a 1")).refusal(""), "Raise `databases`");
    assert_contains(&Folder::with(LOG, log_of("SET a 1 IFNE 0")).refusal(""), "syntax error");
}

#[test]
fn the_last_write_is_protected_soon_after_it_is_synced() {
    let folder = Folder::new();
    let server = folder.start("--aof-checksum yes --appendfsync always");
    server.client().run_all("SET last 1");
    wait_until("the log is sealed", || !folder.log().ends_with(b"$1\r\n1\r\n"));
    server.kill();
    folder.write(LOG, flipped(&folder.log(), "last"));
    assert_contains(&folder.refusal(CHECKSUMS), "checksum mismatch");
}

#[test]
fn checksums_can_be_switched_on_and_off_over_one_log() {
    let folder = Folder::new();
    for (round, flags) in ["", CHECKSUMS, "", CHECKSUMS].iter().enumerate() {
        let server = folder.start(flags);
        server.client().run_all(&format!(
            "SET at-start-{round} 1; CONFIG SET aof-checksum no; INCR n; CONFIG SET aof-checksum yes; INCR n"
        ));
        server.stop();
    }
    folder.start("--aof-load-truncated no").client().expect(&[("GET n", "8"), ("DBSIZE", "5")]);
    assert_contains(
        &Folder::with(LOG, flipped(&folder.log(), "at-start-3")).refusal(""),
        "checksum mismatch",
    );
}

#[test]
fn a_snapshot_with_no_log_becomes_the_logs_base() {
    for empty_log in [false, true] {
        let folder = Folder::with("dump.rdb", snapshot_after("SET precious 1"));
        empty_log.then(|| folder.write(LOG, ""));
        folder.start("").client().run_all("SET new 2");
        fs::remove_file(folder.path("dump.rdb")).unwrap();
        assert_eq!(folder.start("").client().run("MGET precious new"), "[1 2]");
    }
}

#[test]
fn an_emptied_log_does_not_give_way_to_an_old_snapshot() {
    let folder = Folder::with(LOG, log_after("--aof-use-rdb-preamble no", "SET a 1; FLUSHALL; BGREWRITEAOF"));
    folder.write("dump.rdb", snapshot_after("SET old 1"));
    assert_eq!(folder.start("").client().run("DBSIZE"), "0");
}

#[test]
fn appendonly_no_is_refused_while_the_log_has_more() {
    let folder = Folder::new();
    folder.start("").client().run_all("SET a 1; SAVE");
    assert_eq!(folder.start("--appendonly no").client().run("GET a"), "1");
    folder.start("").client().run_all("SET b 2");
    assert_contains(&folder.refusal("--appendonly no"), "--appendonly yes");
    fs::remove_file(folder.path("dump.rdb")).unwrap();
    assert_contains(&folder.refusal("--appendonly no"), "move appendonly.aof away");
}

#[test]
fn a_log_that_was_switched_off_does_not_roll_the_data_back() {
    let folder = Folder::new();
    folder.start("").client().run_all("SET a old; CONFIG SET appendonly no; SET a new; SAVE");
    let stale = folder.log();
    folder.start("--appendonly no").client().expect(&[
        ("GET a", "new"),
        ("SET a newer", "OK"),
        ("SAVE", "OK"),
    ]);
    folder.start("").client().expect(&[("GET a", "newer"), ("SET a newest", "OK")]);
    assert_eq!(folder.set_aside(".found-"), stale);
    assert_eq!(folder.start("").client().run("GET a"), "newest");
}

#[test]
fn a_link_to_a_missing_log_is_not_an_empty_database() {
    let folder = Folder::new();
    std::os::unix::fs::symlink("unmounted/log.aof", folder.path(LOG)).unwrap();
    assert_contains(&folder.refusal(""), "does not exist");
}

#[test]
fn one_log_has_one_server_but_a_folder_may_have_two() {
    let folder = Folder::new();
    let first = folder.start("");
    first.client().run_all("SET who first");
    assert_contains(&folder.refusal(""), "in use");
    first.client().rewrite();
    assert_contains(&folder.refusal(""), "in use");

    first.fault("hold-child");
    first.client().run_all("BGREWRITEAOF");
    first.await_hold();
    let second = folder.start("--appendfilename other.aof --dbfilename other.rdb");
    assert_eq!(second.client().run("GET who"), "nil");
    let third = folder.start("--appendonly no --dbfilename third.rdb");
    assert_contains(&third.client().run("CONFIG SET appendonly yes"), "in use");
    first.mend("hold-child");
    first.client().await_background();
    assert_eq!(first.client().info("aof_last_bgrewrite_status"), "ok");
}

#[test]
fn only_its_own_temp_files_of_dead_processes_are_removed() {
    const DEAD: u32 = 4 << 20;
    let folder = Folder::new();
    let snapshot = snapshot_after("SET a 1");
    for own in [format!("temp-rewriteaof-bg-{DEAD}.aof"), format!("temp-aofd-{DEAD}.rdb")] {
        folder.write(&own, "partial");
    }
    folder.write(&format!("temp-{}.rdb", DEAD - 1), [0; 100]);
    let mut others = vec![
        format!("temp-aofd-{}.rdb", std::process::id()),
        format!("temp-{DEAD}.rdb"),
        "temp-20260301.rdb".into(),
        "temp-rewriteaof-bg-20260301.aof".into(),
        "temp-rewriteaof-bg-0301.aof".into(),
        "temp-notes.rdb".into(),
    ];
    for other in &others {
        folder.write(other, &snapshot);
    }
    let from_redis = format!("temp-rewriteaof-bg-{}.aof", DEAD - 1);
    folder.write(&from_redis, b"REDIS0010\xfa\x08aof-base\xc0\x01\xfe\0");
    let plain = format!("temp-rewriteaof-bg-{}.aof", DEAD - 2);
    folder.write(&plain, log_of("SET a 1"));
    let _server = folder.start("");
    others.extend([LOG.into(), from_redis, plain]);
    others.sort();
    assert_eq!(folder.names(), others);
}

#[test]
fn clients_hear_loading_and_see_progress() {
    let log = log_of(&format!("SET key {}", "x".repeat(1000))).repeat(100_000);
    let folder = Folder::with(LOG, &log);
    let mut server = folder.spawn("--save 1 1");
    server.fault("slow-read");
    wait_until("it listens", || crate::support::Raw::connect(&server.socket()).is_ok());
    let mut client = server.raw();
    assert_contains(&client.ask("GET key"), "-LOADING");
    let info = client.ask("INFO persistence");
    assert_contains(&info, "loading:1");
    assert_contains(&info, &format!("loading_total_bytes:{}", log.len()));

    server.signal(nix::sys::signal::SIGTERM);
    assert!(server.wait().success());
    assert_eq!((folder.names(), folder.log() == log), (vec![LOG.into()], true));
}

fn parts_folder() -> Folder {
    let folder = Folder::new();
    fs::create_dir(folder.path("appendonlydir")).unwrap();
    let manifest = "file a.1.base.rdb seq 1 type b\nfile gone.aof seq 1 type h\nfile a.2.incr.aof seq 2 type i\nfile a.3.incr.aof seq 3 type i\n";
    folder.write("appendonlydir/appendonly.aof.manifest", manifest);
    folder.write("appendonlydir/a.1.base.rdb", snapshot_after("SET n 1"));
    folder.write("appendonlydir/a.2.incr.aof", log_of("SELECT 0; INCR n; SELECT 1"));
    folder.write("appendonlydir/a.3.incr.aof", [log_of("INCR n"), b"*2\r\n".to_vec()].concat());
    folder
}

#[test]
fn redis_7_parts_are_imported_and_kept_out_of_its_way() {
    let folder = parts_folder();
    let last = folder.read("appendonlydir/a.3.incr.aof");
    assert_contains(&folder.refusal("--appendonly no"), "appendonlydir has writes");
    folder.start("").client().expect(&[("INCR n", "4")]);
    let kept = folder.names().pop().unwrap();
    assert!(kept.starts_with("appendonlydir.imported-"));
    assert_eq!(folder.read(&format!("{kept}/a.3.incr.aof")), last);

    // As if it had crashed before the rename.
    fs::rename(folder.path(&kept), folder.path("appendonlydir")).unwrap();
    folder.start("").client().expect(&[("GET n", "4")]);
    assert!(!folder.path("appendonlydir").exists());
}

#[test]
fn parts_that_are_incomplete_or_rival_a_log_are_refused() {
    let folder = parts_folder();
    folder.write(LOG, log_of("SET n 9"));
    assert_contains(&folder.refusal(""), "cannot tell which is current");
    fs::remove_file(folder.path(LOG)).unwrap();
    folder.write("appendonlydir/a.2.incr.aof", "*1");
    assert_contains(&folder.refusal(""), "not the last part");
    fs::remove_file(folder.path("appendonlydir/a.2.incr.aof")).unwrap();
    assert_contains(&folder.refusal(""), "missing");
    assert_eq!(folder.names(), ["appendonlydir"]);
}
