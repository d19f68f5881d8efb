//! `aofd-check`.

use std::os::unix::fs::PermissionsExt;

use crate::support::{Folder, assert_contains, commands_in, flipped, log_after, log_of, position_of};

const LOG: &str = "appendonly.aof";
const CHECKSUMS: &str = "--aof-checksum yes";

fn json(text: &str) -> serde_json::Value {
    serde_json::from_str(text).unwrap()
}

#[test]
fn a_whole_log_is_valid_in_every_form() {
    for flags in ["", CHECKSUMS, "--aof-use-rdb-preamble no", "--aof-use-rdb-preamble no --aof-checksum yes"]
    {
        let log = log_after(flags, "SET a 1; BGREWRITEAOF; SET b 2");
        let text = Folder::with(LOG, &log).check(LOG, 0);
        assert_contains(&text, &format!("size={0}, ok_up_to={0}, diff=0\nAOF is valid", log.len()));
    }
}

#[test]
fn fix_asks_then_saves_what_it_cuts() {
    let whole = log_of("SELECT 0; SET a 1");
    let torn = b"*3\r\n$3\r\nSET\r\n$1\r\nb";
    let log = [&whole[..], torn].concat();
    let folder = Folder::with(LOG, &log);
    assert_contains(
        &folder.check(LOG, 1),
        &format!("size={}, ok_up_to={}, diff={}", log.len(), whole.len(), torn.len()),
    );
    for answer in ["n\n", ""] {
        assert_eq!(folder.check_answering("--fix appendonly.aof", answer).0, 1);
        assert_eq!((folder.log(), folder.names().len()), (log.clone(), 1));
    }
    assert_eq!(folder.check_answering("--fix appendonly.aof", "y\n").0, 0);
    assert_eq!((folder.log(), folder.set_aside(".tail-")), (whole, torn.to_vec()));
    folder.check(LOG, 0);
}

#[test]
fn fix_inside_a_rewritten_base_leaves_a_log_that_loads() {
    let log = log_after("--aof-checksum yes", "SET a 1; BGREWRITEAOF; SET b 2");
    let folder = Folder::with(LOG, flipped(&log, "#AOF"));
    folder.refusal("");
    folder.check("--fix --yes appendonly.aof", 0);
    assert_eq!(folder.start("").client().run("MGET a b"), "[1 nil]");
}

#[test]
fn snapshots_and_preambles_are_verified_and_never_cut() {
    let folder = Folder::new();
    let server = folder.start("");
    server.client().run_all("SET key precious; SAVE");
    server.client().rewrite();
    server.stop();
    assert_contains(&folder.check("dump.rdb", 0), "RDB is valid");
    for name in ["dump.rdb", LOG] {
        let damaged = flipped(&folder.read(name), "precious");
        folder.write(name, &damaged);
        assert_contains(&folder.check(&format!("--fix --yes {name}"), 1), "checksum mismatch");
        assert_eq!(folder.read(name), damaged);
    }
}

#[test]
fn mistakes_in_the_arguments_exit_with_one() {
    let folder = Folder::with(LOG, log_of("SET a 1"));
    assert_contains(&folder.check("missing.aof", 1), "No such file");
    assert_contains(&folder.check("--bogus appendonly.aof", 1), "--bogus");
    assert_contains(&folder.check("--truncate-to-timestamp yesterday appendonly.aof", 1), "Unix seconds");
    assert_contains(&folder.check("--truncate-to-timestamp 1700000000000 appendonly.aof", 1), "in seconds");
    assert_contains(&folder.check("--truncate-to-timestamp 5 appendonly.aof", 1), "no timestamps");
    assert_contains(&folder.check("--drop 1 appendonly.aof", 1), "no write starts at byte 1");
    assert_eq!(folder.names(), [LOG]);
}

#[test]
fn the_report_counts_the_intact_writes_on_either_side() {
    let log = log_after(CHECKSUMS, "SET a 1; SET b 2; SET hurt 3; SET d 4; SET e 5; SET f 6");
    let report = json(&Folder::with(LOG, flipped(&log, "hurt")).check("--json appendonly.aof", 1));
    let flaw = &report["flaws"][0];
    assert_eq!(
        [&flaw["kind"], &flaw["reason"], &flaw["readable"][0]],
        ["damage", "checksum mismatch", "SET iurt 3"]
    );
    assert_eq!([&flaw["writes_before"], &flaw["writes_after"], &report["flaw_count"]], [2, 3, 1]);
    assert!(
        (flaw["offset"].as_u64().unwrap()..flaw["end"].as_u64().unwrap())
            .contains(&(position_of(&log, "hurt") as u64))
    );
}

#[test]
fn salvage_skips_only_the_damaged_batch_and_keeps_its_database() {
    let log = log_after(CHECKSUMS, "SET a 1; SELECT 3; SET hurt 2; SET c 3; SELECT 0; SET d 4");
    let at = position_of(&log, "hurt");
    let mut dropped_bytes = log.clone();
    let mut zeroed = log.clone();
    dropped_bytes.drain(at..at + 3);
    zeroed[at - 60..at].fill(0);
    for damaged in [flipped(&log, "hurt"), dropped_bytes, zeroed] {
        let folder = Folder::with(LOG, &damaged);
        assert_contains(&folder.check("--salvage appendonly.aof", 0), "Skipped bytes");
        assert_eq!(folder.set_aside(".original-"), damaged);
        assert_eq!(
            commands_in(&folder.log()).join("; "),
            "SELECT 0; SET a 1; SELECT 3; SET c 3; SELECT 0; SET d 4"
        );
        assert_eq!(folder.start(CHECKSUMS).client().run("MGET a d"), "[1 4]");
    }
}

