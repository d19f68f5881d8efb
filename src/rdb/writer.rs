//! Writes the format's lengths and strings, and keeps the running checksum.

use std::io::{self, Write};

use crc_fast::{CrcAlgorithm, Digest};

use super::format::special;
use super::lzf::Compressor;
use super::parity::{self, Columns};
use crate::keyspace::Item;

const FLUSH_AT: usize = 256 << 10;
/// Shorter strings rarely shrink by more than the compressed form's header.
const SHORTEST_COMPRESSED: usize = 21;

/// Output gathers in memory, so writing an item cannot fail. [`Writer::spill`] passes it on.
pub struct Writer<W> {
    sink: W,
    buffer: Vec<u8>,
    /// How many bytes have left the buffer, and their checksum.
    passed: u64,
    digest: Digest,
    /// The checksum of the open block's bytes, up to this index in the buffer.
    block: Option<(Digest, usize)>,
    columns: Option<Columns>,
    compressor: Option<Compressor>,
    /// Only for its memory.
    scratch: Vec<u8>,
}

impl<W: Write> Writer<W> {
    pub fn new(sink: W, compress: bool) -> Self {
        let digest = Digest::new(CrcAlgorithm::Crc64Redis);
        let compressor = compress.then(Compressor::default);
        Self {
            sink,
            buffer: Vec::new(),
            passed: 0,
            digest,
            block: None,
            columns: None,
            compressor,
            scratch: Vec::new(),
        }
    }

    #[inline]
    pub fn offset(&self) -> u64 {
        self.passed + self.buffer.len() as u64
    }

    pub fn compresses(&self) -> bool {
        self.compressor.is_some()
    }

    /// Nothing may have been written yet.
    pub fn keep_parity(&mut self) {
        self.columns = Some(Columns::new());
    }

    pub fn write_parity(&mut self) -> io::Result<()> {
        self.raw(parity::LEAD);
        self.flush()?;
        let columns = self.columns.take().expect("parity was kept");
        self.raw(&columns.page_at(self.passed));
        Ok(())
    }

    pub fn start_block(&mut self) {
        self.block = Some((Digest::new(CrcAlgorithm::Crc32Iscsi), self.buffer.len()));
    }

    /// Covers what was written since the block started.
    pub fn block_digest(&self) -> Digest {
        let (mut digest, from) = self.block.expect("a block was started");
        digest.update(&self.buffer[from..]);
        digest
    }

    #[inline]
    pub fn byte(&mut self, byte: u8) {
        self.buffer.push(byte);
    }

    #[inline]
    pub fn raw(&mut self, bytes: &[u8]) {
        self.buffer.extend_from_slice(bytes);
    }

    #[inline]
    pub fn length(&mut self, length: u64) {
        write_length(&mut self.buffer, length);
    }

    #[inline]
    pub fn string(&mut self, bytes: &[u8]) {
        self.item(Item::Bytes(bytes));
    }

    #[inline]
    pub fn item(&mut self, item: Item) {
        let (marker, width, number) = match item {
            Item::Bytes(bytes) if bytes.len() > 11 => return self.text(bytes),
            _ => match item.integer() {
                Some(number @ -0x80..0x80) => (special::INT8, 1, number),
                Some(number @ -0x8000..0x8000) => (special::INT16, 2, number),
                Some(number @ -0x8000_0000..0x8000_0000) => (special::INT32, 4, number),
                _ => return item.with_bytes(|bytes| self.text(bytes)),
            },
        };
        let [a, b, c, d] = (number as i32).to_le_bytes();
        self.raw(&[marker, a, b, c, d]);
        self.buffer.truncate(self.buffer.len() - 4 + width);
    }

    /// A string of the bytes that `encode` leaves in a buffer.
    #[inline]
    pub fn encoded(&mut self, encode: impl FnOnce(&mut Vec<u8>)) {
        let mut scratch = std::mem::take(&mut self.scratch);
        encode(&mut scratch);
        self.text(&scratch);
        self.scratch = scratch;
    }

    #[inline]
    fn text(&mut self, bytes: &[u8]) {
        let compressor = self.compressor.as_mut().filter(|_| bytes.len() >= SHORTEST_COMPRESSED);
        let packed = compressor.and_then(|compressor| compressor.compress(bytes));
        if let Some(packed) = packed {
            self.buffer.push(special::LZF);
            write_length(&mut self.buffer, packed.len() as u64);
        }
        write_length(&mut self.buffer, bytes.len() as u64);
        self.buffer.extend_from_slice(packed.unwrap_or(bytes));
    }

    /// Passes the output on if enough has gathered. Called between items, it bounds the buffer.
    #[inline]
    pub fn spill(&mut self) -> io::Result<()> {
        if self.buffer.len() < FLUSH_AT { Ok(()) } else { self.flush() }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.digest.update(&self.buffer);
        if let Some(columns) = &mut self.columns {
            columns.add(self.passed, &self.buffer);
        }
        self.passed += self.buffer.len() as u64;
        if self.block.is_some() {
            self.block = Some((self.block_digest(), 0));
        }
        self.sink.write_all(&self.buffer)?;
        self.buffer.clear();
        Ok(())
    }

    /// Ends with the checksum of all that was written, or with zeros, which stand for none.
    pub fn finish(mut self, checksum: bool) -> io::Result<W> {
        self.flush()?;
        self.sink.write_all(&if checksum { self.digest.finalize() } else { 0 }.to_le_bytes())?;
        Ok(self.sink)
    }
}

#[inline(always)]
fn write_length(out: &mut Vec<u8>, length: u64) {
    if length < 0x40 { out.push(length as u8) } else { write_long_length(out, length) }
}

fn write_long_length(out: &mut Vec<u8>, length: u64) {
    match length {
        ..0x4000 => out.extend((length as u16 | 0x4000).to_be_bytes()),
        0x4000..=0xffff_ffff => out.extend([0x80].into_iter().chain((length as u32).to_be_bytes())),
        _ => out.extend([0x81].into_iter().chain(length.to_be_bytes())),
    }
}
