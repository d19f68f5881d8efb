//! The listing: each command with its offset, its time and its database.

use std::ffi::OsStr;
use std::io;
use std::ops::ControlFlow;
use std::os::unix::ffi::OsStrExt;

use indicatif::ProgressBar;
use serde_json::json;

use super::show::{self, Console};
use super::subject::Subject;
use crate::aof::scan::Found;
use crate::command::{Command, glob, parse};
use crate::resp::Args;
use crate::resp::number::parse_i64;

fn has_key(command: &Command, args: Args, pattern: &[u8]) -> bool {
    let positions = command.keys.positions(args).unwrap_or_default();
    positions
        .into_iter()
        .filter_map(|position| args.get(position))
        .any(|key| key == pattern || glob::matches(pattern, key))
}

/// Returns whether the file is valid.
pub fn list(
    subject: &Subject,
    key: Option<&OsStr>,
    name: Option<&str>,
    console: &mut Console,
) -> io::Result<bool> {
    match &subject.preamble {
        Some(Ok(loaded)) => console.line(format_args!(
            "# The first {} bytes are a snapshot of {} keys.",
            loaded.bytes, loaded.keys
        ))?,
        Some(Err(error)) => {
            console.line(format_args!("# The snapshot cannot be loaded: {error}."))?;
            console.data(|| json!({ "offset": 0, "end": subject.start, "flaw": error.to_string() }))?;
        }
        None => {}
    }
    let (mut db, mut valid) = (0, subject.preamble_error().is_none());
    // A bar would be drawn over a listing on the same terminal.
    let on_terminal = io::IsTerminal::is_terminal(&io::stdout());
    let bar = if on_terminal { ProgressBar::hidden() } else { console.progress("Listing", subject.len)? };
    subject.walk(&bar, |found| {
        let run = match found {
            Found::Run(run) => run,
            Found::Gap(gap) => {
                valid = false;
                console.line(format_args!("# {}; the next intact byte is {}.", gap.flaw, gap.end))?;
                console.data(|| json!({ "offset": gap.flaw.offset, "end": gap.end, "flaw": gap.flaw.reason.to_string() }))?;
                return Ok(ControlFlow::Continue(()));
            }
        };
        let time = show::time(run.time).unwrap_or("-".into());
        db = run.db.map_or(db, i64::from);
        for (index, command) in run.commands.iter().enumerate() {
            let (args, offset) = (run.args(index), run.offsets(index).start);
            if command.name == "select" {
                db = parse_i64(args.at(1)).unwrap_or(db);
            }
            if name.is_some_and(|name| !parse::is(args.name(), name)) || key.is_some_and(|key| !has_key(command, args, key.as_bytes())) {
                continue;
            } else if console.json {
                console.data(|| json!({ "offset": offset, "time": run.time, "db": db, "command": show::arguments(args) }))?;
            } else {
                console.line(format_args!("{offset:>12}  {time}  db{db}  {}", show::command(args)))?;
            }
        }
        Ok(ControlFlow::Continue(()))
    })?;
    Ok(valid)
}
