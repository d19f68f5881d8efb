//! Redis's in-memory encodings of small collections, which it saves as they are, in one string.
//!
//! Each decoder checks every length against the string and returns `None` for a damaged one.

pub mod listpack;
pub mod old;

use either::Either;

use crate::resp::number::Digits;

#[derive(Clone, Copy)]
pub enum Item<'a> {
    Bytes(&'a [u8]),
    Integer(i64),
}

impl<'a> Item<'a> {
    pub fn text(&self) -> impl AsRef<[u8]> + use<'a> {
        match *self {
            Self::Bytes(bytes) => Either::Left(bytes),
            Self::Integer(number) => Either::Right(Digits::integer(number)),
        }
    }

    pub fn with_bytes<R>(self, read: impl FnOnce(&[u8]) -> R) -> R {
        match self {
            Self::Bytes(bytes) => read(bytes),
            Self::Integer(number) => read(&Digits::integer(number)),
        }
    }
}

fn take<const N: usize>(input: &mut &[u8]) -> Option<[u8; N]> {
    input.split_off(..N)?.try_into().ok()
}

/// A little-endian signed integer of `width` bytes, from 1 to 8.
fn take_signed(input: &mut &[u8], width: usize) -> Option<i64> {
    let mut bytes = [0; 8];
    bytes[8 - width..].copy_from_slice(input.split_off(..width)?);
    Some(i64::from_le_bytes(bytes) >> (64 - 8 * width))
}

/// Whether a header's 16-bit count, which saturates, agrees with the items found.
fn count_agrees(declared: [u8; 2], found: usize) -> bool {
    declared == [0xff; 2] || usize::from(u16::from_le_bytes(declared)) == found
}

/// `| width: 4 bytes | count: 4 bytes | integers |`
pub fn intset(mut input: &[u8]) -> Option<Vec<Item<'_>>> {
    let width = u32::from_le_bytes(take(&mut input)?) as usize;
    let count = u32::from_le_bytes(take(&mut input)?) as usize;
    if ![2, 4, 8].contains(&width) || input.len() != count * width {
        return None;
    }
    (0..count).map(|_| take_signed(&mut input, width).map(Item::Integer)).collect()
}
