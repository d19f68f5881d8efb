//! One simulated server process: the steps of the event loop that touch files, one at a time.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io;
use std::ops::ControlFlow;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::disk::SimulatedDisk;
use crate::aof::Log;
use crate::command::Store;
use crate::config::{Config, FsyncPolicy};
use crate::history::{Mark, Recorder, Timeline};
use crate::keyspace::Now;
use crate::os::workers::{Job, LANES, Lane, Workers};
use crate::persistence::{Recovered, Refusal, Snapshot, recover};

/// The highest id that a process could have, and which none does.
const CHILD: u32 = 4 << 20;
const LANES_IN_USE: [Lane; 5] = [Lane::Sync, Lane::Bulk, Lane::Unhurried, Lane::Write, Lane::Standby];
pub const POLICIES: [FsyncPolicy; 4] =
    [FsyncPolicy::Always, FsyncPolicy::Always, FsyncPolicy::EverySec, FsyncPolicy::No];

/// Jobs run only when the simulation says so.
#[derive(Default)]
struct Queues(RefCell<[VecDeque<Job>; LANES.len()]>);

impl Queues {
    fn run_one(&self, lane: Lane) -> bool {
        let job = self.0.borrow_mut()[lane as usize].pop_front();
        job.map(|job| job()).is_some()
    }
}

impl Workers for Queues {
    fn run(&self, lane: Lane, job: Job) {
        self.0.borrow_mut()[lane as usize].push_back(job);
    }

    fn run_at(&self, lane: Lane, _: Instant, job: Job) {
        self.run(lane, job);
    }

    fn hurry(&self) {
        while LANES_IN_USE.into_iter().any(|lane| self.run_one(lane)) {}
    }
}

pub struct Process {
    pub config: Config,
    pub log: Log,
    pub store: Store,
    pub now: Now,
    history: Recorder,
    queues: Rc<Queues>,
    /// How the child will end.
    child: Option<io::Result<()>>,
}

impl Process {
    /// One that has loaded nothing, with its log off.
    pub fn new(disk: &SimulatedDisk, config: &Config) -> Self {
        let queues = Rc::new(Queues::default());
        let now = Now::read();
        let mut store = Store::new(config.databases.0 as usize);
        store.effects.enabled = true;
        Self {
            config: config.clone(),
            log: Log::new(Arc::new(disk.clone()), queues.clone(), config.into(), now),
            store,
            now,
            history: Recorder::new(Mark::default(), Timeline::random(), 0),
            queues,
            child: None,
        }
    }

    pub fn start(disk: &SimulatedDisk, config: &Config) -> Result<Self, Refusal> {
        let mut process = Self::new(disk, config);
        let Recovered { store, mark } =
            recover(&mut process.log, config, process.now, &mut |_| ControlFlow::Continue(()))?;
        process.store.keyspace = store.keyspace;
        process.history = Recorder::new(mark, Timeline::random(), 0);
        Ok(process)
    }

    pub fn takes_writes(&self) -> bool {
        self.log.in_doubt_after().is_none() && self.store.effects.buffered().len() < self.log.allowance()
    }

    pub fn flush(&mut self) {
        let changes = self.store.changes;
        self.store.effects.take(|batch| {
            self.history.record(self.history.mark().position() + batch.bytes.len() as u64, changes);
            self.log.append(batch, self.history.mark(), self.now);
        });
    }

    /// `is_large` stands for a batch that is too large to be left to gather.
    pub fn turn(&mut self, is_large: bool) {
        if !self.log.is_gathering(self.now.instant) || is_large {
            self.flush();
        }
        if self.log.advance(self.now).is_some() {
            self.stop_rewriting();
        }
    }

    pub fn run_a_job(&mut self, random: &mut fastrand::Rng) {
        self.queues.run_one(LANES_IN_USE[random.usize(..LANES_IN_USE.len())]);
    }

    pub fn run_every_job(&mut self) {
        self.queues.hurry();
    }

    pub fn tick(&mut self, elapsed: Duration) {
        self.now.instant += elapsed;
        self.now.wall.0 += elapsed.as_millis() as i64;
        self.log.tick(self.now);
        if self.log.needs_rewrite(self.now.instant) {
            self.fork();
        }
    }

    pub fn fork(&mut self) {
        if self.log.is_rewriting() {
            return;
        }
        self.flush();
        self.store.effects.forget_selection();
        if let Ok(plan) = self.log.plan(self.history.mark(), self.now) {
            self.child = Some(plan.write(&self.store.keyspace, CHILD, || ()));
            self.log.begin_rewrite(plan, CHILD);
        }
    }

    pub fn reap(&mut self, killed: bool) {
        let Some(outcome) = self.child.take() else { return };
        if killed || outcome.and_then(|()| self.log.base_written()).is_err() {
            self.log.abort_rewrite(self.now);
        }
    }

    fn stop_rewriting(&mut self) {
        self.child = None;
        self.log.abort_rewrite(self.now);
    }

    pub fn save(&mut self) -> io::Result<()> {
        self.flush();
        self.log.await_commit(self.now);
        let snapshot = Snapshot::plan(&self.config, &self.log, self.history.mark(), None)?;
        snapshot.write(&self.store.keyspace, CHILD, || ()).map(drop)
    }

    pub fn switch_off(&mut self) {
        self.flush();
        self.stop_rewriting();
        self.log.disable(self.now);
    }

    /// SHUTDOWN, up to its save.
    pub fn stop(&mut self) -> io::Result<()> {
        self.flush();
        self.stop_rewriting();
        self.log.make_durable(&self.store.keyspace, self.history.mark(), self.now)
    }
}
