//! Streams pass both ways between aofd and real servers.

use super::{Detail, describe_all, describe_in, fill, populate};
use crate::support::{Client, Folder, PEERS};

fn detail_of(peer: &str) -> Detail {
    if peer == "redis-6.2" { Detail::Times } else { Detail::Everything }
}

/// With only commands that Redis 6.2 has, and only changes that every peer logs.
fn populate_peer(client: &mut Client) {
    fill(client, "s", 450);
    client.run_all(
        "XGROUP CREATE s g 0; XREADGROUP GROUP g ann COUNT 3 NOACK STREAMS s >; XTRIM s MAXLEN ~ 300 LIMIT 150; \
         XADD s MINID ~ 220 LIMIT 500 451 other fields; XTRIM s MAXLEN 240; XDEL s 300 451; \
         XREADGROUP GROUP g bob COUNT 9 STREAMS s >; XACK s g 213; XCLAIM s g cy 0 214 RETRYCOUNT 5; \
         XAUTOCLAIM s g dee 0 216 COUNT 2; XGROUP CREATECONSUMER s g idle; XADD emptied MAXLEN 0 5 f v; \
         XGROUP CREATE never g $ MKSTREAM",
    );
}

#[test]
#[ignore = "needs Redis and Valkey"]
fn peers_load_the_log_in_each_form() {
    for preamble in [None, Some("no"), Some("yes")] {
        let folder = Folder::new();
        let server = folder.start(&format!("--aof-use-rdb-preamble {}", preamble.unwrap_or("no")));
        let mut client = server.client();
        populate(&mut client);
        preamble.inspect(|_| client.rewrite());
        // These streams have counters that a snapshot for Redis 6.2 cannot hold.
        for peer in PEERS.into_iter().filter(|&peer| (peer, preamble) != ("redis-6.2", Some("yes"))) {
            let copy = Folder::with("appendonly.aof", folder.log());
            let detail = detail_of(peer);
            let loaded = describe_all(detail, &mut copy.start_peer(peer, "").client());
            assert_eq!(loaded, describe_all(detail, &mut client), "{peer}, preamble {preamble:?}");
        }
    }
}

#[test]
#[ignore = "needs Redis and Valkey"]
fn payloads_pass_both_ways() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut ours = server.client();
    populate(&mut ours);
    for peer in PEERS {
        let folder = Folder::new();
        let detail = detail_of(peer);
        let server = folder.start_peer(peer, "--sanitize-dump-payload yes");
        let mut theirs = server.client();
        for key in [&b"shapes"[..], b"bare", b"long", b"rewound"]
            .into_iter()
            .take(if detail == Detail::Times { 2 } else { 4 })
        {
            let expected = describe_in(detail, &mut ours, key);
            let payload: Vec<u8> = ours.get(&[b"DUMP", key]);
            assert_eq!(theirs.run_words([b"RESTORE", key, b"0", &payload]), "OK", "{peer}");
            assert_eq!(describe_in(detail, &mut theirs, key), expected, "{peer}");
            let backwards = [b"XREVRANGE", key, b"+", b"-"];
            assert_eq!(theirs.call(backwards), ours.call(backwards), "{peer}");
            let payload: Vec<u8> = theirs.get(&[b"DUMP", key]);
            assert_eq!(
                ours.run_words([&b"RESTORE"[..], b"back", b"0", &payload, b"REPLACE"]),
                "OK",
                "{peer}"
            );
            assert_eq!(describe_in(detail, &mut ours, b"back"), expected, "{peer}");
        }
    }
}

#[test]
#[ignore = "needs Redis and Valkey"]
fn the_files_of_peers_load_as_they_do_there() {
    for peer in PEERS {
        for (flags, command) in [
            ("", "PING"),
            ("--aof-use-rdb-preamble no", "BGREWRITEAOF"),
            ("--aof-use-rdb-preamble yes", "BGREWRITEAOF"),
            ("--appendonly no", "SAVE"),
        ] {
            let folder = Folder::new();
            let detail = detail_of(peer);
            let server = folder.start_peer(peer, flags);
            let mut client = server.client();
            populate_peer(&mut client);
            client.run_all(command);
            client.await_background();
            server.stop();
            let server = folder.start_peer(peer, flags);
            let expected = describe_all(detail, &mut server.client());
            server.stop();
            assert_eq!(describe_all(detail, &mut folder.start(flags).client()), expected, "{peer} {flags}");
        }
    }
}

/// They spell the size of an item of 16,383 bytes differently, and Valkey refuses Redis's spelling.
#[test]
#[ignore = "needs Redis and Valkey"]
fn a_value_of_the_size_that_peers_disagree_on_is_read_from_each() {
    let folder = Folder::new();
    let value = "x".repeat(16_378);
    let server = folder.start("");
    let mut ours = server.client();
    for peer in PEERS {
        let folder = Folder::new();
        let server = folder.start_peer(peer, "");
        let mut theirs = server.client();
        theirs.run_all(&format!("XADD s 1 f {value} g 2"));
        let payload: Vec<u8> = theirs.get(&[b"DUMP", b"s"]);
        assert_eq!(ours.run_words([&b"RESTORE"[..], b"s", b"0", &payload, b"REPLACE"]), "OK", "{peer}");
        assert_eq!(ours.run("XRANGE s - +"), format!("[[1-0 [f {value} g 2]]]"), "{peer}");
    }
}
