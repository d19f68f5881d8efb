//! Reads the format's lengths and strings, and keeps the running checksum.
//!
//! Buffers grow only as bytes arrive, or by what those could expand to, so a damaged length cannot cause
//! a large allocation.

use std::io::{ErrorKind, Read};

use crc_fast::{CrcAlgorithm, Digest};

use super::format::{Fault, special};
use super::lzf;
use crate::keyspace::{Item, has_room_for};
use crate::resp::Limits;
use crate::resp::number::Digits;

pub type Result<T> = std::result::Result<T, Fault>;

/// Takes a compact encoding apart, unless it is damaged.
pub type Decoder = fn(&[u8]) -> Option<Vec<Item<'_>>>;

const FIRST_READ: usize = 4 << 10;
const ASKED_EVERY: usize = 1 << 20;
const LARGEST_READ: usize = 256 << 10;
/// A member's header, its slot, and its place in a tree.
const BYTES_PER_ITEM: usize = 64;

pub struct Reader<R> {
    source: R,
    buffer: Vec<u8>,
    /// `buffer[next..filled]` is unread.
    next: usize,
    filled: usize,
    /// Bytes that have left the buffer, and their checksum.
    passed: u64,
    digest: Digest,
    expanded: Vec<u8>,
    digits: Digits,
    /// Valkey and Redis give some numbers different meanings.
    pub is_valkeys: bool,
    /// How many bytes a client has sent. A few can stand for much memory, which is then asked for ahead of time.
    pub clients_len: Option<usize>,
    /// What was expanded since it was last asked for.
    expanded_lately: usize,
}

impl<R: Read> Reader<R> {
    pub fn new(source: R) -> Self {
        let digest = Digest::new(CrcAlgorithm::Crc64Redis);
        Self {
            source,
            buffer: Vec::new(),
            next: 0,
            filled: 0,
            passed: 0,
            digest,
            expanded: Vec::new(),
            digits: Digits::integer(0),
            is_valkeys: false,
            clients_len: None,
            expanded_lately: 0,
        }
    }

    /// How many bytes were consumed. The source itself has been read further.
    pub fn offset(&self) -> u64 {
        self.passed + self.next as u64
    }

    /// The checksum of all that was consumed.
    pub fn checksum(&self) -> u64 {
        let mut digest = self.digest;
        digest.update(&self.buffer[..self.next]);
        digest.finalize()
    }

    #[inline(always)]
    pub fn bytes(&mut self, count: usize) -> Result<&[u8]> {
        if self.filled - self.next < count {
            self.fill(count)?;
        }
        self.next += count;
        Ok(&self.buffer[self.next - count..self.next])
    }

    #[cold]
    fn fill(&mut self, count: usize) -> Result<()> {
        self.digest.update(&self.buffer[..self.next]);
        self.passed += self.next as u64;
        self.buffer.copy_within(self.next..self.filled, 0);
        self.filled -= self.next;
        self.next = 0;
        while self.filled < count {
            let room = (self.passed as usize + self.filled).clamp(FIRST_READ, LARGEST_READ);
            self.buffer.resize(self.buffer.len().max(self.filled + room), 0);
            match self.source.read(&mut self.buffer[self.filled..][..room]) {
                Ok(0) => return Err(Fault::Truncated),
                Ok(read) => self.filled += read,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }

    #[inline(always)]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        Ok(self.bytes(N)?.try_into().expect("N bytes were read"))
    }

    #[inline(always)]
    pub fn byte(&mut self) -> Result<u8> {
        Ok(self.bytes(1)?[0])
    }

    #[inline]
    pub fn length(&mut self) -> Result<u64> {
        let first = self.byte()?;
        self.length_after(first)
    }

    /// How many parts of a value follow, each of which takes the memory of about `items` members.
    #[inline]
    pub fn count(&mut self, items: usize) -> Result<u64> {
        let count = self.length()?;
        if let Some(len) = self.clients_len {
            foresee(true, count.min((len / items) as u64) as usize * items * BYTES_PER_ITEM)?;
        }
        Ok(count)
    }

    #[inline]
    fn length_after(&mut self, first: u8) -> Result<u64> {
        match first {
            0..0x40 => Ok(first.into()),
            0x40..0x80 => Ok(u16::from_be_bytes([first & 0x3f, self.byte()?]).into()),
            0x80 => Ok(u32::from_be_bytes(self.array()?).into()),
            0x81 => Ok(u64::from_be_bytes(self.array()?)),
            _ => Err(Fault::Malformed("invalid length encoding")),
        }
    }

    /// A string, valid until the next read.
    #[inline(always)]
    pub fn string(&mut self) -> Result<&[u8]> {
        match self.buffer[self.next..self.filled] {
            [len @ 0..0x40, ref rest @ ..] if usize::from(len) <= rest.len() => {
                let start = self.next + 1;
                self.next = start + usize::from(len);
                Ok(&self.buffer[start..self.next])
            }
            _ => self.any_string(),
        }
    }

    /// As [`string`](Self::string), without spelling out an integer.
    #[inline(always)]
    pub fn item(&mut self) -> Result<Item<'_>> {
        match self.buffer[self.next..self.filled] {
            [special::INT8..=special::INT32, ..] => {
                let marker = self.byte()?;
                Ok(Item::Integer(self.integer_after(marker)?.into()))
            }
            _ => self.string().map(Item::Bytes),
        }
    }

