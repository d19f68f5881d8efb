//! The line that heads each checksummed batch. `docs/format.md` is its specification.
//!
//! ```text
//! #AOF2B <id> <offset> <length> <lag> <db> <position> <previous> <checksum> <check>\r\n
//! ```
//!
//! Version 1 has no position, and is still read.

use std::hash::{BuildHasher, RandomState};
use std::io::Write;

use crc_fast::{CrcAlgorithm, Digest, crc32_iscsi};

use crate::history::Mark;

pub const LEAD: &[u8] = b"#AOF";
const VERSION: u8 = b'2';
const MARK_LEAD: &str = "#MARK:";
/// No header is longer, in this version or a later one.
pub const LONGEST: usize = 256;
/// A space, eight digits and the line end.
const CHECK_BYTES: usize = 11;

/// Drawn at random for each file, so that a header from another log, or inside a value, is not ours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LogId(pub u32);

impl LogId {
    pub fn random() -> Self {
        Self(RandomState::new().hash_one(0) as u32)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Kind {
    Batch = b'B',
    /// Synced before the file got its name. The file cannot end in one, or right after one.
    Rewritten = b'R',
    /// Checksums end here.
    Plain = b'P',
    /// The batch is the [record](super::record) of how far the file was synced.
    Record = b'S',
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub kind: Kind,
    pub id: LogId,
    /// Where this line starts.
    pub offset: u64,
    /// The length of the batch, after this line.
    pub len: u64,
    /// How much of the file was synced when the line was written. It is stored as a lag.
    pub synced: u64,
    /// The database selected before the batch, so that salvage can go on after a gap.
    pub db: u32,
    /// Where the batch ends, on the timeline of the last mark line. Zero if that is not said.
    pub position: u64,
    /// The check of the header before, or zero if this one starts a chain.
    pub previous: u32,
    pub checksum: u32,
}

pub enum Parsed {
    /// With its own check, and the length of its line.
    Header(Header, u32, usize),
    /// Intact, but in a format from a later release.
    Newer,
    Incomplete,
    Invalid,
}

pub fn checksum(parts: &[&[u8]]) -> u32 {
    let mut digest = Digest::new(CrcAlgorithm::Crc32Iscsi);
    for part in parts.iter().filter(|part| !part.is_empty()) {
        digest.update(part);
    }
    digest.finalize() as u32
}

/// Never zero, which stands for no header.
fn check_of(text: &[u8]) -> u32 {
    crc32_iscsi(text).max(1)
}

/// Lower case only: a flipped bit must not give another spelling of the same number.
fn hex(digits: &[u8]) -> Option<u64> {
    let digit = |byte: u8| char::from(byte).to_digit(16).filter(|_| !byte.is_ascii_uppercase());
    let digits = Some(digits).filter(|digits| (1..=16).contains(&digits.len()))?;
    digits.iter().try_fold(0, |number, &byte| Some(number << 4 | u64::from(digit(byte)?)))
}

/// Whether a comment line was a header before it was damaged. One flip cannot hide both its ends.
pub fn resembles(line: &[u8]) -> bool {
    let last_fields = line.trim_ascii_end().rsplit(|&byte| byte == b' ').take(3);
    line.starts_with(LEAD)
        || last_fields.filter(|field| field.len() == 8 && hex(field).is_some()).count() == 3
}

impl Header {
    /// Replaces `line` with this header's, and returns its check.
    pub fn write(&self, line: &mut Vec<u8>) -> u32 {
        let Self { kind, id: LogId(id), offset, len, synced, db, position, previous, checksum } = *self;
        line.clear();
        line.extend(LEAD.iter().chain(&[VERSION, kind as u8]));
        _ = write!(
            line,
            " {id:08x} {offset:x} {len:x} {:x} {db:x} {position:x} {previous:08x} {checksum:08x}",
            offset - synced
        );
        let check = check_of(line);
        _ = write!(line, " {check:08x}\r\n");
        check
    }

    /// Reads the header that starts `input`.
    pub fn parse(input: &[u8]) -> Parsed {
        let window = &input[..input.len().min(LONGEST)];
        let Some(len) = memchr::memchr(b'\n', window).map(|end| end + 1) else {
            let plausible = window.len() < LONGEST && window.iter().zip(LEAD).all(|(a, b)| a == b);
            return if plausible { Parsed::Incomplete } else { Parsed::Invalid };
        };
        let (text, ending) = window[..len].split_at(len.saturating_sub(CHECK_BYTES));
        let check = check_of(text);
        match (text.strip_prefix(LEAD), ending) {
            (Some(fields), [b' ', digits @ .., b'\r', b'\n']) if hex(digits) == Some(check.into()) => {
                Self::from_fields(fields).map_or(Parsed::Newer, |header| Parsed::Header(header, check, len))
            }
            _ => Parsed::Invalid,
        }
    }

    fn from_fields(text: &[u8]) -> Option<Self> {
        let [version @ (b'1' | VERSION), kind, b' ', fields @ ..] = text else { return None };
        let kinds = [Kind::Batch, Kind::Rewritten, Kind::Plain, Kind::Record];
        let kind = kinds.into_iter().find(|known| *known as u8 == *kind)?;
        let mut fields = fields.split(|&byte| byte == b' ');
        let mut next = || hex(fields.next()?);
        let id = LogId(next()? as u32);
        let offset = next()?;
        let len = next()?;
        let lag = next()?;
        let db = next()? as u32;
        let position = if *version == VERSION { next()? } else { 0 };
        let previous = next()? as u32;
        let checksum = next()? as u32;
        let sane = offset.max(len) < 1 << 62 && position < 1 << 63;
        sane.then_some(Self {
            kind,
            id,
            offset,
            len,
            synced: offset.checked_sub(lag)?,
            db,
            position,
            previous,
            checksum,
        })
    }
}

/// The last header of a file, which the next must name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Chain {
    pub id: LogId,
    pub previous: u32,
}

impl Chain {
    pub fn start(id: LogId) -> Self {
        Self { id, previous: 0 }
    }
}

/// Begins a batch that is on another timeline than the one before, and gives the mark at its end.
pub fn mark_line(mark: &Mark) -> Vec<u8> {
    format!("{MARK_LEAD}{}\r\n", mark.encode()).into_bytes()
}

pub fn read_mark_line(batch: &[u8]) -> Option<Mark> {
    let rest = batch.strip_prefix(MARK_LEAD.as_bytes())?;
    Mark::decode(std::str::from_utf8(&rest[..memchr::memchr(b'\r', rest)?]).ok()?)
}

/// Redis's timestamp annotation.
pub fn stamp(seconds: i64) -> Vec<u8> {
    format!("#TS:{seconds}\r\n").into_bytes()
}

pub fn read_stamp(line: &[u8]) -> Option<i64> {
    crate::resp::number::parse_i64(line.strip_prefix(b"#TS:")?.trim_ascii_end())
}
