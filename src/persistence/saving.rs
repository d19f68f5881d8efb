//! Saving a snapshot on the loop, and keeping account of how saves and rewrites end.

use std::io;

use super::snapshot::Snapshot;
use super::state::{Data, Persistence};
use crate::config::Config;
use crate::history::Mark;
use crate::keyspace::Now;

impl Persistence {
    pub(super) fn plan_snapshot(&mut self, mark: &Mark, config: &Config, now: Now) -> io::Result<Snapshot> {
        if let Some(outcome) = self.log.await_commit(now) {
            self.end_rewrite(outcome.as_ref().copied(), now);
        }
        Snapshot::plan(config, &self.log, mark, self.scrubber.damaged_snapshot())
    }

    /// Blocks until the snapshot is on disk. No child may be saving.
    pub fn save_now(&mut self, data: Data, config: &Config, now: Now) -> io::Result<()> {
        let planned = self.plan_snapshot(data.mark, config, now);
        let saved = planned.and_then(|snapshot| snapshot.write(data.keyspace, std::process::id(), || ()));
        if let Some(aside) = saved.inspect_err(|error| log::error!("Saving the snapshot failed: {error}"))? {
            self.note_set_aside(aside, config);
        }
        self.note_saved(data.changes, Now::read());
        log::info!("DB saved on disk");
        Ok(())
    }

    pub(super) fn note_set_aside(&mut self, what: impl std::fmt::Display, config: &Config) {
        log::warn!("{what}");
        self.watch.recount(&self.log.disk, config);
    }

    fn note_saved(&mut self, changes: u64, now: Now) {
        self.saved_changes = changes;
        self.last_save = now;
        self.has_saved = true;
        self.saves.failures = 0;
        self.scrubber.note_saved();
    }

    /// A background save has ended, with this many changes or with an error.
    pub(super) fn end_save(&mut self, outcome: Result<u64, &io::Error>, now: Now) {
        self.saves.end(outcome.is_ok(), now.instant);
        match outcome {
            Ok(changes) => {
                self.note_saved(changes, now);
                log::info!("Background saving terminated with success");
            }
            Err(error) => log::error!("Background saving failed: {error}"),
        }
    }

    pub(super) fn end_rewrite(&mut self, outcome: Result<(), &io::Error>, now: Now) {
        self.rewrites.end(outcome.is_ok(), now.instant);
        match outcome {
            Ok(()) => log::info!("Background AOF rewrite finished successfully"),
            Err(error) => log::error!("Background AOF rewrite failed: {error}"),
        }
    }
}
