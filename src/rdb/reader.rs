//! Reads the format's lengths and strings, and keeps the running checksum.
//!
//! Buffers grow only as bytes arrive, so a damaged length cannot cause a large allocation.

use std::io::{ErrorKind, Read};

use crc_fast::{CrcAlgorithm, Digest};

use super::format::{Fault, special};
use super::lzf;
use crate::resp::Limits;
use crate::resp::number::Digits;

pub type Result<T> = std::result::Result<T, Fault>;

const FIRST_READ: usize = 4 << 10;
const LARGEST_READ: usize = 256 << 10;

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

    #[inline(never)]
    fn any_string(&mut self) -> Result<&[u8]> {
        let number = match self.byte()? {
            special::INT8 => i8::from_le_bytes(self.array()?).into(),
            special::INT16 => i16::from_le_bytes(self.array()?).into(),
            special::INT32 => i32::from_le_bytes(self.array()?),
            special::LZF => return self.compressed(),
            first => {
                let length = self.length_after(first)?;
                return self.bytes(string_length(length)?);
            }
        };
        self.digits = Digits::integer(number);
        Ok(&self.digits)
    }

    /// A string that must outlive the next read.
    #[inline(always)]
    pub fn string_into(&mut self, out: &mut Vec<u8>) -> Result<()> {
        out.clear();
        out.extend_from_slice(self.string()?);
        Ok(())
    }

    fn compressed(&mut self) -> Result<&[u8]> {
        let packed = string_length(self.length()?)?;
        let whole = string_length(self.length()?)?;
        self.bytes(packed)?;
        const INVALID: Fault = Fault::Malformed("invalid LZF compressed string");
        if !lzf::can_expand(packed, whole) {
            return Err(INVALID);
        }
        lzf::make_room(&mut self.expanded, whole).ok_or_else(|| Fault::Io(ErrorKind::OutOfMemory.into()))?;
        lzf::expand(&self.buffer[self.next - packed..self.next], whole, &mut self.expanded).ok_or(INVALID)
    }
}

fn string_length(length: u64) -> Result<usize> {
    if length <= Limits::WIDEST.bulk_bytes as u64 {
        Ok(length as usize)
    } else {
        Err(Fault::Malformed("string longer than 2 GiB"))
    }
}
