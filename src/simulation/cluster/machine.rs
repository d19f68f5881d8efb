//! One server, taking the steps of `server/` in the same order. Machine `n` listens on port `n + 1`.

use std::io::{self, ErrorKind};
use std::ops::ControlFlow;
use std::sync::Arc;

use super::network::Network;
use super::storage::{Storage, apply, next_frame};
use crate::aof::fields;
use crate::command::{Position, Store, parse, table};
use crate::config::{Config, Endpoint};
use crate::history::{Mark, Offset};
use crate::keyspace::{Keyspace, UnixMillis};
use crate::rdb;
use crate::replication::{Agreed, Contact, Event, Handshake, Piece, Replication, Snapshot, Start, Unit};
use crate::resp::Args;
use crate::slot::Slot;

const HOST: &str = "machine";
const END_MARK: &str = "0123456789abcdefghij0123456789abcdefghij";
const PIECE_BYTES: usize = 200;

pub fn endpoint(machine: usize) -> Endpoint {
    Endpoint { host: HOST.into(), port: machine as u16 + 1 }
}

impl Snapshot for Vec<u8> {
    fn size(&self) -> u64 {
        self.len() as u64
    }

    fn read(&self, start: u64, most: u64) -> io::Result<Vec<u8>> {
        Ok(self.iter().skip(start as usize).take(most as usize).copied().collect())
    }
}

struct Dialing {
    slot: Slot,
    handshake: Box<Handshake>,
    snapshot: Vec<u8>,
}

pub struct Machine {
    number: usize,
    pub config: Config,
    pub store: Store,
    pub replication: Replication,
    pub storage: Storage,
    dialing: Option<Dialing>,
    /// What the child has still to write to its pipe.
    piped: Vec<u8>,
    /// How each handshake ended: `full` or `resumed`.
    pub starts: Vec<&'static str>,
    /// The replies that have seen anything later were failed by a change of role.
    pub disowned: Option<Position>,
    /// Another primary has failed over to this one.
    pub was_handed_the_part: bool,
}

impl Machine {
    pub fn start(number: usize, mut config: Config, mut storage: Storage, network: &mut Network) -> Self {
        config.port.0 = endpoint(number).port.into();
        let mut store = Store::new(config.databases.0 as usize);
        let place = storage.load(&mut store);
        store.effects.enabled = true;
        let mut replication = Replication::new(network.now);
        replication.follow(config.primary.clone(), &mut store.effects, &config, network.now);
        replication.start_from(place, storage.bookmark.as_deref(), &mut store, &config, network.now);
        replication.review_quorum(&config, network.now);
        Self {
            number,
            config,
            store,
            replication,
            storage,
            dialing: None,
            piped: Vec::new(),
            starts: Vec::new(),
            disowned: None,
            was_handed_the_part: false,
        }
    }

    pub fn digest(&self) -> impl PartialEq + std::fmt::Debug + use<> {
        rdb::digest(&self.store.keyspace, UnixMillis(0))
    }

    /// What the reply gate lets through.
    pub fn safe(&self) -> Position {
        self.replication.gate(self.storage.synced())
    }

    pub fn flush(&mut self, network: &Network) {
        let changes = self.store.changes;
        self.store.effects.take(|batch| {
            self.replication.append(batch, changes, &self.config, network.now);
            self.storage.append(batch, *self.replication.stream().mark());
        });
        self.replication.stream_mut().count_own_writes(changes);
    }

    /// REPLICAOF.
    pub fn follow(&mut self, primary: Option<Endpoint>, network: &mut Network) {
        self.flush(network);
        if let Some(dialing) = self.dialing.take() {
            network.close(dialing.slot);
        }
        if primary.is_none() && self.replication.is_replica() {
            self.storage.sync();
        }
        self.config.primary = primary.clone();
        let disowned = self.replication.follow(primary, &mut self.store.effects, &self.config, network.now);
        self.disowned = self.disowned.or(disowned);
        self.carry_out_events(network);
        self.replication.review_quorum(&self.config, network.now);
    }

    pub fn rewrite(&mut self, network: &Network) {
        self.flush(network);
        self.store.effects.forget_selection();
        let stream = self.replication.stream();
        self.storage.replace(self.snapshot(Vec::new()), *stream.mark(), stream.db());
    }

