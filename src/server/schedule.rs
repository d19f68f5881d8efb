//! When to start a rewrite, a snapshot or a full sync, and how long to rest after one has failed.

use std::time::{Duration, Instant};

use super::Server;
use super::background::Background;

const SAVE_RETRY: Duration = Duration::from_secs(5);
/// The first and the longest wait after a failed rewrite. It doubles each time.
const REWRITE_RETRY: (Duration, Duration) = (Duration::from_secs(2), Duration::from_secs(600));
/// The same, when writes are refused until a rewrite succeeds.
const HEALING_RETRY: (Duration, Duration) = (Duration::from_millis(200), Duration::from_secs(3));

/// The history of one kind of background work.
#[derive(Default)]
pub struct Attempts {
    pub scheduled: bool,
    pub began: Option<Instant>,
    pub started: u64,
    /// In a row.
    pub failures: u32,
    pub last_duration: Option<Duration>,
    pub last_unshared_bytes: u64,
    ended: Option<Instant>,
}

impl Attempts {
    pub fn begin(&mut self, now: Instant) {
        (self.scheduled, self.began, self.started) = (false, Some(now), self.started + 1);
    }

    pub fn end(&mut self, succeeded: bool, now: Instant) {
        self.failures = if succeeded { 0 } else { self.failures.saturating_add(1) };
        (self.last_duration, self.ended) = (self.began.take().map(|began| now - began), Some(now));
    }

    /// Failing attempts never take more than half the time.
    fn has_rested(&self, (first, longest): (Duration, Duration), now: Instant) -> bool {
        let Some(doublings) = self.failures.checked_sub(1) else { return true };
        let rest =
            (first * (1 << doublings.min(16))).min(longest).max(self.last_duration.unwrap_or_default());
        self.ended.is_none_or(|ended| now - ended >= rest)
    }
}

impl Server {
    /// Starts whatever is due, the log's needs first. Called each tick.
    pub(super) fn schedule_background_work(&mut self) {
        let (Background { saves, rewrites, .. }, now) = (&self.background, self.now.instant);
        if self.is_occupied() {
            return;
        }
        if rewrites.scheduled || (self.log.needs_rewrite(now) && rewrites.has_rested(HEALING_RETRY, now)) {
            _ = self.start_rewrite();
        } else if self.replicas_await_child() {
            self.start_full_sync();
        } else if saves.scheduled
            || (self.save_point_reached() && saves.has_rested((SAVE_RETRY, SAVE_RETRY), now))
        {
            _ = self.start_save();
        } else if let Some(growth) = self.log_growth().filter(|_| rewrites.has_rested(REWRITE_RETRY, now)) {
            log::info!("Starting automatic rewriting of AOF on {growth}% growth");
            _ = self.start_rewrite();
        }
    }

    fn save_point_reached(&self) -> bool {
        let changes = self.store.changes - self.background.saved_changes;
        let since = self.now.instant - self.background.last_save_instant;
        // While writes are refused for a failed snapshot, no more changes can come to trigger one.
        self.check_snapshots().is_err()
            || self.config.save_points.iter().any(|point| changes >= point.changes && since >= point.after)
    }

    /// The log's growth in percent, if that calls for a rewrite.
    fn log_growth(&self) -> Option<u64> {
        let (status, threshold) =
            (self.log.status(self.now.instant), self.config.rewrite_percentage.0 as u64);
        let growth = (status.len * 100 / status.base_len.max(1)).saturating_sub(100);
        (threshold > 0 && growth >= threshold && status.len > self.config.rewrite_min_size.0)
            .then_some(growth)
    }
}
