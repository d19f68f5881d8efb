//! One page of parity at the end of a large snapshot, from which any one lost page is made again.
//!
//! Blocks bound what damage costs, but the names of the keys in them are lost too, and later commands
//! would build wrong values on their absence. With parity, the commonest damage costs nothing. It is
//! laid out so that, up to the end marker, the bytes at each offset modulo a page cancel under XOR.

use std::io;
use std::ops::Range;

use super::format::ENDING_BYTES;
use crate::os::disk::{File, FileReader};

pub const PAGE: usize = 4096;
/// The aux field's name, which has the format's version.
pub const FIELD: &[u8] = b"aofd-px1";
/// The field's opcode, its name and the length of its value.
pub const LEAD: &[u8] = b"\xfa\x08aofd-px1\x50\x00";
pub const FIELD_BYTES: u64 = (LEAD.len() + PAGE) as u64;

const READ_BYTES: u64 = 1 << 20;
/// Each guess at where the damage starts costs a pass over the file.
const MOST_GUESSES: usize = 64;

/// The XOR of the bytes at each offset modulo a page.
pub struct Columns(Vec<u8>);

impl Columns {
    pub fn new() -> Self {
        Self(vec![0; PAGE])
    }

    /// Takes in the bytes that are at `offset`.
    pub fn add(&mut self, offset: u64, bytes: &[u8]) {
        let first = (offset % PAGE as u64) as usize;
        let (head, rest) = bytes.split_at(bytes.len().min(PAGE - first));
        xor(&mut self.0[first..], head);
        for page in rest.chunks(PAGE) {
            xor(&mut self.0, page);
        }
    }

    /// The page that, laid at `offset`, would cancel them all.
    pub fn page_at(&self, offset: u64) -> Vec<u8> {
        let (before, after) = self.0.split_at((offset % PAGE as u64) as usize);
        [after, before].concat()
    }

    /// For a snapshot of `len` bytes. If it has parity, they are what its damage has changed.
    pub fn of_snapshot(file: &dyn File, len: u64) -> io::Result<Self> {
        let mut columns = Self::new();
        let end = len.saturating_sub(ENDING_BYTES);
        for offset in (0..end).step_by(READ_BYTES as usize) {
            columns.add(offset, &FileReader::new(file, offset).bytes(READ_BYTES.min(end - offset))?);
        }
        Ok(columns)
    }
}

pub fn xor(into: &mut [u8], bytes: &[u8]) {
    for (target, byte) in into.iter_mut().zip(bytes) {
        *target ^= byte;
    }
}

/// Where a page's worth of damage may start, if it is within `damaged`: around the longest run of zeros,
/// or on a page boundary. The likeliest come first.
pub fn guesses(file: &dyn File, damaged: Range<u64>) -> io::Result<Vec<u64>> {
    let mut longest = 0..0;
    let mut run_start = damaged.start;
    for offset in damaged.clone().step_by(READ_BYTES as usize) {
        let bytes = FileReader::new(file, offset).bytes(READ_BYTES.min(damaged.end - offset))?;
        for (end, byte) in (offset + 1..).zip(bytes) {
            if byte != 0 {
                run_start = end;
            } else if end - run_start > longest.end - longest.start {
                longest = run_start..end;
            }
        }
    }
    // The run may take in zeros that were there before, on either side.
    let last_start = longest.end.saturating_sub(PAGE as u64).max(longest.start);
    let around_zeros = [longest.start.next_multiple_of(PAGE as u64).min(last_start), last_start]
        .into_iter()
        .chain((longest.start..last_start).take(MOST_GUESSES / 4));
    let pages = (damaged.start - damaged.start % PAGE as u64..damaged.end).step_by(PAGE);
    Ok(around_zeros.chain(pages).take(MOST_GUESSES).collect())
}
