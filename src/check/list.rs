//! The listing: each command with its offset, its time and its database.

use std::ffi::OsStr;
use std::io;
use std::ops::ControlFlow;
use std::os::unix::ffi::OsStrExt;

use indicatif::ProgressBar;
use serde_json::json;

use super::show::{self, Console};
use super::subject::{Base, Subject};
use crate::aof::scan::Found;
use crate::command::{Command, glob, parse};
use crate::resp::Args;
use crate::resp::number::parse_i64;

fn has_key(command: &Command, args: Args, pattern: &[u8]) -> bool {
    let positions = Vec::from_iter(command.keys.positions(args).into_iter().flatten());
    positions
        .into_iter()
        .filter_map(|position| args.get(position))
        .any(|key| key == pattern || glob::matches(pattern, key))
}

pub fn list(
    subject: &Subject,
    key: Option<&OsStr>,
    name: Option<&str>,
    console: &mut Console,
) -> io::Result<()> {
    match &subject.base {
        Base::Whole(loaded) => {
            console.line(format_args!(
                "# The first {} bytes are a snapshot of {} keys.",
                loaded.bytes, loaded.keys
            ));
        }
        Base::Damaged { error, .. } => {
            console.line(format_args!("# The snapshot cannot be loaded: {error}."));
            console.data(|| json!({ "offset": 0, "end": subject.start, "flaw": error.to_string() }));
        }
        Base::None => {}
    }
    let is_wanted = |command: &Command, args: Args| {
        name.is_none_or(|name| parse::is(args.name(), name))
            && key.is_none_or(|key| has_key(command, args, key.as_bytes()))
    };
    let mut db = 0;
    // A bar would be drawn over a listing on the same terminal.
    let on_terminal = io::IsTerminal::is_terminal(&io::stdout());
    let bar = if on_terminal { ProgressBar::hidden() } else { console.progress("Listing", subject.len) };
    subject.walk(&bar, |found| {
        let run = match found {
            Found::Run(run) => run,
            Found::Gap(gap) => {
let flaw = &gap.flaw;
let end = gap.end;
                console.line(format_args!("# {flaw}; the next intact byte is {end}."));
                console.data(|| json!({ "offset": flaw.offset, "end": end, "flaw": flaw.reason.to_string() }));
                return Ok(ControlFlow::Continue(()));
            }
        };
        let time = show::time(run.time).unwrap_or("-".into());
        db = run.db.map_or(db, i64::from);
        for (index, command) in run.commands.iter().enumerate() {
let args = run.args(index);
let offset = run.offsets(index).start;
            if command.name == "select" {
                db = parse_i64(args.at(1)).unwrap_or(db);
            }
            if !is_wanted(command, args) {
                continue;
            } else if console.json {
                console.data(|| json!({ "offset": offset, "time": run.time, "db": db, "command": show::arguments(args) }));
            } else {
                console.line(format_args!("{offset:>12}  {time}  db{db}  {}", show::command(args)));
            }
        }
        Ok(ControlFlow::Continue(()))
    })?;
    Ok(())
}
