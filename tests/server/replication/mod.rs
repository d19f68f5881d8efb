//! Replication: between aofd servers, from a scripted primary, and with the peers.

mod between_servers;
mod scripted_primary;
mod with_peers;

use crate::support::{Client, Folder, Server, wait_until};

fn follow(folder: &Folder, port: u16, flags: &str) -> Server {
    let replica = folder.start(&format!("--replicaof 127.0.0.1 {port} {flags}"));
    replica.client().await_info("master_link_status", "up");
    replica
}

/// Waits until the replica has all that the primary had when this was called.
#[track_caller]
fn catch_up(primary: &mut Client, replica: &mut Client) {
    let mark = fastrand::u64(..).to_string();
    primary.run_all(&format!("SELECT 0; SET mark {mark}"));
    replica.run_all("SELECT 0");
    wait_until("the replica has caught up", || replica.run("GET mark") == mark);
}
