//! A command that asks for more memory than there is gets an error, and changes nothing.

use crate::support::{Folder, assert_contains};

const NO_MEMORY: &str = "Insufficient memory";
const MB: u64 = 1 << 20;

#[test]
fn a_string_that_cannot_be_padded_stays_as_it_was() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    client.run_all("SET short text");
    server.cap_memory(200 * MB);
    for command in ["SETRANGE KEY 500000000 x", "SETBIT KEY 4000000000 1", "BITFIELD KEY SET u8 4000000000 1"]
    {
        for key in ["short", "missing"] {
            assert_contains(&client.run(&command.replace("KEY", key)), NO_MEMORY);
        }
    }
    client.expect(&[("APPEND short s", "5"), ("GET short", "texts"), ("EXISTS missing", "0")]);
    server.kill();
    folder.start("").client().expect(&[("GET short", "texts"), ("DBSIZE", "1")]);
}

#[test]
fn a_large_value_is_not_copied_where_there_is_no_room() {
    let folder = Folder::new();
    let server = folder.start("--appendonly no");
    let mut client = server.client();
    client.run_all("SETRANGE large 150000000 x");
    server.cap_memory(60 * MB);
    for command in [
        "COPY large copy",
        "DUMP large",
        "BITOP NOT copy large",
        "BITOP ONE copy large large large large",
        "MIGRATE 127.0.0.1 1 large 0 10",
    ] {
        assert_contains(&client.run(command), NO_MEMORY);
    }
    client.expect(&[("DBSIZE", "1"), ("STRLEN large", "150000001")]);
}

#[test]
fn large_members_are_not_copied_where_there_is_no_room() {
    let folder = Folder::new();
    let server = folder.start("--appendonly no");
    let mut client = server.client();
    for n in 0..100 {
        let member = format!("{n}{}", "x".repeat(MB as usize));
        client.run_words(["SADD", "set", &member]);
        client.run_words(["GEOADD", "zset", "1", "1", &member]);
    }
    server.cap_memory(40 * MB);
    for command in [
        "SUNIONSTORE copy set",
        "SINTERSTORE copy set set",
        "SDIFFSTORE copy set",
        "SPOP set 100",
        "SORT set ALPHA",
        "ZUNIONSTORE copy 1 zset",
        "ZINTERSTORE copy 3 zset zset zset",
        "ZRANGESTORE copy zset 0 -1",
        "GEOSEARCHSTORE copy zset FROMLONLAT 1 1 BYRADIUS 1 km",
    ] {
        assert_contains(&client.run(command), NO_MEMORY);
    }
    client.expect(&[("DBSIZE", "2"), ("SCARD set", "100")]);
}

#[test]
fn sort_does_not_store_more_than_there_is_room_for() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    client.run_words(["RPUSH", "list"].into_iter().chain(std::iter::repeat_n("1", 20_000)));
    client.run_all("SETRANGE value:1 100000 x; SET target old");
    server.cap_memory(200 * MB);
    for gets in [vec!["GET", "value:*"], ["GET", "#"].repeat(20_000)] {
        assert_contains(
            &client.run_words([&["SORT", "list", "STORE", "target"], &gets[..]].concat()),
            NO_MEMORY,
        );
    }
    assert_eq!(client.run("GET target"), "old");
}

#[test]
fn a_payload_that_expands_beyond_memory_is_refused() {
    let source = Folder::new();
    let source = source.start("--appendonly no");
    let mut client = source.client();
    client.run_all("SETRANGE string 100000000 x");
    for _ in 0..200 {
        client.run_words(["RPUSH", "list", &"x".repeat(500_000)]);
    }
    let payloads: [Vec<u8>; 2] = ["string", "list"].map(|key| client.get(&[b"DUMP", key.as_bytes()]));
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    server.cap_memory(60 * MB);
    for payload in payloads {
        assert_contains(&client.run_words([&b"RESTORE"[..], b"key", b"0", &payload]), NO_MEMORY);
    }
    assert_eq!(client.run("DBSIZE"), "0");
}

