//! Adding, reading and removing entries.

use super::{describe, fill};
use crate::support::{Folder, assert_contains};

const TOO_SMALL: &str = "-ERR The ID specified in XADD is equal or smaller than the target stream top item";
const INVALID_ID: &str = "-ERR Invalid stream ID specified as stream command argument";
const WRONG_TYPE: &str = "-WRONGTYPE Operation against a key holding the wrong kind of value";

#[test]
fn ids_only_grow() {
    let folder = Folder::new();
    let server = folder.start("");
    server.client().expect(&[
        ("XADD s 0-0 f v", "-ERR The ID specified in XADD must be greater than 0-0"),
        ("XADD s NOMKSTREAM * f v", "nil"),
        ("EXISTS s", "0"),
        ("XADD s 0-* f v", "0-1"),
        ("XADD s 5 f v", "5-0"),
        ("XADD s 5-* f v", "5-1"),
        ("XADD s 5-1 f v", TOO_SMALL),
        ("XADD s 4-* f v", TOO_SMALL),
        ("XADD s 5-18446744073709551615 f v", "5-18446744073709551615"),
        ("XADD s 5-* f v", TOO_SMALL),
        ("XADD s 9999999999999-18446744073709551615 f v", "9999999999999-18446744073709551615"),
        ("XADD s * f v", "10000000000000-0"),
        ("XADD s * f v", "10000000000000-1"),
        ("XSETID s 18446744073709551615-18446744073709551615", "OK"),
        ("XADD s * f v", "-ERR The stream has exhausted the last possible ID, unable to add more items"),
        ("XLEN s", "7"),
    ]);
}

#[test]
fn arguments_are_checked_before_the_key() {
    let folder = Folder::new();
    let server = folder.start("");
    server.client().expect(&[
        ("SET text a", "OK"),
        ("XADD text * f v", WRONG_TYPE),
        ("XADD text + f v", INVALID_ID),
        ("XADD text 18446744073709551616 f v", INVALID_ID),
        ("XADD text * f v f", "-ERR wrong number of arguments for 'xadd' command"),
        ("XADD text MAXLEN ~ 1", "-ERR wrong number of arguments for 'xadd' command"),
        ("XADD text MAXLEN -1 * f v", "-ERR The MAXLEN argument must be >= 0."),
        (
            "XTRIM text MAXLEN 1 MINID 1",
            "-ERR syntax error, MAXLEN and MINID options at the same time are not compatible",
        ),
        (
            "XTRIM text MAXLEN 1 LIMIT 1",
            "-ERR syntax error, LIMIT cannot be used without the special ~ option",
        ),
        (
            "XTRIM text LIMIT 1",
            "-ERR syntax error, LIMIT cannot be used without specifying a trimming strategy",
        ),
        ("XTRIM text LIMIT 0", "-ERR syntax error, XTRIM must be called with a trimming strategy"),
        ("XRANGE text - (0-0", "-ERR invalid end ID for the interval"),
        ("XRANGE text (- +", INVALID_ID),
        ("XDEL text x", WRONG_TYPE),
        ("XDEL none x", "0"),
        (
            "XREAD STREAMS a b 0",
            "-ERR Unbalanced 'xread' list of streams: for each stream key an ID, '+', or '$' must be specified.",
        ),
        ("COMMAND GETKEYS XREADGROUP GROUP streams c COUNT 1 STREAMS a b 0 0", "[a b]"),
    ]);
}

#[test]
fn ranges_run_both_ways_and_may_leave_out_their_ends() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    fill(&mut client, "s", 201);
    client.expect(&[
        ("XADD s 201-1 a 1 a 2", "201-1"),
        ("XRANGE s 201 201", "[[201-0 [n 201]] [201-1 [a 1 a 2]]]"),
        ("XRANGE s (99 (102-0", "[[100-0 [n 100]] [101-0 [n 101]]]"),
        ("XREVRANGE s 101 - COUNT 2", "[[101-0 [n 101]] [100-0 [n 100]]]"),
        ("XRANGE s + -", "[]"),
        ("XRANGE s - + COUNT 0", "nil"),
        ("XRANGE none - + COUNT 0", "[]"),
        ("XDEL s 101 101 x", INVALID_ID),
        ("XDEL s 101 101 999", "1"),
        ("XREAD COUNT 1 STREAMS none s s 0 100 $", "[[s [[102-0 [n 102]]]]]"),
        ("XREAD STREAMS s 201-1", "nil"),
    ]);
}

