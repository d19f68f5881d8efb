//! `min-replicas-to-ack`. A frozen replica stands for a link that is cut.

use nix::sys::signal::SIGCONT;

use super::{follow, follow_on_tcp};
use crate::support::{Client, Folder, Server, assert_contains, wait_until};

const PATIENT: &str = "--min-replicas-to-ack 1 --min-replicas-ack-timeout 0";

struct Pair {
    primary: Server,
    replica: Server,
    client: Client,
    port: u16,
    folders: [Folder; 2],
}

fn await_writable(client: &mut Client) {
    wait_until("writes are taken", || client.run("SET other old") == "OK");
}

impl Pair {
    fn start(primary_flags: &str, replica_flags: &str) -> Self {
        let folders = [Folder::new(), Folder::new()];
        let (primary, port) = folders[0].start_on_tcp(&format!("{PATIENT} {primary_flags}"));
        let (replica, _) = follow_on_tcp(&folders[1], port, replica_flags);
        let mut client = primary.client();
        await_writable(&mut client);
        Self { primary, replica, client, port, folders }
    }

    fn await_waiting(&mut self, clients: usize) {
        self.client.await_info("repl_ack_waiting_clients", &clients.to_string());
    }
}

#[test]
fn nobody_sees_a_write_until_the_replica_has_it() {
    let mut pair = Pair::start("--notify-keyspace-events El", "");
    let [mut writer, mut popper, mut listener] = [(); 3].map(|()| pair.primary.raw());
    listener.ask("SUBSCRIBE __keyevent@0__:rpush");
    popper.send("BLPOP jobs 0");
    pair.client.await_info("blocked_clients", "1");
    pair.replica.freeze();
    writer.send("RPUSH jobs first second");
    pair.await_waiting(3);

    let reads = [
        ("LRANGE jobs 0 -1", "second"),
        ("KEYS jo*", "jobs"),
        ("SCAN 0 MATCH jobs", "jobs"),
        ("DBSIZE", ":2"),
        ("EVAL return(redis.call('llen','jobs')) 0", ":1"),
    ];
    let mut waiting = vec![(writer, ":2"), (popper, "first"), (listener, "jobs")];
    for (command, reply) in reads {
        let mut reader = pair.primary.raw();
        reader.send_bytes(crate::support::encode(command.split(' ')));
        waiting.push((reader, reply));
    }
    pair.await_waiting(waiting.len());
    assert_eq!(pair.client.run("GET other"), "old");
    assert!(pair.client.figure("repl_safe_offset") < pair.client.figure("master_repl_offset"));
    wait_until("the wait is shown", || pair.client.figure("repl_ack_wait_ms") > 0);
    for (connection, reply) in &mut waiting {
        assert!(connection.is_silent(), "{reply} came early");
    }

    pair.replica.signal(SIGCONT);
    for (connection, reply) in &mut waiting {
        assert_contains(&connection.reply(), reply);
    }
    pair.await_waiting(0);
}

#[test]
fn it_takes_as_many_replicas_as_were_asked_for() {
    let mut pair = Pair::start("", "");
    let folder = Folder::new();
    let (second, _) = follow_on_tcp(&folder, pair.port, "");
    pair.client.run_all("SET a 0; WAIT 2 0");
    second.freeze();
    pair.client.run_all("SET a 1; CONFIG SET min-replicas-to-ack 2");
    let mut writer = pair.primary.raw();
    writer.send("SET a 2");
    wait_until("one has it", || pair.replica.client().run("GET a") == "2");
    pair.await_waiting(1);
    assert!(writer.is_silent());
    pair.client.run_all("CONFIG SET min-replicas-to-ack 1");
    assert_eq!(writer.reply(), "+OK");
}

#[test]
fn under_always_a_replica_with_a_log_must_have_synced() {
    let mut pair = Pair::start("--appendfsync always", "--appendfsync no");
    let mut writer = pair.primary.raw();
    pair.replica.fault("hold-sync");
    writer.send("SET a 1");
    pair.replica.await_hold();
    let offset = pair.client.figure("master_repl_offset");
    let has_said_so = |line: &str| {
        let told = line.split(',').find_map(|field| field.strip_prefix("offset="));
        told.is_some_and(|told| told.parse::<u64>().unwrap() >= offset)
    };
    wait_until("it has told that it has the write", || has_said_so(&pair.client.info("slave0")));
    assert_eq!(pair.client.figure("repl_ack_waiting_clients"), 1);
    assert!(writer.is_silent());
    pair.replica.mend("hold-sync");
    assert_eq!(writer.reply(), "+OK");
}

#[test]
fn under_always_a_replica_with_no_log_counts_by_its_memory() {
    let mut pair = Pair::start("--appendfsync always", "--appendonly no");
    assert_eq!(pair.client.run("SET a 1"), "OK");
    assert_eq!(pair.replica.client().run("GET a"), "1");
}

