use std::collections::BTreeMap;
use std::process::Command;

use nix::sys::signal::SIGCONT;

use super::{catch_up, follow, syncs};
use crate::commands::differential::differences;
use crate::commands::workload::Workload;
use crate::support::{Folder, PEERS, Server, succeed, wait_until};

/// A peer's name, or `aofd`.
fn start(folder: &Folder, who: &str, flags: &str) -> Server {
    if who == "aofd" { folder.start(flags) } else { folder.start_peer(who, flags) }
}

/// Redis does not tell its replicas of a consumer that an XREADGROUP made without reading anything.
fn without_idle_consumers(mut contents: BTreeMap<String, String>) -> BTreeMap<String, String> {
    const IDLE: &str = " pel-count=0 pending=[]]";
    for text in contents.values_mut() {
        while let Some(end) = text.find(IDLE) {
            text.replace_range(text[..end].rfind("[name=").unwrap()..end + IDLE.len(), "");
            *text = text.replace("[ ", "[").replace(" ]", "]").replace("]  [", "] [");
        }
    }
    contents
}

fn equal_through_rewrites_cuts_and_kills(leader: &str, follower: &str, diskless: &str) {
    let folders = [Folder::new(), Folder::new()];
    let has_redis_6 = [leader, follower].contains(&"redis-6.2");
    let sync_form = format!("--repl-diskless-sync {diskless} --repl-diskless-sync-delay 0");
    let (mut primary, port) = if leader == "aofd" {
        folders[0].start_on_tcp(&sync_form)
    } else {
        folders[0].start_peer_on_tcp(leader, &sync_form)
    };
    let following = format!("--replicaof 127.0.0.1 {port}");
    let mut workload =
        Workload::new(if has_redis_6 { 31 } else { 32 }).loadable_by(leader).loadable_by(follower);
    workload.run(&mut primary.raw(), 300);
    let mut replica = start(&folders[1], follower, &following);
    // A FLUSHALL would end a peer's first sync, and the syncs are counted.
    replica.client().await_info("master_link_status", "up");
    for event in ["nothing", "rewrites", "a cut link", "the replica is killed", "the primary is killed"] {
        let mut writer = primary.raw();
        workload.run(&mut writer, 200);
        match event {
            "rewrites" => {
                for server in &[&primary, &replica] {
                    drop(server.client().run("BGREWRITEAOF"));
                }
            }
            "a cut link" => primary.client().run_all("CLIENT KILL TYPE replica"),
            "the replica is killed" => {
                replica.kill();
                replica = start(&folders[1], follower, &following);
            }
            "the primary is killed" => {
                primary.kill();
                primary = start(&folders[0], leader, &format!("--port {port} {sync_form}"));
                writer = primary.raw();
            }
            _ => {}
        }
        workload.run(&mut writer, 200);
        catch_up(&mut primary.client(), &mut replica.client());
        let [copy, original] = [&replica, &primary].map(|server| {
            let contents = server.client().contents(!has_redis_6);
            if leader == "aofd" { contents } else { without_idle_consumers(contents) }
        });
        let found = differences(&copy, &original);
        assert!(found.is_empty(), "{follower} of {leader}, after {event}: {found:#?}");
        if event == "a cut link" {
            assert_eq!(
                [primary.client().figure("sync_full"), primary.client().figure("sync_partial_ok")],
                [1, 1]
            );
            primary.client().expect(&[("SET confirmed 1", "OK"), ("WAIT 1 0", "1")]);
        }
    }
    replica.client().run_all("REPLICAOF NO ONE; SET promoted 1");
}

#[test]
#[ignore = "needs Redis and Valkey"]
fn aofd_follows_each_peer_in_both_forms_of_sync() {
    for (peer, diskless) in PEERS.into_iter().flat_map(|peer| [(peer, "no"), (peer, "yes")]) {
        equal_through_rewrites_cuts_and_kills(peer, "aofd", diskless);
    }
}

#[test]
#[ignore = "needs Redis and Valkey"]
fn each_peer_follows_aofd_in_both_forms_of_sync() {
    for (peer, diskless) in PEERS.into_iter().flat_map(|peer| [(peer, "no"), (peer, "yes")]) {
        equal_through_rewrites_cuts_and_kills("aofd", peer, diskless);
    }
}

