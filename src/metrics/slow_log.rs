//! The commands that ran long.

use std::collections::VecDeque;
use std::time::Duration;

use super::shown::shown;
use crate::command::{Command, Flags};
use crate::keyspace::UnixMillis;
use crate::resp::Args;

/// It keeps this many arguments, and this much of each.
const KEPT_ARGUMENTS: usize = 32;
const KEPT_BYTES: usize = 128;

pub struct SlowCommand {
    pub id: u64,
    pub time: i64,
    pub duration: Duration,
    pub words: Vec<Vec<u8>>,
    pub address: String,
    pub client_name: Vec<u8>,
}

#[derive(Default)]
pub struct SlowLog {
    threshold: Option<Duration>,
    kept: usize,
    /// Newest first.
    entries: VecDeque<SlowCommand>,
    count: u64,
}

fn clipped(word: &[u8]) -> Vec<u8> {
    match word.split_at_checked(KEPT_BYTES) {
        Some((kept, more @ [_, ..])) => {
            [kept, format!("... ({} more bytes)", more.len()).as_bytes()].concat()
        }
        _ => word.to_vec(),
    }
}

impl SlowLog {
    pub(super) fn configure(&mut self, threshold: Option<Duration>, kept: usize) {
        self.threshold = threshold;
        self.kept = kept;
        self.entries.truncate(kept);
    }

    pub fn entries(&self) -> &VecDeque<SlowCommand> {
        &self.entries
    }

    pub fn clear(&mut self) {
        self.entries.clear();
    }

    pub fn wants(&self, command: &Command, duration: Duration) -> bool {
        self.threshold.is_some_and(|threshold| duration >= threshold) && !command.is(Flags::SKIP_SLOWLOG)
    }

    pub fn add(
        &mut self,
        command: &Command,
        args: Args,
        duration: Duration,
        now: UnixMillis,
        address: String,
        client_name: Vec<u8>,
    ) {
        let kept = if args.len() > KEPT_ARGUMENTS { KEPT_ARGUMENTS - 1 } else { args.len() };
        let mut words: Vec<_> = shown(command, args).take(kept).map(clipped).collect();
        if kept < args.len() {
            words.push(format!("... ({} more arguments)", args.len() - kept).into());
        }
        self.entries.push_front(SlowCommand {
            id: self.count,
            time: now.seconds(),
            duration,
            words,
            address,
            client_name,
        });
        self.entries.truncate(self.kept);
        self.count += 1;
    }
}
