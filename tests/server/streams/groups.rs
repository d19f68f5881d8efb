//! Consumer groups, pending entries and claims.

use super::fill;
use crate::support::{Client, Folder, assert_contains};

/// Each pending entry of the group `g` as `id:consumer:deliveries`.
fn pending(client: &mut Client) -> String {
    let entries: Vec<(String, String, u64, u64)> = client.get(&[b"XPENDING", b"s", b"g", b"-", b"+", b"99"]);
    entries.iter().map(|(id, owner, _, count)| format!("{id}:{owner}:{count}")).collect::<Vec<_>>().join(" ")
}

#[test]
fn each_entry_goes_to_one_consumer_and_is_pending_until_acknowledged() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    fill(&mut client, "s", 4);
    client.expect(&[
        ("XGROUP CREATE s g 0", "OK"),
        ("XREADGROUP GROUP g ann COUNT 2 STREAMS s >", "[[s [[1-0 [n 1]] [2-0 [n 2]]]]]"),
        ("XREADGROUP GROUP g bob COUNT 1 STREAMS s >", "[[s [[3-0 [n 3]]]]]"),
        ("XREADGROUP GROUP g cy NOACK STREAMS s >", "[[s [[4-0 [n 4]]]]]"),
        ("XREADGROUP GROUP g cy STREAMS s >", "nil"),
        ("XPENDING s g", "[3 1-0 3-0 [[ann 2] [bob 1]]]"),
        ("XPENDING s g IDLE 9999999 - + 9", "[]"),
        ("XPENDING s g - + 9 nobody", "[]"),
        ("XDEL s 1", "1"),
        ("XREADGROUP GROUP g ann STREAMS s 0", "[[s [[1-0 nil] [2-0 [n 2]]]]]"),
    ]);
    assert_eq!(pending(&mut client), "1-0:ann:1 2-0:ann:2 3-0:bob:1");
    client.run_all("XGROUP SETID s g 0; XREADGROUP GROUP g bob COUNT 1 STREAMS s >");
    assert_eq!(pending(&mut client), "1-0:ann:1 2-0:bob:1 3-0:bob:1");
    client.expect(&[
        ("XACK s g 1 1 9", "1"),
        ("XGROUP DELCONSUMER s g bob", "2"),
        ("XPENDING s g", "[0 nil nil nil]"),
    ]);
}

#[test]
fn claims_take_idle_entries_and_drop_deleted_ones() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    fill(&mut client, "s", 6);
    client.run_all("XGROUP CREATE s g 0; XREADGROUP GROUP g ann COUNT 5 STREAMS s >; XDEL s 2 4");
    client.expect(&[
        ("XCLAIM s g bob 9999999 1", "[]"),
        ("XCLAIM s g bob 0 1 2 6 IDLE 10000000", "[[1-0 [n 1]]]"),
        ("XCLAIM s g bob 0 6 7 FORCE JUSTID RETRYCOUNT 7 LASTID 6", "[6-0]"),
        ("XCLAIM s g bob 0 1 TIME", "-ERR Unrecognized XCLAIM option 'TIME'"),
        ("XREADGROUP GROUP g bob STREAMS s >", "nil"),
    ]);
    assert_eq!(pending(&mut client), "1-0:bob:2 3-0:ann:1 4-0:ann:1 5-0:ann:1 6-0:bob:7");
    client.expect(&[
        ("XAUTOCLAIM s g cy 9999999 - COUNT 2", "[5-0 [[1-0 [n 1]]] [4-0]]"),
        ("XAUTOCLAIM s g cy 0 (5 JUSTID", "[0-0 [6-0] []]"),
        ("XAUTOCLAIM s g cy 0 - COUNT 0", "-ERR COUNT must be > 0"),
    ]);
    assert_eq!(pending(&mut client), "1-0:cy:3 3-0:ann:1 5-0:ann:1 6-0:cy:7");
}

#[test]
fn a_search_for_idle_entries_stops_after_ten_for_each_that_was_asked() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    fill(&mut client, "s", 30);
    client.run_all("XGROUP CREATE s g 0; XREADGROUP GROUP g ann STREAMS s >");
    client.expect(&[("XAUTOCLAIM s g bob 9999999 - COUNT 2", "[21-0 [] []]")]);
}

