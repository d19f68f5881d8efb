//! One simulated server process. It drives the log as the event loop does, in a random order.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use super::History;
use super::disk::SimulatedDisk;
use crate::aof::{Log, Now, Temp};
use crate::command::testing::run_in_group;
use crate::command::{Position, Store};
use crate::config::{Config, FsyncPolicy};
use crate::os::disk::PacedWriter;
use crate::os::workers::{Job, LANES, Lane, Workers};
use crate::rdb;

/// Above any real process id, so that its temp files count as a dead process's.
const CHILD: u32 = 4_999_999;
pub const POLICIES: [FsyncPolicy; 4] =
    [FsyncPolicy::Always, FsyncPolicy::Always, FsyncPolicy::EverySec, FsyncPolicy::No];

/// Jobs run only when the simulation says so.
#[derive(Default)]
pub struct Queues(RefCell<[VecDeque<Job>; LANES.len()]>);

impl Queues {
    fn run_one(&self, lane: usize) -> bool {
        let job = self.0.borrow_mut()[lane].pop_front();
        job.map(|job| job()).is_some()
    }
}

impl Workers for Queues {
    fn run(&self, lane: Lane, job: Job) {
        self.0.borrow_mut()[lane as usize].push_back(job);
    }

    fn hurry(&self) {
        while (0..LANES.len()).any(|lane| self.run_one(lane)) {}
    }
}

pub fn new_log(disk: &SimulatedDisk, config: &Config) -> (Log, Rc<Queues>) {
    let queues = Rc::new(Queues::default());
    (Log::new(Arc::new(disk.clone()), queues.clone(), config.into(), Now::read()), queues)
}

pub struct Life<'a> {
    pub disk: SimulatedDisk,
    pub log: Log,
    pub store: Store,
    pub history: &'a mut History,
    queues: Rc<Queues>,
    now: Now,
    /// How the child will end.
    child: Option<io::Result<()>>,
    /// For each state made in this life, its position and its index in the history.
    made: Vec<(Position, usize)>,
}

impl<'a> Life<'a> {
    pub fn new(
        disk: &SimulatedDisk,
        (log, queues): (Log, Rc<Queues>),
        mut store: Store,
        history: &'a mut History,
    ) -> Self {
        store.effects.enabled = true;
        let made = vec![(Position::default(), history.states.len() - 1)];
        Self { disk: disk.clone(), log, store, history, queues, now: Now::read(), child: None, made }
    }

    pub fn step(&mut self, random: &mut fastrand::Rng) {
        match random.u8(..40) {
            0..10 => self.write(random),
            10..20 => self.turn(),
            20..28 => _ = self.queues.run_one(random.usize(..LANES.len())),
            28..32 => self.tick(Duration::from_millis(random.u64(..1200))),
            32..34 => self.fork(),
            34..37 => self.reap(random.u8(..8) == 0),
            37 => self.disk.world().sickness = [0, 0, 0, 2, 6, 20][random.usize(..6)],
            38 if self.log.is_established() => self.save(),
            _ if self.disk.world().keeps_order && random.bool() => self.log.settings.checksum ^= true,
            _ => self.log.settings.policy = POLICIES[random.usize(..4)],
        }
    }

    /// A command or a transaction. None can be lost, repeated or sent to the wrong database unseen.
    pub fn write(&mut self, random: &mut fastrand::Rng) {
        if self.log.in_doubt_after().is_some() || self.store.effects.buffered().len() >= self.log.allowance()
        {
            return;
        }
        for _ in 0..[1, 1, 3][random.usize(..3)] {
            let (db, filler) = (
                self.store.keyspace.index_of(random.u32(..2)).unwrap(),
                "x".repeat([1, 9, 200][random.usize(..3)]),
            );
            let command = [
                format!("RPUSH list {filler}"),
                format!("APPEND text {filler}"),
                "INCR n".into(),
                "HINCRBY hash f 1".into(),
            ];
            self.store.selected = db;
            run_in_group(&mut self.store, &command[random.usize(..4)]);
        }
        self.store.effects.end_group();
        self.made.push((self.store.effects.latest(), self.history.states.len()));
        self.history.states.push(rdb::digest(&self.store.keyspace, self.now.wall));
    }

