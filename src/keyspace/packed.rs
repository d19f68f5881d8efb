//! A short sequence of items, packed into an entry's inline value.
//!
//! ```text
//! value: | count: 2 bytes | item | item | ...
//! item:  | 0LLLLLLL | L bytes |
//!        | 1000WWWW | an integer of W bytes, little-endian |
//!        | 0xfe | length: 2 bytes | bytes |
//!        | 0xff | length: 4 bytes | bytes |
//! ```
//!
//! A value with no bytes at all is the empty sequence. Items are stored in the form that they are given.
//! Callers give text in its [canonical](Item::canonical) form, so that a search needs no conversion.

use std::ops::Range;

use super::{Entry, Item};

const COUNT_BYTES: usize = 2;
const INTEGER: u8 = 0x80;
const LONG: u8 = 0xfe;
const HUGE: u8 = 0xff;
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

    /// The bytes that are left.
    #[inline]
    pub fn encoded(&self) -> &'a [u8] {
        self.bytes.get(self.offset..).unwrap_or_default()
    }

    /// Passes over `count` items and returns the offset after them.
    #[inline(always)]
    pub fn pass(&mut self, count: usize) -> usize {
        for _ in 0..count {
            match self.bytes.get(self.offset) {
                Some(LONG..) => self.offset = long_span(self.bytes, self.offset).end,
                Some(head) => self.offset += 1 + usize::from(head & !INTEGER),
                None => break,
            }
        }
        self.offset
    }

    /// Two items at a time, with the offsets that the two span.
    #[inline]
    pub fn pairs(mut self) -> impl Iterator<Item = (Item<'a>, Item<'a>, Range<usize>)> {
        std::iter::from_fn(
            #[inline(always)]
            move || {
                let start = self.offset;
                Some((self.next()?, self.next()?, start..self.offset))
            },
        )
    }

    /// Goes on to just after a canonical item, looking only at the first of every `width` items.
    /// Returns how many others it looked at, and the offset of the one that it found.
    #[inline(always)]
    pub fn seek(&mut self, wanted: Item, width: usize) -> Option<(usize, usize)> {
        let mut others = 0;
        loop {
            let start = self.offset;
            if self.next()?.is(wanted) {
                return Some((others, start));
            }
            self.pass(width - 1);
            others += 1;
        }
    }
}

/// Where the bytes are of the long item at `offset`.
#[inline]
fn long_span(bytes: &[u8], offset: usize) -> Range<usize> {
    let (head, len) = match bytes[offset..] {
        [LONG, a, b, ..] => (3, usize::from(u16::from_le_bytes([a, b]))),
        [HUGE, a, b, c, d, ..] => (5, u32::from_le_bytes([a, b, c, d]) as usize),
        _ => unreachable!("a long item has its length"),
    };
    offset + head..offset + head + len
}

/// The integer in the last `width` of these bytes.
#[inline(always)]
fn integer_ending(bytes: &[u8], width: usize) -> i64 {
    let near_the_start = || bytes.iter().fold(0, |word, &byte| word >> 8 | u64::from(byte) << 56);
    let word = bytes.last_chunk().map_or_else(near_the_start, |&word| u64::from_le_bytes(word));
    word as i64 >> (64 - 8 * width)
}

impl<'a> Iterator for Items<'a> {
    type Item = Item<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Item<'a>> {
        let head = *self.bytes.get(self.offset)?;
        let start = self.offset + 1;
        let len = usize::from(head & !INTEGER);
        if head < INTEGER {
            self.offset = start + len;
            Some(Item::Bytes(&self.bytes[start..self.offset]))
        } else if head < LONG {
            self.offset = start + len;
            Some(Item::Integer(integer_ending(&self.bytes[..self.offset], len)))
        } else {
            let span = long_span(self.bytes, self.offset);
            self.offset = span.end;
            Some(Item::Bytes(&self.bytes[span]))
        }
    }

    #[inline(always)]
    fn nth(&mut self, skipped: usize) -> Option<Item<'a>> {
        self.pass(skipped);
        self.next()
    }
}

/// An item as it is stored: a head, which has all of an integer, and any bytes after it.
struct Encoded<'a> {
    head: [u8; 9],
    head_len: usize,
    body: &'a [u8],
}

