//! What is recorded for operators: counters, the slow log and latency events. It is told what happened,
//! and looks at nothing itself.

mod command_log;
mod counters;
mod latency;
mod shown;

use std::time::Duration;

pub use command_log::Measure;
pub use counters::CommandCounters;
pub use shown::monitor_line;

use crate::config::Config;
use command_log::CommandLog;
use counters::Counters;
use latency::Latency;

pub struct Metrics {
    counters: Counters,
    /// By [`Measure`].
    command_logs: [CommandLog; 3],
    latency: Latency,
    /// A command that takes fewer nanoseconds is of no interest to the slow log or to LATENCY.
    least_remarked: u64,
    /// Nor is one with fewer bytes in its request and in its reply.
    least_large: usize,
}

impl Metrics {
    pub fn new() -> Self {
        Self {
            counters: Counters::new(),
            command_logs: Default::default(),
            latency: Latency::default(),
            least_remarked: u64::MAX,
            least_large: usize::MAX,
        }
    }

    pub fn configure(&mut self, config: &Config) {
        let thresholds = [config.slow_after.0, config.large_request.0, config.large_reply.0]
            .map(|least| u64::try_from(least).ok());
        let kept = [config.slow_kept.0, config.large_requests_kept.0, config.large_replies_kept.0];
        for ((log, threshold), kept) in self.command_logs.iter_mut().zip(thresholds).zip(kept) {
            log.configure(threshold, kept as usize);
        }
        let [slow, request, reply] = thresholds;
        self.least_large = request.into_iter().chain(reply).min().map_or(usize::MAX, |bytes| bytes as usize);
        let slow = slow.map(Duration::from_micros);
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

    #[inline(always)]
    pub fn is_large(&self, bytes: usize) -> bool {
        bytes >= self.least_large
    }

    pub fn command_log(&mut self, measure: Measure) -> &mut CommandLog {
        &mut self.command_logs[measure as usize]
    }

    pub fn latency(&mut self) -> &mut Latency {
        &mut self.latency
    }
}