    #[inline]
    fn integer_after(&mut self, marker: u8) -> Result<i32> {
        Ok(match marker {
            special::INT8 => i8::from_le_bytes(self.array()?).into(),
            special::INT16 => i16::from_le_bytes(self.array()?).into(),
            _ => i32::from_le_bytes(self.array()?),
        })
    }

    #[inline(never)]
    fn any_string(&mut self) -> Result<&[u8]> {
        match self.byte()? {
            marker @ special::INT8..=special::INT32 => {
                self.digits = Digits::integer(self.integer_after(marker)?);
                Ok(&self.digits)
            }
            special::LZF => self.compressed(),
            first => {
                let length = self.length_after(first)?;
                self.bytes(string_length(length)?)
            }
        }
    }

    /// A string that must outlive the next read.
    #[inline(always)]
    pub fn string_into(&mut self, out: &mut Vec<u8>) -> Result<()> {
        out.clear();
        out.extend_from_slice(self.string()?);
        Ok(())
    }

    /// The items in a string.
    pub fn compact(&mut self, decode: Decoder) -> Result<Option<Vec<Item<'_>>>> {
        /// An item takes two bytes or more, and is decoded into a vector that grows by doubling.
        const GROWTH: usize = size_of::<Item>();
        let is_cautious = self.clients_len.is_some();
        let bytes = self.string()?;
        foresee(is_cautious, bytes.len() * GROWTH)?;
        let items = decode(bytes);
        foresee(is_cautious, items.as_ref().map_or(0, Vec::len) * BYTES_PER_ITEM)?;
        Ok(items)
    }

    fn compressed(&mut self) -> Result<&[u8]> {
        let packed = string_length(self.length()?)?;
        let whole = string_length(self.length()?)?;
        self.bytes(packed)?;
        const INVALID: Fault = Fault::Malformed("invalid LZF compressed string");
        if !lzf::can_expand(packed, whole) {
            return Err(INVALID);
        }
        lzf::make_room(&mut self.expanded, whole).ok_or_else(no_room)?;
        self.expanded_lately += whole;
        if self.expanded_lately >= ASKED_EVERY {
            // For a copy of this string, and for as much as may follow before the next time.
            foresee(self.clients_len.is_some(), whole + 16 * ASKED_EVERY)?;
            self.expanded_lately = 0;
        }
        lzf::expand(&self.buffer[self.next - packed..self.next], whole, &mut self.expanded).ok_or(INVALID)
    }
}

fn no_room() -> Fault {
    Fault::Io(ErrorKind::OutOfMemory.into())
}

fn foresee(is_cautious: bool, bytes: usize) -> Result<()> {
    if !is_cautious || has_room_for(bytes) { Ok(()) } else { Err(no_room()) }
}

fn string_length(length: u64) -> Result<usize> {
    if length <= Limits::WIDEST.bulk_bytes as u64 {
        Ok(length as usize)
    } else {
        Err(Fault::Malformed("string longer than 2 GiB"))
    }
}
