//! Gets what is intact out of a damaged snapshot: every [block](super::blocks) whose checksum holds.

use std::io::{self, Read};
use std::ops::{ControlFlow, Range};

use crc_fast::{CrcAlgorithm, Digest};

use super::blocks::{Block, LEAD, TRAILER_BYTES};
use super::format::{ENDING_BYTES, SIGNATURE_BYTES, op};
use super::load::load_records;
use super::parity;
use super::records::{Loaded, Records};
use crate::keyspace::Keyspace;
use crate::os::disk::{File, FileReader};

const WINDOW: u64 = 1 << 20;
/// Every snapshot has more than this before its first value.
const SHORTEST_HEADER: u64 = 64;

/// A trailer that was found at `offset`. Its block may not be intact.
struct Trailer {
    offset: u64,
    block: Block,
    checksum: u32,
}

impl Trailer {
    fn end(&self) -> u64 {
        self.offset + TRAILER_BYTES as u64
    }

    /// Where the block is now. It has moved if bytes before it were dropped or repeated.
    fn block_start(&self) -> u64 {
        self.offset.saturating_sub(self.block.len)
    }

    fn contents<'a>(&self, file: &'a dyn File, skipped: u64) -> impl Read + 'a {
        FileReader::new(file, self.block_start() + skipped).take(self.block.len.saturating_sub(skipped))
    }

    fn is_intact(&self, file: &dyn File) -> io::Result<bool> {
        let mut digest = Digest::new(CrcAlgorithm::Crc32Iscsi);
        io::copy(&mut io::BufReader::with_capacity(64 << 10, self.contents(file, 0)), &mut digest)?;
        Ok(self.block.checksum(digest) == self.checksum)
    }
}

/// A stretch of the file in which no block is intact.
#[derive(Clone, Debug)]
pub struct Loss {
    pub bytes: Range<u64>,
    /// `None` if it reaches to the end, so that no later block can say.
    pub keys: Option<u64>,
}

#[derive(Default)]
pub struct Salvaged {
    pub keys: u64,
    pub losses: Vec<Loss>,
    /// It has the header's fields, if their block is intact.
    pub header: Loaded,
}

/// The trailers of the snapshot with which a file begins.
pub struct Blocks(Vec<Trailer>);

impl Blocks {
    /// `None` if there are none: the file is from before they were written, or from Redis.
    pub fn find(file: &dyn File, len: u64) -> io::Result<Option<Self>> {
        let mut trailers = Vec::new();
        for start in (0..len).step_by(WINDOW as usize) {
            let window = FileReader::new(file, start).bytes(WINDOW + TRAILER_BYTES as u64 - 1)?;
            for index in memchr::memmem::find_iter(&window, LEAD) {
                let offset = start + index as u64;
                if let Some((block, checksum)) = Block::parse(&window[index..])
                    && block.len <= offset + SHORTEST_HEADER
                {
                    trailers.push(Trailer { offset, block, checksum });
                }
            }
        }
        let Some(file_id) = Self::own_id(file, &trailers)? else { return Ok(None) };
        trailers.retain(|trailer| trailer.block.file_id == file_id);
        Ok(Some(Self(trailers)))
    }

    /// A snapshot that is stored as a value has trailers too, but none where it says it is.
    fn own_id(file: &dyn File, trailers: &[Trailer]) -> io::Result<Option<u32>> {
        let is_in_place = |trailer: &&Trailer| trailer.block_start() == trailer.block.start;
        for trailer in trailers.iter().filter(is_in_place) {
            if trailer.is_intact(file)? {
                return Ok(Some(trailer.block.file_id));
            }
        }
        // Bytes were dropped from the first block or added to it, or it is the only one. Its trailer then
        // says that it starts near the file's start, which is before any value.
        let is_first =
            |trailer: &&Trailer| trailer.block.start == 0 && trailer.block_start() < SHORTEST_HEADER;
        let first = trailers.iter().find(is_in_place).or_else(|| trailers.iter().find(is_first));
        Ok(first.map(|trailer| trailer.block.file_id))
    }

    pub fn last_trailer_end(&self) -> u64 {
        self.0.last().map_or(0, Trailer::end)
    }

    /// Where the snapshot ends, if its last trailer is there, and the start of what follows that.
    pub fn end(&self, file: &dyn File) -> io::Result<Option<u64>> {
        let next = FileReader::new(file, self.last_trailer_end()).bytes(parity::LEAD.len() as u64)?;
        let rest = match next.first() {
            Some(&op::END) => ENDING_BYTES,
            _ if next == parity::LEAD => parity::FIELD_BYTES + ENDING_BYTES,
            _ => return Ok(None),
        };
        Ok(Some(file.stat()?.len.min(self.last_trailer_end() + rest)))
    }

    /// The first stretch in which no block is intact, in a snapshot that ends at `end`.
    pub fn first_damage(&self, file: &dyn File, end: u64) -> io::Result<Range<u64>> {
        let mut reached = 0;
        for trailer in &self.0 {
            if !trailer.is_intact(file)? {
                continue;
            } else if trailer.block_start() > reached {
                return Ok(reached..trailer.block_start());
            }
            reached = trailer.end();
        }
        Ok(reached..end.max(reached))
    }

    /// Loads every intact block of a snapshot that ends at `end`.
    pub fn salvage(&self, file: &dyn File, end: u64, keyspace: &mut Keyspace) -> io::Result<Salvaged> {
        let mut salvaged = Salvaged::default();
        // Where the last intact block ends: in the file, as it was written, and in keys.
        let mut reached = 0;
        let mut stated = 0;
        let mut keys_passed = 0u32;
        for trailer in &self.0 {
            let block = trailer.block;
            if block.start < stated || trailer.block_start() < reached || !trailer.is_intact(file)? {
                continue;
            }
            if block.start > stated {
                let keys = block.keys_before.wrapping_sub(keys_passed).into();
                salvaged.losses.push(Loss { bytes: reached..trailer.block_start(), keys: Some(keys) });
            }
            let skipped = if block.start == 0 { SIGNATURE_BYTES } else { 0 };
            let records = Records::of_block(trailer.contents(file, skipped).chain(&[op::END][..]));
            let db = keyspace.index_of(block.db).ok_or_else(|| {
                io::Error::other(format!("database {} is beyond the `databases` setting", block.db))
            })?;
            let loaded = load_records(records, keyspace, db, |_| ControlFlow::Continue(()))
                .map_err(io::Error::other)?;
            salvaged.keys += loaded.keys;
            salvaged.header.aux.extend(loaded.aux);
            reached = trailer.end();
            stated = block.start + block.len + TRAILER_BYTES as u64;
            keys_passed = block.keys_before.wrapping_add(loaded.keys as u32);
        }
        if reached < self.last_trailer_end() || self.end(file)?.is_none() {
            salvaged.losses.push(Loss { bytes: reached..end.max(reached), keys: None });
        }
        Ok(salvaged)
    }
}
