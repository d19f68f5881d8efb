//! `aofd-check --salvage` on snapshots, on the bases of logs, and past sectors that cannot be read.

use std::collections::BTreeMap;
use std::fs;

use crate::support::{Folder, assert_contains, flipped, position_of, repository};

const LOG: &str = "appendonly.aof";
const DUMP: &str = "dump.rdb";
const KEYS: usize = 6000;

/// A folder with both files, in two databases, and with commands after the log's base.
fn filled(flags: &str) -> Folder {
    let folder = Folder::new();
    let server = folder.start(flags);
    let mut client = server.client();
    client.fill(KEYS / 2);
    client.run_all("SELECT 5");
    client.fill(KEYS / 2);
    client.rewrite();
    client.run_all("SAVE; SET later 1; RPUSH list a");
    server.stop();
    folder
}

/// Each key, after its database, with its value if that is a string.
fn contents(name: &str, bytes: &[u8]) -> BTreeMap<String, Option<String>> {
    let folder = Folder::with(name, bytes);
    let server = folder.start("--aof-load-truncated no");
    let mut client = server.client();
    let mut contents = BTreeMap::new();
    for db in 0..6 {
        client.run_all(&format!("SELECT {db}"));
        let keys: Vec<String> = client.get(&[b"KEYS", b"*"]);
        let words: Vec<&[u8]> = ["MGET"]
            .into_iter()
            .chain(keys.iter().map(String::as_str))
            .chain([""])
            .map(str::as_bytes)
            .collect();
        let values: Vec<Option<String>> = client.get(&words);
        contents.extend(keys.iter().map(|key| format!("{db} {key}")).zip(values));
    }
    contents
}

#[test]
fn a_lost_page_costs_only_its_blocks_wherever_it_is() {
    for (flags, name) in [("--aof-checksum yes", LOG), ("--aof-timestamp-enabled yes", LOG), ("", DUMP)] {
        let whole = filled(flags).read(name);
        let before = contents(name, &whole);
        let last_block = memchr::memmem::rfind(&whole, b"aofd-bk1").unwrap();
        let zeroed = |at: usize, len: usize| [&whole[..at], &vec![0; len], &whole[at + len..]].concat();
        let dropped = [&whole[..200_000], &whole[200_007..]].concat();
        for damaged in
            [zeroed(0, 4096), zeroed(whole.len() / 2, 4096), zeroed(last_block - 100, 143), dropped]
        {
            let folder = Folder::with(name, &damaged);
            assert_contains(&folder.refusal(""), "aofd-check");
            folder.check(name, 1);
            let report = folder.check_json(&format!("--salvage {name}"), 0);
            assert_eq!(folder.set_aside(".original-"), damaged);

            let after = contents(name, &folder.read(name));
            assert!(after.iter().all(|(key, value)| before.get(key) == Some(value)));
            let lost = before.len() - after.len();
            assert!((1..KEYS / 3).contains(&lost), "{lost}");
            assert_eq!(after.keys().any(|key| key.contains("later")), name == LOG);
            let base = &report["repair"]["base"];
            assert_eq!(base["keys_kept"], KEYS - lost);
            assert!(base["keys_lost"] == lost || base["keys_lost"].is_null(), "{base}");
            assert_eq!(report["repair"]["notes"]["doubtful"]["count"], usize::from(name == LOG));
        }
    }
}

#[test]
fn a_lost_page_of_a_large_base_costs_nothing_so_later_writes_build_on_the_true_values() {
    let folder = Folder::new();
    let server = folder.start("--aof-checksum yes");
    let mut client = server.client();
    client.fill(25_000);
    client.rewrite();
    client.run_words(["EVAL", "for n = 0, 24999, 7 do redis.call('APPEND', 'key:' .. n, '!') end", "0"]);
    server.stop();
    let whole = folder.log();
    let before = contents(LOG, &whole);
    let parity = position_of(&whole, "aofd-px1");
    for (start, filler) in [(0, 0), (500_001, 0), (100 * 4096, 0x55), (parity - 2000, 0), (parity + 3000, 0)]
    {
        let mut damaged = whole.clone();
        damaged[start..(start + 4096).min(parity + 4115)].fill(filler);
        let folder = Folder::with(LOG, damaged);
        folder.check("--salvage appendonly.aof", 0);
        assert!(contents(LOG, &folder.log()) == before, "{start}");
    }
}

#[test]
fn a_salvaged_log_does_not_pass_for_having_all_that_the_snapshot_has() {
    let folder = filled("--aof-checksum yes");
    let snapshot = folder.read(DUMP);
    let mut log = folder.log();
    log[100_000..104_096].fill(0);
    folder.write(LOG, log);
    folder.check("--salvage appendonly.aof", 0);
    folder.start("").client().run_all("SAVE");
    assert_eq!(folder.set_aside("dump.rdb."), snapshot);
}

#[test]
fn one_flipped_bit_costs_nothing_even_in_a_file_with_no_blocks() {
    for (fixture, name) in [("version-10.rdb", DUMP), ("checksummed-1-preamble.aof", LOG)] {
        let whole = fs::read(repository("tests/fixtures").join(fixture)).unwrap();
        for text in ["Peter", "REDIS"] {
            let folder = Folder::with(name, flipped(&whole, text));
            assert_contains(&folder.check(&format!("--salvage {name}"), 0), "is put right");
            assert_eq!(contents(name, &folder.read(name)), contents(name, &whole));
        }
        let twice = flipped(&flipped(&whole, "Peter"), "worker");
        let folder = Folder::with(name, &twice);
        assert_contains(&folder.check(&format!("--salvage {name}"), 1), "no key in it can be vouched for");
        assert_eq!((folder.read(name), folder.names().len()), (twice, 1));
    }
}

#[test]
fn salvage_reads_past_a_bad_sector_and_makes_up_nothing() {
    let batches = |flags| {
        let folder = Folder::new();
        let server = folder.start(flags);
        let mut client = server.client();
        // The sector falls wholly inside this value, where zeros would pass for data.
        client.run_all(&format!("SET first 1; SET long {}; SET last 1", "x".repeat(14_000)));
        server.stop();
        folder
    };
    for (folder, name) in
        [(batches(""), LOG), (batches("--aof-checksum yes"), LOG), (filled(""), LOG), (filled(""), DUMP)]
    {
        let whole = folder.read(name);
        let folder = Folder::with(name, &whole);
        assert_contains(&folder.spawn_with_faults("", &["bad-sector"]).refusal(), "--salvage");
        assert_contains(&folder.check_with_fault(name, "bad-sector", 1), "cannot read bytes 8192 to 12288");
        folder.check_with_fault(&format!("--salvage {name}"), "bad-sector", 0);
        let before = contents(name, &whole);
        let after = contents(name, &folder.read(name));
        assert!(after.iter().all(|(key, value)| before.get(key) == Some(value)));
        assert!((before.len() * 2 / 3..before.len()).contains(&after.len()), "{}", after.len());
    }
}
