//! The child's work: starting it, and seeing to its end. A rewrite's own steps are in `aof/log/rewrite.rs`.
//!
//! A fork happens only between commands, with the effects flushed, so that the child's view of memory and
//! the start of what follows it are the same instant.

use std::io::{self, PipeReader, Write};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use super::child::{Running, Work};
use super::state::{Data, Persistence};
use crate::aof::Temp;
use crate::config::Config;
use crate::keyspace::Now;
use crate::os::child::Child;
use crate::os::disk::{Doing, Handle, PacedWriter, Place};
use crate::rdb;

impl Persistence {
    pub fn start_save(&mut self, data: Data, config: &Config, now: Now) -> io::Result<()> {
        self.saves.begin(now.instant);
        let planned = self.plan_snapshot(data.mark, config, now);
        let snapshot = planned.inspect_err(|error| self.end_save(Err(error), now))?;
        let began = Instant::now();
        let spawned = Child::spawn(c"aofd-bgsave", |report| {
            if let Some(aside) = snapshot.write(data.keyspace, std::process::id(), report.key_counter())? {
                report.tell(aside);
            }
            Ok(())
        });
        let child = spawned.doing("fork").inspect_err(|error| self.end_save(Err(error), now))?;
        log::info!("Background saving started by pid {}", child.pid());
        let work = Work::Save { changes: data.changes, _temp: snapshot.temp_of(child.pid()) };
        self.forked(child, work, began, data, config);
        Ok(())
    }

    /// The next batch must begin with a SELECT.
    pub fn start_rewrite(&mut self, data: Data, config: &Config, now: Now) -> io::Result<()> {
        self.rewrites.begin(now.instant);
        let plan = self.log.plan(data.mark, now).inspect_err(|error| self.end_rewrite(Err(error), now))?;
        let began = Instant::now();
        let forked = self.log.fork_rewrite(plan, data.keyspace);
        let child = forked.inspect_err(|error| self.end_rewrite(Err(error), now))?;
        log::info!("Background append only file rewriting started by pid {}", child.pid());
        self.forked(child, Work::Rewrite, began, data, config);
        Ok(())
    }

    /// Starts a snapshot for replicas in a file. [`reap`](Self::reap) gives it.
    pub fn start_full_sync(&mut self, options: rdb::Options, data: Data, config: &Config) -> io::Result<()> {
        let disk = Place::of(&self.log.disk, &config.snapshot_name.0)?.disk;
        let began = Instant::now();
        let spawned = Child::spawn(c"aofd-fullsync", |report| {
            let mut temp = Temp::Snapshot.own(disk.clone());
            rdb::save(data.keyspace, PacedWriter::new(&*temp.create()?), &options, report.key_counter())?;
            temp.keep();
            Ok(())
        });
        let child = spawned.doing("fork")?;
        let work = Work::FullSync(Some(Temp::Snapshot.of(child.pid(), disk)));
        self.forked(child, work, began, data, config);
        Ok(())
    }

    /// Starts a snapshot for replicas that touches no disk. It comes between the two parts of `frame`.
    pub fn start_piped_sync(
        &mut self,
        options: rdb::Options,
        frame: [&[u8]; 2],
        data: Data,
        config: &Config,
    ) -> io::Result<PipeReader> {
        let began = Instant::now();
        let spawned = Child::spawn_piped(c"aofd-fullsync", |report, mut pipe| {
            pipe.write_all(frame[0])?;
            rdb::save(data.keyspace, &mut pipe, &options, report.key_counter())?;
            pipe.write_all(frame[1])
        });
        let (child, pipe) = spawned.doing("fork")?;
        self.forked(child, Work::FullSync(None), began, data, config);
        Ok(pipe)
    }

    fn forked(&mut self, child: Child, work: Work, began: Instant, data: Data, config: &Config) {
        let took = began.elapsed();
        self.child.adopt(Running { child, work, total_keys: data.keyspace.key_count() }, took);
        self.log.timings.push(("fork", took));
        self.log.syncs_paused = config.no_fsync_on_rewrite;
    }

    fn take_child(&mut self) -> Option<Running> {
        self.log.syncs_paused = false;
        self.child.take(&*self.log.workers)
    }

    /// The SIGCHLD handler. If the child was for replicas, returns their snapshot.
    pub fn reap(&mut self, config: &Config, now: Now) -> Option<io::Result<Handle>> {
        let outcome = self.child.outcome()?;
        let Running { child, work, .. } = self.take_child()?;
        let unshared = child.report().unshared_bytes.load(Relaxed);
        match work {
            Work::Save { changes, .. } => {
                self.saves.last_unshared_bytes = unshared;
                if let Some(set_aside) = child.report().message().filter(|_| outcome.is_ok()) {
                    self.note_set_aside(set_aside, config);
                }
                self.end_save(outcome.as_ref().map(|()| changes), now);
                None
            }
            Work::Rewrite => {
                self.rewrites.last_unshared_bytes = unshared;
                if let Err(error) = outcome.and_then(|()| self.log.base_written()) {
                    self.log.abort_rewrite(now);
                    self.end_rewrite(Err(&error), now);
                }
                None
            }
            // Those who read the pipe see for themselves whether it ends well.
            Work::FullSync(None) => None,
            Work::FullSync(Some(temp)) => {
                Some(outcome.and_then(|()| temp.unlink().ok_or(io::ErrorKind::NotFound.into())))
            }
        }
    }

    /// Lets the log collect its workers' results. Called each turn.
    pub fn advance(&mut self, config: &Config, now: Now) {
        let rewritten = self.log.advance(now);
        if self.log.take_has_set_aside() {
            self.watch.recount(&self.log.disk, config);
        }
        if let Some(outcome) = rewritten {
            // The buffer may have failed while the child is still at work.
            self.take_child();
            self.log.abort_rewrite(now);
            self.end_rewrite(outcome.as_ref().copied(), now);
        }
    }

    pub fn stop_saving(&mut self) {
        if self.is_saving() {
            self.take_child();
            self.saves.began = None;
            log::info!("Background saving was stopped.");
        }
    }

    pub fn stop_rewriting(&mut self, now: Now) {
        if self.log.is_rewriting() {
            self.take_child();
            self.log.abort_rewrite(now);
            self.rewrites.began = None;
            log::info!("The background AOF rewrite was stopped.");
        }
    }

    /// Stops whatever is running. Returns whether that was a snapshot for replicas.
    pub fn stop_child(&mut self, now: Now) -> bool {
        self.stop_saving();
        self.stop_rewriting(now);
        self.take_child().is_some()
    }

    /// It blocks on the disk. The effects must have been flushed.
    pub fn switch_log_off(&mut self, now: Now) {
        self.stop_rewriting(now);
        self.rewrites.scheduled = false;
        self.log.disable(now);
    }
}
