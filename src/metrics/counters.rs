//! The counters behind INFO.

use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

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
    /// Calls by the power of two of microseconds that they took at most.
    pub histogram: [u64; 28],
}

pub struct Counters {
    /// By command id.
    commands: Vec<CommandCounters>,
    errors: BTreeMap<String, u64>,
    total_errors: u64,
    peak_memory: usize,
    samples: VecDeque<(Instant, [u64; 3])>,
}

impl Counters {
    pub fn new() -> Self {
        Self {
            commands: vec![CommandCounters::default(); table::all().len()],
            errors: BTreeMap::new(),
            total_errors: 0,
            peak_memory: 0,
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
        let power = if nanos <= 1000 { 0 } else { nanos.div_ceil(1000).next_power_of_two().ilog2() as usize };
        counters.histogram[power.min(counters.histogram.len() - 1)] += 1;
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
        std::array::from_fn(|index| (last.1[index] - first.1[index]) as f64 / seconds)
    }
}
