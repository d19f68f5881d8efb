//! The counters behind INFO.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use crate::command::{Command, Outcome, table};

/// Rates are taken over this many ticks.
const SAMPLES: usize = 16;
/// Scripts can make up error codes without end.
const MOST_ERROR_CODES: usize = 128;

#[derive(Clone, Copy, Default)]
pub struct CommandCounters {
    pub calls: u64,
    pub rejected: u64,
    pub failed: u64,
    pub nanos: u64,
    /// Calls by how long they took. Each [`BUCKETS_PER_POWER`] end at the next power of two of microseconds.
    histogram: [[u64; BUCKETS_PER_POWER]; 28],
}

const BUCKETS_PER_POWER: usize = 4;
const NANOS_PER_STEP: u64 = 250;

/// The steps in the first power are equal. Those in each later one are twice the last's.
#[inline(always)]
fn bucket_of(nanos: u64) -> (usize, usize) {
    let steps = nanos.saturating_sub(1) / NANOS_PER_STEP;
    let power = (steps | 2).ilog2() as usize - 1;
    (power, (steps >> power.saturating_sub(1)) as usize % BUCKETS_PER_POWER)
}

impl CommandCounters {
    /// How many calls took at most 1, 2, 4 ... microseconds, and more than the bound before.
    pub fn by_power(&self) -> impl Iterator<Item = u64> + Clone {
        self.histogram.iter().map(|buckets| buckets.iter().sum())
    }

    /// The microseconds within which this share of the calls ended, rounded up by at most a quarter.
    pub fn percentile(&self, percent: f64) -> f64 {
        let wanted = (self.by_power().sum::<u64>() as f64 * percent / 100.0).max(1.0);
        let mut seen = 0;
        let mut buckets = self.histogram.as_flattened().iter();
        let reached = buckets.position(|calls| {
            seen += calls;
            seen as f64 >= wanted
        });
        let (power, step) =
            reached.map_or((0, 0), |index| (index / BUCKETS_PER_POWER, index % BUCKETS_PER_POWER + 1));
        let steps = if power == 0 { step } else { (BUCKETS_PER_POWER + step) << (power - 1) };
        (steps as u64 * NANOS_PER_STEP) as f64 / 1000.0
    }
}

pub struct Counters {
    /// By command id.
    commands: Vec<CommandCounters>,
    errors: BTreeMap<String, u64>,
    total_errors: u64,
    peak_memory: usize,
    /// Turns of the loop, and the time that it has spent on expiry.
    pub turns: u64,
    pub expiring: Duration,
    /// How often expiry ran out of time with keys left.
    pub expiry_overruns: u64,
    samples: VecDeque<(Instant, [u64; 3])>,
}

impl Counters {
    pub fn new() -> Self {
        Self {
            commands: vec![CommandCounters::default(); table::all().len()],
            errors: BTreeMap::new(),
            total_errors: 0,
            peak_memory: 0,
            turns: 0,
            expiring: Duration::ZERO,
            expiry_overruns: 0,
            samples: VecDeque::new(),
        }
    }

    pub fn commands(&self) -> impl Iterator<Item = (&'static Command, &CommandCounters)> {
        table::all().iter().zip(&self.commands)
    }

    pub fn errors(&self) -> &BTreeMap<String, u64> {
        &self.errors
    }

    pub fn total_errors(&self) -> u64 {
        self.total_errors
    }

    pub fn peak_memory(&self) -> usize {
        self.peak_memory
    }

    pub fn count_rejection(&mut self, command: &Command) {
        self.commands[command.id].rejected += 1;
    }

    /// A blocked command has timed out.
    pub fn count_timeout(&mut self, command: &Command) {
        self.commands[command.id].calls += 1;
    }

    pub fn total_commands(&self) -> u64 {
        self.commands.iter().map(|counters| counters.calls).sum()
    }

    #[inline(always)]
    pub fn count_call(&mut self, command: &Command, outcome: &Outcome, nanos: u64) {
        let counters = &mut self.commands[command.id];
        counters.calls += u64::from(!matches!(outcome, Outcome::Blocked(_)));
        counters.nanos += nanos;
        let (power, step) = bucket_of(nanos);
        counters.histogram[power.min(counters.histogram.len() - 1)][step] += 1;
        if let Outcome::Failed(error) = outcome {
            counters.failed += 1;
            self.count_errors(error.code(), 1);
        }
    }

    #[cold]
    pub fn count_errors(&mut self, code: &[u8], count: usize) {
        self.total_errors += count as u64;
        let code = String::from_utf8_lossy(&code[..code.len().min(32)])
            .replace(|c: char| !c.is_ascii_alphanumeric(), "_");
        if count > 0 && (self.errors.len() < MOST_ERROR_CODES || self.errors.contains_key(&code)) {
            *self.errors.entry(code).or_default() += count as u64;
        }
    }

    pub fn sample(&mut self, now: Instant, bytes_in: u64, bytes_out: u64, memory: usize) {
        if self.samples.len() == SAMPLES {
            self.samples.pop_front();
        }
        self.samples.push_back((now, [self.total_commands(), bytes_in, bytes_out]));
        self.peak_memory = self.peak_memory.max(memory);
    }

    /// Commands, bytes in and bytes out, per second.
    pub fn rates(&self) -> [f64; 3] {
        let (Some(first), Some(last)) = (self.samples.front(), self.samples.back()) else { return [0.0; 3] };
        let seconds = (last.0 - first.0).as_secs_f64().max(1e-3);
        std::array::from_fn(|index| last.1[index].saturating_sub(first.1[index]) as f64 / seconds)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_percentile_is_the_time_rounded_up_by_at_most_a_quarter() {
        for nanos in (1000..50_000_000).step_by(997) {
            let mut counters = CommandCounters::default();
            let (power, step) = bucket_of(nanos);
            counters.histogram[power][step] = 1;
            let ratio = counters.percentile(50.0) * 1000.0 / nanos as f64;
            assert!((1.0..=1.25).contains(&ratio), "{nanos}: {ratio}");
            assert_eq!(1 << power, nanos.div_ceil(1000).next_power_of_two());
        }
    }
}
