//! The server's sense of time. The clock is read once for several commands, and a stopwatch times each.

use std::time::{Duration, Instant};

use crate::command::Store;
use crate::keyspace::Now;
use crate::os::stopwatch::Stopwatch;

/// After a command that took this long, the clock is read again.
pub const STALE_NANOS: u64 = 200_000;

pub struct Clock {
    /// As last read.
    pub now: Now,
    started: Instant,
    stopwatch: Stopwatch,
    lap_began: u64,
}

impl Clock {
    pub fn new() -> Self {
        let now = Now::read();
        Self { now, started: now.instant, stopwatch: Stopwatch::new(), lap_began: 0 }
    }

    /// Reads the clock, for the server and for commands.
    #[inline]
    pub fn read(&mut self, store: &mut Store) {
        self.now = Now::read();
        store.now = self.now.wall;
    }

    pub fn uptime(&self) -> Duration {
        self.now.instant - self.started
    }

    /// Nanoseconds since some fixed moment.
    #[inline(always)]
    pub fn nanos(&self) -> u64 {
        self.stopwatch.nanos()
    }

    /// Nanoseconds since the last call: one reading ends a command's time and starts the next one's.
    #[inline(always)]
    pub fn lap(&mut self) -> u64 {
        let ended = self.nanos();
        ended.saturating_sub(std::mem::replace(&mut self.lap_began, ended))
    }
}
