//! Wall-clock time, as expiries store it.

use std::time::Instant;
use std::time::{SystemTime, UNIX_EPOCH};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[repr(transparent)]
pub struct UnixMillis(pub i64);

impl UnixMillis {
    pub const NEVER: Self = Self(i64::MAX);

    pub fn now() -> Self {
        Self::at(SystemTime::now())
    }

    pub fn at(time: SystemTime) -> Self {
        Self(time.duration_since(UNIX_EPOCH).map_or(0, |since| since.as_millis() as i64))
    }

    pub fn seconds(self) -> i64 {
        self.0 / 1000
    }
}

/// Both clocks, read at one moment.
#[derive(Clone, Copy)]
pub struct Now {
    pub instant: Instant,
    pub wall: UnixMillis,
}

impl Now {
    pub fn read() -> Self {
        Self { instant: Instant::now(), wall: UnixMillis::now() }
    }
}
