//! Stops that wait for replicas, FAILOVER, and what Sentinel is shown.

use nix::sys::signal::{SIGCONT, SIGTERM};

use super::{catch_up, displaced, follow, follow_on_tcp, syncs};
use crate::support::{Client, Folder, Server, assert_contains, wait_until};

struct Lagging {
    primary: Server,
    replica: Server,
    client: Client,
    replica_port: u16,
    folders: [Folder; 2],
}

impl Lagging {
    /// The replica is frozen, and lacks the key `long`, which is more than sockets hold.
    fn start(flags: &str) -> Self {
        let folders = [Folder::new(), Folder::new()];
        let (primary, port) = folders[0].start_on_tcp(&format!("--shutdown-timeout 600 {flags}"));
        let (replica, replica_port) = follow_on_tcp(&folders[1], port, "");
        let mut client = primary.client();
        client.run_all("SET a 1; WAIT 1 0");
        replica.freeze();
        client.run_all(&format!("SET long {}", "x".repeat(16 << 20)));
        Self { primary, replica, client, replica_port, folders }
    }

    fn await_departure(&mut self) {
        wait_until("it waits", || self.client.run("INFO server").contains("shutdown_in_milliseconds"));
    }
}

#[test]
fn a_stop_holds_writes_and_waits_for_the_replica() {
    for by_signal in [true, false] {
        let mut pair = Lagging::start("");
        let [mut operator, mut writer] = [(); 2].map(|()| pair.primary.raw());
        if by_signal {
            pair.primary.signal(SIGTERM);
        } else {
            operator.send("SHUTDOWN");
        }
        pair.await_departure();
        writer.send("SET a 2");
        assert_eq!(pair.client.run("GET a"), "1");
        pair.replica.signal(SIGCONT);
        assert!(pair.primary.wait().success());
        assert!(writer.is_closed());
        pair.replica.client().expect(&[("EXISTS long", "1"), ("GET a", "1")]);
    }
}

#[test]
fn a_stop_gives_up_waiting_at_the_timeout_or_at_once() {
    for (flags, command) in
        [("--shutdown-timeout 1", "SHUTDOWN"), ("--shutdown-timeout 0", "SHUTDOWN"), ("", "SHUTDOWN NOW")]
    {
        let mut pair = Lagging::start(flags);
        let mut operator = pair.primary.raw();
        operator.send(command);
        assert!(pair.primary.wait().success());
        assert_contains(&pair.primary.output(), "has not confirmed the last writes");
    }
}

#[test]
fn a_stop_that_waits_can_be_aborted() {
    let mut pair = Lagging::start("");
    let [mut operator, mut writer] = [(); 2].map(|()| pair.primary.raw());
    assert_eq!(pair.client.run("SHUTDOWN ABORT"), "-ERR No shutdown in progress.");
    operator.send("SHUTDOWN");
    pair.await_departure();
    writer.send("SET a 2");
    assert_eq!(pair.client.run("SHUTDOWN ABORT"), "OK");
    assert_eq!([operator.reply(), writer.reply()], ["-ERR Errors trying to SHUTDOWN. Check logs.", "+OK"]);
}

#[test]
fn failover_swaps_the_roles_with_no_loss_and_no_snapshot() {
    for names_target in [true, false] {
        let mut pair = Lagging::start("");
        let mut writer = pair.primary.raw();
        let target =
            if names_target { format!(" TO 127.0.0.1 {}", pair.replica_port) } else { String::new() };
        pair.client.run_all(&format!("FAILOVER{target}"));
        assert_eq!(pair.client.info("master_failover_state"), "waiting-for-sync");
        assert_eq!(pair.client.run("FAILOVER"), "-ERR FAILOVER already in progress.");
        assert_contains(&pair.client.run("REPLICAOF NO ONE"), "not allowed while failing over");
        writer.send("SET a 2");
        pair.replica.signal(SIGCONT);
        assert_contains(&writer.reply(), "-READONLY");

        assert_eq!(pair.client.info("master_failover_state"), "no-failover");
        catch_up(&mut pair.replica.client(), &mut pair.client);
        pair.replica.client().expect(&[("EXISTS long", "1"), ("GET a", "1")]);
        assert_eq!(syncs(&pair.replica), [0, 1]);
    }
}

