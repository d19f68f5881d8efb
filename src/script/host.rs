//! What a script needs of whoever runs it.

use std::time::Duration;

use crate::command::{Command, Flags, Result, Store, table};
use crate::resp::{Args, Frame, Reply};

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

    fn call(&mut self, command: &'static Command, args: Args, reply: &mut Reply);

    /// Called often while a script runs. `kind` is `SCRIPT` or `FUNCTION`. Returns false to stop the
    /// script, whatever it has done.
    fn pulse(&mut self, running_for: Duration, kind: &'static str) -> bool;
}
