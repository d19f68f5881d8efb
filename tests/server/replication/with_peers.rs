use std::collections::BTreeMap;
use std::process::Command;

use super::catch_up;
use crate::commands::differential::differences;
use crate::commands::workload::Workload;
use crate::support::{Folder, PEERS, Server, succeed};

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
        folders[0].start_on_tcp("")
    } else {
        folders[0].start_peer_on_tcp(leader, &sync_form)
    };
    let following = format!("--replicaof 127.0.0.1 {port}");
    let mut workload = if has_redis_6 { Workload::new(31).for_redis_6() } else { Workload::new(32) };
    workload.run(&mut primary.raw(), 300);
    let mut replica = start(&folders[1], follower, &following);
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
fn each_peer_follows_aofd() {
    for peer in PEERS {
        equal_through_rewrites_cuts_and_kills("aofd", peer, "no");
    }
}

#[test]
#[ignore = "needs redis-cli"]
fn redis_cli_takes_a_backup() {
    let folder = Folder::new();
    let backups = Folder::new();
    let server = folder.start("");
    server.client().fill(5000);
    succeed(
        Command::new("redis-cli").arg("-s").arg(server.socket()).arg("--rdb").arg(backups.path("dump.rdb")),
    );
    assert_eq!(backups.start("--appendonly no").client().contents(true), server.client().contents(true));
    assert_eq!(folder.names(), ["appendonly.aof"]);
}
