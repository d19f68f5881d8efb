//! A run of neighbouring entries, packed into one allocation.
//!
//! ```text
//! node:   | names: strings | record | record | ...
//! record: | millis after the base | sequence | own fields | size of the strings | strings |
//! string: | length | bytes |
//! ```
//!
//! Numbers are LEB128. Entries mostly repeat their field names, so the node keeps one set of them:
//! a record with no fields of its own holds only a value for each of those names.

use std::ops::Range;

use super::Id;

/// Redis's defaults. Trimming with `~` removes whole nodes, so their size shows.
const MOST_ENTRIES: usize = 100;
const MOST_WEIGHT: usize = 4096;

/// About what Redis spends on an entry, and on each string, besides the strings' bytes.
const ENTRY_WEIGHT: usize = 9;
const STRING_WEIGHT: usize = 2;

/// Any sequence of byte strings that can be walked more than once.
pub trait Words: Iterator<Item: AsRef<[u8]>> + Clone {}
impl<T: Iterator<Item: AsRef<[u8]>> + Clone> Words for T {}

/// About the bytes that `words` take in a snapshot.
pub fn weight(words: impl Words) -> usize {
    words.map(|word| word.as_ref().len() + STRING_WEIGHT).sum()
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
            put_string(&mut bytes, name.as_ref());
        }
        Self { names_end: bytes.len(), bytes, base, newest: base, name_count, len: 0, pushed: 0, weight }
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

    pub fn names(&self) -> Strings<'_> {
        Strings { bytes: &self.bytes[..self.names_end], left: self.name_count }
    }

    pub(super) fn memory_bytes(&self) -> usize {
        size_of::<(Id, Self)>() + self.bytes.capacity()
    }

    pub(super) fn has_room(&self, fields: impl Words) -> bool {
        let bytes: usize = fields.map(|word| word.as_ref().len()).sum();
        self.pushed < MOST_ENTRIES && self.weight + bytes < MOST_WEIGHT
    }

    /// Gives back the room that was kept for more entries.
    pub(super) fn seal(&mut self) {
        self.bytes.shrink_to_fit();
    }

    /// Adds an entry after all the others. `fields` are names and values in turn, and not empty.
    pub fn push(&mut self, id: Id, fields: impl Words) {
        let count = fields.clone().count() / 2;
        let mut names = self.names().zip(fields.clone().step_by(2));
        if count == self.name_count && names.all(|(ours, theirs)| ours == theirs.as_ref()) {
            self.push_values(id, fields.skip(1).step_by(2));
        } else {
            self.push_record(id, count, fields);
        }
    }

    /// As [`push`](Self::push), with a value for each of the node's names.
    pub fn push_values(&mut self, id: Id, values: impl Words) {
        self.push_record(id, 0, values);
    }

    fn push_record(&mut self, id: Id, own_fields: usize, strings: impl Words) {
        let lengths = strings.clone().map(|string| string.as_ref().len());
        let size: usize = lengths.map(|len| number_width(len) + len).sum();
        for number in [id.millis - self.base.millis, id.sequence, own_fields as u64, size as u64] {
            put_number(&mut self.bytes, number);
        }
        self.bytes.reserve(size);
        self.weight += ENTRY_WEIGHT + weight(strings.clone());
        for string in strings {
            put_string(&mut self.bytes, string.as_ref());
        }
        self.newest = id;
        self.len += 1;
        self.pushed += 1;
    }

    pub fn records(&self) -> impl Iterator<Item = Record<'_>> {
        self.spans().map(|(record, _)| record)
    }

    /// Each record with the offsets of its bytes.
    fn spans(&self) -> impl Iterator<Item = (Record<'_>, Range<usize>)> {
        let mut rest = &self.bytes[self.names_end..];
        (0..self.len).map(move |_| {
            let start = self.bytes.len() - rest.len();
            let [millis, sequence, own_fields, size] = [(); 4].map(|()| take_number(&mut rest));
            let bytes;
            (bytes, rest) = rest.split_at(size as usize);
            let (names, left) = match own_fields {
                0 => (Some(self.names()), self.name_count),
                own => (None, own as usize * 2),
            };
            let id = Id::new(self.base.millis + millis, sequence);
            (Record { id, names, strings: Strings { bytes, left } }, start..self.bytes.len() - rest.len())
        })
    }

    /// Returns whether the entry was there.
    pub(super) fn remove(&mut self, id: Id) -> bool {
        let Some((_, span)) = self.spans().find(|(record, _)| record.id == id) else { return false };
        self.bytes.drain(span);
        self.len -= 1;
        true
    }

    pub(super) fn remove_first(&mut self, count: usize) {
        let end = self.spans().take(count).last().map_or(self.names_end, |(_, span)| span.end);
        self.bytes.drain(self.names_end..end);
        self.len -= count;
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

    /// Each name with its value.
    pub fn fields(&self) -> impl Iterator<Item = [&'a [u8]; 2]> + use<'a> {
        let mut names = self.names.clone();
        let mut strings = self.strings.clone();
        std::iter::from_fn(move || Some([names.as_mut().unwrap_or(&mut strings).next()?, strings.next()?]))
    }
}

#[derive(Clone)]
pub struct Strings<'a> {
    bytes: &'a [u8],
    left: usize,
}

impl<'a> Iterator for Strings<'a> {
    type Item = &'a [u8];

    #[inline]
    fn next(&mut self) -> Option<&'a [u8]> {
        self.left = self.left.checked_sub(1)?;
        let len = take_number(&mut self.bytes);
        self.bytes.split_off(..len as usize)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left, Some(self.left))
    }
}

impl ExactSizeIterator for Strings<'_> {}

fn number_width(number: usize) -> usize {
    (number | 1).ilog2() as usize / 7 + 1
}

#[inline]
fn put_number(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

#[inline]
fn put_string(out: &mut Vec<u8>, string: &[u8]) {
    put_number(out, string.len() as u64);
    out.extend_from_slice(string);
}

#[inline]
fn take_number(input: &mut &[u8]) -> u64 {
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
