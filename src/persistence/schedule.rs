//! When to rewrite, save and scrub.

use std::time::Instant;

use super::attempts::{HEALING_RETRY, REWRITE_RETRY, SAVE_RETRY};
use super::state::Persistence;
use crate::config::Config;
use crate::keyspace::Now;

/// What a child is forked for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Job {
    Save,
    Rewrite,
    FullSync,
}

impl Persistence {
    pub fn schedule_save(&mut self) {
        self.saves.scheduled = true;
    }

    /// Returns whether one was scheduled.
    pub fn unschedule_save(&mut self) -> bool {
        std::mem::take(&mut self.saves.scheduled)
    }

    pub fn schedule_rewrite(&mut self) {
        self.rewrites.scheduled = true;
    }

    /// The work that is due about ten times a second.
    pub fn tick(&mut self, config: &Config, now: Now) {
        self.log.tick(now);
        self.watch.tick(&self.log.disk, &*self.log.workers, config, now.instant);
        self.saves.scheduled |= self.scrubber.tick(&mut self.log, config, now.instant);
    }

    /// What to start now, the log's needs first. There have been `changes` in all.
    pub fn due(&self, changes: u64, replicas_wait: bool, config: &Config, now: Instant) -> Option<Job> {
        if self.is_occupied() {
            return None;
        }
        let must_heal = self.log.needs_rewrite(now) && self.rewrites.has_rested(HEALING_RETRY, now);
        let should_save =
            self.save_point_reached(changes, config, now) && self.saves.has_rested(SAVE_RETRY, now);
        if self.rewrites.scheduled || must_heal {
            Some(Job::Rewrite)
        } else if replicas_wait {
            Some(Job::FullSync)
        } else if self.saves.scheduled || should_save {
            Some(Job::Save)
        } else {
            let growth =
                self.log_growth(config, now).filter(|_| self.rewrites.has_rested(REWRITE_RETRY, now))?;
            log::info!("Starting automatic rewriting of AOF on {growth}% growth");
            Some(Job::Rewrite)
        }
    }

    fn save_point_reached(&self, changes: u64, config: &Config, now: Instant) -> bool {
        let unsaved = changes - self.saved_changes;
        let since = now - self.last_save.instant;
        // While writes are refused for a failed snapshot, no more changes can come to trigger one.
        self.check_snapshots(config).is_err()
            || config.save_points.iter().any(|point| unsaved >= point.changes && since >= point.after)
    }

    /// The log's growth in percent, if that calls for a rewrite.
    fn log_growth(&self, config: &Config, now: Instant) -> Option<u64> {
        let status = self.log.status(now);
        let threshold = config.rewrite_percentage.0 as u64;
        let growth = (status.len * 100 / status.base_len.max(1)).saturating_sub(100);
        (threshold > 0 && growth >= threshold && status.len > config.rewrite_min_size.0).then_some(growth)
    }
}