#[test]
fn a_payload_of_very_many_members_is_refused() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    server.cap_memory(60 * MB);
    for (kind, bytes_each) in [(2, 1), (4, 2), (3, 2)] {
        let mut payload = vec![kind, 0x80];
        payload.extend((3_500_000u32 / bytes_each).to_be_bytes());
        payload.resize(payload.len() + 3_500_000, 0);
        payload.extend([9, 0]);
        payload.extend(crc_fast::checksum(crc_fast::CrcAlgorithm::Crc64Redis, &payload).to_le_bytes());
        assert_contains(&client.run_words([&b"RESTORE"[..], b"key", b"0", &payload]), NO_MEMORY);
    }
    assert_eq!(client.run("DBSIZE"), "0");
}

#[test]
fn many_members_are_not_combined_where_there_is_no_room() {
    let folder = Folder::new();
    let server = folder.start("--appendonly no");
    let mut client = server.client();
    for start in (0..600_000).step_by(20_000) {
        let members = (start..start + 20_000).map(|n| format!("m{n}"));
        client.run_words(["SADD".into(), "set".into()].into_iter().chain(members));
    }
    client.run_all("SADD small m1");
    server.cap_memory(8 * MB);
    for command in [
        "SUNION set small",
        "SINTER set set",
        "SINTERCARD 1 set",
        "SDIFFSTORE copy set small",
        "ZUNIONSTORE copy 2 set small",
        "ZINTER 2 set set",
        "ZDIFF 2 set small",
    ] {
        assert_contains(&client.run(command), NO_MEMORY);
    }
    client.expect(&[
        ("SINTER set small", "[m1]"),
        ("ZINTERCARD 1 set LIMIT 5", "5"),
        ("ZDIFF 2 small set", "[]"),
    ]);
}

#[test]
fn counts_and_repeated_keys_reserve_nothing() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    client.run_all("RPUSH list a; HSET hash f v; ZADD zset 1 a; XADD stream 1 f v; XGROUP CREATE stream g 0");
    client.run_words(["SADD".into(), "set".into()].into_iter().chain((0..128).map(|n| format!("m{n}"))));
    server.cap_memory(100 * MB);
    for command in ["SINTER", "SUNION"] {
        let words = [command].into_iter().chain(std::iter::repeat_n("set", 100_000));
        assert_contains(&client.run_words(words), "m127");
    }
    for (command, expected) in [
        ("SRANDMEMBER set N", "m127"),
        ("SRANDMEMBER set -N", "out of range"),
        ("HRANDFIELD hash N WITHVALUES", "v"),
        ("HRANDFIELD hash -N", "out of range"),
        ("ZRANDMEMBER zset N", "a"),
        ("ZRANDMEMBER zset -N", "out of range"),
        ("SCAN 0 COUNT N", "zset"),
        ("SSCAN set 0 COUNT N", "m127"),
        ("SINTERCARD N set", "ERR"),
        ("ZUNION N zset", "ERR"),
        ("LMPOP N list LEFT", "ERR"),
        ("HTTL hash FIELDS N f", "ERR"),
        ("GEOSEARCH zset BYPOLYGON N 1 1 2 2 3 3", "ERR"),
        ("LPOS list a COUNT N", "0"),
        ("SORT list ALPHA LIMIT 0 N", "a"),
        ("XRANGE stream - + COUNT N", "1-0"),
        ("XREADGROUP GROUP g c COUNT N STREAMS stream >", "1-0"),
        ("XPENDING stream g - + N", "1-0"),
        ("XAUTOCLAIM stream g d 0 0 COUNT N", "1-0"),
        ("LPOP list N", "a"),
        ("ZPOPMIN zset N", "a"),
        ("SPOP set N", "m127"),
    ] {
        let words = command.split(' ').map(|word| match word {
            "N" => "2000000000",
            "-N" => "-2000000000",
            word => word,
        });
        assert_contains(&client.run_words(words), expected);
    }
}

#[test]
fn random_draws_stop_when_their_reply_cannot_grow() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    client.run_words(["SADD", "set", &"x".repeat(1000)]);
    server.cap_memory(60 * MB);
    let mut greedy = server.raw();
    greedy.send("SRANDMEMBER set -500000000");
    assert!(greedy.is_closed());
    assert_eq!(client.run("SCARD set"), "1");
}
