//! The commands that a client has queued since MULTI.

use crate::command::{Command, Flags};
use crate::resp::{Args, Frame};

/// What a transaction has if any command in it does.
const EFFECTS: Flags = Flags::WRITE.union(Flags::DENYOOM).union(Flags::MAY_REPLICATE);
/// What it has only if every command in it does.
const EXEMPTIONS: Flags = Flags::LOADING.union(Flags::STALE);

/// What a queued command takes beside its bytes, which for a short one is far more than they.
const QUEUED_COST: usize = size_of::<(&Command, Frame)>() + 32;
const ARGUMENT_COST: usize = 2 * size_of::<usize>();

pub struct Transaction {
    commands: Vec<(&'static Command, Frame)>,
    flags: Flags,
    bytes: usize,
    /// A command was refused instead of queued.
    failed: bool,
}

impl Transaction {
    pub(super) fn new() -> Self {
        Self { commands: Vec::new(), flags: EXEMPTIONS, bytes: 0, failed: false }
    }

    /// The flags of a command that has `own` and runs the transaction.
    pub fn flags_with(&self, own: Flags) -> Flags {
        (own | (self.flags & EFFECTS)) - (EXEMPTIONS - self.flags)
    }

    pub fn push(&mut self, command: &'static Command, args: Args) {
        if !self.failed {
            self.commands.push((command, args.to_frame()));
            self.flags = self.flags_with(command.flags);
            self.bytes += QUEUED_COST + args.frame().len() + args.len() * ARGUMENT_COST;
        }
    }

    pub fn fail(&mut self) {
        self.failed = true;
    }

    pub fn has_failed(&self) -> bool {
        self.failed
    }

    pub fn commands(&self) -> &[(&'static Command, Frame)] {
        &self.commands
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }
}
