//! A short sequence of byte strings, packed into an entry's inline value.
//!
//! ```text
//! | count: 2 bytes | length: LEB128 | bytes | length | bytes | ...
//! ```
//!
//! A value with no bytes at all is the empty sequence.

use std::ops::Range;

use super::{Entry, Key};

const COUNT_BYTES: usize = 2;

/// Hashes, sets and sorted sets stay packed up to this many members, each up to this long. These
/// are Redis's defaults, and applications come to rely on the order that packing keeps.
pub const MOST_MEMBERS: usize = 128;
pub const LONGEST_MEMBER: usize = 64;

#[inline(always)]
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

    #[inline(always)]
    fn next(&mut self) -> Option<&'a [u8]> {
        let mut byte = *self.bytes.get(self.offset)?;
        let (mut len, mut shift) = (usize::from(byte & 0x7f), 7);
        self.offset += 1;
        while byte >= 0x80 {
            byte = self.bytes[self.offset];
            (len, shift, self.offset) = (len | usize::from(byte & 0x7f) << shift, shift + 7, self.offset + 1);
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
        let (mut prefix, mut len) = (Self([0; 5], 0), item.len());
        while len >= 0x80 {
            prefix.0[prefix.1] = len as u8 | 0x80;
            (len, prefix.1) = (len >> 7, prefix.1 + 1);
        }
        prefix.0[prefix.1] = len as u8;
        prefix
    }

    #[inline(always)]
    fn bytes(&self) -> &[u8] {
        &self.0[..=self.1]
    }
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
        _ => splice(entry, offsets, count, [&Packer::from_iter(new.iter().copied()).bytes]),
    }
}

/// As [`replace`], for items that are already encoded, and leave `count` in all.
#[inline(always)]
fn splice<const N: usize>(entry: &mut Entry, offsets: Range<usize>, count: usize, parts: [&[u8]; N]) {
    let count = u16::try_from(count).expect("a packed value is short").to_ne_bytes();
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

/// Gives an empty entry `count` items that are already encoded.
pub fn fill(entry: &mut Entry, count: usize, encoded: &[u8]) {
    let count = u16::try_from(count).expect("a packed value is short").to_ne_bytes();
    entry.splice(0..entry.value().len(), [&count, encoded]);
}

/// Items that are gathered outside any entry, so that a collection can take many at once.
#[derive(Default)]
pub struct Packer {
    bytes: Vec<u8>,
    count: usize,
    longest: usize,
}

impl Packer {
    #[inline(always)]
    pub fn push(&mut self, item: &[u8]) {
        match item.len() {
            len @ ..0x80 => self.bytes.push(len as u8),
            _ => self.bytes.extend_from_slice(Prefix::of(item).bytes()),
        }
        self.bytes.extend_from_slice(item);
        (self.count, self.longest) = (self.count + 1, self.longest.max(item.len()));
    }

    /// Whether it holds as much as the largest packed collection, and no half of a pair.
    #[inline]
    pub fn is_full(&self) -> bool {
        (self.count >= 1024 || self.bytes.len() >= 128 << 10) && self.count.is_multiple_of(2)
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        (self.count, self.longest) = (0, 0);
    }

    pub(super) fn len(&self) -> usize {
        self.count
    }

    pub(super) fn items(&self) -> Items<'_> {
        Items { bytes: &self.bytes, offset: 0 }
    }

    pub(super) fn encoded(&self) -> &[u8] {
        &self.bytes
    }

    /// Makes the items the value of `entry`, if that is empty and they suit a packed collection of
    /// up to `most` members, each `width` items long. Returns whether it did.
    pub(super) fn adopt(&self, entry: &mut Entry, most: usize, width: usize) -> bool {
        let suits = entry.value().is_empty()
            && self.count <= most * width
            && self.longest <= LONGEST_MEMBER
            && self.has_distinct_names(width);
        if suits {
            fill(entry, self.count, &self.bytes);
        }
        suits
    }

    fn has_distinct_names(&self, width: usize) -> bool {
        let (mut items, mut marks) = (self.items(), [0u64; 32]);
        for earlier in 0..self.count / width {
            let name = items.next().unwrap_or_default();
            items.pass(width - 1);
            let hash = Key::new(name).hash.0 as usize;
            let (word, bit) = (&mut marks[hash / 64 % 32], 1 << (hash % 64));
            if *word & bit != 0 && self.items().step_by(width).take(earlier).any(|other| same(other, name)) {
                return false;
            }
            *word |= bit;
        }
        true
    }
}

impl<'a> FromIterator<&'a [u8]> for Packer {
    #[inline(never)]
    fn from_iter<I: IntoIterator<Item = &'a [u8]>>(items: I) -> Self {
        let mut packer = Self::default();
        items.into_iter().for_each(|item| packer.push(item));
        packer
    }
}

/// Equality, with no call for names of the usual lengths.
#[inline(always)]
pub fn same(a: &[u8], b: &[u8]) -> bool {
    #[inline(always)]
    fn at_both_ends<const N: usize>(a: &[u8], b: &[u8]) -> bool {
        a.last_chunk::<N>() == b.last_chunk::<N>() && a.first_chunk::<N>() == b.first_chunk::<N>()
    }
    a.len() == b.len()
        && match a.len() {
            8..=16 => at_both_ends::<8>(a, b),
            17..=32 => at_both_ends::<16>(a, b),
            4..8 => at_both_ends::<4>(a, b),
            2..4 => at_both_ends::<2>(a, b),
            _ => a.last() == b.last() && a == b,
        }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_the_same_only_if_every_byte_is() {
        for len in 0..40 {
            let name = vec![b'a'; len];
            assert!(same(&name, &name.clone()) && !same(&name, &vec![b'a'; len + 1]));
            for index in 0..len {
                let mut other = name.clone();
                other[index] = b'b';
                assert!(!same(&name, &other), "byte {index} of {len}");
            }
        }
    }
}
