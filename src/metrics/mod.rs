//! What is recorded for operators: counters, the slow log and latency events. It is told what happened,
//! and looks at nothing itself.

mod counters;
mod latency;
mod shown;
mod slow_log;

use std::time::Duration;

pub use counters::CommandCounters;
pub use shown::monitor_line;

use crate::config::Config;
use counters::Counters;
use latency::Latency;
use slow_log::SlowLog;

pub struct Metrics {
    counters: Counters,
    slow_log: SlowLog,
    latency: Latency,
    /// A command that takes fewer nanoseconds is of no interest to the slow log or to LATENCY.
    least_remarked: u64,
}

impl Metrics {
    pub fn new() -> Self {
        Self {
            counters: Counters::new(),
            slow_log: SlowLog::default(),
            latency: Latency::default(),
            least_remarked: u64::MAX,
        }
    }

    pub fn configure(&mut self, config: &Config) {
        let slow = u64::try_from(config.slow_after.0).ok().map(Duration::from_micros);
        self.slow_log.configure(slow, config.slow_kept.0 as usize);
        self.latency.threshold = config.latency_threshold.0;
        let least = slow.into_iter().chain(self.latency.threshold).min().unwrap_or(Duration::MAX);
        self.least_remarked = least.as_nanos().try_into().unwrap_or(u64::MAX);
    }

    #[inline]
    pub fn is_remarkable(&self, nanos: u64) -> bool {
        nanos >= self.least_remarked
    }

    #[inline]
    pub fn counters(&mut self) -> &mut Counters {
        &mut self.counters
    }

    pub fn counted(&self) -> &Counters {
        &self.counters
    }

    pub fn reset_counters(&mut self) {
        self.counters = Counters::new();
    }

    pub fn slow_log(&mut self) -> &mut SlowLog {
        &mut self.slow_log
    }

    pub fn latency(&mut self) -> &mut Latency {
        &mut self.latency
    }
}
