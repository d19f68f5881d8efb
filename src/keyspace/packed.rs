//! A short sequence of byte strings, packed into an entry's inline value.
//!
//! ```text
//! | count: 2 bytes | length: LEB128 | bytes | length | bytes | ...
//! ```
//!
//! A value with no bytes at all is the empty sequence.

use std::ops::Range;

use super::Entry;

const COUNT_BYTES: usize = 2;
/// The longest key that an entry's short header can describe.
const HEADROOM: usize = 255;

/// Sets and sorted sets stay packed up to this many members, each up to this long; hashes and sets of
/// integers take more. These are Redis's defaults, and applications come to rely on packing's order.
pub const MOST_MEMBERS: usize = 128;
pub const LONGEST_MEMBER: usize = 64;

#[inline(always)]
pub fn count(entry: &Entry) -> usize {
    entry.value().first_chunk().map_or(0, |&count| usize::from(u16::from_ne_bytes(count)))
}

#[inline(always)]
fn encode_count(count: usize) -> [u8; COUNT_BYTES] {
    u16::try_from(count).expect("a packed value is short").to_ne_bytes()
}

/// Reads items from the front. Its offset marks the places that [`replace`] takes.
#[derive(Clone)]
pub struct Items<'a> {
    bytes: &'a [u8],
    offset: usize,
}

#[inline]
pub fn items(entry: &Entry) -> Items<'_> {
    Items { bytes: entry.value(), offset: COUNT_BYTES }
}

/// The offset after the last item.
#[inline]
pub fn end(entry: &Entry) -> usize {
    entry.value().len().max(COUNT_BYTES)
}

impl<'a> Items<'a> {
    /// Items with no count before them.
    pub fn bare(bytes: &'a [u8]) -> Self {
        Self { bytes, offset: 0 }
    }

    #[inline]
    pub fn offset(&self) -> usize {
        self.offset
    }

    /// Passes over `count` items and returns the offset after them.
    #[inline]
    pub fn pass(&mut self, count: usize) -> usize {
        for _ in self.take(count) {}
        self.offset
    }

    /// Two items at a time, with the offsets that the two span.
    #[inline]
    pub fn pairs(mut self) -> impl Iterator<Item = (&'a [u8], &'a [u8], Range<usize>)> {
        std::iter::from_fn(move || {
            let start = self.offset;
            Some((self.next()?, self.next()?, start..self.offset))
        })
    }
}

impl<'a> Iterator for Items<'a> {
    type Item = &'a [u8];

    #[inline(always)]
    fn next(&mut self) -> Option<&'a [u8]> {
        let mut byte = *self.bytes.get(self.offset)?;
        let mut len = usize::from(byte & 0x7f);
        let mut shift = 7;
        self.offset += 1;
        while byte >= 0x80 {
            byte = self.bytes[self.offset];
            len |= usize::from(byte & 0x7f) << shift;
            shift += 7;
            self.offset += 1;
        }
        self.offset += len;
        Some(&self.bytes[self.offset - len..self.offset])
    }
}

/// An item's length, as it is stored before the item.
struct Prefix([u8; 5], usize);

impl Prefix {
    #[inline(always)]
    fn of(item: &[u8]) -> Self {
        let mut prefix = Self([0; 5], 0);
        let mut len = item.len();
        while len >= 0x80 {
            prefix.0[prefix.1] = len as u8 | 0x80;
            len >>= 7;
            prefix.1 += 1;
        }
        prefix.0[prefix.1] = len as u8;
        prefix
    }

    #[inline(always)]
    fn bytes(&self) -> &[u8] {
        &self.0[..=self.1]
    }
}

#[inline(always)]
pub fn encode(out: &mut Vec<u8>, item: &[u8]) {
    match item.len() {
        len @ ..0x80 => out.push(len as u8),
        _ => out.extend_from_slice(Prefix::of(item).bytes()),
    }
    out.extend_from_slice(item);
}

#[inline(never)]
fn encode_all(items: &[&[u8]]) -> Vec<u8> {
    let mut out = Vec::new();
    for item in items {
        encode(&mut out, item);
    }
    out
}

/// Puts `new` in place of the `old` items that span `offsets`.
#[inline(always)]
pub fn replace(entry: &mut Entry, offsets: Range<usize>, old: usize, new: &[&[u8]]) {
    let count = count(entry) - old + new.len();
    match *new {
        [] => splice(entry, offsets, count, []),
        [item] if item.len() < 0x80 => splice(entry, offsets, count, [&[item.len() as u8], item]),
        [item] => splice(entry, offsets, count, [Prefix::of(item).bytes(), item]),
        [a, b] if a.len().max(b.len()) < 0x80 => {
            splice(entry, offsets, count, [&[a.len() as u8], a, &[b.len() as u8], b]);
        }
        _ => splice(entry, offsets, count, [&encode_all(new)]),
    }
}

/// As [`replace`], for items that are already encoded, and leave `count` in all.
#[inline(always)]
fn splice<const N: usize>(entry: &mut Entry, offsets: Range<usize>, count: usize, parts: [&[u8]; N]) {
    let count = encode_count(count);
    if entry.value().is_empty() {
        entry.splice(0..0, [&count]);
    }
    entry.splice(offsets, parts)[..COUNT_BYTES].copy_from_slice(&count);
}

#[inline(always)]
pub fn push(entry: &mut Entry, new: &[&[u8]]) {
    let end = end(entry);
    replace(entry, end..end, 0, new);
}

/// Puts a short item first, in an entry that has items and whose key is only headroom. That is used up
/// and renewed, so the other items seldom move.
#[inline]
pub fn push_into_headroom(entry: &mut Entry, item: &[u8]) {
    let len = 1 + item.len();
    assert!(item.len() < 0x80);
    if entry.key().len() < len {
        entry.rename(&[0; HEADROOM][..HEADROOM - HEADROOM % len]);
    }
    let count = encode_count(count(entry) + 1);
    let value = entry.cede_key(len);
    value[..COUNT_BYTES].copy_from_slice(&count);
    value[COUNT_BYTES] = item.len() as u8;
    value[COUNT_BYTES + 1..COUNT_BYTES + len].copy_from_slice(item);
}

/// Gives an empty entry `count` items that are already encoded.
pub fn fill(entry: &mut Entry, count: usize, encoded: &[u8]) {
    let count = encode_count(count);
    entry.splice(0..entry.value().len(), [&count, encoded]);
}
