//! A command as operators are shown it, in the slow log and by MONITOR.

use std::fmt::Write;

use crate::command::{Command, parse};
use crate::config::{Access, Directive};
use crate::keyspace::DbIndex;
use crate::resp::{Args, quote};

const REDACTED: &[u8] = b"(redacted)";

/// The arguments, less any password.
pub fn shown<'a>(command: &Command, args: Args<'a>) -> impl Iterator<Item = &'a [u8]> {
    let name = command.name;
    let follows =
        move |index: usize, back: usize, word: &str| index > back && parse::is(args.at(index - back), word);
    let is_secret = |name: &[u8]| {
        Directive::find(&String::from_utf8_lossy(name))
            .is_some_and(|directive| directive.access == Access::Secret)
    };
    args.from(0).enumerate().map(move |(index, word)| match name {
        "auth" if index > 0 => REDACTED,
        "hello" if follows(index, 1, "auth") || follows(index, 2, "auth") => REDACTED,
        "migrate" | "command|getkeys" | "command|getkeysandflags"
            if follows(index, 1, "auth") || follows(index, 1, "auth2") || follows(index, 2, "auth2") =>
        {
            REDACTED
        }
        "acl|setuser" | "acl|getuser" | "acl|deluser" if index > 1 => REDACTED,
        "acl|dryrun" if index > 3 => REDACTED,
        "config|set" if index > 2 && is_secret(args.at(index - 1)) => REDACTED,
        _ => word,
    })
}

/// What monitors are sent of a command that `source` is running now.
pub fn monitor_line(command: &Command, args: Args, db: DbIndex, source: &str) -> String {
    let now = std::time::UNIX_EPOCH.elapsed().unwrap_or_default();
    let mut line = format!("{}.{:06} [{} {source}]", now.as_secs(), now.subsec_micros(), db.number());
    for word in shown(command, args) {
        _ = write!(line, " {}", quote(word));
    }
    line
}
