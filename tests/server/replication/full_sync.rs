//! Full syncs: what they set aside, their forms, and what they need of disks.

use std::io::{BufRead, Read};

use nix::sys::signal::SIGCONT;

use super::{catch_up, displaced, follow, follow_on_tcp, syncs};
use crate::support::{Folder, Server, assert_contains, log_of, wait_until};

const REPLICAS: [&str; 5] = [
    "--aof-checksum yes",
    "--aof-checksum no",
    "--appendonly no",
    "--appendonly no --save 3600 1",
    "--appendonly no --repl-diskless-load swapdb",
];

/// Points the replica at a new primary that has nothing but what `commands` give it.
fn resync_from_new(replica: &Server, commands: &str) {
    let folder = Folder::new();
    let (primary, port) = folder.start_on_tcp("");
    primary.client().run_all(commands);
    replica.client().run_all(&format!("REPLICAOF 127.0.0.1 {port}"));
    replica.client().await_info("master_link_status", "up");
    replica.client().await_background();
}

/// What a server answers that is started on a file that was set aside, as its log tells the operator to.
fn ask_copy(folder: &Folder, name: &str, command: &str) -> String {
    Folder::with("dump.rdb", folder.read(name)).start("").client().run(command)
}

#[test]
fn a_primary_that_comes_back_empty_does_not_wipe_the_only_copy() {
    for flags in REPLICAS {
        let [ours, theirs] = [Folder::new(), Folder::new()];
        let (primary, port) = theirs.start_on_tcp("");
        let replica = follow(&ours, port, flags);
        primary.client().run_all("SET k precious; WAIT 1 0");
        primary.kill();
        resync_from_new(&replica, "PING");
        assert_eq!(replica.client().run("DBSIZE"), "0");
        let [name] = &displaced(&ours)[..] else { panic!("{flags}: {:?}", ours.names()) };
        assert_eq!(ask_copy(&ours, name, "GET k"), "precious", "{flags}");
        assert_contains(&replica.warnings().join("\n"), name);
        assert_eq!(replica.client().figure("set_aside_files"), 1, "{flags}");
    }
}

#[test]
fn an_old_primary_that_rejoins_keeps_the_writes_that_only_it_has() {
    let [first, second] = [Folder::new(), Folder::new()];
    let (old, port) = first.start_on_tcp("");
    let (new, new_port) = follow_on_tcp(&second, port, "");
    old.client().run_all("SET shared 1; WAIT 1 0");
    new.client().run_all("REPLICAOF NO ONE; SET theirs 1");
    old.client().run_all(&format!("SET only here; REPLICAOF 127.0.0.1 {new_port}"));
    catch_up(&mut new.client(), &mut old.client());
    let [name] = &displaced(&first)[..] else { panic!("{:?}", first.names()) };
    assert_contains(name, "diverged");
    assert_eq!([old.client().run("GET only"), ask_copy(&first, name, "GET only")], ["nil", "here"]);
}

#[test]
fn a_replica_that_is_merely_behind_sets_nothing_aside() {
    for flags in REPLICAS {
        let [ours, theirs] = [Folder::new(), Folder::new()];
        let (primary, port) = theirs.start_on_tcp("--repl-backlog-size 16kb");
        let replica = follow(&ours, port, flags);
        let mut writer = primary.client();
        writer.run_all("SET a 1; WAIT 1 0");
        replica.freeze();
        writer.run_all("CLIENT KILL TYPE replica");
        writer.fill(2000);
        replica.signal(SIGCONT);
        catch_up(&mut writer, &mut replica.client());
        assert_eq!(syncs(&primary), [2, 0]);
        assert_eq!(replica.client().figure("set_aside_files"), 0, "{flags}");
        assert_eq!(replica.client().contents(true), writer.contents(true));
    }
}

#[test]
fn what_is_kept_is_bounded_and_has_the_fullest_copy() {
    for flags in REPLICAS {
        let folder = Folder::new();
        let replica = folder.start(&format!("--replica-keep-set-aside 2 {flags}"));
        replica.client().fill(500);
        for round in 0..5 {
            resync_from_new(&replica, &format!("SET round {round}"));
        }
        let ask =
            |name: &String| ask_copy(&folder, name, "DBSIZE") + " " + &ask_copy(&folder, name, "GET round");
        let mut kept: Vec<_> = displaced(&folder).iter().map(ask).collect();
        kept.sort();
        assert_eq!(kept, ["1 2", "1 3", "500 nil"], "{flags}");
        assert_eq!(replica.client().figure("set_aside_files"), 3, "{flags}");
    }
}

#[test]
fn data_that_cannot_be_set_aside_is_not_replaced() {
    let [ours, theirs] = [Folder::new(), Folder::new()];
    let (_primary, port) = theirs.start_on_tcp("");
    let replica = ours.start("--appendonly no --repl-diskless-load swapdb");
    let mut client = replica.client();
    replica.fault("no-room");
    client.run_all(&format!("SET k precious; REPLICAOF 127.0.0.1 {port}"));
    wait_until("it says why", || client.run("INFO replication").contains("cannot set them aside"));
    wait_until("the data is served", || client.run("GET k") == "precious");
    replica.mend("no-room");
    client.await_info("master_link_status", "up");
    assert_eq!(displaced(&ours).len(), 1);
}

