//! Looks past a flaw for something intact, a window at a time.

use std::io;
use std::ops::Range;

use super::{Reason, Scanner, State, Stop};
use crate::aof::header::{self, Header, Parsed};
use crate::command::Flags;
use crate::os::disk::{File, FileReader};

const WINDOW: u64 = 64 << 10;

/// Calls `examine` with the offset of each `needle` and the bytes from there, a header's worth or
/// all that are left, until it finds something.
fn find<T>(
    file: &dyn File,
    range: Range<u64>,
    needle: &[u8],
    mut examine: impl FnMut(u64, &[u8]) -> io::Result<Option<T>>,
) -> io::Result<Option<T>> {
    for start in range.clone().step_by(WINDOW as usize) {
        let window =
            FileReader::new(file, start).bytes((WINDOW + header::LONGEST as u64).min(range.end - start))?;
        for index in memchr::memmem::find_iter(&window, needle).take_while(|&index| (index as u64) < WINDOW) {
            if let Some(found) = examine(start + index as u64, &window[index..])? {
                return Ok(Some(found));
            }
        }
    }
    Ok(None)
}

/// The first intact header in `range` that `accept` takes, with its actual offset.
pub fn find_header(
    file: &dyn File,
    range: Range<u64>,
    mut accept: impl FnMut(u64, &Header) -> bool,
) -> io::Result<Option<(u64, Header)>> {
    find(file, range, header::LEAD, |offset, bytes| match Header::parse(bytes) {
        Parsed::Header(header, ..) if accept(offset, &header) => Ok(Some((offset, header))),
        _ => Ok(None),
    })
}

/// Where the zeros at the end of `range` begin.
pub fn end_of_data(file: &dyn File, mut range: Range<u64>) -> io::Result<u64> {
    while !range.is_empty() {
        let start = range.end.saturating_sub(WINDOW).max(range.start);
        let window = FileReader::new(file, start).bytes(range.end - start)?;
        if let Some(last) = window.iter().rposition(|&byte| byte != 0) {
            return Ok(start + last as u64 + 1);
        }
        range.end = start;
    }
    Ok(range.start)
}

/// The start of the first stretch of plain commands in `range` that has a write in it. With
/// `to_the_end`, only a stretch that reaches the end of the range counts.
pub fn find_commands(file: &dyn File, range: Range<u64>, to_the_end: bool) -> io::Result<Option<u64>> {
    let mut examined = range.start;
    find(file, range.clone(), b"*", |offset, bytes| {
        let digits = bytes[1..].iter().take_while(|byte| byte.is_ascii_digit()).count();
        if offset < examined || digits == 0 || !bytes[1 + digits..].starts_with(b"\r\n$") {
            return Ok(None);
        }
        let mut scanner = Scanner::new(file, offset..range.end, State::default());
        let mut start = offset;
        let mut wrote = false;
        loop {
            match scanner.next_run() {
                Ok(Some(run)) => wrote |= run.commands.iter().any(|command| command.is(Flags::WRITE)),
                Ok(None) => return Ok(wrote.then_some(start)),
                // The stretch began inside a transaction, whose first part is lost.
                Err(Stop::Flaw(flaw))
                    if matches!(flaw.reason, Reason::Nesting)
                        && flaw.part == flaw.offset
                        && start == offset =>
                {
                    start = flaw.offset + b"*1\r\n$4\r\nEXEC\r\n".len() as u64;
                    scanner = Scanner::new(file, start..range.end, State::default());
                    wrote = false;
                }
                Err(Stop::Flaw(flaw)) => {
                    examined = flaw.part;
                    return Ok((wrote && !to_the_end).then_some(start));
                }
                Err(Stop::Io(error)) => return Err(error),
            }
        }
    })
}
