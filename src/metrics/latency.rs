//! The delays of named events, for LATENCY.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use crate::keyspace::UnixMillis;

const SAMPLES: usize = 160;

#[derive(Default)]
pub struct LatencyEvent {
    /// For each second that had one, the longest, in milliseconds.
    pub samples: VecDeque<(i64, u64)>,
    pub longest: u64,
}

#[derive(Default)]
pub struct Latency {
    pub(super) threshold: Option<Duration>,
    events: BTreeMap<&'static str, LatencyEvent>,
}

impl Latency {
    pub fn is_on(&self) -> bool {
        self.threshold.is_some()
    }

    pub fn events(&self) -> &BTreeMap<&'static str, LatencyEvent> {
        &self.events
    }

    pub fn note(&mut self, event: &'static str, duration: Duration, now: UnixMillis) {
        if self.threshold.is_none_or(|threshold| duration < threshold) {
            return;
        }
        let event = self.events.entry(event).or_default();
        let second = now.seconds();
        let millis = duration.as_millis() as u64;
        let earlier = event.samples.pop_back_if(|sample| sample.0 == second).map_or(0, |sample| sample.1);
        event.samples.push_back((second, millis.max(earlier)));
        event.samples.drain(..event.samples.len().saturating_sub(SAMPLES));
        event.longest = event.longest.max(millis);
    }

    /// Returns how many events were forgotten.
    pub fn forget(&mut self, is_meant: impl Fn(&str) -> bool) -> usize {
        let before = self.events.len();
        self.events.retain(|name, _| !is_meant(name));
        before - self.events.len()
    }
}
