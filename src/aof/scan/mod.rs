//! Reads a log's commands. The loader and the check tool share it, so they agree on every file.
//!
//! Nothing is yielded until it is known to be whole: a checksummed batch is verified first, and a
//! transaction is held back until its EXEC. Memory follows the largest batch, not the file.

mod flaw;
mod search;
mod verdict;
mod walk;

use std::io;
use std::ops::Range;

pub use flaw::{Flaw, Reason, Stop};
pub use verdict::{Verdict, judge, lost_end};
pub use walk::{Found, Gap, first_intact_after, readable_in, walk};

use super::fields;
use super::header::{self, Chain, Header, Kind, LogId, Parsed};
use super::record::Record;
use super::space;
use crate::command::{Command, Error, Flags, table};
use crate::history::Mark;
use crate::os::disk::File;
use crate::rdb;
use crate::resp::{Args, Batch, Limits, Progress, quote};

const FIRST_READ: usize = 4 << 10;
const LARGEST_READ: usize = 256 << 10;
const QUOTED_BYTES: usize = 128;
const RUN_COMMANDS: usize = 256;
/// Redis reads comment lines into a buffer of this size.
const LONGEST_COMMENT: usize = 1024;

/// What the bytes so far say about those to come.
#[derive(Clone, Copy, Debug, Default)]
pub struct State {
    /// `Some` where only a header may come next.
    pub chain: Option<Chain>,
    /// The file may not end here.
    pub in_base: bool,
    /// How much of the file the headers so far call synced.
    pub attested: u64,
    /// The last batch is not among them.
    pub unsealed: bool,
    /// What to add to an offset to get the one that headers state. Not zero only past a gap.
    pub shift: i64,
    pub record: Option<Record>,
    /// The last mark that the file states, and the offset up to which that is all it holds.
    pub mark: Option<Mark>,
    pub marked_to: u64,
    /// Where the preamble or the last header's batch ends.
    pub checked_to: u64,
    /// Where the last batch ends that is more than a seal.
    pub data_end: u64,
}

impl State {
    /// The state after a preamble, or `None` if that should have had a checksum and has none.
    pub fn after(preamble: &rdb::Loaded) -> Option<Self> {
        let id = preamble.aux(fields::LOG_ID).and_then(|id| u32::from_str_radix(id, 16).ok()).map(LogId);
        let state = Self {
            chain: id.map(Chain::start),
            in_base: id.is_some(),
            attested: preamble.bytes,
            mark: preamble.aux(fields::MARK).and_then(Mark::decode),
            marked_to: preamble.bytes,
            checked_to: preamble.bytes,
            ..Self::default()
        };
        (id.is_none() || preamble.checksummed).then_some(state)
    }

    /// Takes in what a verified batch, which lies at `place` with its header, says of the history.
    #[inline]
    fn note_mark(&mut self, header: &Header, batch: &[u8], place: Range<u64>) {
        if let Some(mark) = header::read_mark_line(batch) {
            self.mark = Some(mark);
        } else if let Some(mark) = &mut self.mark
            && header.position > 0
        {
            mark.move_to(header.position);
        } else if !batch.is_empty() || self.marked_to != place.start {
            return;
        }
        self.marked_to = place.end;
    }
}

/// Commands in a row that share a time. MULTI and EXEC are among them.
pub struct Run<'a> {
    input: &'a [u8],
    frames: &'a Batch,
    pub commands: &'a [&'static Command],
    base: u64,
    /// The last timestamp before them.
    pub time: Option<i64>,
    /// The database selected before them, if they begin a batch whose header says.
    pub db: Option<u32>,
}

impl<'a> Run<'a> {
    #[inline]
    pub fn args(&self, index: usize) -> Args<'a> {
        self.frames.args(index, self.input)
    }

    pub fn offsets(&self, index: usize) -> Range<u64> {
        let range = self.frames.range(index);
        self.base + range.start as u64..self.base + range.end as u64
    }
}

enum Unit {
    Taken,
    /// A timestamp, which must start a run of its own.
    Stamp,
    /// The unit is at least this long, and goes past what was read. Its last part starts at the index.
    Short {
        needs: usize,
        part: usize,
    },
}

