//! Repairs that leave something out: damage, one command, or everything after a time.
//!
//! Each writes a new log and swaps it in, so that a crash leaves the old one or the new. The old one
//! keeps a name of its own.

use std::io::{self, Read};
use std::ops::ControlFlow;
use std::sync::Arc;

use serde_json::json;

use super::Edit;
use super::show::{self, Console};
use super::subject::Subject;
use super::survey::Survey;
use crate::aof::Temp;
use crate::aof::appender::Appender;
use crate::aof::header::{self, Chain, Kind, LogId};
use crate::aof::scan::{Found, Reason, Run, Verdict};
use crate::command::Flags;
use crate::os::disk::{Disk, Doing, FileReader, Folder, PacedWriter, set_aside, unused_name};
use crate::resp::encode;
use crate::resp::number::{Digits, parse_i64};

const BATCH_BYTES: usize = 64 << 10;

/// Where the copy ends.
#[derive(Clone, Copy)]
pub enum Limit {
    End,
    Offset(u64),
    Time(i64),
}

pub struct Copied {
    pub original: String,
    writes: u64,
    dropped: Vec<String>,
}

fn refusal<T>(reason: impl std::fmt::Display) -> io::Result<T> {
    Err(io::Error::other(format!("{reason}. Nothing was changed.")))
}

/// Returns what was done, if anything.
pub fn edit(
    subject: &Subject,
    survey: &Survey,
    edit: &Edit,
    console: &mut Console,
) -> io::Result<Option<serde_json::Value>> {
    if subject.preamble_error().is_some() {
        return Ok(None);
    }
    let limit = edit
        .truncate_to_timestamp
        .map(|time| check_time(subject, survey, time))
        .transpose()?
        .unwrap_or(Limit::End);
    let salvages = edit.salvage && !survey.is_valid();
    if matches!(limit, Limit::End) && edit.drop.is_empty() && !salvages {
        return console.line("There is nothing to remove.").map(|()| None);
    }
    if !edit.salvage {
        check_no_damage(subject, limit, &edit.drop, console)?;
    }
    let Copied { original, writes, dropped } =
        replace_with_copy(subject, survey.checksummed, limit, &edit.drop, console)?;
    dropped.iter().try_for_each(|command| console.line(format_args!("Dropped: {command}")))?;
    let skipped: Vec<_> =
        survey.problems.iter().map(|problem| [problem.gap.flaw.offset, problem.gap.end]).collect();
    skipped
        .iter()
        .try_for_each(|[start, end]| console.line(format_args!("Skipped bytes {start} to {end}.")))?;
    if survey.any_damage && !survey.checksummed {
        console.line("Without checksums, a SELECT among the skipped bytes goes unnoticed: check the databases with --list.")?;
    }
    if let Limit::Time(time) = limit {
        console.line(format_args!(
            "Successfully truncated AOF to timestamp {time} ({})",
            show::time(Some(time)).unwrap_or_default()
        ))?;
    }
    let removed = survey.writes - writes;
    console.line(format_args!(
        "Kept {writes} intact writes and removed {removed}. The original is kept as {original}."
    ))?;
    Ok(Some(
        json!({ "writes_kept": writes, "writes_removed": removed, "dropped": dropped, "skipped": skipped, "kept_in": original }),
    ))
}

fn check_time(subject: &Subject, survey: &Survey, time: i64) -> io::Result<Limit> {
    let base_time = subject.loaded().and_then(|loaded| loaded.aux("ctime")?.parse::<i64>().ok());
    match (base_time, survey.times) {
        (Some(base), _) if base > time => too_early(base),
        (_, Some((_, last))) => Ok(if last > time { Limit::Time(time) } else { Limit::End }),
        (Some(_), None) if survey.writes == 0 => Ok(Limit::End),
        _ => refusal("the log has no timestamps; they need aof-timestamp-enabled yes"),
    }
}

fn too_early<T>(start: i64) -> io::Result<T> {
    let start = show::time(Some(start)).unwrap_or_default();
    refusal(format_args!(
        "the log begins at {start}, after that time. An earlier state is in a backup, or in a log that aof-keep-replaced kept"
    ))
}

/// Only `--salvage` may pass over damage. An unknown command may also be dropped by its offset.
fn check_no_damage(subject: &Subject, limit: Limit, drop: &[u64], console: &mut Console) -> io::Result<()> {
    let walked =
        subject.walk(&console.progress("Checking the commands", subject.len)?, |found| match found {
            Found::Run(run) if is_past(&run, limit) => Ok(ControlFlow::Break(())),
            Found::Gap(gap) if gap.verdict == Verdict::Damage && !is_dropped(&gap.flaw, drop) => {
                refusal(format_args!("{}. Add --salvage to pass over it", gap.flaw))
            }
            _ => Ok(ControlFlow::Continue(())),
        });
    walked.map(|_| ())
}

fn is_past(run: &Run, limit: Limit) -> bool {
    matches!((limit, run.time), (Limit::Time(limit), Some(time)) if time > limit)
}

