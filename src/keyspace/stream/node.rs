//! A run of neighbouring entries, packed into one allocation.
//!
//! ```text
//! node:   | names: strings | record | record | ...
//! record: | millis after the base | sequence | own fields | size of the strings | strings |
//! ```
//!
//! Numbers are LEB128, and strings are [`packed`] items. Entries mostly repeat their field names, so the
//! node keeps one set of them: a record with no fields of its own holds only a value for each of those names.

use std::ops::Range;

use super::Id;
use crate::keyspace::Item;
use crate::keyspace::packed::{self, Items};

/// Redis's defaults. Trimming with `~` removes whole nodes, so their size shows.
const MOST_ENTRIES: usize = 100;
const MOST_WEIGHT: usize = 4096;

/// About what Redis spends on an entry, and on each string, besides the strings' bytes.
const ENTRY_WEIGHT: usize = 9;
const STRING_WEIGHT: usize = 2;

/// A name or a value.
pub trait Word {
    fn item(&self) -> Item<'_>;

    #[inline(always)]
    fn size(&self) -> usize {
        self.item().text_len()
    }
}

impl<T: AsRef<[u8]> + ?Sized> Word for &T {
    #[inline(always)]
    fn item(&self) -> Item<'_> {
        Item::Bytes((*self).as_ref())
    }
}

impl Word for Item<'_> {
    #[inline(always)]
    fn item(&self) -> Item<'_> {
        *self
    }
}

/// Any sequence of them that can be walked more than once.
pub trait Words: Iterator<Item: Word> + Clone {}
impl<T: Iterator<Item: Word> + Clone> Words for T {}

/// About the bytes that `words` take in a snapshot.
pub fn weight(words: impl Words) -> usize {
    words.map(|word| word.size() + STRING_WEIGHT).sum()
}

#[derive(Clone)]
pub struct Node {
    bytes: Vec<u8>,
    /// At or before every entry.
    base: Id,
    /// At or after every entry.
    newest: Id,
    name_count: usize,
    names_end: usize,
    /// Where the last record starts, since records can only be walked forwards.
    last_start: usize,
    len: usize,
    /// Removing an entry gives back neither of these, as in Redis.
    pushed: usize,
    weight: usize,
}

impl Node {
    pub fn new(base: Id, names: impl Words) -> Self {
        let mut bytes = Vec::new();
        let name_count = names.clone().count();
        let weight = weight(names.clone());
        for name in names {
            packed::encode(&mut bytes, name.item().canonical());
        }
        let names_end = bytes.len();
        Self {
            names_end,
            last_start: names_end,
            bytes,
            base,
            newest: base,
            name_count,
            len: 0,
            pushed: 0,
            weight,
        }
    }

    pub fn base(&self) -> Id {
        self.base
    }

