use std::io::BufRead;

use nix::sys::signal::{SIGCONT, SIGSTOP};

use super::{catch_up, follow};
use crate::commands::workload::Workload;
use crate::support::{Folder, assert_contains, wait_until};

#[test]
fn a_chain_of_replicas_follows_the_random_workload_and_keeps_it_on_disk() {
    let folders = [(); 3].map(|()| Folder::new());
    let (primary, port) = folders[0].start_on_tcp("--appendfsync always");
    let mut workload = Workload::new(21);
    workload.run(&mut primary.raw(), 300);
    let (middle, middle_port) =
        folders[1].start_on_tcp(&format!("--replicaof 127.0.0.1 {port} --aof-checksum yes"));
    let mut writer = primary.raw();
    wait_until("the first replica is in sync", || {
        workload.run(&mut writer, 10);
        middle.client().info("master_link_status") == "up"
    });
    let last = folders[2].start(&format!("--replicaof 127.0.0.1 {middle_port} --aof-use-rdb-preamble no"));
    wait_until("the second replica is in sync", || {
        workload.run(&mut writer, 10);
        last.client().info("master_link_status") == "up"
    });
    workload.run(&mut writer, 500);
    catch_up(&mut primary.client(), &mut last.client());
    let expected = primary.client().contents(true);
    for (folder, replica) in folders[1..].iter().zip([middle, last]) {
        assert_eq!(replica.client().contents(true), expected);
        replica.kill();
        assert_eq!(folder.start("").client().contents(true), expected);
    }
}

#[test]
fn a_replica_is_read_only_and_leaves_expiry_to_its_primary() {
    let ours = Folder::new();
    let theirs = Folder::new();
    let (primary, port) = theirs.start_on_tcp("--enable-debug-command yes --requirepass secret");
    let replica = follow(&ours, port, "--masterauth secret");
    let mut writer = primary.client();
    let mut reader = replica.client();
    let mut listener = replica.raw();
    listener.ask("SUBSCRIBE news");
    writer.run_all(
        "AUTH secret; DEBUG SET-ACTIVE-EXPIRE 0; SET brief 1 PX 1; PUBLISH news hello; DEBUG SLEEP 0.003",
    );
    catch_up(&mut writer, &mut reader);
    assert_contains(&listener.reply(), "hello");
    reader.expect(&[
        ("GET brief", "nil"),
        ("DBSIZE", "2"),
        ("SET a 1", "-READONLY You can't write against a read only replica."),
    ]);
    assert_contains(&reader.run("EVAL redis.call('del','mark') 0"), "READONLY");
    assert!(reader.run("ROLE").starts_with(&format!("[slave 127.0.0.1 {port} connected ")));
    writer.run_all("GET brief");
    wait_until("the deletion arrives", || reader.run("DBSIZE") == "1");

    let mut queued = replica.client();
    queued.run_all("MULTI; GET mark");
    reader.run_all("CONFIG SET masterauth wrong replica-serve-stale-data no; CLIENT KILL TYPE master");
    wait_until("the refusal shows", || reader.run("INFO replication").contains("refused masterauth"));
    assert_contains(&reader.run("GET mark"), "-MASTERDOWN");
    assert_contains(&queued.run("EXEC"), "-EXECABORT Transaction discarded because of: MASTERDOWN");
    reader.expect(&[("MULTI", "OK"), ("ECHO stale", "QUEUED"), ("EXEC", "[stale]")]);
}

