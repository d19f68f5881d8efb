//! A repair changes only what was asked, and is proved before it counts.

use std::process::Stdio;

use crate::support::{
    Folder, assert_contains, commands_in, flipped, log_after, log_of, position_of, wait_until,
};

const LOG: &str = "appendonly.aof";
const CHECKSUMS: &str = "--aof-checksum yes";
const FAR: &str = "9999999999999";

fn drop_first(folder: &Folder, command: &str, more: &str, status: i32) -> String {
    let before = folder.log();
    let offset = folder.offset_of(command);
    let text = folder.check(&format!("{more}--drop {offset} {LOG}"), status);
    assert_eq!(status == 1, folder.log() == before && folder.names() == [LOG]);
    text
}

#[test]
fn dropping_an_unknown_command_keeps_the_select_in_its_transaction() {
    let log = log_of("SET owner db0; MULTI; SELECT 3; SET with it; JSON.SET doc . 1; EXEC; SET owner db3");
    for (field, with) in [("offset", "nil"), ("command_offset", "it")] {
        let folder = Folder::with(LOG, &log);
        folder.check(&format!("--drop {} {LOG}", folder.check_json(LOG, 1)["flaws"][0][field]), 0);
        let expected = format!("[db3 {with}]");
        folder.start("").client().expect(&[
            ("GET owner", "db0"),
            ("SELECT 3", "OK"),
            ("MGET owner with", &expected),
        ]);
    }
}

#[test]
fn salvage_of_a_plain_log_keeps_a_select_that_is_in_the_damage() {
    let log = log_of("SET a 0; MULTI; SELECT 3; SET hurt 1; EXEC; SET a 3");
    let folder = Folder::with(LOG, flipped(&log, "$4\r\nhurt"));
    folder.check("--salvage appendonly.aof", 0);
    assert_eq!(commands_in(&folder.log()), ["SET a 0", "SELECT 3", "SET a 3"]);
}

#[test]
fn only_salvage_keeps_what_lies_past_a_crashs_hole() {
    let folder = Folder::new();
    let server = folder.start("--aof-checksum yes --appendfsync no");
    server.client().run_all("SET kept 1; INCR oops; SET debit hole; SET credit 1");
    server.kill();
    let mut log = folder.log();
    let hole = position_of(&log, "hole");
    log[hole..hole + 4].fill(0);
    for (more, expected) in [("", "[1 nil nil nil]"), ("--salvage ", "[1 nil nil 1]")] {
        let folder = Folder::with(LOG, &log);
        drop_first(&folder, "incr", more, 0);
        assert_eq!(folder.start("").client().run("MGET kept oops debit credit"), expected);
    }
}

#[test]
fn an_expiry_that_a_drop_brings_back_does_not_take_later_writes() {
    for (expiry, expected) in [("1000", "[new]"), (FAR, "[old new]")] {
        let lines = format!("RPUSH q old; PEXPIREAT q {expiry}; SET t 1 PXAT {FAR}; FLUSHALL; RPUSH q new");
        let folder = Folder::with(LOG, log_of(&lines));
        assert_contains(&drop_first(&folder, "flushall", "", 0), "Added, so that an old expiry");
        folder.start("").client().expect(&[
            ("LRANGE q 0 -1", expected),
            ("TTL q", "-1"),
            ("PEXPIRETIME t", FAR),
        ]);
    }
}

#[test]
fn a_drop_that_would_lose_later_writes_is_refused_unless_it_is_forced() {
    for (lines, dropped, why) in [
        ("SET k text; DEL k; RPUSH k a", "del", "fails with WRONGTYPE"),
        ("SET k old; DEL k; SETNX k new", "del", "does nothing"),
        ("RPUSH k a; PEXPIREAT k 1000; PERSIST k; RPUSH k b", "persist", "expires with k in db0"),
        ("RPUSH k a; PEXPIREAT k 1000; PERSIST k; RPUSH k b; RENAME k r", "persist", "expires with r in db0"),
        ("RPUSH k a; PEXPIREAT k 1000; PERSIST k; RPUSH k b; SWAPDB 0 1", "persist", "expires with k in db1"),
        ("ZADD z 1 m; FLUSHALL; ZADD z NX 2 m", "flushall", "does nothing"),
        ("XADD s 5-1 f v; FLUSHALL; XADD s 1-1 f v", "flushall", "equal or smaller"),
    ] {
        let folder = Folder::with(LOG, log_of(lines));
        assert_contains(&drop_first(&folder, dropped, "", 1), why);
        assert_contains(&drop_first(&folder, dropped, "--force ", 0), why);
    }
}

