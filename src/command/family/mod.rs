//! The handlers, a file for each family. Each file begins with its rows of the command table.

mod bitfield;
mod bitmap;
mod bitop;
mod counter;
mod database;
mod expire;
mod geo;
mod hash;
mod hash_expiry;
mod hyperloglog;
mod items;
mod key;
mod lcs;
mod list;
mod list_pop;
mod pop_any;
mod random;
mod room;
mod scan;
mod set;
mod sort;
mod stream;
mod string;
mod utility;
mod zset;

use crate::keyspace::{Entry, Members};

/// What nearly every family needs.
mod prelude {
    pub use super::items::ItemReply;
    pub(super) use crate::command::spec::{Member, commands};
    pub use crate::command::{Context, Error, Event, KeyUse, Keys, Result, parse};
    pub use crate::keyspace::Item;
    pub use crate::resp::number::Digits;
    pub use crate::resp::{Args, Written};
}

use prelude::*;
pub use sort::pattern_option;

/// Elements in one logged command. Older servers refuse more than a million arguments.
const MOST_LOGGED_AT_ONCE: usize = 1024;

fn cardinality<T: Members>(cx: &mut Context, args: Args) -> Result<Written> {
    Ok(cx.reply.integer(cx.db.read(args.key())?.map_or(0, T::len)))
}

/// Stores a result and logs the removal of what it replaces. The caller logs its elements.
fn replace_and_log(cx: &mut Context, key: &[u8], result: Option<Entry>, event: Event) {
    if cx.db.peek(key).is_some() {
        cx.db.log(&[b"DEL", key]);
    }
    cx.db.put_result(key, result, event);
}

/// The HELP subcommand of any container, made from the table.
pub fn help(cx: &mut Context, args: Args) -> Result<Written> {
    let container = super::table::find(args.name()).ok_or_else(|| Error::unknown_command(args))?;
    let mut lines =
        vec![format!("{} <subcommand> [<arg> ...]. Subcommands are:", container.name.to_uppercase())];
    for (name, command) in super::table::subcommands(container) {
        lines.extend([name.to_uppercase(), format!("    {}", command.summary)]);
    }
    cx.reply.array(lines.len());
    for line in &lines {
        _ = cx.reply.status(line);
    }
    Ok(Written)
}