impl<'a> Encoded<'a> {
    #[inline(always)]
    fn of(item: Item<'a>) -> Self {
        let (first, number, width, body) = match item {
            Item::Integer(number) => {
                let width = (72 - (number ^ (number >> 63)).leading_zeros() as usize) / 8;
                (INTEGER | width as u8, number, width, &[][..])
            }
            Item::Bytes(bytes) => match bytes.len() {
                len @ ..0x80 => (len as u8, 0, 0, bytes),
                len @ ..0x1_0000 => (LONG, len as i64, 2, bytes),
                len => (HUGE, len as i64, 4, bytes),
            },
        };
        let mut head = [first; 9];
        head[1..].copy_from_slice(&number.to_le_bytes());
        Self { head, head_len: 1 + width, body }
    }

    #[inline(always)]
    fn head(&self) -> &[u8] {
        &self.head[..self.head_len]
    }
}

#[inline(always)]
pub fn encode(out: &mut Vec<u8>, item: Item) {
    let Encoded { head, head_len, body } = Encoded::of(item);
    // A copy of a fixed length needs no call.
    out.extend_from_slice(&head);
    out.truncate(out.len() - head.len() + head_len);
    if let Item::Bytes(_) = item {
        out.extend_from_slice(body);
    }
}

/// Puts `new` in place of the `old` items that span `offsets`.
#[inline(always)]
pub fn replace(entry: &mut Entry, offsets: Range<usize>, old: usize, new: &[Item]) {
    let count = count(entry) - old + new.len();
    match *new {
        [] => splice(entry, offsets, count, []),
        [Item::Bytes(bytes)] if bytes.len() < 0x80 => {
            splice(entry, offsets, count, [&[bytes.len() as u8], bytes])
        }
        [item] => {
            let item = Encoded::of(item);
            splice(entry, offsets, count, [item.head(), item.body]);
        }
        [a, b] => {
            let [a, b] = [Encoded::of(a), Encoded::of(b)];
            splice(entry, offsets, count, [a.head(), a.body, b.head(), b.body]);
        }
        _ => unreachable!("items are added singly or in pairs"),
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
pub fn push(entry: &mut Entry, new: &[Item]) {
    let end = end(entry);
    replace(entry, end..end, 0, new);
}

/// Puts an item first, in an entry that has items and whose key is only headroom. For short items that
/// is used up and renewed, so the others seldom move.
#[inline]
pub fn push_into_headroom(entry: &mut Entry, item: Item) {
    let encoded = Encoded::of(item);
    let len = encoded.head_len + encoded.body.len();
    if len > HEADROOM / 2 {
        return replace(entry, COUNT_BYTES..COUNT_BYTES, 0, &[item]);
    } else if entry.key().len() < len {
        entry.rename(&[0; HEADROOM][..HEADROOM - HEADROOM % len]);
    }
    let count = encode_count(count(entry) + 1);
    let (stated, room) = entry.cede_key(len).split_at_mut(COUNT_BYTES);
    stated.copy_from_slice(&count);
    match item {
        Item::Bytes(bytes) => {
            room[0] = encoded.head[0];
            room[1..len].copy_from_slice(bytes);
        }
        Item::Integer(_) => room[..len].copy_from_slice(encoded.head()),
    }
}

/// Adds `more` items that are already encoded.
pub fn append(entry: &mut Entry, more: usize, encoded: &[u8]) {
    let end = end(entry);
    if entry.value().is_empty() {
        entry.splice(0..0, [&encode_count(more), encoded]);
    } else {
        splice(entry, end..end, count(entry) + more, [encoded]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn items_of_every_size_come_back_as_they_were() {
        let long = vec![7; 70_000];
        let edges = (0..64).flat_map(|bits| [1i64 << bits, (1i64 << bits).wrapping_sub(1)]);
        let mut all: Vec<_> = edges.flat_map(|number| [number, !number]).map(Item::Integer).collect();
        all.extend([0, 1, 127, 128, 65_535, 65_536].map(|len| Item::Bytes(&long[..len])));
        let mut entry = Entry::plain(&[], &[]);
        for &item in &all {
            let mut alone = Vec::new();
            encode(&mut alone, item);
            assert!(Items::bare(&alone).eq([item]));
            push(&mut entry, &[item]);
        }
        for &item in &all {
            push_into_headroom(&mut entry, item);
        }
        assert!(items(&entry).eq(all.iter().rev().chain(&all).copied()));
        assert_eq!(items(&entry).pass(count(&entry)), end(&entry));
    }
}