#[test]
fn no_repair_leaves_and_no_check_passes_what_the_server_refuses() {
    let load = crate::support::encode([
        "FUNCTION",
        "LOAD",
        "#!lua name=lib\nredis.register_function('f', function() end)",
    ]);
    let folder = Folder::with(
        LOG,
        [log_of("SET a 1"), load.clone(), log_of("FUNCTION DELETE lib"), load.clone()].concat(),
    );
    let delete = position_of(&folder.log(), "*3\r\n$8\r\nFUNCTION\r\n$6");
    assert_contains(
        &folder.check(&format!("--force --drop {delete} {LOG}"), 1),
        "the server would then refuse the log",
    );

    let twice = [log_of("SET a 1"), load.clone(), load, log_of("SET b 2")].concat();
    for log in [
        twice,
        log_of("SET a 1; MULTI; SET c 3; SET d 1 IFNE 0; EXEC; SET b 2"),
        log_of("SET a 1; SHUTDOWN; SET b 2"),
    ] {
        for (repair, expected) in [("--salvage", "[1 2]"), ("--fix --yes", "[1 nil]")] {
            let folder = Folder::with(LOG, &log);
            folder.refusal("");
            assert_contains(&folder.check(LOG, 1), "cannot be replayed");
            folder.check("--list appendonly.aof", 1);
            folder.check(&format!("{repair} {LOG}"), 0);
            assert_eq!(folder.start("--aof-load-truncated no").client().run("MGET a b"), expected);
        }
    }
    Folder::with("dump.rdb", b"REDIS0009\0\x01k\x01v\0\x01k\x01v\xff\0\0\0\0\0\0\0\0").check("dump.rdb", 1);
    let folder = Folder::with(LOG, log_of("SELECT 20; SET a 1"));
    assert_contains(&folder.check(LOG, 0), "needs `databases 21`");
    folder.check("--databases 16 appendonly.aof", 1);
}

#[test]
fn a_clock_that_jumped_is_seen_in_the_log_and_no_truncation_guesses_past_it() {
    let folder = Folder::new();
    let server = folder.start("--aof-timestamp-enabled yes");
    let mut client = server.client();
    let seconds = |client: &mut crate::support::Client| client.figure("server_time_usec") / 1_000_000;
    client.run_all("SET a 1");
    server.fault("clock-ahead");
    client.run_all("SET b 1");
    let unreturned = folder.log();
    server.mend("clock-ahead");
    client.run_all("SET good 1");
    let moment = seconds(&mut client);
    wait_until("the second is over", || seconds(&mut client) > moment);
    client.run_all("FLUSHALL");
    server.kill();

    let by_time = format!("--truncate-to-timestamp {moment} {LOG}");
    assert_contains(&Folder::with(LOG, unreturned).check(&by_time, 1), "in the future");
    let offset = folder.offset_of("flushall");
    assert_contains(&folder.check(&by_time, 1), &format!("past it for good from byte {offset}"));
    let old = Folder::with(LOG, log_of("#TS:1000; SET a 1; #TS:4601; SET good 1; #TS:1010; FLUSHALL"));
    assert_contains(&old.check("--truncate-to-timestamp 1005 appendonly.aof", 1), "the clock was changed");
    folder.check(&format!("--truncate-to-offset {offset} {LOG}"), 0);
    assert_eq!(folder.start("").client().run("MGET a b good"), "[1 1 1]");
}

