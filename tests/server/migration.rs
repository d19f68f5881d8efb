//! Files from other servers and from earlier releases, and going back to Redis.

use std::fs;
use std::process::Command;

use crate::support::{Folder, PEERS, assert_contains, log_after, log_of, position_of, repository, succeed};

const NO_LOG: &str = "--appendonly no";

/// Each was written by the release that introduced its format, and must never be made again.
#[test]
fn the_fixture_of_every_format_version_opens_whole() {
    let mut names: Vec<_> = fs::read_dir(repository("tests/fixtures"))
        .unwrap()
        .map(Result::unwrap)
        .filter(|entry| entry.path().is_file())
        .map(|entry| entry.file_name().into_string().unwrap())
        .collect();
    names.sort();
    assert_eq!(
        names,
        [
            "blocks-1.rdb",
            "checksummed-1-commands.aof",
            "checksummed-1-preamble.aof",
            "checksummed-2-commands.aof",
            "checksummed-2-preamble.aof",
            "checksummed-2-space.aof",
            "parity-1.rdb",
            "plain.aof",
            "version-10.rdb",
            "version-12.rdb",
            "version-9.rdb"
        ]
    );
    for name in names {
        let file = if name.ends_with(".rdb") { "dump.rdb" } else { "appendonly.aof" };
        let folder = Folder::with(file, fs::read(repository("tests/fixtures").join(&name)).unwrap());
        folder.check(file, 0);
        let server = folder.start("--aof-load-truncated no");
        server.client().expect(&[
            ("MGET name last", "[Peter write]"),
            ("PEXPIRETIME name", "9999999999999"),
            ("LRANGE list 0 -1", "[a 1]"),
            ("HGETALL hash", "[f v]"),
            ("SMEMBERS set", "[1 2]"),
            ("ZRANGE zset 0 -1 WITHSCORES", "[m 0.5]"),
            ("XRANGE stream - +", "[[1-1 [f v]]]"),
            ("XPENDING stream group", "[1 1-1 1-1 [[worker 1]]]"),
            ("FCALL one 0", if name == "version-9.rdb" { "-ERR Function not found" } else { "1" }),
            ("SELECT 3", "OK"),
            ("GET other", "db"),
        ]);
    }
}

#[test]
fn the_marks_records_blocks_and_parity_of_the_fixtures_are_still_read() {
    let fixture = |name: &str| fs::read(repository("tests/fixtures").join(name)).unwrap();
    let log = fixture("checksummed-2-preamble.aof");
    let mut snapshot = fixture("blocks-1.rdb");
    let folder = Folder::with("appendonly.aof", &log);
    folder.write("dump.rdb", &snapshot);
    assert_eq!(folder.check_json("dump.rdb appendonly.aof", 0)["relation"], "same");
    folder.write("appendonly.aof", &log[..position_of(&log, "other")]);
    assert_eq!(folder.check_json("appendonly.aof", 1)["flaws"][0]["kind"], "lost end");
    snapshot[..20].fill(0);
    folder.write("dump.rdb", snapshot);
    assert_eq!(folder.check_json("--salvage dump.rdb", 0)["repair"]["base"]["keys_kept"], 8);

    let whole = fixture("parity-1.rdb");
    folder.write("dump.rdb", [&[0; 300], &whole[300..]].concat());
    folder.check("--salvage dump.rdb", 0);
    assert_eq!(folder.read("dump.rdb"), whole);
}

#[test]
fn the_field_expiries_of_the_fixture_are_still_read() {
    let folder = Folder::with("dump.rdb", fs::read(repository("tests/fixtures/version-12.rdb")).unwrap());
    assert_eq!(folder.start(NO_LOG).client().run("HPEXPIRETIME hash FIELDS 1 f"), "[9999999999999]");
}

#[test]
fn a_log_of_version_1_goes_on_in_version_2() {
    let folder = Folder::with(
        "appendonly.aof",
        fs::read(repository("tests/fixtures/checksummed-1-preamble.aof")).unwrap(),
    );
    assert!(folder.check_json("appendonly.aof", 0)["mark"].is_null());
    let server = folder.start("--aof-checksum yes");
    server.client().run_all("SET upgraded 1");
    server.stop();
    assert!(folder.check_json("appendonly.aof", 0)["mark"].is_object());
    assert_eq!(folder.start("--aof-load-truncated no").client().run("MGET name upgraded"), "[Peter 1]");
    folder.write("appendonly.aof", &folder.log()[..position_of(&folder.log(), "upgraded")]);
    assert_contains(&folder.check("appendonly.aof", 1), "that were synced");
}

/// A snapshot with no checksum.
fn snapshot(version: &str, body: &[u8]) -> Vec<u8> {
    [version.as_bytes(), body, b"\xff\0\0\0\0\0\0\0\0"].concat()
}

