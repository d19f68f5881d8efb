//! One life of a server whose log stays on: its steps in a random order, and what each promises.

use std::time::Duration;

use super::disk::SimulatedDisk;
use super::process::{POLICIES, Process};
use crate::command::Position;
use crate::command::testing::run_in_group;
use crate::config::FsyncPolicy;
use crate::keyspace::{Keyspace, UnixMillis};
use crate::rdb;

pub fn digest_of(keyspace: &Keyspace) -> u64 {
    rdb::digest(keyspace, UnixMillis(0))
}

pub struct History {
    /// The keyspace's digest after each command or transaction.
    pub states: Vec<u64>,
    /// The first state that may be found after kill -9, and after a power cut.
    pub floors: (usize, usize),
    /// False until a log that was switched on live has its file.
    pub has_log: bool,
    /// What the snapshot may hold. `None` stands for no snapshot.
    pub snapshots: Vec<Option<u64>>,
}

impl History {
    pub fn new() -> Self {
        Self { states: vec![0], floors: (0, 0), has_log: true, snapshots: vec![None] }
    }

    fn promise(&mut self, safe: usize, durable: usize) {
        self.floors = (self.floors.0.max(safe).max(durable), self.floors.1.max(durable));
        self.has_log = true;
    }
}

pub struct Life<'a> {
    disk: SimulatedDisk,
    pub process: Process,
    history: &'a mut History,
    /// For each state made in this life, its position and its index in the history.
    made: Vec<(Position, usize)>,
}

impl<'a> Life<'a> {
    pub fn new(disk: &SimulatedDisk, process: Process, history: &'a mut History) -> Self {
        let made = vec![(Position::default(), history.states.len() - 1)];
        Self { disk: disk.clone(), process, history, made }
    }

    pub fn step(&mut self, random: &mut fastrand::Rng) {
        let process = &mut self.process;
        match random.u8(..42) {
            0..10 => self.write(random),
            10..20 => self.turn(),
            20..30 => process.run_a_job(random),
            30..34 => process.tick(Duration::from_millis(random.u64(..1200))),
            34..36 => process.fork(),
            36..39 => process.reap(random.u8(..8) == 0),
            39 => self.disk.world().sickness = [0, 0, 0, 2, 6, 20][random.usize(..6)],
            40 if process.log.is_established() => self.save(),
            _ if self.disk.world().keeps_order && random.bool() => process.log.settings.checksum ^= true,
            _ => process.log.settings.policy = POLICIES[random.usize(..4)],
        }
    }

    /// A command or a transaction. None can be lost, repeated or sent to the wrong database unseen.
    pub fn write(&mut self, random: &mut fastrand::Rng) {
        if !self.process.takes_writes() {
            return;
        }
        let store = &mut self.process.store;
        for _ in 0..[1, 1, 3][random.usize(..3)] {
            let filler = "x".repeat([1, 9, 200][random.usize(..3)]);
            let command = [
                format!("RPUSH list {filler}"),
                format!("APPEND text {filler}"),
                "INCR n".into(),
                "HINCRBY hash f 1".into(),
            ];
            store.selected = store.keyspace.index_of(random.u32(..2)).unwrap();
            run_in_group(store, &command[random.usize(..4)]);
        }
        store.effects.end_group();
        self.made.push((store.effects.latest(), self.history.states.len()));
        self.history.states.push(digest_of(&store.keyspace));
    }

    pub fn turn(&mut self) {
        let is_large = self.made.len().is_multiple_of(2);
        if is_large {
            self.process.flush();
        }
        let acknowledged = self.process.log.safe();
        self.process.turn(is_large);
        let log = &self.process.log;
        self.note_promises(log.settings.policy == FsyncPolicy::Always && log.safe() > acknowledged);
    }

    fn state_at(&self, position: Position) -> usize {
        self.made[self.made.partition_point(|made| made.0 <= position) - 1].1
    }

    /// Records what clients have now been told.
    fn note_promises(&mut self, acknowledged_as_synced: bool) {
        let log = &self.process.log;
        if self.disk.world().is_dead()
            || !log.is_established()
            || (!self.history.has_log && log.fault().is_some())
        {
            return;
        }
        // Writes made while the log was being switched on were promised nothing, until it has them.
        let safe = if self.history.has_log || log.can_sync(log.safe()) { log.safe() } else { return };
        let durable = if acknowledged_as_synced && self.history.has_log { safe } else { log.synced() };
        let safe = self.state_at(safe);
        let durable = self.state_at(durable);
        self.history.promise(safe, durable);
    }

    fn save(&mut self) {
        if self.process.save().is_ok() {
            self.history.snapshots.clear();
        }
        self.history.snapshots.push(self.history.states.last().copied());
    }

    /// On a healthy disk, everything must get synced soon, whatever happened before.
    pub fn heal(&mut self) -> Result<(), String> {
        self.disk.world().sickness = 0;
        self.process.log.settings.policy = FsyncPolicy::EverySec;
        for _ in 0..40 {
            self.turn();
            let Process { log, store, .. } = &self.process;
            let settled = log.fault().is_none() && !log.is_rewriting() && log.is_established();
            if self.disk.world().is_dead() || (settled && log.synced() >= store.effects.latest()) {
                return Ok(());
            }
            self.process.tick(Duration::from_secs(1));
            self.process.reap(false);
            self.process.run_every_job();
        }
        Err(format!("it did not heal: {:?}", self.process.log.fault()))
    }

    /// SHUTDOWN: if it reports success, whatever was acknowledged is on the disk.
    pub fn stop(&mut self) {
        let stopped = self.process.stop();
        self.note_promises(stopped.is_ok());
    }
}