#[test]
fn a_broken_link_resumes_from_the_backlog_while_that_reaches() {
    let ours = Folder::new();
    let theirs = Folder::new();
    let (primary, port) = theirs.start_on_tcp("--repl-backlog-size 32kb");
    let replica = follow(&ours, port, "");
    let mut writer = primary.client();
    let mut reader = replica.client();
    for (keys, syncs) in [(10, [1, 1]), (2000, [2, 1])] {
        writer.run_all("SELECT 4; INCR n");
        assert_eq!(writer.run("WAIT 1 0"), "1");
        replica.signal(SIGSTOP);
        writer.run_all("CLIENT KILL TYPE replica; INCR n");
        writer.fill(keys);
        replica.signal(SIGCONT);
        catch_up(&mut writer, &mut reader);
        assert_eq!([writer.figure("sync_full"), writer.figure("sync_partial_ok")], syncs);
        assert_eq!(reader.contents(true), writer.contents(true));
    }
}

#[test]
fn after_a_promotion_the_others_follow_without_a_snapshot() {
    let folders = [(); 3].map(|()| Folder::new());
    let (old, old_port) = folders[0].start_on_tcp("");
    let (new, new_port) = folders[1].start_on_tcp(&format!("--replicaof 127.0.0.1 {old_port}"));
    let sibling = follow(&folders[2], old_port, "");
    let mut writer = old.client();
    let mut popper = old.raw();
    writer.run_all("CONFIG SET repl-ping-replica-period 0; SELECT 3; INCR n");
    wait_until("both have it", || writer.run("WAIT 2 50") == "2");
    wait_until("the offsets agree", || {
        [&new, &sibling]
            .iter()
            .all(|replica| replica.client().info("master_repl_offset") == writer.info("master_repl_offset"))
    });
    popper.send("BLPOP q 0");
    writer.await_info("blocked_clients", "1");

    new.client().run_all("MULTI; REPLICAOF NO ONE; EXEC; SELECT 3; INCR n");
    for follower in [&old, &sibling] {
        follower.client().run_all(&format!("REPLICAOF 127.0.0.1 {new_port}"));
        catch_up(&mut new.client(), &mut follower.client());
        follower.client().expect(&[("SELECT 3", "OK"), ("GET n", "2")]);
    }
    assert_contains(&popper.reply(), "-UNBLOCKED");
    assert_eq!([new.client().figure("sync_full"), new.client().figure("sync_partial_ok")], [0, 2]);
}

#[test]
fn under_always_a_replica_is_not_sent_what_the_primary_could_lose() {
    let folders = [(); 3].map(|()| Folder::new());
    let (primary, port) = folders[0].start_on_tcp("--appendfsync always");
    let replica = follow(&folders[1], port, "");
    let mut writer = primary.raw();
    let mut watcher = primary.client();
    primary.fault("hold-sync");
    writer.send("SET unsynced 1");
    primary.await_hold();
    let newcomer = folders[2].start(&format!("--replicaof 127.0.0.1 {port}"));
    wait_until("its snapshot is ready", || watcher.run("INFO replication").contains("send_bulk"));
    assert_eq!(watcher.run("WAIT 1 100"), "0");
    assert_eq!([replica.client().run("DBSIZE"), newcomer.client().run("DBSIZE")], ["0", "0"]);
    primary.mend("hold-sync");
    assert_eq!([writer.reply(), writer.ask("WAIT 2 0")], ["+OK", ":2"]);
    assert_eq!(newcomer.client().run("GET unsynced"), "1");
}

#[test]
fn a_message_does_not_overtake_a_write_that_waits_for_a_sync_to_end() {
    let folders = [(); 2].map(|()| Folder::new());
    let (primary, port) = folders[0].start_on_tcp("--appendfsync always");
    let replica = follow(&folders[1], port, "--notify-keyspace-events E$");
    let mut listener = replica.raw();
    let mut writer = primary.raw();
    listener.ask("PSUBSCRIBE *");
    primary.fault("hold-sync");
    writer.send("SET first 1");
    primary.await_hold();
    writer.send("SET second 1; PUBLISH news third");
    primary.client().await_info("rdb_changes_since_last_save", "2");
    primary.mend("hold-sync");
    for word in &["first", "second", "third"] {
        assert_contains(&listener.reply(), word);
    }
}

