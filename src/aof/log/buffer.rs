//! The rewrite buffer: the effects made since the fork, oldest first.
//!
//! When half its limit is in memory, that much is moved to a file with no name. Writers wait only
//! if the other half fills before the move ends.

use std::collections::VecDeque;
use std::io;
use std::sync::{Arc, OnceLock};

use crate::aof::Temp;
use crate::aof::appender::Appender;
use crate::aof::header::Kind;
use crate::keyspace::DbIndex;
use crate::os::disk::{Disk, Doing, FileReader, Handle};
use crate::os::memory::give_back_pages;
use crate::os::workers::{Lane, Task, Workers};

const PIECE_BYTES: usize = 1 << 20;

/// Whole batches, joined.
pub struct Piece {
    pub db: DbIndex,
    pub bytes: Vec<u8>,
}

impl Piece {
    /// Adds a batch to the last piece, or starts another if that would pass `size`.
    pub fn push(pieces: &mut Vec<Self>, db: DbIndex, parts: [&[u8]; 2], size: usize) {
        let len = parts[0].len() + parts[1].len();
        if pieces.last().is_none_or(|last| last.bytes.len() + len > size) {
            if let Some(full) = pieces.last_mut() {
                full.bytes.shrink_to_fit();
            }
            let capacity = if size <= PIECE_BYTES { size.max(len) } else { len };
            pieces.push(Self { db, bytes: Vec::with_capacity(capacity) });
        }
        let last = pieces.len() - 1;
        for part in &parts {
            pieces[last].bytes.extend_from_slice(part);
        }
    }

    pub fn allocated(pieces: &[Self]) -> usize {
        pieces.iter().map(|piece| piece.bytes.capacity()).sum()
    }
}

/// The heap would keep the pages of the largest buffer that there ever was.
impl Drop for Piece {
    fn drop(&mut self) {
        if self.bytes.len() >= PIECE_BYTES / 2 {
            give_back_pages(&mut self.bytes);
        }
    }
}

/// A piece in the spill file.
struct Spilled {
    db: DbIndex,
    offset: u64,
    len: u64,
    /// Taken as it left memory, so that the disk cannot alter it before it gets a header.
    checksum: u32,
}

type Spill = Arc<OnceLock<Handle>>;

#[derive(Default)]
pub struct Buffer {
    spilled: VecDeque<Spilled>,
    /// With the bytes that it holds in memory.
    spilling: Option<(Task<io::Result<Vec<Spilled>>>, usize)>,
    held: Vec<Piece>,
    held_bytes: usize,
    file: Spill,
}

/// The oldest part of a buffer, on its way to the new log.
pub struct Portion {
    spilled: Vec<Spilled>,
    held: Vec<Piece>,
    file: Spill,
}

impl Buffer {
    pub fn push(&mut self, db: DbIndex, parts: [&[u8]; 2], limit: usize) {
        Piece::push(&mut self.held, db, parts, PIECE_BYTES.min(limit / 16));
        self.held_bytes += parts[0].len() + parts[1].len();
    }

    pub fn memory_bytes(&self) -> usize {
        self.held_bytes + self.spilling.as_ref().map_or(0, |(_, bytes)| *bytes)
    }

    /// Allocated for the batches to come.
    pub fn spare_bytes(&self) -> usize {
        self.held.last().map_or(0, |piece| piece.bytes.capacity() - piece.bytes.len())
    }

    pub fn spilled_bytes(&self) -> u64 {
        self.spilled.iter().map(|piece| piece.len).sum()
    }

    pub fn total_bytes(&self) -> u64 {
        self.memory_bytes() as u64 + self.spilled_bytes()
    }

    /// Returns whether no spill is under way, so that a portion may be taken.
    pub fn collect_spill(&mut self) -> io::Result<bool> {
        if let Some(spilled) = self.spilling.as_ref().and_then(|(task, _)| task.poll()) {
            self.spilling = None;
            self.spilled.extend(spilled.doing("spilling the rewrite buffer")?);
        }
        Ok(self.spilling.is_none())
    }

    pub fn spill_if_due(&mut self, limit: usize, disk: &Arc<dyn Disk>, workers: &dyn Workers) {
        if self.spilling.is_some() || self.held_bytes < limit / 2 {
            return;
        }
        let pieces = std::mem::take(&mut self.held);
        let spill = self.file.clone();
        let disk = disk.clone();
        let task = workers.spawn(Lane::Bulk, move || {
            let file = match spill.get() {
                Some(file) => file,
                None => {
                    let file = Temp::Spill.own(disk).create()?;
                    spill.get_or_init(|| file)
                }
            };
            let write = |piece: Piece| {
                let db = piece.db;
                let bytes = &piece.bytes;
                let offset = file.stat()?.len;
                file.append(&[bytes])?;
                Ok(Spilled { db, offset, len: bytes.len() as u64, checksum: crc_fast::crc32_iscsi(bytes) })
            };
            pieces.into_iter().map(write).collect()
        });
        self.spilling = Some((task, std::mem::take(&mut self.held_bytes)));
    }

    /// Takes the oldest pieces, until they reach `bytes`.
    pub fn take(&mut self, bytes: u64) -> Portion {
        assert!(self.spilling.is_none(), "the pieces being spilled are older than those held");
        let mut taken = 0;
        let mut fits = |len: u64| {
            let room = taken < bytes;
            taken += if room { len } else { 0 };
            room
        };
        let spilled = self.spilled.iter().take_while(|piece| fits(piece.len)).count();
        let held = self.held.iter().take_while(|piece| fits(piece.bytes.len() as u64)).count();
        let spilled = self.spilled.drain(..spilled).collect();
        let held = self.held.drain(..held).collect();
        let portion = Portion { spilled, held, file: self.file.clone() };
        self.held_bytes -= portion.memory_bytes();
        portion
    }
}

impl Portion {
    pub fn memory_bytes(&self) -> usize {
        self.held.iter().map(|piece| piece.bytes.len()).sum()
    }

    pub fn append_to(self, appender: &mut Appender) -> io::Result<()> {
        for piece in self.spilled {
            let file = self.file.get().expect("a piece was spilled");
            let bytes = FileReader::new(&**file, piece.offset).bytes(piece.len)?;
            if bytes.len() as u64 != piece.len || crc_fast::crc32_iscsi(&bytes) != piece.checksum {
                return Err(io::Error::other(
                    "the spilled rewrite buffer did not read back as it was written",
                ));
            }
            appender.append(Kind::Rewritten, piece.db.number(), [&[], &bytes], None)?;
        }
        for piece in self.held {
            appender.append(Kind::Rewritten, piece.db.number(), [&[], &piece.bytes], None)?;
        }
        Ok(())
    }
}
