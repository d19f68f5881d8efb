//! The inside of a long list: a deque of packed chunks.

use std::collections::VecDeque;
use std::ops::Range;

use super::key::same;
use super::{Entry, packed};

/// Work at a chunk's front moves its bytes and work at its back walks its items, so both are few.
pub const CHUNK_BYTES: usize = 2000;

const CHUNK_ITEMS: usize = 128;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Left,
    Right,
}

/// Chunks that are each non-empty. A chunk has no key, but the first may keep headroom in its place.
#[derive(Clone)]
pub struct Chunks {
    pub(super) chunks: VecDeque<Entry>,
    pub(super) len: usize,
}

/// How many of these items make the next chunk.
pub fn chunk_len(mut items: packed::Items) -> usize {
    let limit = items.offset() + CHUNK_BYTES;
    let mut count = 0;
    while count < CHUNK_ITEMS && items.next().is_some() && (count == 0 || items.offset() <= limit) {
        count += 1;
    }
    count
}

#[inline(always)]
pub fn has_room(chunk: &Entry, item: &[u8]) -> bool {
    packed::count(chunk) < CHUNK_ITEMS && chunk.value().len() + item.len() <= CHUNK_BYTES
}

pub fn chunk_of(items: &[&[u8]]) -> Entry {
    let mut chunk = Entry::plain(&[], &[]);
    packed::push(&mut chunk, items);
    chunk
}

/// Replaces the items at `indexes` in one chunk.
#[inline]
pub fn edit(chunk: &mut Entry, indexes: Range<usize>, new: &[&[u8]]) {
    let count = packed::count(chunk);
    let end = packed::end(chunk);
    let mut items = packed::items(chunk);
    let start = if indexes.start == count { end } else { items.pass(indexes.start) };
    let offsets = start..if indexes.end == count { end } else { items.pass(indexes.len()) };
    packed::replace(chunk, offsets, indexes.len(), new);
}

pub fn remove_equal(chunk: &mut Entry, item: &[u8], from: End, most: usize) -> usize {
    let mut found: Vec<usize> = packed::items(chunk)
        .enumerate()
        .filter(|(_, other)| same(other, item))
        .map(|(index, _)| index)
        .collect();
    let spared = found.len().saturating_sub(most);
    found.drain(if from == End::Left { found.len() - spared..found.len() } else { 0..spared });
    for &index in found.iter().rev() {
        edit(chunk, index..index + 1, &[]);
    }
    found.len()
}

impl Chunks {
    pub fn into_entries(self) -> impl ExactSizeIterator<Item = Entry> {
        self.chunks.into_iter()
    }

    /// Walks from the nearer end. The list's length locates the end of the last chunk.
    #[inline]
    pub fn locate(&self, index: usize) -> (usize, usize) {
        let counts = self.chunks.iter().map(packed::count).enumerate();
        if index < self.len / 2 {
            let mut first = 0;
            for (number, count) in counts {
                if index < first + count {
                    return (number, index - first);
                }
                first += count;
            }
        } else {
            let mut first = self.len;
            for (number, count) in counts.rev() {
                first -= count;
                if index >= first {
                    return (number, index - first);
                }
            }
        }
        (0, 0)
    }

    #[inline]
    pub fn insert(&mut self, index: usize, item: &[u8]) {
        let (number, within) = self.locate(index);
        self.len += 1;
        match self.chunks.get_mut(number) {
            Some(chunk) if has_room(chunk, item) => edit(chunk, within..within, &[item]),
            Some(chunk) if within > 0 => {
                let count = packed::count(chunk);
                if within == count {
                    return self.chunks.insert(number + 1, chunk_of(&[item]));
                }
                let upper = chunk_of(&packed::items(chunk).skip(within).collect::<Vec<_>>());
                edit(chunk, within..count, &[]);
                self.chunks.insert(number + 1, upper);
                self.chunks.insert(number + 1, chunk_of(&[item]));
                self.tidy(number..number + 3);
            }
            _ => self.chunks.insert(number, chunk_of(&[item])),
        }
    }

    pub fn remove_range(&mut self, indexes: Range<usize>) {
        let (first, mut within) = self.locate(indexes.start);
        let mut left = indexes.len();
        self.len -= left;
        let mut number = first;
        let mut emptied = first..first;
        while left > 0 {
            let count = packed::count(&self.chunks[number]);
            let taken = left.min(count - within);
            if taken == count {
                emptied = if emptied.is_empty() { number } else { emptied.start }..number + 1;
            } else {
                edit(&mut self.chunks[number], within..within + taken, &[]);
            }
            number += 1;
            within = 0;
            left -= taken;
        }
        self.chunks.drain(emptied);
        if self.chunks.len() * 4 < self.chunks.capacity() {
            self.chunks.shrink_to(self.chunks.len() * 2);
        }
    }

    /// Among the chunks at `numbers`, drops the empty and joins neighbours that fit in one.
    pub fn tidy(&mut self, numbers: Range<usize>) {
        let mut kept = numbers.start;
        for number in numbers.clone() {
            let chunk = std::mem::replace(&mut self.chunks[number], Entry::plain(&[], &[]));
            let fits = |before: &Entry| {
                packed::count(before) + packed::count(&chunk) <= CHUNK_ITEMS
                    && before.value().len() + chunk.value().len() <= CHUNK_BYTES
            };
            if kept > numbers.start && fits(&self.chunks[kept - 1]) {
                packed::push(&mut self.chunks[kept - 1], &packed::items(&chunk).collect::<Vec<_>>());
            } else if packed::count(&chunk) > 0 {
                self.chunks[kept] = chunk;
                kept += 1;
            }
        }
        self.chunks.drain(kept..numbers.end);
    }
}
