//! Saving a snapshot on the loop.

use std::io;

use super::Server;
use crate::keyspace::Now;
use crate::persistence::Snapshot;

impl Server {
    pub(super) fn plan_snapshot(&mut self) -> io::Result<Snapshot> {
        self.flush_effects();
        if let Some(outcome) = self.log.await_commit(self.now) {
            self.end_rewrite(outcome.as_ref().copied());
        }
        Snapshot::plan(&self.config, &self.log, self.replication.mark(), self.scrubber.damaged_snapshot())
    }

    /// Blocks until the snapshot is on disk. No child may be saving.
    pub(super) fn save_now(&mut self) -> io::Result<()> {
        let _long_work = self.supervisor.long_work();
        let planned = self.plan_snapshot();
        let saved =
            planned.and_then(|snapshot| snapshot.write(&self.store.keyspace, std::process::id(), || ()));
        self.set_clock(Now::read());
        let aside = saved.inspect_err(|error| log::error!("Saving the snapshot failed: {error}"))?;
        if let Some(aside) = aside {
            log::warn!("{aside}");
            self.watch.recount(&self.log.disk, &self.config);
        }
        self.background.note_saved(self.store.changes, self.now);
        self.scrubber.note_saved();
        log::info!("DB saved on disk");
        Ok(())
    }

    /// As in Redis, FLUSHALL also empties the snapshot, so that a restart does not bring the keys back.
    pub(super) fn save_after_flush(&mut self) {
        self.stop_saving();
        if !self.config.save_points.is_empty() {
            _ = self.save_now();
        }
    }
}
