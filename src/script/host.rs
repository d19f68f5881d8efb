//! What a script needs of whoever runs it.

use std::io;
use std::time::Duration;

use crate::command::{Command, Error, Flags, Result, Store, table};
use crate::resp::{Args, Frame, Reply};

/// What SCRIPT DEBUG has asked for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum DebugMode {
    /// In a child, whose changes are lost.
    Forked,
    /// In the server, which waits meanwhile.
    InPlace,
}

/// Whoever runs a script: the server, or a replay.
pub trait Host {
    fn store(&mut self) -> &mut Store;

    /// The command that `args` name and, if it has been renamed, the same call by its own name.
    fn translate(&self, args: Args) -> (Option<&'static Command>, Option<Frame>) {
        (table::find(args.name()), None)
    }

    /// Whether the data is fresh enough for a command with these flags.
    fn admit_read(&self, _: Flags) -> Result<()> {
        Ok(())
    }

    /// Whether a script may do what `flags` say, given that it has changed nothing yet.
    fn admit(&mut self, flags: Flags) -> Result<()>;

    /// Whether the script's user may give this command. A refusal is recorded.
    fn permit(&mut self, _: &'static Command, _: Args) -> Result<()> {
        Ok(())
    }

    /// As [`permit`](Self::permit), with no record.
    fn would_permit(&self, _: &Command, _: Args) -> bool {
        true
    }

    /// For the client's next EVAL.
    fn set_debug_mode(&mut self, _: Option<DebugMode>) -> Result<()> {
        Err(Error::fixed("ERR there is no client to debug for"))
    }

    /// Sends the client `said`, if there is any, and otherwise waits for its next bytes and adds them to `heard`.
    fn converse(&mut self, _said: &[u8], _heard: &mut Vec<u8>) -> io::Result<()> {
        Err(io::ErrorKind::NotConnected.into())
    }

    fn call(&mut self, command: &'static Command, args: Args, reply: &mut Reply);

    /// Called often while a script runs. `kind` is `SCRIPT` or `FUNCTION`. Returns false to stop the
    /// script, whatever it has done.
    fn pulse(&mut self, running_for: Duration, kind: &'static str) -> bool;
}
