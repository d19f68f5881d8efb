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

#[derive(Default)]
pub struct Stats {
    /// By command id.
    pub commands: Vec<CommandCounters>,
    pub errors: BTreeMap<String, u64>,
    pub total_errors: u64,
    pub connections: u64,
    pub rejected_connections: u64,
    pub query_limit_closes: u64,
    pub output_limit_closes: u64,
    pub bytes_in: u64,
    pub bytes_out: u64,
    pub reads: u64,
    pub writes: u64,
    pub peak_memory: usize,
    samples: VecDeque<(Instant, [u64; 3])>,
}

impl Stats {
    pub fn new() -> Self {
        Self { commands: vec![CommandCounters::default(); table::all().len()], ..Self::default() }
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

    pub fn sample(&mut self, now: Instant) {
        if self.samples.len() == SAMPLES {
            self.samples.pop_front();
        }
        self.samples.push_back((now, [self.total_commands(), self.bytes_in, self.bytes_out]));
        self.peak_memory = self.peak_memory.max(crate::keyspace::used_bytes());
    }

    /// Commands, bytes in and bytes out, per second.
    pub fn rates(&self) -> [f64; 3] {
        let (Some(first), Some(last)) = (self.samples.front(), self.samples.back()) else { return [0.0; 3] };
        let seconds = (last.0 - first.0).as_secs_f64().max(1e-3);
        std::array::from_fn(|index| (last.1[index] - first.1[index]) as f64 / seconds)
    }
}
