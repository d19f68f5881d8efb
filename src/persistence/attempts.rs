//! How saves and rewrites have gone, and how long to rest after one has failed.

use std::time::{Duration, Instant};

pub const SAVE_RETRY: (Duration, Duration) = (Duration::from_secs(5), Duration::from_secs(5));
/// The first and the longest wait after a failed rewrite. It doubles each time.
pub const REWRITE_RETRY: (Duration, Duration) = (Duration::from_secs(2), Duration::from_secs(600));
/// The same, when writes are refused until a rewrite succeeds.
pub const HEALING_RETRY: (Duration, Duration) = (Duration::from_millis(200), Duration::from_secs(3));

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
        self.scheduled = false;
        self.began = Some(now);
        self.started += 1;
    }

    pub fn end(&mut self, succeeded: bool, now: Instant) {
        self.failures = if succeeded { 0 } else { self.failures.saturating_add(1) };
        self.last_duration = self.began.take().map(|began| now - began);
        self.ended = Some(now);
    }

    /// Failing attempts never take more than half the time.
    pub fn has_rested(&self, (first, longest): (Duration, Duration), now: Instant) -> bool {
        let Some(doublings) = self.failures.checked_sub(1) else { return true };
        let rest =
            (first * (1 << doublings.min(16))).min(longest).max(self.last_duration.unwrap_or_default());
        self.ended.is_none_or(|ended| now - ended >= rest)
    }
}
