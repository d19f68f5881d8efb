//! Goes through a log, and gives the writes that a plan keeps to the model and to the new file.

use std::io;
use std::ops::{ControlFlow, Range};

use super::base;
use super::model::{Model, Notes};
use super::output::{Output, Target};
use super::plan::{Plan, refusal};
use crate::aof::marks;
use crate::aof::replay::Replayed;
use crate::aof::scan::{Found, Gap, Reason, Run, Scanner, Stop, Verdict};
use crate::check::show::{self, Console};
use crate::check::subject::Subject;
use crate::check::trial::Bench;
use crate::command::{Command, Flags, Store, table};
use crate::history::{Mark, Timeline};
use crate::os::disk::FileReader;
use crate::rdb::Salvaged;
use crate::resp::number::Digits;
use crate::resp::{Args, Batch, Frame, Limits, Progress};

/// A damaged stretch is searched this far back for a SELECT.
const SEARCHED_BYTES: u64 = 16 << 20;

pub struct Copied {
    pub store: Store,
    pub mark: Mark,
    pub salvaged: Option<Salvaged>,
    pub writes: u64,
    pub dropped: Vec<String>,
    pub skipped: Vec<Range<u64>>,
    pub may_lack_a_select: bool,
    pub notes: Notes,
}

struct Copier<'a> {
    subject: &'a Subject,
    plan: &'a Plan,
    model: Model,
    output: Option<Output>,
    /// Of the subject's own commands: how many were kept, how many of those write, and where the first
    /// byte is that was left out.
    commands: u64,
    writes: u64,
    first_omission: Option<u64>,
    dropped: Vec<(u64, String)>,
    skipped: Vec<Range<u64>>,
    may_lack_a_select: bool,
}

/// With no `target`, only the model is built.
pub fn copy(
    subject: &Subject,
    plan: &Plan,
    bench: Bench,
    target: Option<Target>,
    console: &mut Console,
) -> io::Result<Copied> {
    let mut edited = bench.new_store(console)?;
    let salvaged = base::load(subject, &mut edited.keyspace)?;
    let mut original = None;
    if !plan.drop.is_empty() {
        base::load(subject, &mut original.insert(bench.new_store(console)?).keyspace)?;
    }
    // Data that has lost keys is no earlier or later state of anything.
    let base_mark = salvaged.as_ref().map(|_| branch(Mark::default()));
    let output = match (target, salvaged.as_ref().zip(base_mark)) {
        (None, _) => None,
        (Some(target), None) => Some(Output::after_whole_base(target, subject)?),
        (Some(target), Some((salvaged, mark))) => {
            Some(Output::after_salvage(target, subject, salvaged, &edited.keyspace, &mark)?)
        }
    };
    let has_lost_keys = salvaged.as_ref().is_some_and(|salvaged| !salvaged.losses.is_empty());
    let mut copier = Copier {
        subject,
        plan,
        model: Model::new(edited, original, has_lost_keys),
        output,
        commands: 0,
        writes: 0,
        first_omission: None,
        dropped: Vec::new(),
        skipped: Vec::new(),
        may_lack_a_select: false,
    };
    subject.walk(&console.progress("Going through the log", subject.len), |found| match found {
        Found::Run(run) => copier.take_run(&run),
        Found::Gap(gap) => copier.take_gap(&gap),
    })?;
    let mark = match base_mark {
        Some(mark) if copier.commands == 0 => mark,
        Some(mark) => branch(mark),
        None => copier.mark()?,
    };
    copier.finish(mark, salvaged)
}

/// For data that goes on from `mark` as no server's ever did.
fn branch(mut mark: Mark) -> Mark {
    mark.advance(Timeline::random(), mark.position() + 1);
    mark
}

/// Where the command or transaction ends that starts at index `first`.
fn end_of_unit(run: &Run, first: usize) -> usize {
    let is_exec = |&index: &usize| run.commands[index].name == "exec";
    let last =
        if run.commands[first].name == "multi" { (first..run.commands.len()).find(is_exec) } else { None };
    last.unwrap_or(first) + 1
}