#[test]
fn approximate_trimming_removes_only_whole_nodes() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    fill(&mut client, "s", 11_000);
    client.expect(&[
        ("XTRIM s MAXLEN ~ 10901", "0"),
        ("XTRIM s MAXLEN ~ 0 LIMIT 299", "200"),
        ("XTRIM s MINID ~ 350", "100"),
        ("XTRIM s MAXLEN ~ 0", "10000"),
        ("XTRIM s MINID = 10450", "149"),
        ("XADD s MAXLEN 2 11001 n last", "11001-0"),
        ("XRANGE s - +", "[[11000-0 [n 11000]] [11001-0 [n last]]]"),
        ("XTRIM s MAXLEN 0", "2"),
        ("TYPE s", "stream"),
    ]);
    for _ in 0..9 {
        client.run_all(&format!("XADD wide * f {}", "x".repeat(1000)));
    }
    client.expect(&[("XTRIM wide MAXLEN ~ 2", "4")]);
}

#[test]
fn counters_remember_entries_that_are_gone() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    fill(&mut client, "s", 5);
    client.run_all("XDEL s 3; XTRIM s MAXLEN 3");
    client.expect(&[
        (
            "XINFO STREAM s",
            "[length 3 radix-tree-keys 1 radix-tree-nodes 2 last-generated-id 5-0 max-deleted-entry-id 3-0 \
             entries-added 5 recorded-first-entry-id 2-0 groups 0 first-entry [2-0 [n 2]] last-entry [5-0 [n 5]]]",
        ),
        ("XSETID s 2", "-ERR The ID specified in XSETID is smaller than current max_deleted_entry_id"),
        ("XSETID s 4", "-ERR The ID specified in XSETID is smaller than the target stream top item"),
        (
            "XSETID s 9 ENTRIESADDED 2",
            "-ERR The entries_added specified in XSETID is smaller than the target stream length",
        ),
        ("XSETID none 9", "-ERR no such key"),
        ("XSETID s 9 ENTRIESADDED 20 MAXDELETEDID 8", "OK"),
    ]);
    assert_contains(&client.run("XINFO STREAM s FULL"), "id 9-0 max-deleted-entry-id 8-0 entries-added 20");
}

#[test]
fn resp3_has_maps_where_resp2_has_pairs() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut raw = server.raw();
    server.client().run_all("XADD s 1 f v; XGROUP CREATE s g 0");
    assert_eq!(raw.ask("XREAD STREAMS s 0"), "*1 *2 $1 s *1 *2 $3 1-0 *2 $1 f $1 v");
    assert_eq!(raw.ask("XPENDING s g"), "*4 :0 $-1 $-1 *-1");
    raw.ask("HELLO 3");
    assert_eq!(raw.ask("XREAD STREAMS s 0"), "%1 $1 s *1 *2 $3 1-0 *2 $1 f $1 v");
    assert_eq!(raw.ask("XREAD STREAMS s 1"), "_");
    assert_eq!(raw.ask("XREADGROUP GROUP g c STREAMS s 0"), "%1 $1 s *0");
    assert_eq!(
        raw.ask("XINFO GROUPS s"),
        "*1 %6 $4 name $1 g $9 consumers :1 $7 pending :0 $17 last-delivered-id $3 0-0 $12 entries-read _ $3 lag :1"
    );
}

#[test]
fn commands_on_any_key_take_a_stream_with_its_groups() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    client.run_all("XADD s 1 f v; XGROUP CREATE s g 0; XREADGROUP GROUP g c STREAMS s >; SET text a");
    client.expect(&[("OBJECT ENCODING s", "stream"), ("SCAN 0 TYPE stream COUNT 1000", "[0 [s]]")]);
    let payload: Vec<u8> = client.get(&[b"DUMP", b"s"]);
    assert_eq!(client.run_words([&b"RESTORE"[..], b"restored", b"0", &payload]), "OK");
    client.run_all("COPY s copy; RENAME copy renamed; XACK s g 1; XADD s 2 f v");
    for key in ["restored", "renamed"] {
        assert_eq!(
            describe(&mut client, key.as_bytes()),
            "[length=1 last-generated-id=1-0 entries=[[1-0 [f v]]] groups=[[name=g last-delivered-id=1-0 \
             pel-count=1 pending=[[1-0 c 1]] consumers=[[name=c pel-count=1 pending=[[1-0 1]]]]]]]"
        );
    }
}