#[test]
fn a_failover_that_times_out_or_is_aborted_lets_the_writes_go_on() {
    for commands in ["FAILOVER TIMEOUT 50", "FAILOVER; FAILOVER ABORT"] {
        let mut pair = Lagging::start("");
        pair.client.run_all(commands);
        assert_eq!(pair.client.run("SET a 2"), "OK");
        assert_eq!(
            [pair.client.info("role"), pair.client.info("master_failover_state")],
            ["master", "no-failover"]
        );
    }
}

#[test]
fn a_forced_failover_can_be_aborted_while_the_target_is_silent() {
    let mut pair = Lagging::start("");
    pair.client.run_all(&format!("FAILOVER TO 127.0.0.1 {} FORCE TIMEOUT 10", pair.replica_port));
    pair.client.await_info("master_failover_state", "failover-in-progress");
    assert_eq!(pair.client.info("role"), "slave");
    pair.client.expect(&[("FAILOVER ABORT", "OK"), ("SET a 2", "OK")]);
}

#[test]
fn a_forced_failover_sets_aside_what_the_target_lacked() {
    let mut pair = Lagging::start("");
    pair.client.run_all(&format!("FAILOVER TO 127.0.0.1 {} FORCE TIMEOUT 10", pair.replica_port));
    pair.client.await_info("master_failover_state", "failover-in-progress");
    pair.replica.signal(SIGCONT);
    pair.client.await_info("master_link_status", "up");
    assert_eq!([pair.replica.client().info("role"), pair.client.run("EXISTS long")], ["master", "0"]);
    assert_eq!(displaced(&pair.folders[0]).len(), 1);
}

#[test]
fn failover_refuses_what_cannot_work() {
    let [ours, theirs] = [Folder::new(), Folder::new()];
    let (primary, port) = theirs.start_on_tcp("");
    let mut client = primary.client();
    assert_eq!(client.run("FAILOVER"), "-ERR FAILOVER requires connected replicas.");
    let (replica, _) = follow_on_tcp(&ours, port, "");
    client.expect(&[
        ("FAILOVER ABORT", "-ERR No failover in progress."),
        ("FAILOVER TO 127.0.0.1 1", "-ERR FAILOVER target HOST and PORT is not a replica."),
        ("FAILOVER TIMEOUT 0", "-ERR FAILOVER timeout must be greater than 0"),
        ("FAILOVER FORCE", "-ERR FAILOVER with force option requires both a timeout and target HOST and IP."),
        ("FAILOVER TO somewhere", "-ERR syntax error"),
    ]);
    assert_eq!(replica.client().run("FAILOVER"), "-ERR FAILOVER is not valid when server is a replica.");
}

#[test]
fn only_sentinel_is_told_by_ping_that_the_disk_is_dead() {
    let [ours, theirs] = [Folder::new(), Folder::new()];
    let (server, port) = ours.start_on_tcp("--appendfsync always");
    let _replica = follow(&theirs, port, "");
    let [mut client, mut sentinel] = [(); 2].map(|()| server.client());
    sentinel.run_all("CLIENT SETNAME sentinel-0a1b2c3d-cmd; PING; SET a 1");
    server.fault("no-room");
    assert_contains(&client.run("SET b 1"), "-MISCONF");
    wait_until("Sentinel is told", || sentinel.run("PING").starts_with("-MISCONF"));
    client.expect(&[("PING", "PONG"), ("GET a", "1")]);
    server.mend("no-room");
    wait_until("it is well again", || sentinel.run("PING") == "PONG");
}

#[test]
fn replicas_are_pinged_during_a_pause() {
    let [ours, theirs] = [Folder::new(), Folder::new()];
    let (primary, port) = theirs.start_on_tcp("--repl-ping-replica-period 1");
    let replica = follow(&ours, port, "");
    primary.client().run_all("CLIENT PAUSE 600000 WRITE");
    let mut reader = replica.client();
    for _ in 0..2 {
        let offset = reader.figure("master_repl_offset");
        wait_until("a ping arrives", || reader.figure("master_repl_offset") > offset);
    }
}