    /// SHUTDOWN NOW.
    pub fn stop(&mut self, network: &Network) {
        self.flush(network);
        self.storage.sync();
        self.replication.review_quorum(&self.config, network.now);
        if let Some(bookmark) = self.replication.bookmark() {
            self.storage.bookmark = Some(bookmark);
        }
    }

    /// One turn of the loop. Unless it `syncs`, the disk gets no further.
    pub fn turn(&mut self, syncs: bool, network: &mut Network) {
        for slot in network.slots_of(self.number) {
            self.serve(slot, network);
        }
        self.tick(network);
        self.flush(network);
        if syncs {
            self.storage.sync();
        }
        self.replication.review_quorum(&self.config, network.now);
        self.store.effects.release(self.safe());
        self.advance_replication(network);
    }

    fn serve(&mut self, slot: Slot, network: &mut Network) {
        if self.dialing.as_ref().is_some_and(|dialing| dialing.slot == slot) {
            if let Err(error) = self.shake_hands(network) {
                self.dialing = None;
                network.close(slot);
                self.replication.link_failed(&error, network.now);
            }
            return self.carry_out_events(network);
        }
        while network.is_open(slot)
            && let Some(frame) = next_frame(&mut network[slot].inbox)
        {
            if self.replication.primary_slot() == Some(slot) {
                self.take_from_primary(frame.args());
            } else if let Err(error) = self.answer(slot, frame.args(), network) {
                network[slot].outbox.extend(format!("-{error}\r\n").bytes());
            }
        }
        if network.has_ended(slot) {
            self.close(slot, network);
        }
    }

    fn close(&mut self, slot: Slot, network: &mut Network) {
        network.close(slot);
        self.replication.disconnect(slot, network.now);
        self.carry_out_events(network);
    }

    fn tick(&mut self, network: &mut Network) {
        let contact = |slot| Contact { active: network.now, heard: network[slot].heard };
        self.replication.tick(contact, false, None, &self.config, network.now);
        self.carry_out_events(network);
        self.fork_for_replicas(network);
    }

    fn advance_replication(&mut self, network: &mut Network) {
        let now = network.now;
        let safe = self.storage.synced();
        self.replication.acknowledge(safe, Some(safe), now);
        if self.replication.primary().wants_piece() {
            let bytes: Vec<u8> = self.piped.drain(..PIECE_BYTES.min(self.piped.len())).collect();
            let piece = if bytes.is_empty() { Piece::End } else { Piece::Bytes(bytes) };
            self.replication.primary_mut().take_piece(piece);
        }
        for (slot, _) in self.replication.prepare_feeding(self.store.effects.latest(), safe, &self.config) {
            self.replication.feed(slot, safe, now, &mut network[slot].outbox);
        }
        self.replication.advance_failover(now);
        self.carry_out_events(network);
    }

    fn carry_out_events(&mut self, network: &mut Network) {
        for event in self.replication.take_events() {
            match event {
                Event::Send(slot, bytes) => network[slot].outbox.extend(bytes),
                Event::Close(slot) | Event::Finish(slot) => self.close(slot, network),
                Event::Follow(primary) => self.follow(primary, network),
                Event::Dial(primary, handshake) => {
                    let slot = network.connect(self.number, usize::from(primary.port) - 1);
                    self.dialing = Some(Dialing { slot, handshake, snapshot: Vec::new() });
                }
                Event::Release(_) => {}
            }
        }
    }
}

/// Towards replicas.
impl Machine {
    fn answer(&mut self, slot: Slot, args: Args, network: &mut Network) -> crate::command::Result<()> {
        if args.name() == b"REPLCONF" {
            self.replication.primary_mut().take_options(slot, || HOST.into(), args, network.now)?;
            if args.at(1) != b"ACK" {
                network[slot].outbox.extend(b"+OK\r\n");
            }
            return Ok(());
        }
        if args.get(3).is_some() {
            self.replication.admit_promotion(args.at(1))?;
            self.follow(None, network);
            self.was_handed_the_part = true;
        }
        let wanted = (args.at(1), parse::integer(args.at(2))?);
        self.replication.attach(slot, HOST.into(), Some(wanted), network.now)?;
        self.carry_out_events(network);
        Ok(())
    }