#[test]
fn every_form_of_sending_meets_every_form_of_loading() {
    let theirs = Folder::new();
    let (primary, port) = theirs.start_on_tcp("");
    let mut writer = primary.client();
    writer.fill(8000);
    for diskless in ["yes", "no"] {
        writer.run_all(&format!("CONFIG SET repl-diskless-sync {diskless}"));
        for load in ["disabled", "on-empty-db", "swapdb", "flush-before-load"] {
            let ours = Folder::new();
            let replica = ours.start(&format!("--appendonly no --repl-diskless-load {load}"));
            let mut reader = replica.client();
            if load != "on-empty-db" {
                reader.run_all("SET old 1");
            }
            reader.run_all(&format!("REPLICAOF 127.0.0.1 {port}"));
            catch_up(&mut writer, &mut reader);
            assert_eq!(reader.run("DBSIZE"), "8001", "{diskless} {load}");
            assert_eq!(reader.run("GET key:7999"), writer.run("GET key:7999"));
        }
    }
}

#[test]
fn a_diskless_sync_needs_no_room_on_either_side() {
    let [ours, theirs] = [Folder::new(), Folder::new()];
    let (primary, port) = theirs.start_on_tcp("--appendonly no");
    let replica = ours.start("--appendonly no --repl-diskless-load on-empty-db");
    primary.client().fill(5000);
    primary.fault("no-room");
    replica.fault("no-room");
    replica.client().run_all(&format!("REPLICAOF 127.0.0.1 {port}"));
    catch_up(&mut primary.client(), &mut replica.client());
    assert_eq!(replica.client().run("DBSIZE"), "5001");
}

#[test]
fn a_backup_of_all_or_of_the_functions_is_sent_from_a_full_disk() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    client.run_words([
        "FUNCTION",
        "LOAD",
        "#!lua name=kept\nredis.register_function('f', function() return 1 end)",
    ]);
    client.fill(100);
    server.fault("no-room");
    assert_contains(&client.run("SET a 1"), "-MISCONF");
    for (filter, has_keys) in [("", true), ("rdb-filter-only functions", false)] {
        let mut backup = server.raw();
        assert_eq!(backup.ask(&format!("REPLCONF capa eof rdb-only 1 {filter}")), "+OK");
        backup.send("SYNC");
        let mut head = String::new();
        while head.trim().is_empty() {
            backup.0.read_line(&mut head).unwrap();
        }
        let mut bytes = Vec::new();
        backup.0.read_to_end(&mut bytes).unwrap();
        let snapshot = bytes.strip_suffix(head.trim().strip_prefix("$EOF:").unwrap().as_bytes()).unwrap();
        let copy = Folder::with("dump.rdb", snapshot);
        let keys = if has_keys { "1" } else { "0" };
        copy.start("").client().expect(&[("FCALL f 0", "1"), ("EXISTS key:99", keys)]);
    }
}

#[test]
fn replicas_that_come_within_the_delay_share_one_fork() {
    let folders = [(); 3].map(|()| Folder::new());
    let (primary, port) =
        folders[0].start_on_tcp("--repl-diskless-sync-delay 600 --repl-diskless-sync-max-replicas 2");
    primary.client().fill(5000);
    let first = folders[1].start(&format!("--replicaof 127.0.0.1 {port}"));
    primary.client().await_info("sync_full", "1");
    for replica in [follow(&folders[2], port, ""), first] {
        catch_up(&mut primary.client(), &mut replica.client());
    }
    assert_eq!(primary.client().figure("total_forks"), 1);
}

#[test]
fn a_backlog_larger_than_the_output_limit_resumes_once() {
    let [ours, theirs] = [Folder::new(), Folder::new()];
    let (primary, port) =
        theirs.start_on_tcp("--repl-backlog-size 32mb --client-output-buffer-limit replica 256kb 0 0");
    let replica = follow(&ours, port, "");
    let mut writer = primary.client();
    writer.run_all("SET a 1; WAIT 1 0");
    replica.freeze();
    writer.run_all("CLIENT KILL TYPE replica; SETRANGE a 0 x");
    writer.run_all(&format!("SET long {}", "x".repeat(12 << 20)));
    replica.signal(SIGCONT);
    catch_up(&mut writer, &mut replica.client());
    assert_eq!(syncs(&primary), [1, 1]);
}

#[test]
fn a_writable_replica_expires_its_own_keys_and_no_others() {
    let [ours, theirs] = [Folder::new(), Folder::new()];
    let (primary, port) = theirs.start_on_tcp("--enable-debug-command yes");
    let replica = follow(&ours, port, "--replica-read-only no");
    let mut reader = replica.client();
    primary.client().run_all("DEBUG SET-ACTIVE-EXPIRE 0; SET theirs 1 PX 1; WAIT 1 0");
    reader.run_all("SET own 1 PX 5; SET kept 1 PX 100000; SET later 1; PEXPIRE later 5");
    reader.await_info("expired_keys", "2");
    assert_eq!(reader.run("DBSIZE"), "2");
}

#[test]
fn a_log_with_a_renamed_command_loads() {
    let folder = Folder::with("appendonly.aof", log_of("SET a 1; wipe7; SET b 1"));
    assert_eq!(folder.start("--rename-command FLUSHDB wipe7").client().run("KEYS *"), "[b]");
}
