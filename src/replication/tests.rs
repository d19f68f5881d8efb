//! A primary and a replica run against each other in memory, with a clock that only the test moves.

use std::time::Duration;

use super::*;
use crate::command::testing::run;
use crate::config::Config;
use crate::history::Offset;
use crate::simulation::cluster::{Machine, Network, Storage, endpoint};

struct Pair {
    network: Network,
    primary: Machine,
    replica: Machine,
    /// How many bytes the wire carries each way in a turn.
    pace: usize,
    /// While set, the primary's log gets no further.
    is_stalled: bool,
}

impl Pair {
    fn new(pace: usize) -> Self {
        let mut network = Network::new();
        let following = Config { primary: Some(endpoint(0)), ..Config::default() };
        Self {
            primary: Machine::start(0, Config::default(), Storage::default(), &mut network),
            replica: Machine::start(1, following, Storage::default(), &mut network),
            network,
            pace,
            is_stalled: false,
        }
    }

    fn write(&mut self, line: &str) {
        run(&mut self.primary.store, line);
    }

    fn turn(&mut self) {
        self.network.now += Duration::from_millis(10);
        self.primary.turn(!self.is_stalled, &mut self.network);
        self.replica.turn(true, &mut self.network);
        self.network.carry_all(self.pace);
    }

    fn cut(&mut self) {
        for slot in self.network.slots() {
            self.network.cut(slot);
        }
    }

    fn offset(&self) -> Offset {
        self.primary.replication.stream().offset()
    }

    /// Turns until the primary has heard that the replica has all.
    fn settle(&mut self) {
        let is_settled = (0..20_000).any(|_| {
            self.turn();
            self.primary.replication.primary().replicas_with(self.offset(), true) == 1
        });
        assert!(is_settled);
        assert_eq!(self.replica.replication.stream().offset(), self.offset());
        assert_eq!(self.replica.digest(), self.primary.digest());
    }
}

#[test]
fn a_replica_resumes_wherever_the_link_breaks() {
    for turns_before_cut in 0..60 {
        let mut pair = Pair::new(5);
        pair.write("SET before 1");
        pair.settle();
        // SUNIONSTORE has two effects, so travels as a transaction.
        for line in ["SELECT 3", "INCR counter", "SADD set a b c", "SUNIONSTORE counter set", "RPUSH list a"]
        {
            pair.write(line);
        }
        for _ in 0..turns_before_cut {
            pair.turn();
        }
        pair.cut();
        pair.write("RPUSH list b");
        pair.settle();
        assert_eq!(pair.replica.starts, ["full", "resumed"]);
    }
}

#[test]
fn a_full_sync_that_is_cut_starts_over() {
    for turns_before_cut in 0..70 {
        let mut pair = Pair::new(7);
        pair.write("RPUSH list a b c");
        for _ in 0..turns_before_cut {
            pair.turn();
        }
        pair.cut();
        pair.write("RPUSH list d");
        pair.settle();
    }
}

#[test]
fn a_replica_that_the_backlog_has_left_behind_gets_a_snapshot() {
    let mut pair = Pair::new(usize::MAX);
    pair.primary.config.backlog_size.0 = 16 << 10;
    pair.settle();
    pair.cut();
    pair.write(&format!("SET long {}", "x".repeat(40 << 10)));
    pair.settle();
    assert_eq!(pair.replica.starts, ["full", "full"]);
}

#[test]
fn a_silent_primary_is_given_up_after_the_timeout_and_reached_again() {
    let mut pair = Pair::new(usize::MAX);
    pair.settle();
    pair.pace = 0;
    pair.write("INCR counter");
    pair.network.now += pair.replica.config.replication_timeout.0.unwrap() - Duration::from_secs(1);
    pair.turn();
    assert!(pair.replica.replication.primary_slot().is_some());
    pair.network.now += Duration::from_secs(2);
    pair.turn();
    assert!(pair.replica.replication.primary_slot().is_none());
    pair.pace = usize::MAX;
    pair.settle();
    assert_eq!(pair.replica.starts, ["full", "resumed"]);
}

#[test]
fn a_replica_is_not_sent_what_the_primary_could_still_lose() {
    let mut pair = Pair::new(usize::MAX);
    pair.settle();
    pair.is_stalled = true;
    pair.write("SET unsafe 1");
    for _ in 0..100 {
        pair.turn();
    }
    assert_eq!(pair.replica.store.keyspace.key_count(), 0);
    pair.is_stalled = false;
    pair.settle();
}

#[test]
fn a_snapshot_that_ends_with_a_mark_is_found_however_it_is_split() {
    let id = "a".repeat(40);
    let mark = "m".repeat(40);
    let sent = format!("+OK\r\n+OK\r\n\n+FULLRESYNC {id} 7\r\n\n$EOF:{mark}\r\nmm data{mark}stream");
    for size in 1..=sent.len() {
        let mut handshake = Handshake::new(&Config::default(), None);
        let mut snapshot = Vec::new();
        let mut pieces = sent.as_bytes().chunks(size);
        let agreed = loop {
            let bytes = if handshake.take_question().is_some() { &[] } else { pieces.next().unwrap() };
            if let Some(agreed) = handshake.receive(bytes, &mut snapshot).unwrap() {
                break agreed;
            }
        };
        assert_eq!(agreed.start, Start::Full { id: id.clone(), offset: Offset(7) });
        assert_eq!(snapshot, b"mm data");
        assert_eq!([agreed.early, pieces.flatten().copied().collect()].concat(), b"stream");
    }
}