    fn snapshot(&self, aux: Vec<(&'static str, String)>) -> Vec<u8> {
        let mut snapshot = Vec::new();
        let options = rdb::Options { compress: false, checksum: true, aux };
        rdb::save(&self.store.keyspace, &mut snapshot, &options, || ()).unwrap();
        snapshot
    }

    fn fork_for_replicas(&mut self, network: &mut Network) {
        let Some(form) = self.replication.primary().snapshot_due(false, &self.config, network.now) else {
            return;
        };
        self.flush(network);
        self.store.effects.forget_selection();
        let mut aux =
            self.replication.begin_full_sync(form, self.store.effects.latest(), false, &self.config);
        aux.push((fields::MARK, self.replication.stream().mark().encode()));
        aux.extend(fields::for_stream_db(Some(self.replication.stream().db())));
        let snapshot = self.snapshot(aux);
        if form.is_piped {
            self.piped = [format!("$EOF:{END_MARK}\r\n").as_bytes(), &snapshot, END_MARK.as_bytes()].concat();
        } else {
            self.replication.primary_mut().end_full_sync(Ok(Arc::new(snapshot)));
        }
        self.carry_out_events(network);
    }
}

/// Towards the primary.
impl Machine {
    fn shake_hands(&mut self, network: &mut Network) -> io::Result<()> {
        let Some(Dialing { slot, handshake, snapshot }) = &mut self.dialing else { return Ok(()) };
        let slot = *slot;
        let agreed = handshake.receive(&std::mem::take(&mut network[slot].inbox), snapshot)?;
        network[slot].outbox.extend(handshake.take_question().unwrap_or_default());
        if handshake.is_receiving() {
            self.replication.note_receiving();
        }
        let Some(Agreed { start, early }) = agreed else {
            if network.has_ended(slot) {
                return Err(handshake.cut_short());
            }
            let is_late = self
                .config
                .replication_timeout
                .0
                .is_some_and(|limit| network.now - network[slot].heard > limit);
            return if is_late { Err(ErrorKind::TimedOut.into()) } else { Ok(()) };
        };
        let snapshot = std::mem::take(snapshot);
        self.dialing = None;
        match start {
            Start::Continue { id, back_to } => {
                self.starts.push("resumed");
                self.replication.note_resumed(id, back_to);
            }
            Start::Full { id, offset } => {
                self.starts.push("full");
                self.load(snapshot, id, offset, network);
            }
        }
        network[slot].inbox = early;
        self.replication.start_streaming(slot, self.store.effects.latest(), network.now);
        Ok(())
    }

    fn load(&mut self, snapshot: Vec<u8>, id: String, offset: Offset, network: &Network) {
        self.replication.note_loading();
        self.flush(network);
        let mut keyspace = Keyspace::new(self.config.databases.0 as usize);
        let loaded = rdb::load(&snapshot[..], &mut keyspace, |_| ControlFlow::Continue(())).unwrap();
        let mark = Mark::decode(loaded.aux(fields::MARK).unwrap()).unwrap();
        let db = fields::stream_db(&loaded, &keyspace).unwrap();
        self.storage.replace(snapshot, mark, db);
        self.replication.note_loaded(id, offset, mark, db, self.store.changes);
        self.store.effects.forget_selection();
        self.store.replace_keyspace(keyspace);
    }

    fn take_from_primary(&mut self, args: Args) {
        match self.replication.take(table::resolve(args).unwrap(), args, self.store.effects.latest()) {
            Unit::Nothing | Unit::Sync => {}
            Unit::Command => self.apply(&[args]),
            Unit::Transaction(all) => self.apply(&Vec::from_iter(all.iter().map(|(_, frame)| frame.args()))),
        }
    }

    fn apply(&mut self, unit: &[Args]) {
        self.replication.stream_mut().count_own_writes(self.store.changes);
        self.store.selected = self.replication.stream().db();
        for &args in unit {
            apply(&mut self.store, args);
        }
        self.store.effects.end_group();
        let bytes = unit.iter().map(|args| args.frame().len()).sum();
        self.replication.stream_mut().note_applied(bytes, self.store.selected, self.store.changes);
        self.store.effects.leave_selected(self.store.selected);
        for &args in unit {
            self.replication.pass_on(args, self.store.effects.latest());
        }
    }
}