#[test]
fn salvage_of_a_plain_log_keeps_no_half_transaction() {
    let log = log_of("SET a 1; MULTI; SET b 2; SET hurt 3; SET c 4; EXEC; SET d 5");
    let folder = Folder::with(LOG, flipped(&log, "$4\r\nhurt"));
    folder.check("--salvage appendonly.aof", 0);
    assert_eq!(commands_in(&folder.log()), ["SET a 1", "SET d 5"]);
}

#[test]
fn a_listing_has_offsets_and_times_and_no_control_bytes() {
    let log = log_of(
        "#TS:86400; SELECT 2; SET user:1 a\x1b[2J\n; MSET x 1 user:2 b; #TS:86401; DEL x; SET y user:1",
    );
    let folder = Folder::with(LOG, &log);
    let offset = position_of(&log, "*2\r\n$3\r\nDEL");
    let words = |text: String| text.split_whitespace().collect::<Vec<_>>().join(" ");
    assert_eq!(
        words(folder.check("--list --command del appendonly.aof", 0)),
        format!("{offset} 1970-01-02T00:00:01Z db2 DEL x")
    );
    let by_key = folder.check("--list --key user:* appendonly.aof", 0);
    assert_eq!(
        by_key.lines().map(|line| line.split("db2  ").nth(1).unwrap()).collect::<Vec<_>>(),
        [r#"SET user:1 "a\x1b[2J\n""#, "MSET x 1 user:2 b"]
    );
    let line = json(&folder.check("--list --json --key y appendonly.aof", 0));
    assert_eq!((&line["time"], &line["command"][2]), (&86401.into(), &"user:1".into()));
}

#[test]
fn a_mistaken_flushall_can_be_dropped() {
    for flags in ["", CHECKSUMS] {
        let log = log_after(flags, "SET a 1; BGREWRITEAOF; SET b 2; FLUSHALL; SET c 3");
        let folder = Folder::with(LOG, &log);
        std::fs::set_permissions(folder.path(LOG), PermissionsExt::from_mode(0o604)).unwrap();
        let offset = &json(&folder.check("--list --json --command flushall appendonly.aof", 0))["offset"];
        assert_contains(&folder.check(&format!("--drop {offset} appendonly.aof"), 0), "Dropped: FLUSHALL");
        assert_eq!(folder.set_aside(".original-"), log);
        assert_eq!(folder.path(LOG).metadata().unwrap().permissions().mode() & 0o777, 0o604);
        assert_eq!(folder.start(flags).client().run("MGET a b c"), "[1 2 3]");
    }
}

#[test]
fn an_unknown_command_is_refused_until_it_is_dropped() {
    let log = log_of("SET a 1; JSON.SET doc . 1; SET b 2");
    let folder = Folder::with(LOG, &log);
    let offset = position_of(&log, "*4");
    assert_contains(&folder.refusal(""), &format!("at byte {offset}, with 1 intact writes after it"));
    folder.check(&format!("--drop {offset} appendonly.aof"), 0);
    assert_eq!(folder.start("").client().run("MGET a b"), "[1 2]");
}

#[test]
fn the_log_can_go_back_to_a_unix_or_iso_time() {
    let log = log_of("#TS:1000; SET a 1; #TS:2000; SET a 2; #TS:3000; FLUSHALL");
    for (time, value) in
        [("1999", "1"), ("2000", "2"), ("1970-01-01T01:40:00+01:00", "2"), ("1970-01-01T00:20:00", "1")]
    {
        let folder = Folder::with(LOG, &log);
        folder.check(&format!("--truncate-to-timestamp {time} appendonly.aof"), 0);
        assert_eq!(folder.set_aside(".original-"), log);
        assert_eq!(folder.start("").client().run("GET a"), value, "{time}");
    }
    let folder = Folder::with(LOG, &log);
    assert_contains(&folder.check("--truncate-to-timestamp 3000 appendonly.aof", 0), "nothing to remove");
    assert_contains(&folder.check("--truncate-to-timestamp 999 appendonly.aof", 1), "the log begins at");
    folder.write(LOG, log_after("--aof-timestamp-enabled yes", "SET a 1; BGREWRITEAOF; SET a 2"));
    assert_contains(&folder.check("--truncate-to-timestamp 1000 appendonly.aof", 1), "aof-keep-replaced");
    assert_eq!(folder.names(), [LOG]);
}

#[test]
fn a_log_in_use_can_be_read_but_not_altered() {
    let folder = Folder::new();
    let server = folder.start("");
    server.client().run_all("SET a 1");
    server.client().rewrite();
    folder.check(LOG, 0);
    for repair in ["--fix --yes", "--salvage", "--drop 23", "--truncate-to-timestamp 1"] {
        assert_contains(&folder.check(&format!("{repair} appendonly.aof"), 1), "in use by a running server");
    }
}

#[test]
fn a_manifest_checks_every_part_and_fixes_only_the_last() {
    let folder = Folder::with("a.manifest", "file base.aof seq 1 type b\nfile incr.aof seq 1 type i\n");
    folder.write("base.aof", log_of("SET a 1"));
    folder.write("incr.aof", [log_of("SET b 1"), b"*1".to_vec()].concat());
    assert_eq!(json(&folder.check("--json a.manifest", 1))["parts"][1]["diff"], 2);
    folder.check("--fix --yes a.manifest", 0);
    folder.write("base.aof", b"*1");
    folder.check("--fix --yes a.manifest", 1);
    assert_eq!(folder.read("base.aof"), b"*1");
}