fn is_dropped(flaw: &crate::aof::scan::Flaw, drop: &[u64]) -> bool {
    matches!(flaw.reason, Reason::Command { .. }) && drop.contains(&flaw.offset)
}

struct Copier<'a> {
    appender: Appender,
    drop: &'a [u64],
    batch: Vec<u8>,
    db_at_start: u32,
    db: u32,
    time: Option<i64>,
    commands: u64,
    writes: u64,
    dropped: Vec<(u64, String)>,
}

impl Copier<'_> {
    fn select(&mut self, db: u32) {
        encode(&mut self.batch, &[b"SELECT", &*Digits::integer(db)]);
        self.db = db;
    }

    fn copy(&mut self, run: &Run) -> io::Result<()> {
        if run.time != self.time {
            self.time = run.time;
            self.batch.extend(run.time.map(header::stamp).unwrap_or_default());
        }
        // The SELECT that these commands rely on may have been in a gap.
        run.db.filter(|&db| db != self.db).into_iter().for_each(|db| self.select(db));
        for (index, command) in run.commands.iter().enumerate() {
            let (args, offset) = (run.args(index), run.offsets(index).start);
            if self.drop.contains(&offset) && command.is(Flags::WRITE | Flags::MAY_REPLICATE) {
                self.dropped.push((offset, show::command(args)));
                continue;
            } else if command.name == "select" {
                self.db = parse_i64(args.at(1)).map_or(self.db, |db| db as u32);
            }
            self.batch.extend_from_slice(args.frame());
            self.commands += 1;
            self.writes += u64::from(command.is(Flags::WRITE));
        }
        if self.batch.len() < BATCH_BYTES { Ok(()) } else { self.flush() }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.appender.append(Kind::Rewritten, self.db_at_start, [&[], &self.batch])?;
        self.batch.clear();
        self.db_at_start = self.db;
        Ok(())
    }
}

pub fn replace_with_copy(
    subject: &Subject,
    checksummed: bool,
    limit: Limit,
    drop: &[u64],
    console: &mut Console,
) -> io::Result<Copied> {
    let (folder, name) = (Arc::new(Folder(subject.folder.0.clone())), &subject.name);
    let mut temp = Temp::Repair.own(folder.clone());
    let file = temp.create()?;
    folder.copy_access(name, temp.name()).doing("giving the new log the old one's owner and mode")?;
    let mut preamble =
        io::BufReader::with_capacity(BATCH_BYTES, FileReader::new(&*subject.file, 0).take(subject.start));
    io::copy(&mut preamble, &mut PacedWriter::new(&*file))?;
    let chain = subject.state.chain.or(checksummed.then(|| Chain::start(LogId::random())));
    let (appender, batch, dropped) = (Appender::new(file, subject.start, chain), Vec::new(), Vec::new());
    let mut copier =
        Copier { appender, drop, batch, db_at_start: 0, db: 0, time: None, commands: 0, writes: 0, dropped };
    subject.walk(&console.progress("Writing the new log", subject.len)?, |found| {
        match found {
            Found::Run(run) if is_past(&run, limit) && copier.commands == 0 && subject.preamble.is_none() => {
                too_early(run.time.unwrap_or(0))?
            }
            Found::Run(run) if is_past(&run, limit) => return Ok(ControlFlow::Break(())),
            Found::Run(run) => copier.copy(&run)?,
            Found::Gap(gap) if matches!(limit, Limit::Offset(offset) if gap.flaw.offset >= offset) => {
                return Ok(ControlFlow::Break(()));
            }
            Found::Gap(gap) if matches!(gap.flaw.reason, Reason::Newer) => refusal(&gap.flaw)?,
            Found::Gap(gap) if is_dropped(&gap.flaw, drop) => {
                copier.dropped.push((gap.flaw.offset, gap.flaw.reason.to_string()))
            }
            Found::Gap(_) => {}
        }
        Ok(ControlFlow::Continue(()))
    })?;
    if let Some(missed) =
        drop.iter().find(|&offset| !copier.dropped.iter().any(|dropped| dropped.0 == *offset))
    {
        return refusal(format_args!("no write starts at byte {missed}; --list shows the offsets"));
    } else if copier.commands == 0 {
        // An empty log would give way to a snapshot.
        copier.select(0);
    }
    copier.flush().and_then(|()| copier.appender.finish()).doing(format_args!("writing {}", temp.name()))?;

    let linked = unused_name(&*folder, name, "original")
        .and_then(|original| folder.link(name, &original).map(|()| original));
    let original = linked
        .or_else(|_| set_aside(&*folder, &*subject.file, 0..subject.len, name, "original"))
        .doing("keeping the original")?;
    folder.sync_names().and_then(|()| folder.rename(temp.name(), name)).and_then(|()| folder.sync_names())?;
    Ok(Copied {
        original,
        writes: copier.writes,
        dropped: copier.dropped.into_iter().map(|dropped| dropped.1).collect(),
    })
}
