//! The forked child, of which there is at most one: starting it, and seeing to its end.
//!
//! A fork happens only between commands. For a rewrite or a replica the effects so far are flushed
//! first, so that the child's view of memory and the start of what follows it are the same instant.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::Server;
use super::schedule::Attempts;
use crate::keyspace::Now;
use crate::keyspace::{UnixMillis, chunk_addresses};
use crate::os::child::Child;
use crate::os::chunks::rejoin_chunks;
use crate::os::disk::{Doing, TempFile};
use crate::os::workers::Lane;

enum Work {
    /// With the count of changes at the fork.
    Save {
        changes: u64,
        _temp: TempFile,
    },
    Rewrite,
    FullSync(TempFile),
}

pub struct Running {
    /// Declared first, so that it is dead before its temp file is removed.
    pub child: Child,
    work: Work,
    pub total_keys: usize,
}

pub struct Background {
    pub running: Option<Running>,
    pub saves: Attempts,
    pub rewrites: Attempts,
    pub saved_changes: u64,
    pub last_save: UnixMillis,
    pub last_save_instant: Instant,
    pub forks: u64,
    pub last_fork: Duration,
    /// Huge pages are being rejoined for as long as this lives.
    rejoining: Option<Arc<()>>,
}

impl Background {
    pub fn new(now: Now) -> Self {
        let (saves, rewrites, last_fork) = Default::default();
        Self {
            running: None,
            saves,
            rewrites,
            saved_changes: 0,
            last_save: now.wall,
            last_save_instant: now.instant,
            forks: 0,
            last_fork,
            rejoining: None,
        }
    }

    #[inline]
    pub fn has_child(&self) -> bool {
        self.running.is_some()
    }

    pub fn is_saving(&self) -> bool {
        matches!(self.running, Some(Running { work: Work::Save { .. }, .. }))
    }

    pub fn note_saved(&mut self, changes: u64, now: Now) {
        (self.saved_changes, self.last_save, self.last_save_instant) = (changes, now.wall, now.instant);
        self.saves.failures = 0;
    }
}

impl Server {
    /// Whether a child is running, or a rewrite is finishing without one.
    pub(super) fn is_occupied(&self) -> bool {
        self.background.has_child() || self.log.is_rewriting()
    }

    fn forked(&mut self, began: Instant, child: Child, work: Work) {
        // Rejoining pages that a child shares would copy them.
        self.background.rejoining = None;
        self.background.forks += 1;
        self.background.last_fork = began.elapsed();
        self.note_latency("fork", self.background.last_fork);
        self.background.running = Some(Running { child, work, total_keys: self.store.keyspace.key_count() });
        self.log.syncs_paused = self.config.no_fsync_on_rewrite;
        self.review_restrictions();
    }

    pub(super) fn start_save(&mut self) -> io::Result<()> {
        self.background.saves.begin(self.now.instant);
        let snapshot = self.plan_snapshot().inspect_err(|error| self.end_save(Err(error)))?;
        let (keyspace, began) = (&self.store.keyspace, Instant::now());
        let spawned = Child::spawn(c"aofd-bgsave", |report| {
            if let Some(aside) = snapshot.write(keyspace, std::process::id(), report.key_counter())? {
                report.tell(aside);
            }
            Ok(())
        });
        let child = spawned.doing("fork").inspect_err(|error| self.end_save(Err(error)))?;
        log::info!("Background saving started by pid {}", child.pid());
        let work = Work::Save { changes: self.store.changes, _temp: snapshot.temp_of(child.pid()) };
        self.forked(began, child, work);
        Ok(())
    }

    pub(super) fn start_rewrite(&mut self) -> io::Result<()> {
        self.flush_effects();
        self.store.effects.forget_selection();
        self.background.rewrites.begin(self.now.instant);
        let planned = self.log.plan(self.replication.mark(), self.now);
        let plan = planned.inspect_err(|error| self.end_rewrite(Err(error)))?;
        let (keyspace, began) = (&self.store.keyspace, Instant::now());
        let forked = self.log.fork_rewrite(plan, keyspace);
        let child = forked.inspect_err(|error| self.end_rewrite(Err(error)))?;
        log::info!("Background append only file rewriting started by pid {}", child.pid());
        self.forked(began, child, Work::Rewrite);
        Ok(())
    }

