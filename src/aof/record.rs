//! The record of how far a log was synced. A file cannot show from its tail that it once went further.
//!
//! It lies ahead of the batches, so it travels with a copy, and a copy of a live log reads it before
//! the bytes that it speaks of. It has two slots, written in turn and with a sync between, so a torn
//! write spoils at most one. Each is a comment line of a fixed length.

use std::io;

use super::header::LogId;
use crate::os::disk::{File, FileReader};

const SLOT_LEAD: &str = "#SYNCED ";
const SLOT_BYTES: usize = SLOT_LEAD.len() + 16 + 1 + 8 + 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Record {
    id: LogId,
    /// Where the first slot starts.
    offset: u64,
    /// The slot that does not have the latest figure.
    spare: usize,
    /// Where the last write ends that is known to have been synced.
    pub synced: u64,
}

fn slot(LogId(id): LogId, synced: u64) -> Vec<u8> {
    let check = crc_fast::crc32_iscsi(format!("{id:08x} {synced:016x}").as_bytes());
    format!("{SLOT_LEAD}{synced:016x} {check:08x}\r\n").into_bytes()
}

fn read_slot(id: LogId, bytes: &[u8]) -> Option<u64> {
    let digits = std::str::from_utf8(bytes.get(SLOT_LEAD.len()..SLOT_LEAD.len() + 16)?).ok()?;
    u64::from_str_radix(digits, 16).ok().filter(|&synced| slot(id, synced) == bytes)
}

impl Record {
    /// The slots of a new record, which claims nothing.
    pub fn blank(id: LogId) -> Vec<u8> {
        slot(id, 0).repeat(2)
    }

    /// A slot that is spoilt claims nothing.
    pub fn read(id: LogId, offset: u64, slots: &[u8]) -> Option<Self> {
        let (first, second) =
            slots.split_at_checked(SLOT_BYTES).filter(|(_, second)| second.len() == SLOT_BYTES)?;
        let first = read_slot(id, first);
        let second = read_slot(id, second);
        Some(Self { id, offset, spare: usize::from(first > second), synced: first.max(second).unwrap_or(0) })
    }

    /// Where the slots end.
    pub fn end(&self) -> u64 {
        self.offset + 2 * SLOT_BYTES as u64
    }

    /// Whether the two are the same record, perhaps at different times.
    pub fn is(&self, other: &Self) -> bool {
        self.id == other.id && self.offset == other.offset
    }

    /// Claims that the file is synced up to `synced`. The last claim must have been synced too.
    pub fn advance(mut self, file: &dyn File, synced: u64) -> io::Result<Self> {
        // Another process may have put other contents in the file, which must not be written over.
        let slots = FileReader::new(file, self.offset).bytes(2 * SLOT_BYTES as u64)?;
        if !slots.chunks(SLOT_BYTES).any(|slot| read_slot(self.id, slot).is_some()) {
            return Err(io::Error::other("the record of its syncs is not where it was"));
        }
        file.overwrite(&slot(self.id, synced), self.offset + (self.spare * SLOT_BYTES) as u64)?;
        self.spare = 1 - self.spare;
        self.synced = synced;
        Ok(self)
    }

    /// Writes both slots as they are.
    pub fn write_again(&self, file: &dyn File) -> io::Result<()> {
        file.overwrite(&FileReader::new(file, self.offset).bytes(2 * SLOT_BYTES as u64)?, self.offset)
    }

    /// Writes both slots again, claiming no more than a file of `len` bytes has.
    pub fn limit_to(mut self, file: &dyn File, len: u64) -> io::Result<Self> {
        self.synced = self.synced.min(len);
        let slots = slot(self.id, self.synced).repeat(2);
        file.overwrite(&slots, self.offset)?;
        Ok(self)
    }
}
