//! What goes into the log, and when a reply may leave.

use crate::support::{Folder, assert_contains, commands_in, wait_until};

#[test]
fn only_writes_are_logged() {
    let folder = Folder::new();
    let server = folder.start("");
    server.client().run_all("GET name; SET name Peter; SET age 18");
    let expected = "*2\r\n$6\r\nSELECT\r\n$1\r\n0\r\n*3\r\n$3\r\nSET\r\n$4\r\nname\r\n$5\r\nPeter\r\n*3\r\n$3\r\nSET\r\n$3\r\nage\r\n$2\r\n18\r\n";
    assert_eq!(String::from_utf8(folder.log()).unwrap(), expected);
}

#[test]
fn failures_and_commands_that_change_nothing_log_nothing() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    client.run_all("SET text a; SADD set a; ZADD zset 1 a; RPUSH list a");
    let before = folder.log();
    let idle = "INCR text; LPUSH text a; SET text b NX; DEL none; SADD set a; SREM set b; ZADD zset 1 a; LTRIM list 0 -1; \
                EXPIRE none 5; PERSIST text; LPOP none; RENAME text text; MULTI; GET text; EXEC; SELECT 5; FLUSHDB";
    for line in idle.split("; ") {
        drop(client.run(line));
    }
    assert_eq!(folder.log(), before);
}

#[test]
fn the_log_has_outcomes_that_depend_on_neither_clock_nor_chance() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    client.run_all(
        "SET a 1 EX 100; SET b 1; EXPIRE b 100; SADD s x; SPOP s; INCRBYFLOAT f 0.1; HINCRBYFLOAT h f 1.5",
    );
    client.run_all("RPUSH l x; BLPOP l 0; MULTI; INCR n; SELECT 1; INCR n; EXEC; SELECT 0; EXPIRE f -1");
    let [a, b] = ["a", "b"].map(|key| client.run(&format!("PEXPIRETIME {key}")));
    let expected = format!(
        "SELECT 0; SET a 1 PXAT {a}; SET b 1; PEXPIREAT b {b}; SADD s x; SREM s x; SET f 0.1 KEEPTTL; HSET h f 1.5; \
         RPUSH l x; LPOP l; MULTI; INCR n; SELECT 1; INCR n; EXEC; SELECT 0; DEL f"
    );
    assert_eq!(commands_in(&folder.log()).join("; "), expected);
}

#[test]
fn a_key_that_expires_unasked_is_logged_as_deleted() {
    let folder = Folder::new();
    let server = folder.start("");
    server.client().run_all("SET brief 1 PX 1");
    wait_until("the key is deleted", || commands_in(&folder.log()).contains(&"DEL brief".into()));
    assert_eq!(server.client().run("DBSIZE"), "0");
}

#[test]
fn kill_loses_no_acknowledged_write_under_any_policy() {
    let folder = Folder::new();
    for (round, policy) in ["always", "everysec", "no"].iter().enumerate() {
        let server = folder.start(&format!("--appendfsync {policy}"));
        let mut client = server.client();
        for n in 1..=50 {
            assert_eq!(client.run("INCR counter"), (round * 50 + n).to_string());
        }
    }
    assert_eq!(folder.start("").client().run("GET counter"), "150");
}

#[test]
fn everysec_acknowledges_and_writes_while_a_sync_hangs() {
    let folder = Folder::new();
    let server = folder.start("");
    server.fault("hold-sync");
    server.client().run_all("SET a 1");
    server.await_hold();
    let mut client = server.client();
    client.run_all("SET b 2");
    assert_eq!(client.info("aof_pending_bio_fsync"), "1");
    assert!(client.figure("aof_synced_size") < client.figure("aof_current_size"));
    wait_until("the unsynced write has aged", || client.figure("aof_oldest_unsynced_ms") > 0);
    server.kill();
    assert_eq!(folder.start("").client().run("MGET a b"), "[1 2]");
}

/// A sync can hold locks that a write to the same file needs.
#[test]
fn reads_go_on_while_a_write_is_stuck_behind_a_sync() {
    for checksum in ["yes", "no"] {
        let folder = Folder::new();
        let server = folder.start(&format!("--aof-checksum {checksum}"));
        let mut other = server.client();
        let [mut first, mut second, mut reader] = [(); 3].map(|()| server.raw());
        server.fault("hold-sync");
        other.run_all("SET quiet 1");
        server.await_hold();
        server.fault("hold-write");
        first.send("RPUSH list a");
        server.await_hold();
        second.send("RPUSH list b");
        wait_until("the second write is queued", || other.run("INFO commandstats").contains("rpush:calls=2"));
        reader.send("LLEN list");
        other.expect(&[("GET quiet", "1"), ("GET quiet", "1")]);
        assert!([&mut first, &mut second, &mut reader].iter_mut().all(|client| client.is_silent()));

        server.mend("hold-write");
        assert_eq!([first.reply(), second.reply(), reader.reply()], [":1", ":2", ":2"]);
        server.kill();
        assert_eq!(folder.start("").client().run("LRANGE list 0 -1"), "[a b]");
    }
}

#[test]
fn a_timeout_does_not_tell_of_a_pop_that_is_not_synced() {
    let folder = Folder::new();
    let server = folder.start("--appendfsync always");
    let mut other = server.client();
    let mut popper = server.raw();
    let mut waiter = server.raw();
    other.run_all("RPUSH queue job");
    server.fault("hold-sync");
    popper.send("LPOP queue");
    server.await_hold();
    waiter.send("BLPOP queue 0.001");
    wait_until("it has timed out", || other.run("INFO commandstats").contains("blpop:calls=1"));
    assert_eq!(other.run("PING"), "PONG");
    assert!(waiter.is_silent());
    server.mend("hold-sync");
    assert_eq!([popper.reply(), waiter.reply()], ["$3 job", "*-1"]);
}