#[test]
fn waitaof_counts_replicas_whose_own_log_is_synced() {
    let folders = [(); 3].map(|()| Folder::new());
    let (primary, port) = folders[0].start_on_tcp("");
    let logged = follow(&folders[1], port, "");
    let _unlogged = follow(&folders[2], port, "--appendonly no");
    let mut writer = primary.client();
    logged.fault("hold-sync");
    writer.expect(&[
        ("SET a 1", "OK"),
        ("WAIT 2 0", "2"),
        ("WAITAOF 1 0 0", "[1 0]"),
        ("WAITAOF 1 1 50", "[1 0]"),
    ]);
    logged.mend("hold-sync");
    writer.expect(&[("WAITAOF 1 1 0", "[1 1]"), ("WAITAOF 1 2 50", "[1 1]")]);
}

#[test]
fn writes_can_require_replicas_and_a_lagging_one_is_dropped() {
    let ours = Folder::new();
    let theirs = Folder::new();
    let (primary, port) =
        theirs.start_on_tcp("--min-replicas-to-write 1 --client-output-buffer-limit replica 1mb 0 0");
    let mut writer = primary.client();
    assert_eq!(writer.run("SET a 1"), "-NOREPLICAS Not enough good replicas to write.");
    let replica = follow(&ours, port, "");
    wait_until("writes are accepted", || writer.run("SET a 1") == "OK");
    replica.signal(SIGSTOP);
    wait_until("it is dropped", || {
        writer.run(&format!("SET a {}", "x".repeat(200_000))).starts_with("-NOREPLICAS")
    });
    assert_eq!(writer.figure("client_output_buffer_limit_disconnections"), 1);
}

#[test]
fn a_replica_whose_disk_is_full_waits_and_then_catches_up() {
    let ours = Folder::new();
    let theirs = Folder::new();
    let (primary, port) = theirs.start_on_tcp("");
    let replica = follow(&ours, port, "");
    let mut writer = primary.client();
    replica.fault("fail-write");
    writer.run_all("INCR n");
    replica.client().await_info("aof_last_write_status", "err");
    writer.expect(&[("INCR n", "2"), ("WAIT 1 100", "0")]);
    replica.mend("fail-write");
    assert_eq!(writer.run("WAIT 1 0"), "1");
    replica.kill();
    assert_eq!(ours.start("").client().run("GET n"), "2");
}

#[test]
fn a_backup_client_is_never_sent_the_stream() {
    let folder = Folder::new();
    let server = folder.start("--repl-backlog-size 16kb");
    let mut client = server.client();
    let mut first = server.raw();
    let mut second = server.raw();
    first.send("REPLCONF rdb-only 1; SYNC; REPLCONF rdb-only 0");
    client.await_info("sync_full", "1");
    client.await_info("connected_slaves", "0");

    let id = client.info("master_replid");
    let offset = client.figure("master_repl_offset");
    assert_eq!(second.ask("REPLCONF rdb-only 1"), "+OK");
    assert_contains(&second.ask(&format!("PSYNC {id} {}", offset + 1)), "+FULLRESYNC");
}

#[test]
fn a_replica_cannot_disown_the_stream_that_it_is_being_sent() {
    let folder = Folder::new();
    let server = folder.start("--repl-backlog-size 16kb");
    let mut client = server.client();
    let mut replica = server.raw();
    replica.send("SYNC");
    wait_until("it is online", || client.run("INFO replication").contains("state=online"));
    replica.send("REPLCONF rdb-only 1");
    wait_until("that is heard", || client.run("INFO commandstats").contains("replconf:calls=1"));
    for _ in 0..40 {
        client.run_all(&format!("SET big {}", "x".repeat(100_000)));
    }
    client.run_all("SET last word");
    let mut received = Vec::new();
    wait_until("the last write arrives", || {
        assert_ne!(replica.0.read_until(b'\n', &mut received).unwrap(), 0, "the stream ended");
        received.ends_with(b"word\r\n")
    });
}
