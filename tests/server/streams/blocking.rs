//! Waiting for entries.

use crate::support::{Folder, Raw, Server, assert_contains};

/// A new client that is waiting in `command`.
fn waiting(server: &Server, command: &str) -> Raw {
    let mut observer = server.client();
    let mut raw = server.raw();
    let blocked = observer.figure("blocked_clients") + 1;
    raw.send(command);
    observer.await_info("blocked_clients", &blocked.to_string());
    raw
}

fn delivery(id: u8) -> String {
    format!("*1 *2 $1 s *1 *2 $3 {id}-0 *2 $1 f $1 v")
}

#[test]
fn every_reader_gets_what_came_after_it_began_to_wait() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    client.run_all("XADD s 1 f v");
    let readers =
        ["STREAMS s $", "STREAMS none s $ $"].map(|rest| waiting(&server, &format!("XREAD BLOCK 0 {rest}")));
    let mut ahead = waiting(&server, "XREAD BLOCK 0 STREAMS s 2");
    client.run_all("XADD s 2 f v");
    for mut reader in readers {
        assert_eq!(reader.reply(), delivery(2));
    }
    client.run_all("DEL s; SET s text; DEL s; XADD s 3 f v");
    assert_eq!(ahead.reply(), delivery(3));
}

#[test]
fn consumers_are_served_in_the_order_they_came_and_their_entries_stay_pending() {
    let folder = Folder::new();
    let server = folder.start("");
    server.client().run_all("XGROUP CREATE s g $ MKSTREAM");
    let [mut ann, mut bob, mut cy] = ["ann", "bob", "cy"]
        .map(|name| waiting(&server, &format!("XREADGROUP GROUP g {name} COUNT 1 BLOCK 0 STREAMS s >")));
    server.client().run_all("MULTI; XADD s 1 f v; XADD s 2 f v; EXEC");
    assert_eq!([ann.reply(), bob.reply()], [delivery(1), delivery(2)]);
    assert!(cy.is_silent());
    server.kill();
    let server = folder.start("");
    server
        .client()
        .expect(&[("XPENDING s g", "[2 1-0 2-0 [[ann 1] [bob 1]]]"), ("XGROUP CREATECONSUMER s g cy", "0")]);
}

#[test]
fn a_consumer_stops_waiting_when_its_group_goes() {
    let folder = Folder::new();
    let server = folder.start("");
    for (command, error) in [
        ("DEL s", "-NOGROUP"),
        ("XGROUP DESTROY s g", "-NOGROUP"),
        ("RENAME s t", "-NOGROUP"),
        ("FLUSHALL", "-NOGROUP"),
        ("SWAPDB 0 1", "-NOGROUP"),
        ("PEXPIRE s 1", "-NOGROUP"),
        ("SET s text", "-WRONGTYPE"),
    ] {
        server.client().run_all("XGROUP CREATE s g $ MKSTREAM");
        let mut consumer = waiting(&server, "XREADGROUP GROUP g c BLOCK 0 STREAMS s >");
        server.client().run_all(command);
        assert_contains(&consumer.reply(), error);
    }
}

#[test]
fn a_wait_ends_at_its_timeout_and_never_begins_in_a_transaction() {
    let folder = Folder::new();
    let server = folder.start("");
    server.client().expect(&[
        ("XGROUP CREATE s g $ MKSTREAM", "OK"),
        ("XREAD BLOCK 1 STREAMS s $", "nil"),
        ("XREAD BLOCK -1 STREAMS s $", "-ERR timeout is negative"),
        ("XREADGROUP GROUP g c BLOCK 1 STREAMS s >", "nil"),
        ("XREADGROUP GROUP g c BLOCK 0 STREAMS s 0", "[[s []]]"),
        ("MULTI", "OK"),
        ("XREAD BLOCK 0 STREAMS s $", "QUEUED"),
        ("EXEC", "[nil]"),
    ]);
}