#[test]
fn newer_snapshots_load_and_what_cannot_be_held_is_refused_by_name() {
    // Slot sizes, an idle time and a frequency, which say nothing of the data.
    let body = b"\xfe\0\xf4\x01\x01\0\xf8\x05\xf9\x07\0\x01k\x01v";
    for version in ["REDIS0011", "REDIS0012", "REDIS0013", "REDIS0014", "VALKEY080"] {
        assert_eq!(
            Folder::with("dump.rdb", snapshot(version, body)).start(NO_LOG).client().run("GET k"),
            "v"
        );
    }
    let refusal = |bytes| Folder::with("dump.rdb", bytes).refusal(NO_LOG);
    assert_contains(&refusal(snapshot("REDIS0015", body)), "RDB version 15");
    // A module's id holds its name, in six bits a letter.
    let document = b"\x07\x03doc\x81\x45\xe2\x52\x38\xdf\x91\x2c\x03";
    let message = refusal(snapshot("REDIS0009", document));
    assert!(message.contains("ReJSON-RL") && message.contains("\"doc\""), "{message}");
    let logged = Folder::with("appendonly.aof", log_of("SET a 1; VADD near VALUES 1 1 e")).refusal("");
    assert_contains(&logged, "does not support vector sets");
}

#[test]
#[ignore = "needs Redis and ../shared"]
fn public_dumps_from_old_versions_load_as_they_do_in_redis() {
    let samples =
        fs::read_dir(repository("../shared/samples/rdb")).unwrap().map(|entry| entry.unwrap().path());
    let samples: Vec<_> =
        samples.filter(|path| path.extension().is_some_and(|ending| ending == "rdb")).collect();
    assert!(samples.len() > 20);
    for sample in samples {
        let bytes = fs::read(&sample).unwrap();
        let [ours, as_preamble, theirs] =
            ["dump.rdb", "appendonly.aof", "dump.rdb"].map(|name| Folder::with(name, &bytes));
        if sample.to_string_lossy().contains("module_aux") {
            assert_contains(&ours.start(NO_LOG).client().run("INFO persistence"), "loading:0");
            continue;
        } else if sample.to_string_lossy().contains("module") {
            assert_contains(&ours.refusal(NO_LOG), "ReJSON-RL");
            continue;
        }
        let expected = theirs.start_peer("redis-7.0", NO_LOG).client().contents(true);
        assert!(ours.start(NO_LOG).client().contents(true) == expected, "{sample:?}");
        assert!(as_preamble.start("").client().contents(true) == expected, "{sample:?}");
    }
}

#[test]
#[ignore = "needs Redis and Valkey"]
fn one_folder_can_pass_back_and_forth_and_never_serves_stale_data() {
    for peer in PEERS {
        let folder = Folder::new();
        let flags = if peer == "redis-6.2" { "" } else { "--aof-checksum yes --aof-timestamp-enabled yes" };
        for turn in 1..=6 {
            let server = if turn % 2 == 1 { folder.start_peer(peer, "") } else { folder.start(flags) };
            assert_eq!(server.client().run("INCR turns"), turn.to_string(), "{peer}");
            server.stop();
        }
    }
}

#[test]
#[ignore = "needs Redis and Valkey"]
fn peers_load_files_with_many_blocks_and_parity() {
    let folder = Folder::new();
    let server = folder.start("--aof-checksum yes");
    let mut client = server.client();
    client.fill(25_000);
    client.rewrite();
    client.run_all("SET later 1; SAVE");
    server.stop();
    position_of(&folder.read("dump.rdb"), "aofd-px1");
    for peer in PEERS {
        let saved = Folder::with("dump.rdb", folder.read("dump.rdb"));
        assert_eq!(saved.start_peer(peer, NO_LOG).client().run("DBSIZE"), "25001", "{peer}");
        if peer != "redis-6.2" {
            let logged = Folder::with("appendonly.aof", folder.log());
            assert_eq!(logged.start_peer(peer, "").client().run("DBSIZE"), "25001", "{peer}");
        }
    }
}

#[test]
#[ignore = "needs redis-check-aof"]
fn redis_check_aof_reads_a_checksummed_log() {
    for history in ["SET a 1; MULTI; INCR a; INCR a; EXEC", "SET a 1; BGREWRITEAOF; INCR a"] {
        for preamble in ["yes", "no"] {
            let flags =
                format!("--aof-checksum yes --aof-timestamp-enabled yes --aof-use-rdb-preamble {preamble}");
            let folder = Folder::with("appendonly.aof", log_after(&flags, history));
            assert_contains(
                &succeed(Command::new("redis-check-aof").arg(folder.path("appendonly.aof"))),
                "is valid",
            );
        }
    }
}

#[test]
fn migrate_deletes_only_what_the_other_server_has_taken() {
    let folders = [Folder::new(), Folder::new()];
    let (target, port) = folders[0].start_on_tcp("");
    let source = folders[1].start("");
    target.client().run_all("SET taken theirs");
    let mut client = source.client();
    client.run_all("MSET moved 1 taken ours");
    let reply = client.run(&format!("MIGRATE 127.0.0.1 {port}  0 60000 KEYS moved taken"));
    assert_contains(&reply, "BUSYKEY");
    assert_eq!(target.client().run("MGET moved taken"), "[1 theirs]");
    source.kill();
    assert_eq!(folders[1].start("").client().run("MGET moved taken"), "[nil ours]");
}
