//! Redis's in-memory encodings of small collections, which it saves as they are, in one string.
//!
//! Each decoder checks every length against the string and returns `None` for a damaged one.

pub mod listpack;
pub mod old;
pub mod ziplist;

pub use crate::keyspace::Item;

#[inline(always)]
fn take<const N: usize>(input: &mut &[u8]) -> Option<[u8; N]> {
    let (&taken, rest) = input.split_first_chunk()?;
    *input = rest;
    Some(taken)
}

/// A little-endian signed integer of `width` bytes, from 1 to 8.
#[inline(always)]
fn take_signed(input: &mut &[u8], width: usize) -> Option<i64> {
    let word = match input.first_chunk() {
        Some(&word) => i64::from_le_bytes(word),
        None => input.iter().rev().fold(0, |word, &byte| word << 8 | i64::from(byte)),
    };
    *input = input.get(width..)?;
    Some(word << (64 - 8 * width) >> (64 - 8 * width))
}

/// Adds the first `len` of a few bytes. Copying them all needs no call.
#[inline(always)]
fn put_first<const N: usize>(out: &mut Vec<u8>, bytes: [u8; N], len: usize) {
    out.extend_from_slice(&bytes);
    out.truncate(out.len() - N + len);
}

/// Room for the items that a header declares, as far as `input` could hold them.
fn room_for<'a>(declared: [u8; 2], input: &[u8]) -> Vec<Item<'a>> {
    Vec::with_capacity(usize::from(u16::from_le_bytes(declared)).min(input.len() / 2))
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
    let mut items = Vec::with_capacity(count);
    for _ in 0..count {
        items.push(Item::Integer(take_signed(&mut input, width)?));
    }
    Some(items)
}

/// Makes `out` the [`intset`] of `numbers`, which rise and are within `extremes`.
pub fn encode_intset(out: &mut Vec<u8>, numbers: impl ExactSizeIterator<Item = i64>, extremes: [i64; 2]) {
    let fit = |bits: u32| extremes.iter().all(|number| matches!(number >> (bits - 1), -1 | 0));
    let width = [16, 32].into_iter().find(|&bits| fit(bits)).unwrap_or(64) / 8;
    out.clear();
    out.extend_from_slice(&width.to_le_bytes());
    out.extend_from_slice(&(numbers.len() as u32).to_le_bytes());
    for number in numbers {
        put_first(out, number.to_le_bytes(), width as usize);
    }
}