#[test]
fn always_shows_nobody_a_write_before_it_is_synced() {
    let folder = Folder::new();
    let server = folder.start("--appendfsync always --notify-keyspace-events E$");
    let mut other = server.client();
    other.run_all("SET quiet 1; SET doomed 1");
    let [mut writer, mut reader, mut counter, mut popper, mut listener, mut checker] =
        [(); 6].map(|()| server.raw());
    listener.ask("SUBSCRIBE news");
    popper.send("BLPOP queue 0");
    other.await_info("blocked_clients", "1");

    server.fault("hold-sync");
    writer.send("MULTI; PUBLISH news hello; SET k 1; DEL doomed; RPUSH queue job; EXEC");
    server.await_hold();
    reader.send("GET k; GET quiet");
    checker.send("EXISTS doomed");
    counter.send("DBSIZE");
    assert_eq!(other.run("GET quiet"), "1");
    assert_eq!(other.run("GET quiet"), "1");
    for _ in 0..5 {
        drop(writer.reply());
    }
    for client in [&mut writer, &mut reader, &mut counter, &mut popper, &mut listener, &mut checker] {
        assert!(client.is_silent());
    }

    server.mend("hold-sync");
    assert_eq!(writer.reply(), "*4 :1 +OK :1 :1");
    assert_eq!(
        [reader.reply(), reader.reply(), checker.reply(), counter.reply()],
        ["$1 1", "$1 1", ":0", ":2"]
    );
    assert_eq!(popper.reply(), "*2 $5 queue $3 job");
    assert_contains(&listener.reply(), "hello");
}

#[test]
fn a_message_waits_for_the_writes_that_its_publisher_made_before() {
    let folder = Folder::new();
    let server = folder.start("--appendfsync always");
    let mut other = server.client();
    let mut writer = server.raw();
    let mut listener = server.raw();
    listener.ask("SUBSCRIBE news");
    server.fault("hold-sync");
    writer.send("RPUSH queue job; PUBLISH news queued");
    wait_until("it is published", || other.run("INFO commandstats").contains("publish:calls=1"));
    assert_eq!(other.run("PING"), "PONG");
    assert!(listener.is_silent());
    server.mend("hold-sync");
    assert_contains(&listener.reply(), "queued");
}

#[test]
fn the_first_reply_after_muted_writes_waits_for_them() {
    for (lines, reply) in [
        ("CLIENT REPLY OFF; SET k 1; CLIENT REPLY ON", "+OK"),
        ("CLIENT REPLY SKIP; SET k 1; GET quiet", "$-1"),
    ] {
        let folder = Folder::new();
        let server = folder.start("--appendfsync always");
        let mut other = server.client();
        let mut writer = server.raw();
        server.fault("hold-sync");
        writer.send(lines);
        server.await_hold();
        other.expect(&[("PING", "PONG"), ("PING", "PONG")]);
        assert!(writer.is_silent(), "{lines}");
        server.mend("hold-sync");
        assert_eq!(writer.reply(), reply);
    }
}

#[test]
fn writers_that_arrive_during_a_sync_share_the_next() {
    let folder = Folder::new();
    let server = folder.start("--appendfsync always");
    let mut watcher = server.client();
    let mut writers = [(); 20].map(|()| server.raw());
    let before = watcher.figure("aof_fsyncs");
    server.fault("hold-sync");
    for (n, writer) in writers.iter_mut().enumerate() {
        writer.send("INCR n");
        watcher.await_info("rdb_changes_since_last_save", &(n + 1).to_string());
    }
    server.mend("hold-sync");
    for writer in &mut writers {
        assert!(writer.reply().starts_with(':'));
    }
    assert_eq!(watcher.figure("aof_fsyncs") - before, 2);
}

#[test]
fn waitaof_syncs_for_one_client_under_any_policy() {
    let folder = Folder::new();
    let server = folder.start("--appendfsync no");
    let mut client = server.client();
    let mut waiter = server.raw();
    server.fault("hold-sync");
    assert_eq!(waiter.ask("SET a 1"), "+OK");
    assert_eq!(waiter.ask("WAITAOF 1 0 20"), "*2 :0 :0");
    waiter.send("WAITAOF 1 0 0");
    client.await_info("blocked_clients", "1");
    server.mend("hold-sync");
    assert_eq!(waiter.reply(), "*2 :1 :0");
    assert_eq!(client.info("aof_synced_size"), client.info("aof_current_size"));
    client.run_all("CONFIG SET appendonly no");
    assert_contains(&waiter.ask("WAITAOF 1 0 0"), "appendonly is disabled");
}

#[test]
fn the_log_can_be_switched_on_and_off_live() {
    let folder = Folder::new();
    let server = folder.start("--appendonly no");
    let mut client = server.client();
    client.run_all("SET before 1; CONFIG SET appendonly yes; SET during 1");
    client.await_background();
    client.run_all("SET after 1; CONFIG SET appendonly no; SET unlogged 1");
    assert_eq!(client.info("aof_enabled"), "0");
    assert_eq!(
        Folder::with("appendonly.aof", folder.log())
            .start("")
            .client()
            .run("MGET before during after unlogged"),
        "[1 1 1 nil]"
    );

    client.run_all("CONFIG SET appendonly yes");
    client.await_background();
    server.kill();
    assert_eq!(folder.start("").client().run("DBSIZE"), "4");
    assert_eq!(folder.names(), ["appendonly.aof"]);
}
