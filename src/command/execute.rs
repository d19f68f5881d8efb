//! The steps around every data command, whoever gives it.

use super::spec::DataHandler;
use super::{Command, Context, Flags, Outcome, Store};
use crate::resp::{Args, Reply};

/// Runs a handler and logs its effects. The caller ends the group of effects.
#[inline(always)]
pub fn execute(
    store: &mut Store,
    reply: &mut Reply,
    (command, handler): (&Command, DataHandler),
    args: Args,
    may_block: bool,
) -> Outcome {
    let start = reply.mark();
    store.begin_command(command.is(Flags::WRITE));
    let mut cx = Context { db: store, reply, may_block, blocked: None };
    let result = handler(&mut cx, args);
    let blocked = cx.blocked;
    store.end_command(args);
    blocked.map_or_else(|| Outcome::of(result, start, reply), Outcome::Blocked)
}