pub struct Scanner<'f> {
    file: &'f dyn File,
    file_len: u64,
    /// Holds the file from offset `base` to `filled`. The next unit starts at `at`.
    buffer: Vec<u8>,
    base: u64,
    filled: usize,
    at: usize,
    /// The index at which the verified batch ends, or at most `at` outside one.
    batch_end: usize,
    frames: Batch,
    commands: Vec<&'static Command>,
    time: Option<i64>,
    db: Option<u32>,
    pub state: State,
}

impl<'f> Scanner<'f> {
    /// Scans the part of `file` in `range`.
    pub fn new(file: &'f dyn File, range: Range<u64>, state: State) -> Self {
        let (buffer, frames, commands) = Default::default();
        let base = range.start;
        let file_len = range.end;
        Self {
            file,
            file_len,
            buffer,
            base,
            filled: 0,
            at: 0,
            batch_end: 0,
            frames,
            commands,
            time: None,
            db: None,
            state,
        }
    }

    /// The end of the last whole unit.
    pub fn offset(&self) -> u64 {
        self.base + self.at as u64
    }

    /// The next commands, or `None` at a clean end.
    pub fn next_run(&mut self) -> Result<Option<Run<'_>>, Stop> {
        self.frames.clear();
        self.commands.clear();
        while self.commands.len() < RUN_COMMANDS {
            let whole = self.commands.len();
            let unit = self.take_unit();
            if let Ok(Unit::Taken) = unit {
                continue;
            }
            self.frames.truncate(whole);
            self.commands.truncate(whole);
            match unit {
                // Whatever it is will be met again at the start of the next run.
                _ if whole > 0 => break,
                Ok(Unit::Short { needs, .. }) if self.at >= self.batch_end && self.fill(needs)? => {}
                Ok(Unit::Short { .. }) if self.offset() == self.file_len && !self.state.in_base => {
                    return Ok(None);
                }
                Ok(Unit::Short { part, .. }) => return Err(self.flaw(Reason::Torn, part).into()),
                Ok(Unit::Taken | Unit::Stamp) => {}
                Err(_) if self.is_at_final_space()? => return Ok(None),
                Err(flaw) => return Err(flaw.into()),
            }
        }
        let input = &self.buffer[..];
        let frames = &self.frames;
        let commands = &self.commands[..];
        Ok(Some(Run { input, frames, commands, base: self.base, time: self.time, db: self.db.take() }))
    }

    /// Whether nothing but space is left. In a log that is in use, that may have been written over since it was read.
    fn is_at_final_space(&self) -> io::Result<bool> {
        let expects_header = self.state.chain.is_some() && !self.state.in_base && self.at >= self.batch_end;
        if !expects_header || !self.buffer[self.at..self.filled].starts_with(&[space::FILLER; 2]) {
            return Ok(false);
        }
        let offset = self.offset();
        Ok(space::fills(self.file, offset..self.file_len)? || !space::fills(self.file, offset..offset + 2)?)
    }

    /// The flaw of a header or a batch that has these `bytes`. A copy of a log in use can have space where the
    /// writer had not yet been, and later batches after it. Its record was read before either.
    #[cold]
    fn flaw_in(&self, bytes: &[u8], reason: Reason) -> Flaw {
        let stated = self.offset().wrapping_add_signed(self.state.shift);
        let is_recent =
            self.state.chain.is_some() && self.state.record.is_some_and(|record| record.synced <= stated);
        self.flaw(if is_recent && space::shows_in(bytes) { Reason::Unfinished } else { reason }, self.at)
    }

    /// Reads more, if the file has `needs` bytes from the unit's start. Indexes are kept otherwise.
    fn fill(&mut self, needs: usize) -> io::Result<bool> {
        let left = self.file_len - self.offset();
        let held = self.filled - self.at;
        if left <= held as u64 || left < needs as u64 {
            return Ok(false);
        }
        self.buffer.copy_within(self.at..self.filled, 0);
        self.base = self.offset();
        self.filled = held;
        self.at = 0;
        self.batch_end = 0;
        // Doubling what is held keeps the re-parsing of a long unit linear.
        let usual = (self.buffer.len() * 4).clamp(FIRST_READ, LARGEST_READ);
        let wanted = (needs.max(held * 2).max(usual) as u64).min(left) as usize;
        self.buffer.resize(wanted, 0);
        while self.filled < wanted {
            match self.file.read_at(&mut self.buffer[self.filled..], self.base + self.filled as u64)? {
                0 => {
                    return Err(io::Error::new(
                        io::ErrorKind::UnexpectedEof,
                        "the file shrank while it was read",
                    ));
                }
                read => self.filled += read,
            }
        }
        Ok(true)
    }

    #[cold]
    fn flaw(&self, reason: Reason, part: usize) -> Flaw {
        let synced = self.state.in_base || self.at < self.batch_end;
        Flaw { offset: self.offset(), part: self.base + part as u64, reason, synced }
    }

    /// Goes on after a well-formed command that cannot be replayed.
    fn skip_to(&mut self, offset: u64) {
        self.at = (offset - self.base) as usize;
    }

    #[inline]
    fn take_unit(&mut self) -> Result<Unit, Flaw> {
        let verified = self.at < self.batch_end;
        let end = if verified { self.batch_end } else { self.filled };
        match self.buffer[self.at..end].first() {
            None => Ok(Unit::Short { needs: 1, part: self.at }),
            Some(b'*') if verified || self.state.chain.is_none() => self.take_commands(end),
            Some(_) if !verified && self.state.chain.is_some() => self.take_header(),
            Some(b'#') => self.take_comment(end),
            Some(&byte) => Err(self.flaw(Reason::Byte(byte), self.at)),
        }
    }

    /// The length of the comment line at `at`, or `None` if it is not all there.
    fn comment_len(&self, at: usize, end: usize) -> Result<Option<usize>, Flaw> {
        let window = &self.buffer[at..end.min(at + LONGEST_COMMENT)];
        let text = window.iter().take_while(|byte| !byte.is_ascii_control() || **byte == b'\t').count();
        match window[text..] {
            [b'\r', b'\n', ..] => Ok(Some(text + 2)),
            [b'\n', ..] => Ok(Some(text + 1)),
            [] | [b'\r'] if window.len() < LONGEST_COMMENT => Ok(None),
            _ => Err(self.flaw(Reason::Comment, at)),
        }
    }

    fn take_comment(&mut self, end: usize) -> Result<Unit, Flaw> {
        let Some(len) = self.comment_len(self.at, end)? else {
            return Ok(Unit::Short { needs: 0, part: self.at });
        };
        let line = &self.buffer[self.at..][..len];
        if let Some(time) = header::read_stamp(line) {
            if !self.commands.is_empty() {
                return Ok(Unit::Stamp);
            }
            self.time = Some(time);
        } else if header::resembles(line) && self.at >= self.batch_end {
            return self.take_header();
        }
        self.at += len;
        Ok(Unit::Taken)
    }

    fn take_header(&mut self) -> Result<Unit, Flaw> {
        let input = &self.buffer[self.at..self.filled];
        let (header, check, line) = match Header::parse(input) {
            Parsed::Header(header, check, line) => (header, check, line),
            Parsed::Incomplete => return Ok(Unit::Short { needs: 0, part: self.at }),
            Parsed::Newer => return Err(self.flaw(Reason::Newer, self.at)),
            Parsed::Invalid if input[0] == b'*' => return Err(self.flaw(Reason::Unchecked, self.at)),
            Parsed::Invalid => {
                let line = input.split(|&byte| byte == b'\n').next().unwrap_or_default();
                return Err(self.flaw_in(line, Reason::Header));
            }
        };
        let linked = match self.state.chain {
            Some(chain) => {
                header.id == chain.id
                    && (header.previous == chain.previous || self.state.in_base && header.previous == 0)
            }
            None => header.previous == 0 || header.kind == Kind::Plain,
        };
        if header.offset != self.offset().wrapping_add_signed(self.state.shift) {
            return Err(self.flaw(Reason::Misplaced(header), self.at));
        } else if !linked {
            return Err(self.flaw(Reason::Unlinked, self.at));
        }
        self.state.in_base |= header.kind == Kind::Rewritten;
        let needs = line.saturating_add(usize::try_from(header.len).unwrap_or(usize::MAX));
        let Some(batch) = input.get(line..needs) else { return Ok(Unit::Short { needs, part: self.at }) };
        let place = self.offset()..self.offset() + needs as u64;
        if header.kind == Kind::Record {
            // Its slots change, and have their own checks. They say nothing of what may come next.
            self.state.record = Record::read(header.id, place.start + line as u64, batch);
            self.state.chain = Some(Chain { id: header.id, previous: check });
            self.state.checked_to = place.end;
            self.state.note_mark(&header, &[], place);
            self.at += needs;
            return Ok(Unit::Taken);
        } else if header::checksum(&[batch]) != header.checksum {
            return Err(self.flaw_in(batch, Reason::Checksum));
        }
        self.state.checked_to = place.end;
        if header.len > 0 {
            self.state.data_end = place.end;
        }
        self.state.note_mark(&header, batch, place);
        self.state.chain = (header.kind != Kind::Plain).then_some(Chain { id: header.id, previous: check });
        self.state.in_base = header.kind == Kind::Rewritten;
        self.state.attested = self.state.attested.max(header.synced);
        if header.len > 0 && self.commands.is_empty() {
            self.db = Some(header.db);
        } else if header.kind == Kind::Plain && self.commands.is_empty() {
            // It may be that of a batch with only a mark in it.
            self.db = None;
        }
        self.state.unsealed = header.len > 0 || header.synced < header.offset;
        self.batch_end = self.at + needs;
        self.at += line;
        Ok(Unit::Taken)
    }

    /// One command, or one whole transaction.
    #[inline]
    fn take_commands(&mut self, end: usize) -> Result<Unit, Flaw> {
        let mut next = self.at;
        let mut open = false;
        let mut refused = None;
        loop {
            let input = &self.buffer[..end];
            let part = next;
            let mut progress = Progress::default();
            let parsed = match input.get(part) {
                Some(b'*') => self.frames.parse(input, part, Limits::WIDEST, &mut progress),
                // Redis may put a timestamp inside a transaction.
                Some(b'#') => Ok(self.comment_len(part, end)?.map(|len| part + len)),
                Some(&byte) => return Err(self.flaw(Reason::Byte(byte), part)),
                None => Ok(None),
            };
            next = match parsed {
                Ok(Some(next)) => next,
                Ok(None) => return Ok(Unit::Short { needs: part - self.at + progress.needs, part }),
                Err(error) => return Err(self.flaw(Reason::Protocol(error), part)),
            };
            if self.frames.len() > self.commands.len() {
                let command = table::resolve_recorded(self.frames.args(self.commands.len(), input));
                if let Ok(command) = &command
                    && command.is(Flags::OPENS | Flags::COMMITS)
                {
                    if command.is(Flags::OPENS) == open {
                        return Err(self.flaw(Reason::Nesting, part));
                    }
                    open = !open;
                }
                match command {
                    Ok(command) => self.commands.push(command),
                    Err(error) => {
                        let key = self.frames.args(self.commands.len(), input).get(1).unwrap_or_default();
                        let error =
                            Error::new(format!("{error}, on {}", quote(&key[..key.len().min(QUOTED_BYTES)])));
                        self.frames.truncate(self.commands.len());
                        refused = refused.or(Some((error, part)));
                    }
                }
            } else if input[part] == b'*' {
                return Err(self.flaw(Reason::Protocol(crate::resp::ProtocolError::ArgumentCount), part));
            }
            if !open {
                break;
            }
        }
        if let Some((error, part)) = refused {
            return Err(self.flaw(Reason::Command { error, end: self.base + next as u64 }, part));
        }
        self.at = next;
        Ok(Unit::Taken)
    }
}