#[test]
fn a_dry_run_shows_the_keys_gained_lost_and_altered_and_needs_no_lock() {
    let folder = Folder::new();
    let server = folder.start(CHECKSUMS);
    server.client().run_all("SET gone 1; SET changed 1; MULTI; DEL gone; INCR changed; SET new 1; EXEC");
    let arguments = format!("--dry-run --truncate-to-offset {} {LOG}", folder.offset_of("multi"));
    let text = folder.check(&arguments, 0);
    for line in ["1 keys gained: gone in db0", "1 keys lost: new in db0", "1 keys altered: changed in db0"] {
        assert_contains(&text, line);
    }
    assert_eq!(folder.check_json(&arguments, 0)["repair"]["changes"]["lost"]["examples"][0], "new in db0");
    server.kill();
    assert_eq!(folder.names(), [LOG]);
    assert_eq!(folder.start("").client().run("MGET gone changed new"), "[nil 2 1]");
    folder.check("--dry-run appendonly.aof", 1);
}

#[test]
fn a_log_is_saved_as_a_snapshot_at_its_end_or_at_a_time_and_left_alone() {
    let log = log_of("#TS:1000; SELECT 2; SET a 1; #TS:2000; SET a 2");
    let folder = Folder::with(LOG, &log);
    let value_in = |name| {
        let server = Folder::with("dump.rdb", folder.read(name));
        let server = server.start("--appendonly no");
        let mut client = server.client();
        client.run_all("SELECT 2");
        client.run("GET a")
    };
    folder.check("--to-rdb out.rdb appendonly.aof", 0);
    assert_eq!(value_in("out.rdb"), "2");
    let fuller = folder.read("out.rdb");
    assert_contains(
        &folder.check("--truncate-to-timestamp 1500 --to-rdb out.rdb appendonly.aof", 0),
        "is set aside",
    );
    assert_eq!((value_in("out.rdb"), folder.set_aside("out.rdb.")), ("1".into(), fuller));
    assert_contains(
        &folder.check("--to-rdb appendonly.aof appendonly.aof", 1),
        "is the file that is being read",
    );
    assert_eq!(folder.log(), log);

    let folder = Folder::with(LOG, log_after(CHECKSUMS, "SET a 1; SET hurt 2; SET c 3"));
    folder.check("--to-rdb out.rdb appendonly.aof", 0);
    assert_eq!(folder.check_json("out.rdb appendonly.aof", 0)["relation"], "same");
    folder.write(LOG, flipped(&folder.log(), "hurt"));
    assert_contains(&folder.check("--to-rdb other.rdb appendonly.aof", 1), "Add --salvage");
    assert_eq!(folder.check_json("--salvage --to-rdb other.rdb appendonly.aof", 0)["repair"]["keys"], 2);
}

#[test]
fn a_repaired_log_is_behind_its_original_if_it_was_only_cut_and_has_diverged_otherwise() {
    let log = log_after(CHECKSUMS, "SET a 1; INCR n; SET b 2");
    for (repair, relation) in [("--truncate-to-offset", "behind"), ("--drop", "diverged")] {
        let folder = Folder::with(LOG, &log);
        folder.write("before.aof", &log);
        folder.check(&format!("{repair} {} {LOG}", folder.offset_of("incr")), 0);
        assert_eq!(folder.check_json("appendonly.aof before.aof", 0)["relation"], relation);
    }
}

#[test]
fn exit_codes_stay_true_when_the_reader_has_gone() {
    let whole = log_after(CHECKSUMS, "SET a 1; SET hurt 2; SET c 3");
    let folder = Folder::with(LOG, flipped(&whole, "hurt"));
    for (arguments, status) in
        [(LOG, 1), ("--list appendonly.aof", 1), ("missing", 1), ("--salvage appendonly.aof", 0), (LOG, 0)]
    {
        let closed = || Stdio::from(std::io::pipe().unwrap().1);
        let exit = folder.check_command(arguments).stdout(closed()).stderr(closed()).status().unwrap();
        assert_eq!(exit.code(), Some(status), "{arguments}");
    }
}