#[test]
fn a_replica_whose_log_fails_confirms_nothing() {
    let mut pair = Pair::start("--appendfsync always", "");
    pair.replica.fault("fail-sync");
    pair.client.run_all("CONFIG SET min-replicas-ack-timeout 1500");
    assert_contains(&pair.client.run("SET a 1"), "-UNCONFIRMED");
}

#[test]
fn past_the_timeout_the_outcome_is_unknown_and_new_writes_change_nothing() {
    let mut pair = Pair::start("", "");
    pair.replica.freeze();
    pair.client.run_all("CONFIG SET min-replicas-ack-timeout 50");
    let reply = pair.client.run("INCR n");
    assert!(reply.starts_with("-UNCONFIRMED") && reply.contains("unknown"), "{reply}");
    assert_contains(&pair.client.run("GET n"), "-UNCONFIRMED");
    for write in ["INCR n", "EVAL return(redis.call('incr','n')) 0"] {
        assert_contains(&pair.client.run(write), "NOREPLICAS");
    }
    pair.client.expect(&[("GET other", "old"), ("CONFIG SET min-replicas-ack-timeout 0", "OK")]);
    pair.replica.signal(SIGCONT);
    await_writable(&mut pair.client);
    assert_eq!(pair.client.run("GET n"), "1");
}

#[test]
fn losing_the_replica_is_no_way_back_to_asynchronous() {
    let mut pair = Pair::start("", "");
    let mut writer = pair.primary.raw();
    pair.replica.freeze();
    writer.send("SET a 1");
    pair.await_waiting(1);
    pair.replica.kill();
    pair.client.await_info("repl_ack_refusing_writes", "1");
    assert_eq!(pair.client.run("SET other new"), "-NOREPLICAS Not enough good replicas to write.");
    assert_eq!(pair.client.run("GET other"), "old");
    assert!(writer.is_silent());
    let replica = follow(&pair.folders[1], pair.port, "");
    assert_eq!(writer.reply(), "+OK");
    assert_eq!(replica.client().run("GET a"), "1");
}

#[test]
fn a_demoted_primary_acknowledges_nothing_that_it_holds() {
    let mut pair = Pair::start("", "");
    let [mut writer, mut reader] = [(); 2].map(|()| pair.primary.raw());
    pair.replica.freeze();
    writer.send("SET a 1");
    pair.await_waiting(1);
    reader.send("GET a");
    pair.await_waiting(2);
    let folder = Folder::new();
    let (_successor, port) = folder.start_on_tcp("");
    pair.client.run_all(&format!("REPLICAOF 127.0.0.1 {port}"));
    assert_contains(&writer.reply(), "-UNCONFIRMED");
    assert_contains(&reader.reply(), "-UNCONFIRMED");
}

#[test]
fn a_stop_acknowledges_nothing_that_it_holds() {
    let mut pair = Pair::start("", "");
    let mut writer = pair.primary.raw();
    pair.replica.freeze();
    writer.send("SET a 1");
    pair.await_waiting(1);
    pair.primary.raw().send("SHUTDOWN NOW");
    assert!(pair.primary.wait().success());
    assert!(writer.is_closed());
}

#[test]
fn after_a_crash_a_write_that_no_replica_has_is_still_not_shown() {
    let mut pair = Pair::start("--aof-checksum yes", "");
    let mut writer = pair.primary.raw();
    pair.replica.freeze();
    writer.send("SET a 1");
    pair.await_waiting(1);
    pair.primary.kill();
    pair.replica.kill();

    let (primary, port) =
        pair.folders[0].start_on_tcp("--min-replicas-to-ack 1 --min-replicas-ack-timeout 50");
    assert_contains(&primary.client().run("GET a"), "-UNCONFIRMED");
    let _replica = follow(&pair.folders[1], port, "");
    wait_until("it is shown", || primary.client().run("GET a") == "1");
}

#[test]
fn after_a_clean_stop_the_data_is_shown_at_once() {
    let pair = Pair::start("", "");
    pair.primary.stop();
    assert_eq!(pair.folders[0].start(PATIENT).client().run("GET other"), "old");
}

#[test]
fn a_promoted_replica_counts_its_old_primary_as_a_copy() {
    let pair = Pair::start("", PATIENT);
    pair.primary.kill();
    let mut client = pair.replica.client();
    client.expect(&[("REPLICAOF NO ONE", "OK"), ("GET other", "old")]);
    assert_contains(&client.run("SET a 1"), "-NOREPLICAS");
}

#[test]
fn it_works_with_no_log_at_all() {
    let mut pair = Pair::start("--appendonly no", "--appendonly no");
    let mut writer = pair.primary.raw();
    pair.replica.freeze();
    writer.send("SET a 1");
    pair.await_waiting(1);
    assert!(writer.is_silent());
    pair.replica.signal(SIGCONT);
    assert_eq!(writer.reply(), "+OK");
}
