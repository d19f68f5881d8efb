//! The commands that stood out in one way: by their time, or by the size of the request or the reply.

use std::collections::VecDeque;

use super::shown::shown;
use crate::command::{Command, Flags};
use crate::keyspace::UnixMillis;
use crate::resp::Args;

/// It keeps this many arguments, and this much of each.
const KEPT_ARGUMENTS: usize = 32;
const KEPT_BYTES: usize = 128;

pub struct LoggedCommand {
    pub id: u64,
    pub time: i64,
    /// Microseconds, or bytes.
    pub amount: u64,
    pub words: Vec<Vec<u8>>,
    pub address: String,
    pub client_name: Vec<u8>,
}

#[derive(Clone, Copy)]
pub enum Measure {
    Time,
    Request,
    Reply,
}

#[derive(Default)]
pub struct CommandLog {
    threshold: Option<u64>,
    kept: usize,
    /// Newest first.
    entries: VecDeque<LoggedCommand>,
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

impl CommandLog {
    pub(super) fn configure(&mut self, threshold: Option<u64>, kept: usize) {
        self.threshold = threshold;
        self.kept = kept;
        self.entries.truncate(kept);
    }

    pub fn entries(&self) -> &VecDeque<LoggedCommand> {
        &self.entries
    }

    pub fn clear(&mut self) {
        self.entries.clear();
    }

    pub fn wants(&self, command: &Command, amount: u64) -> bool {
        self.threshold.is_some_and(|threshold| amount >= threshold) && !command.is(Flags::SKIP_SLOWLOG)
    }

    pub fn add(
        &mut self,
        command: &Command,
        args: Args,
        amount: u64,
        now: UnixMillis,
        address: String,
        client_name: Vec<u8>,
    ) {
        let kept = if args.len() > KEPT_ARGUMENTS { KEPT_ARGUMENTS - 1 } else { args.len() };
        let mut words: Vec<_> = shown(command, args).take(kept).map(clipped).collect();
        if kept < args.len() {
            words.push(format!("... ({} more arguments)", args.len() - kept).into());
        }
        self.entries.push_front(LoggedCommand {
            id: self.count,
            time: now.seconds(),
            amount,
            words,
            address,
            client_name,
        });
        self.entries.truncate(self.kept);
        self.count += 1;
    }
}
