//! A running server on a disk that says no.

use std::fs;

use crate::support::{Client, Folder, assert_contains, wait_until};

const POLICIES: [&str; 3] = ["always", "everysec", "no"];

fn await_healing(client: &mut Client) {
    wait_until("writes are accepted", || client.run("SET after 1") == "OK");
    assert_eq!(client.info("aof_last_write_status"), "ok");
}

#[test]
fn a_full_disk_refuses_writes_spares_other_reads_and_heals() {
    for (policy, checksum) in POLICIES.into_iter().zip(["yes", "no", "yes"]) {
        let folder = Folder::new();
        let server = folder.start(&format!("--appendfsync {policy} --aof-checksum {checksum}"));
        let mut client = server.client();
        let mut writer = server.raw();
        client.run_all("SET before 1");
        server.fault("fail-write");
        writer.send("INCR doubt; GET before; INCR doubt");
        assert_contains(&writer.reply(), "The outcome of this command is unknown");
        assert_eq!(writer.reply(), "$1 1");
        assert_contains(&writer.reply(), "-MISCONF");
        assert_contains(
            &client.run("SET new 1"),
            "-MISCONF Errors writing to the AOF file: writing appendonly.aof: No space left",
        );
        assert_contains(&client.run("GET doubt"), "-MISCONF");
        client.expect(&[("MGET before new", "[1 nil]"), ("PING", "PONG")]);
        assert_eq!(client.info("aof_last_write_status"), "err");
        assert_contains(&client.info("aof_last_error"), "No space left");
        assert_eq!(
            Folder::with("appendonly.aof", folder.log()).start("").client().run("MGET before doubt"),
            "[1 nil]"
        );

        server.mend("fail-write");
        await_healing(&mut client);
        server.kill();
        assert_eq!(
            folder.start("--aof-load-truncated no").client().run("MGET before doubt after new"),
            "[1 2 1 nil]"
        );
    }
}

#[test]
fn a_write_that_fails_during_a_sync_is_kept_and_tried_again() {
    let folder = Folder::new();
    let server = folder.start("--aof-checksum yes");
    let mut client = server.client();
    server.fault("hold-sync");
    client.run_all("RPUSH list a");
    server.await_hold();
    server.fault("fail-write");
    assert_contains(&client.run("RPUSH list b"), "The outcome of this command is unknown");
    server.mend("fail-write");
    await_healing(&mut client);
    server.kill();
    assert_eq!(folder.start("--aof-load-truncated no").client().run("LRANGE list 0 -1"), "[a b]");
}

#[test]
fn a_failed_sync_is_never_trusted_again() {
    for policy in POLICIES {
        let folder = Folder::new();
        let server = folder.start(&format!("--appendfsync {policy}"));
        let mut client = server.client();
        client.run_all("SET before 1");
        server.fault("fail-sync");
        assert_eq!(client.run("SET during 1").contains("unknown"), policy == "always");
        assert_contains(&client.run("WAITAOF 1 0 0"), "-MISCONF");
        assert_contains(&client.run("SET new 1"), "-MISCONF");
        assert_eq!(client.run("GET before"), "1");

        server.mend("fail-sync");
        await_healing(&mut client);
        assert!(folder.log().starts_with(b"REDIS"), "it healed without writing the data again");
        server.kill();
        assert_eq!(folder.start("").client().run("MGET before during after"), "[1 1 1]");
    }
}

#[test]
fn a_log_that_is_removed_replaced_or_cut_is_noticed_and_made_again() {
    for (mishap, policy) in
        ["removed", "replaced", "cut"].into_iter().flat_map(|mishap| POLICIES.map(|policy| (mishap, policy)))
    {
        let folder = Folder::with("other", "someone else's bytes");
        let server = folder.start(&format!("--appendfsync {policy}"));
        let log = folder.path("appendonly.aof");
        let mut client = server.client();
        client.run_all("SET before 1");
        match mishap {
            "removed" => fs::remove_file(&log).unwrap(),
            "replaced" => fs::rename(folder.path("other"), &log).unwrap(),
            _ => fs::write(&log, "").unwrap(),
        }
        if policy == "always" {
            assert!(client.run("SET during 1").starts_with("-MISCONF") || client.figure("aof_rewrites") > 0);
        }
        wait_until("the log is made again", || client.figure("aof_rewrites") > 0);
        await_healing(&mut client);
        assert_contains(&client.info("aof_last_error"), "by another process");
        server.kill();
        assert_eq!(folder.start("").client().run("MGET before after"), "[1 1]");
        if mishap == "replaced" {
            assert_eq!(folder.set_aside(".found-"), b"someone else's bytes");
        }
    }
}

#[test]
fn it_will_not_stop_while_memory_has_the_only_good_copy() {
    let folder = Folder::new();
    let mut server = folder.start("");
    let mut client = server.client();
    server.fault("fail-sync");
    client.run_all("SET acknowledged 1");
    assert_eq!(client.run("SHUTDOWN"), "-ERR Errors trying to SHUTDOWN. Check logs.");
    server.mend("fail-sync");
    server.raw().send("SHUTDOWN");
    assert!(server.wait().success());
    assert!(folder.log().starts_with(b"REDIS"));
    assert_eq!(folder.start("").client().run("GET acknowledged"), "1");
}

#[test]
fn writers_wait_when_too_much_is_unsynced() {
    let folder = Folder::new();
    let server = folder.start("--appendfsync always --auto-aof-rewrite-percentage 0");
    let mut client = server.client();
    let mut writer = server.raw();
    server.fault("hold-sync");
    let sender = std::thread::spawn(move || {
        let command = crate::support::encode([&b"SET"[..], b"big", &[b'x'; 1 << 20]]);
        for _ in 0..80 {
            writer.send_bytes(&command);
        }
        (0..80).all(|_| writer.reply() == "+OK")
    });
    client.await_info("blocked_clients", "1");
    assert!(client.figure("aof_current_size") < 66 << 20);
    assert_eq!(client.run("GET quiet"), "nil");
    server.mend("hold-sync");
    assert!(sender.join().unwrap());
}

#[test]
fn a_log_that_lacks_writes_is_not_loaded_over_them() {
    let folder = Folder::new();
    let server = folder.start("--enable-debug-command yes");
    let mut client = server.client();
    server.fault("fail-write");
    assert_contains(&client.run("SET doubt 1"), "unknown");
    assert_contains(&client.run("DEBUG LOADAOF"), "No space left");
    server.mend("fail-write");
    await_healing(&mut client);
    assert_eq!(client.run("GET doubt"), "1");
}