#[test]
fn lag_is_unknown_while_a_deleted_entry_lies_ahead() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    fill(&mut client, "s", 5);
    for (command, figures) in [
        ("XGROUP CREATE s g 0", "entries-read nil lag 5"),
        ("XREADGROUP GROUP g c COUNT 2 STREAMS s >", "entries-read 2 lag 3"),
        ("XDEL s 4", "entries-read 2 lag nil"),
        ("XREADGROUP GROUP g c STREAMS s >", "entries-read 5 lag 0"),
        ("XADD s 6 n 6", "entries-read 5 lag 1"),
        ("XGROUP SETID s g 5 ENTRIESREAD 3", "entries-read 3 lag 3"),
    ] {
        client.run_all(command);
        assert_contains(&client.run("XINFO GROUPS s"), figures);
    }
}

#[test]
fn a_consumer_is_active_only_once_it_has_got_an_entry() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    client.run_all("XGROUP CREATE s g $ MKSTREAM; XREADGROUP GROUP g c STREAMS s >");
    assert_contains(&client.run("XINFO CONSUMERS s g"), "inactive -1");
    // The clock stands still in a transaction.
    client.run_all("XADD s 1 f v; MULTI; XREADGROUP GROUP g c STREAMS s >; XINFO CONSUMERS s g");
    assert_contains(&client.run("EXEC"), "[[name c pending 1 idle 0 inactive 0]]");
}

#[test]
fn a_missing_key_or_group_has_each_commands_own_error() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    assert_contains(&client.run("XGROUP CREATE s g $"), "requires the key to exist");
    assert_contains(&client.run("XGROUP HELP"), "DELCONSUMER");
    client.expect(&[
        ("XGROUP CREATE s g x MKSTREAM", "-ERR Invalid stream ID specified as stream command argument"),
        ("XINFO GROUPS s", "-ERR no such key"),
        ("XGROUP CREATE s g $ MKSTREAM", "OK"),
        ("XGROUP CREATE s g $", "-BUSYGROUP Consumer Group name already exists"),
        ("XGROUP SETID s h 0", "-NOGROUP No such consumer group 'h' for key name 's'"),
        ("XPENDING s h", "-NOGROUP No such key 's' or consumer group 'h'"),
        (
            "XREADGROUP GROUP g c STREAMS s t > >",
            "-NOGROUP No such key 't' or consumer group 'g' in XREADGROUP with GROUP option",
        ),
        ("XINFO CONSUMERS s g", "[]"),
        ("XACK s h x", "0"),
        ("XGROUP DESTROY s h", "0"),
    ]);
}

#[test]
fn bookkeeping_does_not_fail_a_watching_transaction() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut watcher = server.client();
    let mut other = server.client();
    other.run_all("XADD s 1 f v");
    let bookkeeping = "XGROUP CREATE s g 0; XREADGROUP GROUP g c STREAMS s >; XCLAIM s g d 0 1; XACK s g 1; \
                       XGROUP SETID s g 0; XGROUP DELCONSUMER s g c";
    for (commands, outcome) in [(bookkeeping, "[]"), ("XADD s 2 f v", "nil"), ("XDEL s 1", "nil")] {
        watcher.run_all("WATCH s; MULTI");
        other.run_all(commands);
        assert_eq!(watcher.run("EXEC"), outcome, "{commands}");
    }
}

#[test]
fn changes_are_announced() {
    let folder = Folder::new();
    let server = folder.start("--notify-keyspace-events Kt");
    let mut listener = server.raw();
    listener.ask("SUBSCRIBE __keyspace@0__:s");
    server.client().run_all(
        "XADD s 1 f v; XADD s MAXLEN 1 2 f v; XGROUP CREATE s g 0; XREADGROUP GROUP g c STREAMS s >; XACK s g 2; \
         XGROUP SETID s g 0; XGROUP DELCONSUMER s g c; XGROUP DESTROY s g; XTRIM s MAXLEN 1; XDEL s 2; XSETID s 3",
    );
    let events = "xadd xadd xtrim xgroup-create xgroup-createconsumer xgroup-setid xgroup-delconsumer \
                  xgroup-destroy xdel xsetid";
    for event in events.split(' ') {
        assert_eq!(listener.reply().rsplit(' ').next(), Some(event));
    }
}

#[test]
fn a_group_never_lags_by_more_than_there_is_or_by_less_than_nothing() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    client
        .run_all("XADD s 1 f v; XADD s 2 f v; XADD s 3 f v; XADD s 4 f v; XGROUP CREATE s g 1 ENTRIESREAD 9");
    assert!(client.run("XINFO GROUPS s").ends_with("entries-read 4 lag 0]]"));
    client.run_all("XGROUP SETID s g 1 ENTRIESREAD 1; XTRIM s MAXLEN 1");
    assert!(client.run("XINFO GROUPS s").ends_with("entries-read 1 lag 1]]"));
}
