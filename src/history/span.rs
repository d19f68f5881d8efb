//! Telling files by their bytes, where they have no mark: Redis's files, and plain logs.

use std::io;
use std::ops::Range;

use crc_fast::{CrcAlgorithm, Digest};

use super::mark::Mark;
use crate::os::disk::{File, FileReader};

const SAMPLE_BYTES: u64 = 4096;
const READ_BYTES: u64 = 256 << 10;

/// Tells one state of a log from another, wherever the file is copied to.
pub fn fingerprint(file: &dyn File) -> io::Result<String> {
    let len = file.stat()?.len;
    let tail = FileReader::new(file, len.saturating_sub(SAMPLE_BYTES)).bytes(SAMPLE_BYTES)?;
    Ok(format!("{len}:{:08x}", crc_fast::crc32_iscsi(&tail)))
}

/// What is sure of a log whose end a power cut may yet take, garble or lengthen.
#[derive(Clone)]
pub struct Unsure {
    /// These bytes will not change.
    pub lasting: Range<u64>,
    pub longest: u64,
}

impl Unsure {
    /// As [`fingerprint`].
    pub fn fingerprint(&self, file: &dyn File) -> io::Result<String> {
        let synced = self.lasting.end;
        let start = self.lasting.start.max(synced.saturating_sub(SAMPLE_BYTES)).min(synced);
        let checksum = Span::read(file, start..synced)?.checksum();
        Ok(format!("{start}-{synced}-{}:{checksum:08x}", self.longest.max(file.stat()?.len)))
    }
}

/// Whether `file` is the one that `print`, of either kind, was taken from.
pub fn has_fingerprint(file: &dyn File, print: &str) -> io::Result<bool> {
    let (lengths, checksum) = print.split_once(':').unwrap_or_default();
    let lengths: Vec<u64> = lengths.split('-').map_while(|number| number.parse().ok()).collect();
    let [start, synced, len] = lengths[..] else { return Ok(fingerprint(file)? == print) };
    Ok((synced..=len).contains(&file.stat()?.len)
        && format!("{:08x}", Span::read(file, start..synced)?.checksum()) == checksum)
}

/// Both ends of a file's first `len` bytes, and that length. In a snapshot the one end has the time
/// and the other the checksum.
pub fn sample(file: &dyn File, len: u64) -> io::Result<Vec<u8>> {
    let size = SAMPLE_BYTES.min(len);
    let mut bytes = FileReader::new(file, 0).bytes(size)?;
    bytes.extend(FileReader::new(file, len - size).bytes(size)?);
    bytes.extend(len.to_le_bytes());
    Ok(bytes)
}

/// The running checksum of a part of a file.
#[derive(Clone, Copy)]
pub struct Span {
    start: u64,
    end: u64,
    digest: Digest,
}

impl Span {
    pub fn starting_at(start: u64) -> Self {
        Self { start, end: start, digest: Digest::new(CrcAlgorithm::Crc32Iscsi) }
    }

    /// It ends early if the file does.
    pub fn read(file: &dyn File, range: Range<u64>) -> io::Result<Self> {
        let mut span = Self::starting_at(range.start);
        while span.end < range.end {
            let bytes = FileReader::new(file, span.end).bytes(READ_BYTES.min(range.end - span.end))?;
            if bytes.is_empty() {
                break;
            }
            span.extend(&bytes);
        }
        Ok(span)
    }

    pub fn extend(&mut self, bytes: &[u8]) {
        if !bytes.is_empty() {
            self.digest.update(bytes);
            self.end += bytes.len() as u64;
        }
    }

    pub fn range(&self) -> Range<u64> {
        self.start..self.end
    }

    pub fn checksum(&self) -> u32 {
        self.digest.finalize() as u32
    }
}

/// Says, from outside a plain log, that where it has these bytes it has reached this mark.
#[derive(Clone, Debug)]
pub struct Anchor {
    pub range: Range<u64>,
    checksum: u32,
    pub mark: Mark,
}

impl Anchor {
    pub fn new(span: &Span, mark: Mark) -> Self {
        Self { range: span.range(), checksum: span.checksum(), mark }
    }

    pub fn holds_in(&self, file: &dyn File) -> io::Result<bool> {
        let span = Span::read(file, self.range.clone())?;
        Ok(span.range() == self.range && span.checksum() == self.checksum)
    }

    pub fn encode(&self) -> String {
        format!("{:x} {:x} {:08x} {}", self.range.start, self.range.end, self.checksum, self.mark.encode())
    }

    pub fn decode(text: &str) -> Option<Self> {
        let mut words = text.splitn(4, ' ');
        let mut number = || u64::from_str_radix(words.next()?, 16).ok();
        let range = number()?..number()?;
        let checksum = u32::try_from(number()?).ok()?;
        let mark = Mark::decode(words.next()?)?;
        (!range.is_empty()).then_some(Self { range, checksum, mark })
    }
}
