//! What is logged, and what comes back from each kind of file.

use super::{Detail, describe_all, fill, populate};
use crate::support::{Client, Folder, assert_contains, commands_in, encode};

fn state(client: &mut Client) -> impl PartialEq + std::fmt::Debug + use<> {
    (describe_all(Detail::Everything, client), client.run("PEXPIRETIME clock"), client.run("DEBUG DIGEST"))
}

#[test]
fn everything_survives_replay_both_rewrites_and_a_snapshot() {
    for (flags, command) in [
        ("", "PING"),
        ("--aof-use-rdb-preamble no", "BGREWRITEAOF"),
        ("--aof-use-rdb-preamble yes", "BGREWRITEAOF"),
        ("--appendonly no", "SAVE"),
    ] {
        let folder = Folder::new();
        let flags = format!("{flags} --enable-debug-command yes");
        let server = folder.start(&flags);
        let mut client = server.client();
        populate(&mut client);
        client.run_all(command);
        client.await_background();
        let before = state(&mut client);
        server.kill();
        assert_eq!(state(&mut folder.start(&flags).client()), before, "{flags}");
    }
}

#[test]
fn the_log_has_ids_lengths_and_times_in_place_of_what_was_asked() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    fill(&mut client, "s", 203);
    let start = folder.log().len();
    client.run_all("XTRIM s MINID ~ 150; XADD s MAXLEN ~ 1 LIMIT 500 203-* f v; XGROUP CREATE s g 201");
    client.run_all("XREADGROUP GROUP g c STREAMS s >");
    let time = client.run("XINFO STREAM s FULL").split("[202-0 c ").nth(1).unwrap()[..13].to_owned();
    client.run_all("XDEL s 202; XAUTOCLAIM s g d 9999999 0");
    let id = client.run("XADD t * f v");
    let expected = format!(
        "XTRIM s MAXLEN = 103; XADD s MAXLEN = 4 203-1 f v; XGROUP CREATE s g 201-0; MULTI; \
         XCLAIM s g c 0 202-0 203-0 203-1 TIME {time} RETRYCOUNT 1 FORCE JUSTID LASTID 203-1; \
         XGROUP SETID s g 203-1 ENTRIESREAD 204; EXEC; XDEL s 202; \
         MULTI; XGROUP CREATECONSUMER s g d; XACK s g 202-0; EXEC; XADD t {id} f v"
    );
    assert_eq!(commands_in(&folder.log()[start..]).join("; "), expected);
}

#[test]
fn commands_that_change_nothing_log_nothing() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    client.run_all("XADD s 1 f v; XGROUP CREATE s g $; XGROUP CREATECONSUMER s g c");
    let before = folder.log();
    client.run_all(
        "XADD none NOMKSTREAM * f v; XTRIM s MAXLEN 1; XTRIM s MINID ~ 1; XDEL s 2; XSETID s 1 ENTRIESADDED 1; \
         XGROUP SETID s g 1; XGROUP CREATECONSUMER s g c; XGROUP DELCONSUMER s g d; XGROUP DESTROY s h; XACK s g 1; \
         XREADGROUP GROUP g c STREAMS s s > 0; XCLAIM s g c 0 1 2 LASTID 1; XAUTOCLAIM s g c 0 0",
    );
    assert_eq!(folder.log(), before);
}

#[test]
fn a_logged_delivery_keeps_its_time_when_the_clock_has_gone_back() {
    let log = ["XADD s 1 f v", "XGROUP CREATE s g 0", "XCLAIM s g c 0 1 TIME 99999999999999 FORCE JUSTID"];
    let folder = Folder::with("appendonly.aof", log.map(|line| encode(line.split(' '))).concat());
    let server = folder.start("");
    assert_contains(&server.client().run("XINFO STREAM s FULL"), "[1-0 c 99999999999999 1]");
}

#[test]
fn a_log_replays_with_what_only_older_servers_allow() {
    let log = ["XADD s 1 f v", "XADD s MAXLEN = 2 LIMIT 9 5 f v", "XDEL s 5", "XSETID s 1", "XADD s 2 f v"];
    let folder = Folder::with("appendonly.aof", log.map(|line| encode(line.split(' '))).concat());
    let server = folder.start("");
    server.client().expect(&[("XRANGE s - +", "[[1-0 [f v]] [2-0 [f v]]]")]);
}

#[test]
fn files_are_of_the_oldest_version_that_loses_nothing() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    for (commands, tag, version) in [
        ("XADD s 1 f v; XADD s 2 f v", 15, 9),
        ("XGROUP CREATE s g 0", 19, 10),
        ("XREADGROUP GROUP g c STREAMS s >", 15, 9),
        ("XDEL s 1", 19, 10),
        ("SET s text", 0, 9),
    ] {
        client.run_all(&format!("{commands}; SAVE"));
        let payload: Vec<u8> = client.get(&[b"DUMP", b"s"]);
        assert_eq!((payload[0], payload[payload.len() - 10]), (tag, version), "{commands}");
        assert_eq!(folder.read("dump.rdb")[..9], *format!("REDIS{version:04}").as_bytes(), "{commands}");
    }
}

#[test]
fn a_damaged_payload_is_refused_or_is_a_stream_that_survives_a_rewrite() {
    let folder = Folder::new();
    let server = folder.start("--aof-use-rdb-preamble no");
    let mut client = server.client();
    client.run_all(
        "XADD s 1 a 1; XADD s 2 a x; XADD s 3 b 1 c 2; XADD s 4 a 4; XGROUP CREATE s g 0; XGROUP CREATE s h 0; \
         XREADGROUP GROUP g c COUNT 2 STREAMS s >; XREADGROUP GROUP g d COUNT 1 STREAMS s >; XDEL s 2",
    );
    let payload: Vec<u8> = client.get(&[b"DUMP", b"s"]);
    let sealed = payload.len() - 8;
    let mut outcomes = [0, 0];
    for (at, flip) in (1..sealed - 2).flat_map(|at| [1, 2, 0x40, 0x80, 0xff].map(|flip| (at, flip))) {
        let key = format!("{at}^{flip}");
        let mut damaged = payload[..sealed].to_vec();
        damaged[at] ^= flip;
        damaged.extend(crc_fast::checksum(crc_fast::CrcAlgorithm::Crc64Redis, &damaged).to_le_bytes());
        let reply = client.run_words([b"RESTORE", key.as_bytes(), b"0", &damaged]);
        assert!(reply == "OK" || reply == "-ERR Bad data format", "{key}: {reply}");
        outcomes[usize::from(reply == "OK")] += 1;
    }
    assert!(outcomes.iter().all(|&count| count > 100), "{outcomes:?}");
    let before = describe_all(Detail::Everything, &mut client);
    client.rewrite();
    server.kill();
    let after = describe_all(Detail::Everything, &mut folder.start("").client());
    assert_eq!(after.len(), before.len());
    for (key, stream) in &before {
        assert_eq!(after[key], *stream, "{key}");
    }
}

#[test]
fn a_large_delivery_is_logged_in_commands_that_any_server_takes() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    client.run_words(["EVAL", "for n = 1, 3000 do redis.call('xadd', 's', n .. '-1', 'f', 'v') end", "0"]);
    client.run_all("XGROUP CREATE s g 0; XREADGROUP GROUP g c STREAMS s >");
    let pending = client.run("XPENDING s g");
    assert!(commands_in(&folder.log()).iter().all(|command| command.split(' ').count() < 1100));
    server.kill();
    assert_eq!(folder.start("").client().run("XPENDING s g"), pending);
}