    fn flush(&mut self) {
        self.store.effects.take(|batch| self.log.append(batch, self.now));
    }

    pub fn turn(&mut self) {
        // Half the batches stand for those that are too large to be left to gather.
        if !self.log.is_gathering(self.now.instant) || self.made.len().is_multiple_of(2) {
            self.flush();
        }
        let acknowledged = self.log.safe();
        if self.log.advance(self.now).is_some() {
            self.child = None;
            self.log.abort_rewrite(self.now);
        }
        self.note_promises(self.log.settings.policy == FsyncPolicy::Always && self.log.safe() > acknowledged);
    }

    fn state_at(&self, position: Position) -> usize {
        self.made[self.made.partition_point(|made| made.0 <= position) - 1].1
    }

    /// Records what clients have now been told.
    fn note_promises(&mut self, acknowledged_as_synced: bool) {
        if self.disk.world().is_dead()
            || !self.log.is_established()
            || (!self.history.has_log && self.log.fault().is_some())
        {
            return;
        }
        // Writes made while the log was being switched on were promised nothing, until it has them.
        let safe =
            if self.history.has_log || self.log.can_sync(self.log.safe()) { self.log.safe() } else { return };
        let durable = if acknowledged_as_synced && self.history.has_log { safe } else { self.log.synced() };
        let (safe, durable) = (self.state_at(safe), self.state_at(durable));
        self.history.promise(safe, durable);
    }

    fn tick(&mut self, elapsed: Duration) {
        self.now.instant += elapsed;
        self.now.wall.0 += elapsed.as_millis() as i64;
        self.log.tick(self.now);
        if self.log.needs_rewrite(self.now.instant) {
            self.fork();
        }
    }

    pub fn fork(&mut self) {
        if !self.log.is_rewriting() {
            self.flush();
            self.store.effects.forget_selection();
            let plan = self.log.plan(self.now);
            self.child = Some(plan.write(&self.store.keyspace, CHILD, || ()));
            self.log.begin_rewrite(plan, CHILD);
        }
    }

    fn reap(&mut self, killed: bool) {
        if self
            .child
            .take()
            .is_some_and(|outcome| killed || outcome.and_then(|()| self.log.base_written()).is_err())
        {
            self.log.abort_rewrite(self.now);
        }
    }

    fn save(&mut self) {
        let options = rdb::Options { checksum: true, aux: vec![self.log.snapshot_field()], compress: false };
        let temp = Temp::Snapshot.of(CHILD, self.log.disk.clone());
        let saved = temp.replace("dump.rdb", |file| {
            rdb::save(&self.store.keyspace, PacedWriter::new(&**file), &options, || ())
        });
        let snapshots = &mut self.history.snapshots;
        snapshots.retain(|_| saved.is_err());
        snapshots.push(self.history.states.last().copied());
    }

    /// On a healthy disk, everything must get synced soon, whatever happened before.
    pub fn heal(&mut self) -> Result<(), String> {
        self.disk.world().sickness = 0;
        self.log.settings.policy = FsyncPolicy::EverySec;
        for _ in 0..40 {
            self.turn();
            let settled = self.log.fault().is_none() && !self.log.is_rewriting() && self.log.is_established();
            if self.disk.world().is_dead() || (settled && self.log.synced() >= self.store.effects.latest()) {
                return Ok(());
            }
            self.tick(Duration::from_secs(1));
            self.reap(false);
            self.queues.hurry();
        }
        Err(format!("it did not heal: {:?}", self.log.fault()))
    }

    /// SHUTDOWN: if it reports success, whatever was acknowledged is on the disk.
    pub fn stop(&mut self) {
        self.flush();
        let stopped = self.log.make_durable(&self.store.keyspace, self.now);
        self.note_promises(stopped.is_ok());
    }
}
