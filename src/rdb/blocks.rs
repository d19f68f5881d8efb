//! A checksum for each block of a snapshot, so that damage costs one block and not the file.
//!
//! Each block ends between two keys, with an aux field that other readers pass over. The field says
//! all that is needed to read its block alone. `docs/format.md` is the specification.

use std::io::{self, Write};

use crc_fast::Digest;

use super::format::op;
use super::parity;
use super::writer::Writer;

/// The aux field's name, which has the format's version.
pub const FIELD: &[u8] = b"aofd-bk1";
/// The field's opcode, its name and the length of its value.
pub const LEAD: &[u8] = b"\xfa\x08aofd-bk1\x1a";
pub const TRAILER_BYTES: usize = LEAD.len() + DESCRIPTION_BYTES + 4;
const DESCRIPTION_BYTES: usize = 22;

const BLOCK_BYTES: u64 = 64 << 10;
/// With the smallest keys, fewer would make the file 0.5% larger, and more would make a lost page
/// cost 1% of 300,000 keys.
const BLOCK_KEYS: u32 = 1100;
/// Parity is left out where it would take the growth to 0.5%.
const GROWTH_ONE_IN: u64 = 205;

#[derive(Clone, Copy, Debug)]
pub struct Block {
    /// Drawn at random for each file, so that a snapshot inside a value is not taken for part of it.
    pub file_id: u32,
    pub start: u64,
    pub len: u64,
    /// The database that is selected at its start.
    pub db: u16,
    /// How many keys come before it, modulo 2^32.
    pub keys_before: u32,
}

impl Block {
    fn description(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(DESCRIPTION_BYTES);
        bytes.extend(self.file_id.to_le_bytes());
        bytes.extend(&self.start.to_le_bytes()[..6]);
        bytes.extend(&self.len.to_le_bytes()[..6]);
        bytes.extend(self.db.to_le_bytes());
        bytes.extend(self.keys_before.to_le_bytes());
        bytes
    }

    /// Completes the `digest` of the block's bytes, so that it covers what is said of them too.
    pub fn checksum(&self, mut digest: Digest) -> u32 {
        digest.update(&self.description());
        digest.finalize() as u32
    }

    /// The block that a trailer describes, and the checksum that it should have.
    pub fn parse(trailer: &[u8]) -> Option<(Self, u32)> {
        let mut rest = trailer.get(..TRAILER_BYTES)?.strip_prefix(LEAD)?;
        let mut number = |width: usize| {
            let mut bytes = [0; 8];
            bytes[..width].copy_from_slice(rest.split_off(..width).unwrap_or_default());
            u64::from_le_bytes(bytes)
        };
        let block = Self {
            file_id: number(4) as u32,
            start: number(6),
            len: number(6),
            db: number(2) as u16,
            keys_before: number(4) as u32,
        };
        Some((block, number(4) as u32))
    }
}

/// Divides a snapshot into blocks as it is written.
pub struct Divider {
    open: Block,
    keys: u32,
    /// The bytes of the trailers so far.
    added: u64,
}

impl Divider {
    /// `out` must have nothing in it yet.
    pub fn new<W: Write>(out: &mut Writer<W>) -> Self {
        out.start_block();
        out.keep_parity();
        let file_id = std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), 0) as u32;
        Self { open: Block { file_id, start: 0, len: 0, db: 0, keys_before: 0 }, keys: 0, added: 0 }
    }

    /// Called after each key, with the database that it is in.
    #[inline]
    pub fn key_written<W: Write>(&mut self, out: &mut Writer<W>, db: u32) {
        self.keys += 1;
        if self.keys == BLOCK_KEYS || out.offset() - self.open.start >= BLOCK_BYTES {
            self.end_block(out, db);
        }
    }

    /// Ends the last block, and adds parity if the file is large enough to afford it.
    pub fn finish<W: Write>(mut self, out: &mut Writer<W>) -> io::Result<()> {
        self.end_block(out, 0);
        let is_affordable = (self.added + parity::FIELD_BYTES) * GROWTH_ONE_IN < out.offset() - self.added;
        if is_affordable { out.write_parity() } else { Ok(()) }
    }

    #[cold]
    pub fn end_block<W: Write>(&mut self, out: &mut Writer<W>, db: u32) {
        let block = Block { len: out.offset() - self.open.start, ..self.open };
        let checksum = block.checksum(out.block_digest());
        debug_assert_eq!(LEAD[0], op::AUX);
        out.raw(LEAD);
        out.raw(&block.description());
        out.raw(&checksum.to_le_bytes());
        out.start_block();
        self.added += TRAILER_BYTES as u64;
        let keys_before = block.keys_before.wrapping_add(std::mem::take(&mut self.keys));
        self.open = Block { start: out.offset(), db: db as u16, keys_before, ..block };
    }
}
