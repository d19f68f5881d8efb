//! Collections at the edges of the packed encodings come back from snapshots and payloads as they were.

use super::restart::assert_holds;
use crate::support::{Folder, PEERS, Server};

const PLAIN_LIST: u8 = 1;
const PLAIN_SET: u8 = 2;
const PLAIN_HASH: u8 = 4;
const PLAIN_ZSET: u8 = 5;
const INTSET: u8 = 11;
const PACKED_ZSET: u8 = 12;
const PACKED_HASH: u8 = 13;
const PACKED_LIST: u8 = 14;

/// The command that fills a key, its arguments, and the type that its payload should state.
fn cases() -> Vec<(&'static str, Vec<String>, u8)> {
    let edges = |bits: u32| {
        let powers = (0..bits).map(|bit| 1i128 << bit);
        let numbers = powers.flat_map(|power| [power - 1, -power]).chain(11..14);
        numbers.map(|number| number.to_string()).collect::<Vec<_>>()
    };
    let near_integers = ["", "-0", "07", "+1", "1.0", "9223372036854775808"].map(String::from).to_vec();
    let mixed = [edges(64), near_integers].concat();
    let sized = |sizes: &[usize]| sizes.iter().map(|&size| "x".repeat(size)).collect::<Vec<_>>();
    let names = |count: usize| (0..count).map(|n| format!("name:{n}")).collect::<Vec<_>>();
    let paired = |a: &[String], b: &[String]| {
        a.iter().cycle().zip(b).flat_map(|(a, b)| [a.clone(), b.clone()]).collect::<Vec<_>>()
    };
    vec![
        ("RPUSH", names(3), PLAIN_LIST),
        ("RPUSH", mixed.clone(), PACKED_LIST),
        ("RPUSH", names(5000), PACKED_LIST),
        ("RPUSH", sized(&[0; 70_000]), PACKED_LIST),
        ("RPUSH", sized(&[63, 64, 250, 251, 252, 253, 254, 1, 16_383, 16_384, 1, 70_000, 1]), PACKED_LIST),
        ("RPUSH", sized(&[1, 1, 2 << 20, 1]), PLAIN_LIST),
        ("SADD", edges(16), INTSET),
        ("SADD", edges(17), INTSET),
        ("SADD", edges(32), INTSET),
        ("SADD", edges(33), INTSET),
        ("SADD", edges(64), INTSET),
        ("SADD", mixed.clone(), PLAIN_SET),
        ("HSET", paired(&mixed, &mixed), PACKED_HASH),
        ("HSET", paired(&names(512), &names(512)), PACKED_HASH),
        ("HSET", paired(&names(513), &names(513)), PLAIN_HASH),
        ("ZADD", paired(&edges(54), &mixed[30..]), PACKED_ZSET),
        ("ZADD", paired(&edges(2), &mixed), PACKED_ZSET),
        ("ZADD", paired(&edges(9), &names(1024)), PACKED_ZSET),
        ("ZADD", paired(&edges(9), &names(1025)), PLAIN_ZSET),
        ("ZADD", paired(&edges(9), &sized(&[1, 2, 3, 65])), PLAIN_ZSET),
        ("ZADD", paired(&["1", "0.5", "inf"].map(String::from), &names(9)), PLAIN_ZSET),
    ]
}

/// Returns each key with its payload.
fn fill(server: &Server) -> Vec<(String, Vec<u8>)> {
    let mut client = server.client();
    let mut payloads = Vec::new();
    for (number, (command, words, tag)) in cases().into_iter().enumerate() {
        let key = format!("case:{number}");
        client.run_words([command.into(), key.clone()].into_iter().chain(words));
        let payload: Vec<u8> = client.get(&[b"DUMP", key.as_bytes()]);
        assert_eq!(payload[0], tag, "{key}");
        payloads.push((key, payload));
    }
    client.run_all("SAVE");
    payloads
}

fn passes_to(name: &str, start: impl Fn(&Folder) -> Server) {
    let folder = Folder::new();
    let server = folder.start("--appendonly no");
    let payloads = fill(&server);
    let expected = server.client().contents(false);
    assert!(folder.read("dump.rdb").starts_with(b"REDIS0009"));
    let copy = Folder::with("dump.rdb", folder.read("dump.rdb"));
    let other = start(&copy);
    assert_holds(&other, &expected, false, &format!("the snapshot in {name}"));
    let mut client = other.client();
    client.run_all("FLUSHALL");
    for (key, payload) in payloads {
        assert_eq!(client.run_words([b"RESTORE", key.as_bytes(), b"0", &payload]), "OK", "{key} in {name}");
    }
    assert_holds(&other, &expected, false, &format!("the payloads in {name}"));
}

#[test]
fn aofd_loads_them() {
    passes_to("aofd", |folder| folder.start("--appendonly no"));
}

#[test]
#[ignore = "needs Redis and Valkey"]
fn peers_load_them_with_their_strictest_checks() {
    for peer in PEERS {
        passes_to(peer, |folder| folder.start_peer(peer, "--appendonly no --sanitize-dump-payload yes"));
    }
}
