//! Reads a whole log, going on past each flaw from the next thing that is intact.

use std::io;
use std::ops::{ControlFlow, Range};

use super::search::{find_commands, find_header};
use super::{Flaw, Reason, Run, Scanner, State, Stop, Verdict, judge, lost_end};
use crate::aof::header::{Chain, Header, read_stamp};
use crate::command::Flags;
use crate::os::disk::{File, FileReader};
use crate::resp::Args;

const LONGEST_STAMP: u64 = 32;

/// Bytes that yield no commands.
#[derive(Clone, Debug)]
pub struct Gap {
    pub flaw: Flaw,
    pub verdict: Verdict,
    /// Where reading goes on. It is the flaw's own offset if bytes are only missing.
    pub end: u64,
    /// The state before the gap.
    pub state: State,
}

pub enum Found<'a> {
    Run(Run<'a>),
    Gap(Box<Gap>),
}

/// Returns the state at the end, or where `visit` broke off.
pub fn walk(
    file: &dyn File,
    range: Range<u64>,
    state: State,
    mut visit: impl FnMut(Found) -> io::Result<ControlFlow<()>>,
) -> io::Result<State> {
    let len = range.end;
    let mut scanner = Scanner::new(file, range, state);
    loop {
        let flow = match scanner.next_run() {
            Ok(Some(run)) => visit(Found::Run(run))?,
            Ok(None) => {
                let state = scanner.state;
                if let Some(flaw) = lost_end(file, scanner.offset()..len, &state)? {
                    _ = visit(Found::Gap(Box::new(Gap {
                        flaw,
                        verdict: Verdict::LostEnd,
                        end: len,
                        state,
                    })))?;
                }
                ControlFlow::Break(())
            }
            Err(Stop::Io(error)) => return Err(error),
            Err(Stop::Flaw(mut flaw)) => {
                let state = scanner.state;
                let verdict = judge(file, len, &mut flaw, state)?;
                pass_over(&mut scanner, &flaw, verdict)?;
                visit(Found::Gap(Box::new(Gap { flaw, verdict, end: scanner.offset(), state })))?
            }
        };
        if flow.is_break() {
            return Ok(scanner.state);
        }
    }
}

/// Moves the scanner past a flaw.
fn pass_over(scanner: &mut Scanner, flaw: &Flaw, verdict: Verdict) -> io::Result<()> {
    if let Reason::Command { end, .. } = flaw.reason {
        scanner.skip_to(end);
        return Ok(());
    }
    let file = scanner.file;
    let len = scanner.file_len;
    let state = scanner.state;
    let id = state.chain.map(|chain| chain.id);
    let stated = flaw.offset.wrapping_add_signed(state.shift);
    // A header written before the flaw's place is a repeat, or a copy inside a value.
    let header = find_header(file, flaw.offset..len, |offset, header| {
        let later = if offset == flaw.offset { header.offset > stated } else { header.offset >= stated };
        later && (offset == header.offset || id.map_or(verdict == Verdict::Damage, |id| id == header.id))
    })?;
    let before_header = header.map_or(len, |(offset, _)| offset);
    let commands = match flaw.reason {
        _ if verdict != Verdict::Damage => None,
        Reason::Unchecked if header.is_none() => Some(flaw.offset),
        Reason::Nesting if flaw.part > flaw.offset => Some(flaw.part),
        _ if id.is_none() && !state.in_base => find_commands(file, flaw.part + 1..before_header, false)?,
        _ => None,
    };
    let (offset, next) = resumption(commands, header, len);
    let shift = if commands.is_some() { state.shift } else { next.shift };
    // A gap that reaches the end has accounted for all that the record speaks of.
    let record = state.record.filter(|_| offset < len && verdict == Verdict::Damage);
    let state = State { shift, record, ..next };
    *scanner = Scanner { time: scanner.time, ..Scanner::new(file, offset..len, state) };
    Ok(())
}

/// Where to go on, and in what state: at plain commands, or else at a header, or else at the end.
fn resumption(commands: Option<u64>, header: Option<(u64, Header)>, len: u64) -> (u64, State) {
    match (commands, header) {
        (None, Some((offset, header))) => {
            let chain = Some(Chain { id: header.id, previous: header.previous });
            (offset, State { chain, shift: header.offset.wrapping_sub(offset) as i64, ..State::default() })
        }
        (commands, _) => (commands.unwrap_or(len), State::default()),
    }
}

/// Where commands begin, when the preamble that would say is damaged.
pub fn first_intact_after(file: &dyn File, range: Range<u64>) -> io::Result<(u64, State)> {
    // One that is inside a value is not where it says it is. Nor is any, if bytes were dropped.
    let header = match find_header(file, range.clone(), |offset, header| offset == header.offset)? {
        None => find_header(file, range.clone(), |_, header| header.previous == 0 && header.offset > 0)?,
        in_place => in_place,
    };
    let commands = if header.is_none() { find_commands(file, range.clone(), true)? } else { None };
    let commands = commands.map(|start| with_stamp(file, start)).transpose()?;
    Ok(resumption(commands, header, range.end))
}

/// Where the timestamp starts that ends at `start`, or else `start`.
fn with_stamp(file: &dyn File, start: u64) -> io::Result<u64> {
    let from = start.saturating_sub(LONGEST_STAMP);
    let before = FileReader::new(file, from).bytes(start - from)?;
    let stamp = memchr::memrchr(b'#', &before).filter(|&at| read_stamp(&before[at..]).is_some());
    Ok(stamp.map_or(start, |at| from + at as u64))
}

/// Visits what still parses as a write inside a gap. None of it can be trusted.
pub fn readable_in(file: &dyn File, mut range: Range<u64>, mut visit: impl FnMut(Args)) -> io::Result<()> {
    while let Some(start) = find_commands(file, range.clone(), false)? {
        let mut scanner = Scanner::new(file, start..range.end, State::default());
        while let Ok(Some(run)) = scanner.next_run() {
            for index in (0..run.commands.len()).filter(|&index| run.commands[index].is(Flags::WRITE)) {
                visit(run.args(index));
            }
        }
        range.start = scanner.offset().max(start + 1);
    }
    Ok(())
}