#[test]
#[ignore = "needs redis-cli"]
fn redis_cli_takes_a_backup_from_a_full_disk() {
    let folder = Folder::new();
    let backups = Folder::new();
    let server = folder.start("");
    server.client().fill(5000);
    server.fault("no-room");
    let mut functions = Command::new("redis-cli");
    succeed(
        functions.arg("-s").arg(server.socket()).arg("--functions-rdb").arg(backups.path("functions.rdb")),
    );
    succeed(
        Command::new("redis-cli").arg("-s").arg(server.socket()).arg("--rdb").arg(backups.path("dump.rdb")),
    );
    assert_eq!(backups.start("--appendonly no").client().contents(true), server.client().contents(true));
    assert_eq!(folder.names(), ["appendonly.aof"]);
}

#[test]
#[ignore = "needs Redis and Valkey"]
fn each_peer_confirms_writes_as_a_replica() {
    for (peer, policy) in PEERS.into_iter().flat_map(|peer| [(peer, "everysec"), (peer, "always")]) {
        let [ours, theirs] = [Folder::new(), Folder::new()];
        let flags = format!("--min-replicas-to-ack 1 --min-replicas-ack-timeout 0 --appendfsync {policy}");
        let (primary, port) = ours.start_on_tcp(&flags);
        let replica =
            theirs.start_peer(peer, &format!("--replicaof 127.0.0.1 {port} --appendfsync {policy}"));
        let mut client = primary.client();
        wait_until("writes are taken", || client.run("SET n 0") == "OK");
        // At one acknowledgement a second, which is what a replica gives unasked, this would never end.
        for count in 1..=500 {
            assert_eq!(client.run("INCR n"), count.to_string());
        }
        assert_eq!(replica.client().run("GET n"), "500");
        let mut writer = primary.raw();
        replica.freeze();
        writer.send("INCR n");
        client.await_info("repl_ack_waiting_clients", "1");
        assert!(writer.is_silent());
        replica.signal(SIGCONT);
        assert_eq!(writer.reply(), ":501");
    }
}

#[test]
#[ignore = "needs Redis and Valkey"]
fn a_replica_of_a_peer_resumes_from_its_files_and_knows_renamed_commands() {
    for (peer, checksums) in PEERS.into_iter().flat_map(|peer| [(peer, "yes"), (peer, "no")]) {
        let [ours, theirs] = [Folder::new(), Folder::new()];
        let renaming = "--rename-command FLUSHDB wipe7";
        let flags = format!("{renaming} --aof-checksum {checksums}");
        let (primary, port) =
            theirs.start_peer_on_tcp(peer, &format!("{renaming} --repl-diskless-sync-delay 0"));
        let mut writer = primary.client();
        let mut replica = follow(&ours, port, &flags);
        writer.run_all("SELECT 4; SET gone 1; wipe7");
        for rewrites in [false, true] {
            writer.run_all("INCR n; WAIT 1 0");
            if rewrites {
                replica.client().rewrite();
            }
            replica.kill();
            writer.run_all("INCR n");
            replica = follow(&ours, port, &flags);
        }
        catch_up(&mut writer, &mut replica.client());
        replica.client().expect(&[("SELECT 4", "OK"), ("KEYS *", "[n]"), ("GET n", "4")]);
        assert_eq!(syncs(&primary), [1, 2], "{peer}");
    }
}

#[test]
#[ignore = "needs Redis and Valkey"]
fn failover_passes_the_part_to_a_peer_and_back() {
    for peer in PEERS {
        let [ours, theirs] = [Folder::new(), Folder::new()];
        let (aofd, port) = ours.start_on_tcp("");
        let (other, _) = theirs.start_peer_on_tcp(peer, &format!("--replicaof 127.0.0.1 {port}"));
        for (old, new) in [(&aofd, &other), (&other, &aofd)] {
            let mut client = old.client();
            client.run_all("INCR n; WAIT 1 0; INCR n; FAILOVER");
            client.await_info("role", "slave");
            client.await_info("master_link_status", "up");
            assert_eq!(new.client().info("role"), "master");
        }
        assert_eq!(aofd.client().run("GET n"), "4");
        assert_eq!([syncs(&aofd)[0], syncs(&other)[0]], [1, 0], "{peer}");
    }
}

#[test]
#[ignore = "needs Redis and Valkey"]
fn a_peer_resumes_from_a_restarted_aofd() {
    for peer in PEERS {
        let [ours, theirs] = [Folder::new(), Folder::new()];
        let (primary, port) = ours.start_on_tcp("");
        let replica = theirs.start_peer(peer, &format!("--replicaof 127.0.0.1 {port}"));
        primary.client().run_all("INCR n; WAIT 1 0; INCR n");
        primary.stop();
        let primary = ours.start(&format!("--port {port}"));
        catch_up(&mut primary.client(), &mut replica.client());
        assert_eq!((replica.client().run("GET n"), syncs(&primary)), ("2".into(), [0, 1]), "{peer}");
    }
}
