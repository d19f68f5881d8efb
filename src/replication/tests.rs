//! A primary and a replica run against each other in memory, with a clock that only the test moves.

use std::io;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::*;
use crate::command::testing::{live_store, run};
use crate::command::{self, Handler, Position, Store, table};
use crate::config::{Config, Endpoint};
use crate::history::{Mark, Offset};
use crate::keyspace::{DbIndex, Keyspace, UnixMillis};
use crate::rdb;
use crate::resp::{Args, Batch, Frame, Limits, Progress, Protocol, Reply};
use crate::slot::Slot;

/// Each side's name for the one connection.
const WIRE: Slot = Slot(0);

impl Snapshot for Vec<u8> {
    fn size(&self) -> u64 {
        self.len() as u64
    }

    fn read(&self, start: u64, most: u64) -> io::Result<Vec<u8>> {
        Ok(self.iter().skip(start as usize).take(most as usize).copied().collect())
    }
}

/// Takes the first frame off `bytes`, if it is whole.
fn next_frame(bytes: &mut Vec<u8>) -> Option<Frame> {
    let mut batch = Batch::default();
    bytes.first()?;
    let end = batch.parse(bytes, 0, Limits::WIDEST, &mut Progress::default()).unwrap()?;
    let frame = batch.args(0, bytes).to_frame();
    bytes.drain(..end);
    Some(frame)
}

struct Node {
    store: Store,
    replication: Replication,
    /// Has arrived, and is not yet understood.
    inbox: Vec<u8>,
    /// Sent, and on its way.
    outbox: Vec<u8>,
}

impl Node {
    fn new(now: Instant) -> Self {
        Self {
            store: live_store(),
            replication: Replication::new(now),
            inbox: Vec::new(),
            outbox: Vec::new(),
        }
    }

    fn flush(&mut self) -> Position {
        let changes = self.store.changes;
        self.store.effects.take(|batch| self.replication.stream_mut().append(batch, changes));
        self.store.effects.latest()
    }

    fn digest(&self) -> impl PartialEq + std::fmt::Debug {
        rdb::digest(&self.store.keyspace, UnixMillis(0))
    }

    fn apply(&mut self, frames: &[Args]) {
        self.store.selected = self.replication.stream_db().unwrap();
        for &args in frames {
            let command = table::resolve(args).unwrap();
            if let Handler::Data(handler) = command.handler {
                let mut replies = Vec::new();
                let reply = &mut Reply::new(&mut replies, Protocol::Resp2);
                command::execute(&mut self.store, reply, (command, handler), args, false);
            }
        }
        self.store.effects.end_group();
        let bytes = frames.iter().map(|args| args.frame().len()).sum();
        self.replication.note_applied(bytes, self.store.selected, self.store.changes);
        for &args in frames {
            self.replication.pass_on(args, self.store.effects.latest());
        }
    }
}

struct Pair {
    primary: Node,
    replica: Node,
    config: Config,
    now: Instant,
    /// The replica's, and the snapshot so far.
    handshake: Option<(Handshake, Vec<u8>)>,
    /// How many bytes the wire carries each way in a turn.
    pace: usize,
    last_heard: Instant,
    /// While set, the primary's log gets no further.
    stalled_at: Option<Position>,
    starts: Vec<&'static str>,
}

impl Pair {
    fn new(pace: usize) -> Self {
        let now = Instant::now();
        let mut replica = Node::new(now);
        replica.replication.follow(Endpoint::new(b"primary", 1), DbIndex::default(), now);
        Self {
            primary: Node::new(now),
            replica,
            config: Config::default(),
            now,
            handshake: None,
            pace,
            last_heard: now,
            stalled_at: None,
            starts: Vec::new(),
        }
    }

    fn write(&mut self, line: &str) {
        run(&mut self.primary.store, line);
    }

    fn turn(&mut self) {
        self.now += Duration::from_millis(10);
        self.turn_of_primary();
        self.turn_of_replica();
        let count = self.pace.min(self.primary.outbox.len());
        if count > 0 {
            self.last_heard = self.now;
        }
        self.replica.inbox.extend(self.primary.outbox.drain(..count));
        let count = self.pace.min(self.replica.outbox.len());
        self.primary.inbox.extend(self.replica.outbox.drain(..count));
    }

