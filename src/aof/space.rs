//! Space that is written ahead of the batches, so that a sync need not also commit a new length.
//!
//! It is a run of `#`. Wherever a batch ends in it, the rest is a comment to Redis 7. Each byte of it is written
//! twice, so it is used only for a long streak of small batches that each wait for a sync.

use std::io;
use std::ops::Range;

use crate::os::disk::{File, FileReader};

pub const FILLER: u8 = b'#';
/// A batch leaves at least this much of the space, and this much in a row is taken for space.
pub const SHORTEST: usize = 32;
/// The space is used after one batch for each this many of its bytes,
const BYTES_PER_BATCH_OF_STREAK: u64 = 2048;
/// and only while it has room for this many batches of the recent size.
const FEWEST_BATCHES: u64 = 16;
/// It is given up after this many ticks with no batch.
const MOST_IDLE_TICKS: u32 = 10;
const READ_BYTES: u64 = 64 << 10;

#[derive(Clone, Copy, Default)]
pub struct Space {
    /// Where it ends. There is none unless that is past the last batch.
    pub end: u64,
    /// How far a power cut could bring it back.
    pub reach: u64,
    /// How much to write when more is needed.
    pub wanted: u64,
    streak: u64,
    usual_batch: u64,
    idle_ticks: u32,
}

impl Space {
    /// A batch of `len` bytes is to be written, and up to `allowed` bytes may be written ahead of it.
    pub fn note_batch(&mut self, len: u64, allowed: u64) {
        self.streak = if allowed == 0 { 0 } else { self.streak + 1 };
        self.usual_batch = (self.usual_batch * 7 + len) / 8;
        self.idle_ticks = 0;
        let pays =
            self.streak > allowed / BYTES_PER_BATCH_OF_STREAK && self.usual_batch * FEWEST_BATCHES < allowed;
        self.wanted = if pays { allowed } else { 0 };
    }

    /// Returns whether the log has been idle for long.
    pub fn note_tick(&mut self) -> bool {
        self.idle_ticks = self.idle_ticks.saturating_add(1);
        self.idle_ticks > MOST_IDLE_TICKS
    }

    /// No more is written until there has been another streak.
    pub fn end_streak(&mut self) {
        self.streak = 0;
        self.wanted = 0;
    }
}

/// Whether some of a header or a batch looks like space that was not yet written over.
pub fn shows_in(bytes: &[u8]) -> bool {
    bytes.starts_with(&[FILLER; 2])
        || bytes.ends_with(&[FILLER])
        || memchr::memmem::find(bytes, &[FILLER; SHORTEST]).is_some()
}

/// Whether the file has nothing else in `range`.
pub fn fills(file: &dyn File, range: Range<u64>) -> io::Result<bool> {
    for start in range.clone().step_by(READ_BYTES as usize) {
        let bytes = FileReader::new(file, start).bytes(READ_BYTES.min(range.end - start))?;
        if bytes.iter().any(|&byte| byte != FILLER) {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Where the run of filler starts that ends `range`.
pub fn start(file: &dyn File, range: Range<u64>) -> io::Result<u64> {
    let mut end = range.end;
    while end > range.start {
        let from = end.saturating_sub(READ_BYTES).max(range.start);
        let bytes = FileReader::new(file, from).bytes(end - from)?;
        if let Some(last) = bytes.iter().rposition(|&byte| byte != FILLER) {
            return Ok(from + last as u64 + 1);
        }
        end = from;
    }
    Ok(end)
}
