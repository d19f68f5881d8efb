//! `maxmemory`.

use crate::support::{Client, Folder, assert_contains, wait_until};

const OOM: &str = "-OOM command not allowed when used memory > 'maxmemory'.";

/// Leaves room for about 400 more of [`store`]'s values.
fn limit(client: &mut Client) -> u64 {
    let limit = client.figure("used_memory") + 400 * 4096;
    client.run_all(&format!("CONFIG SET maxmemory {limit}"));
    limit
}

fn store(client: &mut Client, key: &str, options: &str) -> String {
    client.run(format!("SET {key} {} {options}", "x".repeat(4000)).trim_end())
}

fn count(client: &mut Client, pattern: &str) -> usize {
    client.get::<Vec<String>>(&[b"KEYS", pattern.as_bytes()]).len()
}

#[test]
fn with_nothing_to_evict_only_what_takes_memory_is_refused() {
    for policy in ["noeviction", "volatile-lru"] {
        let folder = Folder::new();
        let server = folder.start(&format!("--maxmemory-policy {policy}"));
        let mut client = server.client();
        limit(&mut client);
        let stored = (0..1000).take_while(|n| store(&mut client, &format!("k{n}"), "") == "OK").count();
        assert!((300..450).contains(&stored), "{stored}");
        client.run_all("CONFIG SET maxmemory 1");
        client.expect(&[
            ("SET a 1", OOM),
            ("STRLEN k0", "4000"),
            ("DEL k0", "1"),
            ("MULTI", "OK"),
            ("SET a 1", OOM),
            ("DISCARD", "OK"),
        ]);
        assert_contains(&client.run("EVAL redis.call('set','a',1) 0"), "OOM");
        client.expect(&[("CONFIG SET maxmemory 0", "OK"), ("SET a 1", "OK")]);
    }
}

#[test]
fn each_policy_holds_the_limit_and_its_evictions_are_logged() {
    for policy in [
        "allkeys-lru",
        "allkeys-lfu",
        "allkeys-random",
        "volatile-lru",
        "volatile-lfu",
        "volatile-random",
        "volatile-ttl",
    ] {
        let folder = Folder::new();
        let server = folder.start(&format!("--maxmemory-policy {policy}"));
        let mut client = server.client();
        let most = limit(&mut client);
        for n in 0..50 {
            drop(store(&mut client, &format!("lasting{n}"), ""));
        }
        for n in 0..900 {
            assert_eq!(store(&mut client, &format!("k{n}"), "EX 9999"), "OK", "{policy}");
        }
        assert!(client.figure("used_memory") - client.figure("mem_not_counted_for_evict") < most + 50_000);
        client.run_all("CONFIG SET maxmemory 0");
        assert_eq!(client.figure("evicted_keys") as usize, 950 - count(&mut client, "*"));
        assert_eq!(count(&mut client, "lasting*") == 50, policy.starts_with("volatile"), "{policy}");
        let kept = client.run("DBSIZE");
        server.kill();
        assert_eq!(folder.start("").client().run("DBSIZE"), kept);
    }
}

#[test]
fn the_least_recent_least_frequent_or_soonest_to_expire_go_first() {
    let cases = [
        ("allkeys-lru", "0 P IDLETIME 0", "0 P IDLETIME 5000"),
        ("allkeys-lfu", "0 P FREQ 200", "0 P FREQ 1"),
        ("volatile-ttl", "9999999 P", "99999 P"),
    ];
    for (policy, wanted, unwanted) in cases {
        let folder = Folder::new();
        let server = folder.start(&format!("--maxmemory-policy {policy}"));
        let mut client = server.client();
        store(&mut client, "model", "");
        let payload: Vec<u8> = client.get(&[b"DUMP", b"model"]);
        limit(&mut client);
        for n in 0..900 {
            let (key, options) =
                if n < 100 { (format!("wanted{n}"), wanted) } else { (format!("other{n}"), unwanted) };
            let options =
                options.split(' ').map(|word| if word == "P" { &payload[..] } else { word.as_bytes() });
            assert_eq!(client.run_words([b"RESTORE", key.as_bytes()].into_iter().chain(options)), "OK");
        }
        assert!(client.figure("evicted_keys") > 400 && count(&mut client, "wanted*") > 90, "{policy}");
    }
}

#[test]
fn a_write_waits_out_a_pause_and_then_has_room_made_for_it() {
    let folder = Folder::new();
    let server = folder.start("--maxmemory-policy allkeys-lru");
    let mut client = server.client();
    let mut writer = server.raw();
    let limit = limit(&mut client);
    client.run_all("CONFIG SET maxmemory 0");
    for n in 0..600 {
        drop(store(&mut client, &format!("k{n}"), ""));
    }
    client.run_all(&format!("CLIENT PAUSE 600000 WRITE; CONFIG SET maxmemory {limit}"));
    writer.send("SET late 1");
    client.await_info("blocked_clients", "1");
    client.expect(&[("DBSIZE", "600"), ("CLIENT UNPAUSE", "OK")]);
    assert_eq!(writer.reply(), "+OK");
}

#[test]
fn a_key_with_the_latest_possible_expiry_is_volatile() {
    let folder = Folder::new();
    let server = folder.start("--maxmemory-policy volatile-lru");
    let mut client = server.client();
    let latest = format!("PXAT {}", i64::MAX);
    limit(&mut client);
    for n in 0..600 {
        assert_eq!(store(&mut client, &format!("k{n}"), &latest), "OK");
    }
}

#[test]
fn writes_that_wait_for_the_disk_cost_no_keys() {
    let folder = Folder::new();
    let server = folder.start("--maxmemory-policy allkeys-lru");
    let mut client = server.client();
    let mut writer = server.raw();
    server.fault("hold-sync");
    store(&mut client, "lasting", "");
    server.await_hold();
    server.fault("hold-write");
    limit(&mut client);
    for _ in 0..5000 {
        writer.send(&format!("SET busy {}", "x".repeat(4000)));
    }
    wait_until("all have run", || client.run("INFO commandstats").contains("set:calls=5001"));
    assert_eq!(client.figure("evicted_keys"), 0);
}