    fn turn_of_primary(&mut self) {
        let Self { primary: node, config, now, .. } = self;
        while let Some(frame) = next_frame(&mut node.inbox) {
            let args = frame.args();
            if args.name() == b"PSYNC" {
                let first = command::parse::integer(args.at(2)).unwrap();
                node.replication.attach(WIRE, "replica".into(), Some((args.at(1), first)), *now).unwrap();
            } else {
                node.replication.primary_mut().take_options(WIRE, || "replica".into(), args, *now).unwrap();
                if args.at(1) != b"ACK" {
                    node.outbox.extend(b"+OK\r\n");
                }
            }
        }
        let latest = node.flush();
        if node.replication.primary().needs_snapshot() {
            node.store.effects.forget_selection();
            let aux = node.replication.begin_full_sync(latest);
            let mut snapshot = Vec::new();
            let options = rdb::Options { compress: true, checksum: true, aux };
            rdb::save(&node.store.keyspace, &mut snapshot, &options, || ()).unwrap();
            node.replication.primary_mut().end_full_sync(Ok(Arc::new(snapshot)));
        }
        let contact = Contact { active: *now, heard: *now };
        node.replication.tick(|_| contact, false, false, config, *now);
        for event in node.replication.take_events() {
            if let Event::Send(_, bytes) = event {
                node.outbox.extend(bytes);
            }
        }
        let safe = self.stalled_at.unwrap_or(latest);
        for (slot, _) in node.replication.prepare_feeding(latest, safe, config) {
            node.replication.feed(slot, safe, *now, &mut node.outbox);
        }
    }

    fn turn_of_replica(&mut self) {
        self.shake_hands();
        let node = &mut self.replica;
        while let Some(frame) = node.replication.primary_slot().and_then(|_| next_frame(&mut node.inbox)) {
            let command = table::resolve(frame.args()).unwrap();
            match node.replication.take(command, frame.args(), node.store.effects.latest()) {
                Unit::Nothing => {}
                Unit::Command => node.apply(&[frame.args()]),
                Unit::Transaction(all) => {
                    node.apply(&Vec::from_iter(all.iter().map(|(_, frame)| frame.args())))
                }
            }
        }
        let latest = node.flush();
        let contact = Contact { active: self.now, heard: self.last_heard };
        node.replication.tick(|_| contact, false, false, &self.config, self.now);
        node.replication.acknowledge(latest, Some(latest), self.now);
        for event in node.replication.take_events() {
            match event {
                Event::Send(_, bytes) => self.replica.outbox.extend(bytes),
                Event::Dial(_, handshake) => self.handshake = Some((handshake, Vec::new())),
                Event::Close(_) => self.cut(),
                Event::Finish(_) | Event::Release(_) => unreachable!("it has no replicas"),
            }
        }
    }

    fn shake_hands(&mut self) {
        let Some((handshake, snapshot)) = &mut self.handshake else { return };
        let node = &mut self.replica;
        node.outbox.extend(handshake.take_question().unwrap_or_default());
        let Some(Agreed { start, early }) =
            handshake.receive(&std::mem::take(&mut node.inbox), snapshot).unwrap()
        else {
            return;
        };
        match start {
            Start::Continue(id) => {
                self.starts.push("resumed");
                node.replication.note_resumed(id);
            }
            Start::Full { id, offset } => {
                self.starts.push("full");
                node.store.keyspace = Keyspace::new(16);
                rdb::load(&snapshot[..], &mut node.store.keyspace, |_| ControlFlow::Continue(())).unwrap();
                node.replication.note_loaded(
                    id,
                    offset,
                    Mark::default(),
                    DbIndex::default(),
                    node.store.changes,
                );
            }
        }
        node.inbox = early;
        node.replication.start_streaming(WIRE, node.store.effects.latest(), self.now);
        self.handshake = None;
    }

    /// Breaks the link, and loses what was on its way.
    fn cut(&mut self) {
        for node in [&mut self.primary, &mut self.replica] {
            node.inbox.clear();
            node.outbox.clear();
            node.replication.disconnect(WIRE, self.now);
            node.replication.take_events();
        }
        if self.handshake.take().is_some() {
            self.replica.replication.link_failed("cut", self.now);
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
        assert_eq!(pair.starts, ["full", "resumed"]);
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
    pair.config.backlog_size.0 = 16 << 10;
    pair.settle();
    pair.cut();
    pair.write(&format!("SET long {}", "x".repeat(40 << 10)));
    pair.settle();
    assert_eq!(pair.starts, ["full", "full"]);
}

#[test]
fn a_silent_primary_is_given_up_after_the_timeout_and_reached_again() {
    let mut pair = Pair::new(usize::MAX);
    pair.settle();
    pair.pace = 0;
    pair.write("INCR counter");
    pair.now += pair.config.replication_timeout.0.unwrap() - Duration::from_secs(1);
    pair.turn();
    assert!(pair.replica.replication.primary_slot().is_some());
    pair.now += Duration::from_secs(2);
    pair.turn();
    assert!(pair.replica.replication.primary_slot().is_none());
    pair.pace = usize::MAX;
    pair.settle();
    assert_eq!(pair.starts, ["full", "resumed"]);
}

#[test]
fn a_replica_is_not_sent_what_the_primary_could_still_lose() {
    let mut pair = Pair::new(usize::MAX);
    pair.settle();
    pair.stalled_at = Some(pair.primary.store.effects.latest());
    pair.write("SET unsafe 1");
    for _ in 0..100 {
        pair.turn();
    }
    assert_eq!(pair.replica.store.keyspace.key_count(), 0);
    pair.stalled_at = None;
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
