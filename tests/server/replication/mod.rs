//! Replication: between aofd servers, from a scripted primary, and with the peers.

mod between_servers;
mod failover;
mod full_sync;
mod restarts;
mod scripted_primary;
mod synchronous;
mod with_peers;

use crate::support::{Client, Folder, Server, wait_until};

fn follow(folder: &Folder, port: u16, flags: &str) -> Server {
    let replica = folder.start(&format!("--replicaof 127.0.0.1 {port} {flags}"));
    replica.client().await_info("master_link_status", "up");
    replica
}

/// As [`follow`], on a port of its own.
fn follow_on_tcp(folder: &Folder, port: u16, flags: &str) -> (Server, u16) {
    let (replica, own_port) = folder.start_on_tcp(&format!("--replicaof 127.0.0.1 {port} {flags}"));
    replica.client().await_info("master_link_status", "up");
    (replica, own_port)
}

/// How many full syncs a primary has given, and how many resumes.
fn syncs(primary: &Server) -> [u64; 2] {
    let mut client = primary.client();
    [client.figure("sync_full"), client.figure("sync_partial_ok")]
}

/// The names of the files that full syncs have set aside.
fn displaced(folder: &Folder) -> Vec<String> {
    folder.names().into_iter().filter(|name| name.contains(".resync-")).collect()
}

/// Waits until the replica has all that the primary had when this was called.
#[track_caller]
fn catch_up(primary: &mut Client, replica: &mut Client) {
    let mark = fastrand::u64(..).to_string();
    primary.run_all(&format!("SELECT 0; SET mark {mark}"));
    replica.run_all("SELECT 0");
    wait_until("the replica has caught up", || replica.run("GET mark") == mark);
}
