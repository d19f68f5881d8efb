//! A clock for timing single commands.
//!
//! The system's clock waits for every earlier load to finish, which would undo the overlap of one
//! command's cache misses with the next. The CPU's own counter does not.
#![allow(unsafe_code)]

use std::time::{Duration, Instant};

const CALIBRATION: Duration = Duration::from_micros(200);
const CLOCK_SOURCE: &str = "/sys/devices/system/clocksource/clocksource0/current_clocksource";

#[derive(Clone, Copy)]
pub enum Stopwatch {
    /// Nanoseconds for each tick, times 2^32.
    Counter(u64),
    System(Instant),
}

#[inline(always)]
fn ticks() -> u64 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 CPU has the instruction, and it touches no memory.
    return unsafe { std::arch::x86_64::_rdtsc() };
    #[cfg(not(target_arch = "x86_64"))]
    0
}

/// Both clocks at one moment: the closest of a few tries, since any may be interrupted.
fn read_both() -> (u64, Instant) {
    let tries = [(); 5].map(|()| (ticks(), Instant::now(), ticks()));
    let (before, instant, after) =
        tries.into_iter().min_by_key(|(before, _, after)| after.wrapping_sub(*before)).unwrap_or(tries[0]);
    (before.midpoint(after), instant)
}

impl Stopwatch {
    /// Uses the counter only where the kernel does, having found it steady and alike on all cores.
    pub fn new() -> Self {
        let trusted = std::fs::read(CLOCK_SOURCE).is_ok_and(|source| source == b"tsc\n");
        let first = read_both();
        if !trusted || !cfg!(target_arch = "x86_64") {
            return Self::System(first.1);
        }
        std::thread::sleep(CALIBRATION);
        let last = read_both();
        let ticks = last.0.wrapping_sub(first.0).max(1);
        Self::Counter((((last.1 - first.1).as_nanos() << 32) / u128::from(ticks)) as u64)
    }

    /// Nanoseconds since some fixed moment.
    #[inline(always)]
    pub fn nanos(self) -> u64 {
        match self {
            Self::Counter(scale) => ((u128::from(ticks()) * u128::from(scale)) >> 32) as u64,
            Self::System(origin) => origin.elapsed().as_nanos() as u64,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_the_system_clock() {
        let stopwatch = Stopwatch::new();
        let outer = Instant::now();
        let start = stopwatch.nanos();
        let inner = Instant::now();
        std::thread::sleep(Duration::from_millis(20));
        let least = inner.elapsed();
        let measured = stopwatch.nanos() - start;
        let most = outer.elapsed();
        assert!((least * 9 / 10..most * 11 / 10).contains(&Duration::from_nanos(measured)));
    }
}
