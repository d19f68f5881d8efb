//! Reads a whole log, going on past each flaw from the next thing that is intact.

use std::io;
use std::ops::{ControlFlow, Range};

use super::search::{find_commands, find_header};
use super::{Flaw, Reason, Run, Scanner, State, Stop, Verdict, judge};
use crate::aof::header::{Chain, Kind};
use crate::os::disk::File;

/// Bytes that yield no commands.
#[derive(Clone, Debug)]
pub struct Gap {
    pub flaw: Flaw,
    pub verdict: Verdict,
    /// Where reading goes on. It is the flaw's own offset if bytes are only missing.
    pub end: u64,
    /// The database that is selected after the gap, if a header says.
    pub db: Option<u32>,
    /// The state before the gap.
    pub state: State,
}

pub enum Found<'a> {
    Run(Run<'a>),
    Gap(Gap),
}

/// Returns the state at the end, or where `visit` broke off.
pub fn walk(
    file: &dyn File,
    range: Range<u64>,
    state: State,
    mut visit: impl FnMut(Found) -> io::Result<ControlFlow<()>>,
) -> io::Result<State> {
    let (len, mut scanner) = (range.end, Scanner::new(file, range, state));
    loop {
        let flow = match scanner.next_run() {
            Ok(Some(run)) => visit(Found::Run(run))?,
            Ok(None) => ControlFlow::Break(()),
            Err(Stop::Io(error)) => return Err(error),
            Err(Stop::Flaw(mut flaw)) => {
                let state = scanner.state;
                let verdict = judge(file, len, &mut flaw, state)?;
                let db = pass_over(&mut scanner, &flaw, verdict)?;
                visit(Found::Gap(Gap { flaw, verdict, end: scanner.offset(), db, state }))?
            }
        };
        if flow.is_break() {
            return Ok(scanner.state);
        }
    }
}

/// Moves the scanner past a flaw, and returns the database that is selected there if it is known.
fn pass_over(scanner: &mut Scanner, flaw: &Flaw, verdict: Verdict) -> io::Result<Option<u32>> {
    if let Reason::Command { end, .. } = flaw.reason {
        scanner.skip_to(end);
        return Ok(None);
    }
    let (file, len, state) = (scanner.file, scanner.file_len, scanner.state);
    let (id, stated) = (state.chain.map(|chain| chain.id), flaw.offset.wrapping_add_signed(state.shift));
    // A header written before the flaw's place is a repeat, or a copy inside a value.
    let header = find_header(file, flaw.offset..len, |offset, header| {
        let later = if offset == flaw.offset { header.offset > stated } else { header.offset >= stated };
        later && (offset == header.offset || id.map_or(verdict == Verdict::Damage, |id| id == header.id))
    })?;
    let before_header = header.map_or(len, |(offset, _)| offset);
    let commands = match flaw.reason {
        _ if verdict == Verdict::Tail => None,
        Reason::Unchecked if header.is_none() => Some(flaw.offset),
        Reason::Nesting if flaw.part > flaw.offset => Some(flaw.part),
        _ if id.is_none() && !state.in_base => find_commands(file, flaw.part + 1..before_header, false)?,
        _ => None,
    };
    let (offset, next, db) = match (commands, header) {
        (Some(offset), _) => (offset, State { shift: state.shift, ..State::default() }, None),
        (None, Some((offset, header))) => {
            let chain = Some(Chain { id: header.id, previous: header.previous });
            let shift = header.offset.wrapping_sub(offset) as i64;
            (
                offset,
                State { chain, shift, ..State::default() },
                Some(header.db).filter(|_| header.kind != Kind::Plain),
            )
        }
        (None, None) => (len, State::default(), None),
    };
    *scanner = Scanner { time: scanner.time, ..Scanner::new(file, offset..len, next) };
    Ok(db)
}