impl Copier<'_> {
    fn take_run(&mut self, run: &Run) -> io::Result<ControlFlow<()>> {
        let mut first = 0;
        while first < run.commands.len() {
            let unit = first..end_of_unit(run, first);
            let bytes = run.offsets(first).start..run.offsets(unit.end - 1).end;
            if self.plan.end.is_some_and(|end| bytes.end > end) {
                self.first_omission.get_or_insert(bytes.start);
                return Ok(ControlFlow::Break(()));
            }
            if let Some(output) = &mut self.output {
                output.stamp(run.time);
            }
            // The SELECT that these commands rely on may have been in a gap.
            if let Some(db) = run.db.filter(|&db| first == 0 && db != self.model.store().selected.number()) {
                self.select(&Digits::integer(db))?;
            }
            first = unit.end;
            // Without checksums, the zeros that stand for a bad sector can pass for part of a value.
            if !self.subject.file.0.is_readable(&bytes) {
                self.pass_over(bytes, format_args!("the disk cannot read the write"))?;
                continue;
            }
            for index in unit {
                self.take_command(run.commands[index], run.args(index), run.offsets(index))?;
            }
            if let Some(output) = &mut self.output {
                output.flush_if_full(self.model.store().selected.number())?;
            }
        }
        Ok(ControlFlow::Continue(()))
    }

    fn take_command(&mut self, command: &'static Command, args: Args, bytes: Range<u64>) -> io::Result<()> {
        let offset = bytes.start;
        if self.plan.drop.contains(&offset) && !["select", "multi", "exec"].contains(&command.name) {
            self.model.drop_write(command, args);
            self.note_dropped(offset, show::command(args));
        } else if let Err(error) = self.keep(command, args, offset) {
            // The writes after a SELECT that is left out would go to another database.
            if command.name == "select" || !self.plan.salvage {
                let shown = show::command(args);
                return refusal(format_args!(
                    "the server would then refuse the log, at {shown} (byte {offset}): {error}. Drop that too"
                ));
            }
            self.pass_over(bytes, format_args!("{error}"))?;
        } else {
            self.commands += 1;
            self.writes += u64::from(command.is(Flags::WRITE));
        }
        Ok(())
    }

    fn keep(&mut self, command: &'static Command, args: Args, offset: u64) -> crate::command::Result<()> {
        let mut write = |args: Args| {
            if let Some(output) = &mut self.output {
                output.push(args.frame());
            }
        };
        self.model.keep(command, args, offset, &mut write)?;
        write(args);
        Ok(())
    }

    fn select(&mut self, db: &[u8]) -> io::Result<()> {
        let frame = Frame::new(&[b"SELECT", db]);
        let selected = table::resolve(frame.args()).and_then(|select| self.keep(select, frame.args(), 0));
        selected.or_else(|error| refusal(format_args!("database {}: {error}", db.escape_ascii())))
    }

    fn note_dropped(&mut self, offset: u64, shown: String) {
        self.first_omission.get_or_insert(offset);
        self.dropped.push((offset, shown));
    }

    /// Only `--salvage` may leave out what it was not told to.
    fn pass_over(&mut self, bytes: Range<u64>, why: std::fmt::Arguments) -> io::Result<()> {
        if !self.plan.salvage {
            return refusal(format_args!("{why} at byte {}. Add --salvage to pass over it", bytes.start));
        }
        self.first_omission.get_or_insert(bytes.start);
        self.skipped.push(bytes);
        Ok(())
    }

    fn take_gap(&mut self, gap: &Gap) -> io::Result<ControlFlow<()>> {
        let Gap { flaw, verdict, end, .. } = gap;
        if self.plan.end.is_some_and(|limit| flaw.offset >= limit) {
            self.first_omission.get_or_insert(flaw.offset);
            return Ok(ControlFlow::Break(()));
        }
        match flaw.reason {
            Reason::Newer => return refusal(flaw),
            Reason::Command { .. } => self.take_refused(gap)?,
            // The server stops at a crash's hole. What lies past it never followed from what is before.
            _ if *verdict != Verdict::Damage && !self.plan.salvage => {
                self.first_omission.get_or_insert(flaw.offset);
                self.skipped.extend(Some(flaw.offset..self.subject.len).filter(|rest| !rest.is_empty()));
                return Ok(ControlFlow::Break(()));
            }
            _ => {
                self.pass_over(flaw.offset..*end, format_args!("{}", flaw.reason))?;
                if gap.state.chain.is_none() && *end < self.subject.len {
                    self.follow_damaged_select(flaw.offset..*end)?;
                }
            }
        }
        Ok(ControlFlow::Continue(()))
    }

    /// A command that aofd does not have, or the transaction that it is in. Either may be dropped by its
    /// own offset. A SELECT inside is kept in any case, since later writes rely on it.
    fn take_refused(&mut self, Gap { flaw, end, .. }: &Gap) -> io::Result<()> {
        let bytes = FileReader::new(&self.subject.file, flaw.offset).bytes(end - flaw.offset)?;
        let keeps_the_rest = flaw.part > flaw.offset && self.plan.drop.contains(&flaw.part);
        if self.plan.drop.contains(&flaw.offset) {
            self.note_dropped(flaw.offset, flaw.reason.to_string());
        } else if !keeps_the_rest {
            self.pass_over(flaw.offset..*end, format_args!("{}", flaw.reason))?;
        }
        let mut frames = Batch::default();
        let mut at = 0;
        while at < bytes.len() {
            if bytes[at] == b'#' {
                at += memchr::memchr(b'\n', &bytes[at..]).unwrap_or(bytes.len()) + 1;
                continue;
            }
            frames.clear();
            let Ok(Some(next)) = frames.parse(&bytes, at, Limits::WIDEST, &mut Progress::default()) else {
                break;
            };
            let args = frames.args(0, &bytes);
            let offset = flaw.offset + at as u64;
            match table::resolve(args) {
                Ok(command) if keeps_the_rest => {
                    self.take_command(command, args, offset..flaw.offset + next as u64)?
                }
                Ok(command) if command.name == "select" => self.select(args.at(1))?,
                Err(_) if keeps_the_rest && self.plan.drop.contains(&offset) => {
                    self.note_dropped(offset, show::command(args));
                }
                Err(error) if keeps_the_rest => {
                    self.pass_over(offset..flaw.offset + next as u64, format_args!("{error}"))?;
                }
                _ => {}
            }
            at = next;
        }
        Ok(())
    }

    /// A plain log has no headers to say the database, so a SELECT among the damage is all there is.
    fn follow_damaged_select(&mut self, gap: Range<u64>) -> io::Result<()> {
        self.may_lack_a_select = true;
        let start = gap.start.max(gap.end.saturating_sub(SEARCHED_BYTES));
        let bytes = FileReader::new(&self.subject.file, start).bytes(gap.end - start)?;
        let Some(at) = memchr::memmem::rfind(&bytes, b"\r\nSELECT\r\n$") else { return Ok(()) };
        let db = bytes[at..].split(|&byte| byte == b'\n').nth(3).and_then(|line| line.strip_suffix(b"\r"));
        match db.filter(|db| (1..=5).contains(&db.len()) && db.iter().all(u8::is_ascii_digit)) {
            Some(db) => self.select(db),
            None => Ok(()),
        }
    }

    /// The mark of what was kept: the subject's own, as far as the two are the same.
    fn mark(&self) -> io::Result<Mark> {
        let subject = self.subject;
        let same_to = self.first_omission.unwrap_or(subject.len);
        let mut scanner = Scanner::new(&subject.file, subject.start..same_to, subject.state);
        let mut commands = 0;
        loop {
            match scanner.next_run() {
                Ok(Some(run)) => commands += run.commands.len() as u64,
                Ok(None) | Err(Stop::Flaw(_)) => break,
                Err(Stop::Io(error)) => return Err(error),
            }
        }
        let preamble = subject.loaded().cloned();
        let prefix =
            Replayed { preamble, end: scanner.offset(), state: scanner.state, ..Replayed::default() };
        let mark = marks::of_log(&subject.file, &prefix, None)?.mark;
        Ok(if commands == self.commands { mark } else { branch(mark) })
    }

    fn finish(mut self, mark: Mark, salvaged: Option<Salvaged>) -> io::Result<Copied> {
        if let Some(missed) =
            self.plan.drop.iter().find(|&&at| self.dropped.iter().all(|dropped| dropped.0 != at))
        {
            return refusal(format_args!(
                "no write starts at byte {missed}, in the part of the log that is kept; --list shows the offsets"
            ));
        } else if self.commands == 0 && self.subject.start == 0 {
            // An empty log would give way to a snapshot.
            self.select(b"0")?;
        }
        let (store, notes) = self.model.finish();
        if !notes.harmed.is_empty() && !self.plan.force {
            return refusal(format_args!(
                "without what is dropped, later writes would be lost: {}. Drop those too, or add --force",
                notes.harmed.listed()
            ));
        }
        if let Some(output) = self.output {
            output.finish(&mark)?;
        }
        Ok(Copied {
            store,
            mark,
            salvaged,
            writes: self.writes,
            dropped: self.dropped.into_iter().map(|(_, shown)| shown).collect(),
            skipped: self.skipped,
            may_lack_a_select: self.may_lack_a_select,
            notes,
        })
    }
}