    pub(super) fn newest(&self) -> Id {
        self.newest
    }

    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn names(&self) -> Strings<'_> {
        Strings { items: Items::bare(&self.bytes[..self.names_end]), left: self.name_count }
    }

    pub(super) fn memory_bytes(&self) -> usize {
        size_of::<(Id, Box<Self>, Self)>() + self.bytes.capacity()
    }

    pub(super) fn has_room(&self, fields: impl Words) -> bool {
        let bytes: usize = fields.map(|word| word.size()).sum();
        self.pushed < MOST_ENTRIES && self.weight + bytes < MOST_WEIGHT
    }

    /// Readies it for about this many more bytes.
    pub fn reserve(&mut self, bytes: usize) {
        self.bytes.reserve_exact(bytes);
    }

    /// Gives back the room that was kept for more entries.
    pub(super) fn seal(&mut self) {
        self.bytes.shrink_to_fit();
    }

    /// Adds an entry after all the others. `fields` are names and values in turn, and not empty.
    pub fn push(&mut self, id: Id, fields: impl Words) {
        let count = fields.clone().count() / 2;
        let mut names = self.names().zip(fields.clone().step_by(2));
        if count == self.name_count && names.all(|(ours, theirs)| ours == theirs.item()) {
            self.push_values(id, fields.skip(1).step_by(2));
        } else {
            self.push_record(id, count, fields);
        }
    }

    /// As [`push`](Self::push), with a value for each of the node's names.
    #[inline]
    pub fn push_values(&mut self, id: Id, values: impl Words) {
        self.push_record(id, 0, values);
    }

    #[inline]
    fn push_record(&mut self, id: Id, own_fields: usize, strings: impl Words) {
        self.last_start = self.bytes.len();
        // The last stands in for the size, which seldom takes more than its one byte.
        let numbers = [id.millis - self.base.millis, id.sequence, own_fields as u64, 0];
        if numbers.iter().all(|&number| number < 0x80) {
            self.bytes.extend_from_slice(&numbers.map(|number| number as u8));
        } else {
            for number in numbers {
                put_number(&mut self.bytes, number);
            }
        }
        let start = self.bytes.len();
        for string in strings {
            packed::encode(&mut self.bytes, string.item().canonical());
            self.weight += string.size() + STRING_WEIGHT;
        }
        match self.bytes.len() - start {
            size @ ..0x80 => self.bytes[start - 1] = size as u8,
            size => {
                let mut stated = Vec::new();
                put_number(&mut stated, size as u64);
                self.bytes.splice(start - 1..start, stated);
            }
        }
        self.weight += ENTRY_WEIGHT;
        self.newest = id;
        self.len += 1;
        self.pushed += 1;
    }

    #[inline]
    pub fn records(&self) -> impl Iterator<Item = Record<'_>> {
        self.spans().map(|(record, _)| record)
    }

    /// The records at or before `end`, the newest first.
    pub(super) fn records_back_from(&self, end: Id) -> impl Iterator<Item = Record<'_>> {
        let last = self.last().filter(|record| record.id <= end);
        let mut earlier: Option<Vec<usize>> = None;
        let find_earlier = move || {
            let spans =
                self.spans().take(self.len.saturating_sub(1)).take_while(|(record, _)| record.id <= end);
            spans.map(|(_, span)| span.start).collect()
        };
        let rest = std::iter::from_fn(move || earlier.get_or_insert_with(find_earlier).pop());
        last.into_iter().chain(rest.map(|start| self.record_at(start).0))
    }

    pub(super) fn last(&self) -> Option<Record<'_>> {
        (self.len > 0).then(|| self.record_at(self.last_start).0)
    }

    /// The record, and where it ends.
    #[inline(always)]
    fn record_at(&self, start: usize) -> (Record<'_>, usize) {
        let mut rest = &self.bytes[start..];
        let id = Id::new(self.base.millis + take_number(&mut rest), take_number(&mut rest));
        let (names, left) = match take_number(&mut rest) {
            0 => (Some(self.names()), self.name_count),
            own => (None, own as usize * 2),
        };
        let size = take_number(&mut rest) as usize;
        let strings = Strings { items: Items::bare(&rest[..size]), left };
        (Record { id, names, strings }, self.bytes.len() - rest.len() + size)
    }

    /// Each record with the offsets of its bytes.
    #[inline]
    fn spans(&self) -> impl Iterator<Item = (Record<'_>, Range<usize>)> {
        let mut next = self.names_end;
        std::iter::from_fn(
            #[inline(always)]
            move || {
                let start = next;
                if start == self.bytes.len() {
                    return None;
                }
                let (record, end) = self.record_at(start);
                next = end;
                Some((record, start..end))
            },
        )
    }

    /// Returns whether the entry was there.
    pub(super) fn remove(&mut self, id: Id) -> bool {
        let Some((_, span)) = self.spans().find(|(record, _)| record.id == id) else { return false };
        self.cut(span, 1);
        true
    }

    pub(super) fn remove_first(&mut self, count: usize) {
        let end = self.spans().take(count).last().map_or(self.names_end, |(_, span)| span.end);
        self.cut(self.names_end..end, count);
    }

    fn cut(&mut self, span: Range<usize>, records: usize) {
        self.bytes.drain(span.clone());
        self.len -= records;
        if span.end <= self.last_start {
            self.last_start -= span.len();
        } else {
            self.last_start = self.spans().last().map_or(self.names_end, |(_, span)| span.start);
        }
    }
}

/// One entry of a stream.
#[derive(Clone)]
pub struct Record<'a> {
    pub id: Id,
    /// The node's names, if the record's strings are only values.
    names: Option<Strings<'a>>,
    strings: Strings<'a>,
}

impl<'a> Record<'a> {
    pub fn field_count(&self) -> usize {
        self.names.as_ref().map_or(self.strings.left / 2, |names| names.left)
    }

    /// Whether its names are those of its node.
    pub fn shares_names(&self) -> bool {
        self.names.is_some()
    }

    /// Its values if it shares its names, and otherwise names and values in turn.
    #[inline]
    pub fn own_strings(&self) -> Strings<'a> {
        self.strings.clone()
    }

    /// Each name with its value.
    #[inline]
    pub fn fields(&self) -> impl Iterator<Item = [Item<'a>; 2]> + use<'a> {
        let mut names = self.names.clone();
        let mut strings = self.strings.clone();
        std::iter::from_fn(move || Some([names.as_mut().unwrap_or(&mut strings).next()?, strings.next()?]))
    }
}

#[derive(Clone)]
pub struct Strings<'a> {
    items: Items<'a>,
    left: usize,
}

impl<'a> Iterator for Strings<'a> {
    type Item = Item<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Item<'a>> {
        self.left = self.left.checked_sub(1)?;
        self.items.next()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left, Some(self.left))
    }
}

impl ExactSizeIterator for Strings<'_> {}

#[inline]
fn put_number(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

#[inline(always)]
fn take_number(input: &mut &[u8]) -> u64 {
    if let [small @ ..0x80, rest @ ..] = *input {
        *input = rest;
        return u64::from(*small);
    }
    let mut number = 0;
    let mut shift = 0;
    while let Some(&byte) = input.split_off_first() {
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            break;
        }
        shift += 7;
    }
    number
}