    pub(super) fn start_full_sync(&mut self) {
        let fields = self.begin_full_sync();
        let snapshot = match self.plan_snapshot() {
            Ok(snapshot) => snapshot,
            Err(error) => return self.end_full_sync(Err(error)),
        };
        let (keyspace, began) = (&self.store.keyspace, Instant::now());
        let spawned = Child::spawn(c"aofd-fullsync", |report| {
            snapshot.write_for_replicas(fields, keyspace, report.key_counter())
        });
        match spawned.doing("fork") {
            Ok(child) => {
                let temp = snapshot.temp_of(child.pid());
                self.forked(began, child, Work::FullSync(temp));
            }
            Err(error) => self.end_full_sync(Err(error)),
        }
    }

    fn take_child(&mut self) -> Option<Running> {
        self.log.syncs_paused = false;
        let running = self.background.running.take()?;
        let (wanted, chunks) =
            (Arc::downgrade(self.background.rejoining.insert(Arc::new(()))), chunk_addresses());
        let rejoin = move || rejoin_chunks(chunks.into_iter().take_while(|_| wanted.strong_count() > 0));
        self.log.workers.run(Lane::Unhurried, Box::new(rejoin));
        Some(running)
    }

    /// The SIGCHLD handler.
    pub(super) fn reap_child(&mut self) {
        let Some(outcome) = self.background.running.as_mut().and_then(|running| running.child.try_reap())
        else {
            return;
        };
        let Some(Running { child, work, .. }) = self.take_child() else { return };
        let unshared = child.report().unshared_bytes.load(Relaxed);
        match work {
            Work::Save { changes, .. } => {
                self.background.saves.last_unshared_bytes = unshared;
                if let Some(set_aside) = child.report().message().filter(|_| outcome.is_ok()) {
                    log::warn!("{set_aside}");
                    self.watch.recount(&self.log.disk, &self.config);
                }
                self.end_save(outcome.as_ref().map(|()| changes));
            }
            Work::FullSync(temp) => {
                self.end_full_sync(outcome.and_then(|()| temp.unlink().ok_or(io::ErrorKind::NotFound.into())))
            }
            Work::Rewrite => {
                self.background.rewrites.last_unshared_bytes = unshared;
                if let Err(error) = outcome.and_then(|()| self.log.base_written()) {
                    self.log.abort_rewrite(self.now);
                    self.end_rewrite(Err(&error));
                }
            }
        }
    }

    fn end_save(&mut self, outcome: Result<u64, &io::Error>) {
        self.background.saves.end(outcome.is_ok(), self.now.instant);
        match outcome {
            Ok(changes) => {
                self.background.note_saved(changes, self.now);
                self.scrubber.note_saved();
                log::info!("Background saving terminated with success");
            }
            Err(error) => log::error!("Background saving failed: {error}"),
        }
    }

    pub(super) fn end_rewrite(&mut self, outcome: Result<(), &io::Error>) {
        self.background.rewrites.end(outcome.is_ok(), self.now.instant);
        match outcome {
            Ok(()) => log::info!("Background AOF rewrite finished successfully"),
            Err(error) => log::error!("Background AOF rewrite failed: {error}"),
        }
    }

    /// Lets the log collect its workers' results. Called each turn.
    pub(super) fn advance_background(&mut self) {
        let rewritten = self.log.advance(self.now);
        while let Some((event, duration)) = self.log.timings.pop() {
            self.note_latency(event, duration);
        }
        if self.log.take_has_set_aside() {
            self.watch.recount(&self.log.disk, &self.config);
        }
        if let Some(outcome) = rewritten {
            // The buffer may have failed while the child is still at work.
            self.take_child();
            self.log.abort_rewrite(self.now);
            self.end_rewrite(outcome.as_ref().copied());
        }
    }

    pub(super) fn stop_saving(&mut self) {
        if self.background.is_saving() {
            self.take_child();
            self.background.saves.began = None;
            log::info!("Background saving was stopped.");
        }
    }

    pub(super) fn stop_rewriting(&mut self) {
        if self.log.is_rewriting() {
            self.take_child();
            self.log.abort_rewrite(self.now);
            self.background.rewrites.began = None;
            log::info!("The background AOF rewrite was stopped.");
        }
    }

    /// Stops whatever is running.
    pub(super) fn stop_child(&mut self) {
        self.stop_saving();
        self.stop_rewriting();
        if self.take_child().is_some() {
            self.end_full_sync(Err(io::ErrorKind::Interrupted.into()));
        }
    }
}
