//! Whether a flaw is the tail that a crash leaves, which may be cut, or damage, which may not.
//!
//! With checksums the file says: it is damage if any later header calls those bytes synced.
//! Its record also says how far it once went, so an end that is gone is not taken for a crash's.
//! Without, the only sign is what follows: a crash leaves no intact write after the flaw.

use std::io;
use std::ops::Range;

use super::search::{end_of_data, find_commands, find_header};
use super::{Flaw, Reason, Scanner, State, Stop};
use crate::aof::header::Kind;
use crate::aof::space;
use crate::os::disk::{File, FileReader};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Tail,
    /// Synced bytes are gone from the end. What is left is whole, and may be loaded if that is allowed.
    LostEnd,
    Damage,
}

/// Judges a flaw met in `state`, and gives it a plainer reason if it is a run of zeros.
pub fn judge(file: &dyn File, len: u64, flaw: &mut Flaw, state: State) -> io::Result<Verdict> {
    match flaw.reason {
        Reason::LostEnd { .. } => return Ok(Verdict::LostEnd),
        Reason::Unfinished if !flaw.synced => return Ok(Verdict::Tail),
        _ => {}
    }
    let end = end_of_data(file, flaw.offset..len)?;
    if end < len && (end == flaw.offset || is_torn_at(file, flaw.offset..end, state)?) {
        flaw.reason = Reason::Zeros;
    }
    if is_damage(file, end, flaw, state)? {
        return Ok(Verdict::Damage);
    }
    let stated_len = len.wrapping_add_signed(state.shift);
    match missing_from(file, flaw.offset..len, &state)? {
        None => Ok(Verdict::Tail),
        Some((missing, synced))
            if synced > stated_len || end < len || matches!(flaw.reason, Reason::Torn) =>
        {
            flaw.reason = Reason::LostEnd { missing };
            Ok(Verdict::LostEnd)
        }
        Some(_) => Ok(Verdict::Damage),
    }
}

/// The flaw of a file that ends cleanly, though it was once synced further. It has only `space` after that end.
pub fn lost_end(file: &dyn File, space: Range<u64>, state: &State) -> io::Result<Option<Flaw>> {
    let offset = space.start;
    let flaw =
        |(missing, _)| Flaw { offset, part: offset, reason: Reason::LostEnd { missing }, synced: false };
    Ok(missing_from(file, space, state)?.map(flaw))
}

/// If the record calls bytes synced that are in `rest` or past it: how many, and where they end.
fn missing_from(file: &dyn File, rest: Range<u64>, state: &State) -> io::Result<Option<(u64, u64)>> {
    let synced = state.record.map_or(0, |record| record.synced);
    let missing = synced.saturating_sub(rest.start.wrapping_add_signed(state.shift));
    // A log that is in use may have grown, and its record with it, since its length was taken.
    let has_grown = missing > 0
        && synced > rest.end
        && file.stat()?.len >= synced
        && !space::fills(file, rest.end..synced)?;
    Ok((missing > 0 && !has_grown).then_some((missing, synced)))
}

fn is_torn_at(file: &dyn File, range: Range<u64>, state: State) -> io::Result<bool> {
    match Scanner::new(file, range, state).next_run() {
        Err(Stop::Io(error)) => Err(error),
        outcome => Ok(matches!(outcome, Err(Stop::Flaw(Flaw { reason: Reason::Torn, .. })))),
    }
}

fn is_damage(file: &dyn File, end: u64, flaw: &Flaw, state: State) -> io::Result<bool> {
    let id = state.chain.map(|chain| chain.id);
    let beyond_any_crash = match flaw.reason {
        Reason::Command { .. } | Reason::Nesting | Reason::Newer => true,
        Reason::Misplaced(header) => id.is_none_or(|id| id == header.id),
        Reason::Unchecked => find_commands(file, flaw.offset..end, true)? == Some(flaw.offset),
        // Not the start of any log: it is some other file, or one whose first bytes are damaged. A file
        // of nothing but zeros is what a power cut can leave of a new one.
        Reason::Byte(_) => flaw.offset == 0,
        _ => false,
    };
    if flaw.synced || beyond_any_crash {
        return Ok(true);
    }
    let stated = flaw.offset.wrapping_add_signed(state.shift);
    let cut_short = matches!(flaw.reason, Reason::Torn | Reason::Zeros);
    // Where checksums are not known to be on, a header may be part of a value that was cut short.
    let mut plain_from = id.is_none().then_some(flaw.part + 1);
    let witness = find_header(file, flaw.offset..end, |offset, header| {
        let ours = id == Some(header.id) || offset == header.offset || (id.is_none() && !cut_short);
        if ours && header.offset >= stated {
            plain_from = (header.kind == Kind::Plain).then_some(offset);
        }
        ours && header.synced > stated
    })?;
    match (witness, plain_from) {
        (Some(_), _) => Ok(true),
        (None, Some(from)) => {
            Ok(find_commands(file, from..end, cut_short)?.is_some() || lost_its_signature(file, flaw)?)
        }
        (None, None) => Ok(false),
    }
}

/// A preamble whose first bytes became a comment's or a command's. Its fields give it away.
fn lost_its_signature(file: &dyn File, flaw: &Flaw) -> io::Result<bool> {
    Ok(flaw.offset == 0 && FileReader::new(file, 9).bytes(11)? == b"\xfa\x09redis-ver")
}
