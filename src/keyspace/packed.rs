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

/// Hashes, sets and sorted sets stay packed up to this many members, each up to this long. These
/// are Redis's defaults, and applications come to rely on the order that packing keeps.
pub const MOST_MEMBERS: usize = 128;
pub const LONGEST_MEMBER: usize = 64;

#[inline]
pub fn count(entry: &Entry) -> usize {
    entry.value().first_chunk().map_or(0, |&count| usize::from(u16::from_ne_bytes(count)))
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
    #[inline]
    pub fn offset(&self) -> usize {
        self.offset
    }

    /// Passes over `count` items and returns the offset after them.
    #[inline]
    pub fn pass(&mut self, count: usize) -> usize {
        self.take(count).for_each(drop);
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

    #[inline]
    fn next(&mut self) -> Option<&'a [u8]> {
        let (mut len, mut shift) = (0, 0);
        loop {
            let byte = *self.bytes.get(self.offset)?;
            self.offset += 1;
            len |= usize::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                break;
            }
            shift += 7;
        }
        self.offset += len;
        Some(&self.bytes[self.offset - len..self.offset])
    }
}

/// Puts `new` in place of the `old` items that span `offsets`.
#[inline]
pub fn replace(entry: &mut Entry, offsets: Range<usize>, old: usize, new: &[&[u8]]) {
    let count = u16::try_from(count(entry) - old + new.len()).expect("a packed value is short");
    if entry.value().is_empty() {
        entry.splice(0..0, &[0; COUNT_BYTES]);
    }
    let most = new.iter().map(|item| item.len() + 5).sum();
    let (mut short, mut long) = ([0; 144], Vec::new());
    let encoded = short.get_mut(..most).unwrap_or_else(|| {
        long.resize(most, 0);
        &mut long
    });
    let mut used = 0;
    for item in new {
        let mut len = item.len();
        while len >= 0x80 {
            encoded[used] = len as u8 | 0x80;
            (len, used) = (len >> 7, used + 1);
        }
        encoded[used] = len as u8;
        encoded[used + 1..][..item.len()].copy_from_slice(item);
        used += 1 + item.len();
    }
    entry.splice(offsets, &encoded[..used]);
    entry.value_mut()[..COUNT_BYTES].copy_from_slice(&count.to_ne_bytes());
}

#[inline]
pub fn push(entry: &mut Entry, new: &[&[u8]]) {
    let end = end(entry);
    replace(entry, end..end, 0, new);
}

/// Compares without a call when the lengths or the last bytes differ, as they mostly do in a search.
#[inline]
pub fn same(a: &[u8], b: &[u8]) -> bool {
    a.len() == b.len() && a.last() == b.last() && a == b
}
