//! The inside of a long list: a deque of packed chunks.

use std::collections::VecDeque;
use std::ops::Range;

use super::{Entry, Item, packed};

/// Work at a chunk's front moves its bytes and work at its back walks its items, so both are few.
pub const CHUNK_BYTES: usize = 2000;

const CHUNK_ITEMS: usize = 128;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Left,
    Right,
}

#[derive(Clone)]
struct Chunk {
    /// The position of its first item. Positions are consecutive, and start anywhere, so that a change
    /// at either end of the list renumbers no other chunk.
    start: isize,
    items: Entry,
}

/// Chunks that are each non-empty. A chunk has no key, but the first may keep headroom in its place.
#[derive(Clone, Default)]
pub struct Chunks {
    chunks: VecDeque<Chunk>,
    len: usize,
}

/// Takes as many of the items as make a chunk. Returns how many, and their bytes.
pub fn take_chunk<'a>(items: &mut packed::Items<'a>) -> (usize, &'a [u8]) {
    let encoded = items.encoded();
    let start = items.offset();
    let limit = start + encoded.len().min(CHUNK_BYTES);
    let mut count = 0;
    while count < CHUNK_ITEMS && items.offset() < limit {
        let mut ahead = items.clone();
        if ahead.pass(1) > limit && count > 0 {
            break;
        }
        *items = ahead;
        count += 1;
    }
    (count, &encoded[..items.offset() - start])
}

#[inline(always)]
pub fn has_room(chunk: &Entry, item: Item) -> bool {
    packed::count(chunk) < CHUNK_ITEMS && chunk.value().len() + item.weight() <= CHUNK_BYTES
}

/// The offsets that the items at `indexes` span in one chunk.
#[inline]
fn span(chunk: &Entry, indexes: Range<usize>) -> Range<usize> {
    let count = packed::count(chunk);
    let end = packed::end(chunk);
    let mut items = packed::items(chunk);
    let start = if indexes.start == count { end } else { items.pass(indexes.start) };
    start..if indexes.end == count { end } else { items.pass(indexes.len()) }
}

/// Replaces the items at `indexes` in one chunk.
#[inline]
pub fn edit(chunk: &mut Entry, indexes: Range<usize>, new: &[Item]) {
    packed::replace(chunk, span(chunk, indexes.clone()), indexes.len(), new);
}

/// Replaces one item, if the chunk has room for the new one. Returns whether it did.
pub fn overwrite(chunk: &mut Entry, index: usize, item: Item) -> bool {
    let offsets = span(chunk, index..index + 1);
    let fits = chunk.value().len() - offsets.len() + item.weight() <= CHUNK_BYTES;
    if fits {
        packed::replace(chunk, offsets, 1, &[item]);
    }
    fits
}

pub fn remove_equal(chunk: &mut Entry, item: Item, from: End, most: usize) -> usize {
    let mut items = packed::items(chunk);
    let mut found = Vec::new();
    while (from == End::Right || found.len() < most)
        && let Some((_, start)) = items.seek(item, 1)
    {
        found.push(start..items.offset());
    }
    let removed = found.len().min(most);
    for offsets in found.into_iter().rev().take(removed) {
        packed::replace(chunk, offsets, 1, &[]);
    }
    removed
}

impl Chunk {
    /// It has yet to be numbered.
    fn of(count: usize, encoded: &[u8]) -> Self {
        let mut items = Entry::plain(&[], &[]);
        packed::append(&mut items, count, encoded);
        Self { start: 0, items }
    }

    fn with(item: Item) -> Self {
        let mut items = Entry::plain(&[], &[]);
        packed::push(&mut items, &[item]);
        Self { start: 0, items }
    }

    #[inline]
    fn count(&self) -> usize {
        packed::count(&self.items)
    }
}

impl Chunks {
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn chunk_count(&self) -> usize {
        self.chunks.len()
    }

    #[inline]
    pub fn chunk(&self, number: usize) -> Option<&Entry> {
        self.chunks.get(number).map(|chunk| &chunk.items)
    }

    pub fn into_entries(self) -> impl ExactSizeIterator<Item = Entry> {
        self.chunks.into_iter().map(|chunk| chunk.items)
    }

    /// The chunk that holds `index`, and the index in it. The list's length locates the end of the last.
    #[inline]
    pub fn locate(&self, index: usize) -> (usize, usize) {
        let (Some(first), Some(last), 1..) = (self.chunks.front(), self.chunks.back(), index) else {
            return (0, 0);
        };
        let position = first.start + index as isize;
        let number = if position >= last.start {
            self.chunks.len() - 1
        } else {
            self.chunks.partition_point(|chunk| chunk.start <= position) - 1
        };
        (number, position.abs_diff(self.chunks[number].start))
    }

    /// To be called when the chunks now at `numbers` have changed, and the list has grown by `growth`.
    /// Those on the shorter side are renumbered.
    #[inline]
    fn renumber(&mut self, numbers: Range<usize>, growth: isize) {
        self.len = self.len.strict_add_signed(growth);
        if numbers.start < self.chunks.len() - numbers.end {
            for chunk in self.chunks.range_mut(..numbers.start) {
                chunk.start -= growth;
            }
            let mut position = self.chunks[numbers.end].start;
            for chunk in self.chunks.range_mut(numbers).rev() {
                position -= chunk.count() as isize;
                chunk.start = position;
            }
        } else {
            for chunk in self.chunks.range_mut(numbers.end..) {
                chunk.start += growth;
            }
            let before = numbers.start.checked_sub(1).map(|number| &self.chunks[number]);
            let mut position = before.map_or(0, |chunk| chunk.start + chunk.count() as isize);
            for chunk in self.chunks.range_mut(numbers) {
                chunk.start = position;
                position += chunk.count() as isize;
            }
        }
    }

    /// Adds a chunk of `count` items at the end.
    pub fn append(&mut self, count: usize, encoded: &[u8]) {
        self.chunks.push_back(Chunk::of(count, encoded));
        self.renumber(self.chunks.len() - 1..self.chunks.len(), count as isize);
    }

    #[inline(always)]
    pub fn push(&mut self, end: End, item: Item) {
        match if end == End::Left { self.chunks.front_mut() } else { self.chunks.back_mut() } {
            Some(chunk) if has_room(&chunk.items, item) => {
                self.len += 1;
                if end == End::Right {
                    return packed::push(&mut chunk.items, &[item]);
                }
                chunk.start -= 1;
                return packed::push_into_headroom(&mut chunk.items, item);
            }
            Some(chunk) if !chunk.items.key().is_empty() => chunk.items.rename(&[]),
            _ => {}
        }
        self.insert(if end == End::Left { 0 } else { self.len }, item);
    }

    #[inline(never)]
    pub fn insert(&mut self, index: usize, item: Item) {
        let (number, within) = self.locate(index);
        let mut changed = number..number + 1;
        match self.chunks.get_mut(number).map(|chunk| &mut chunk.items) {
            Some(chunk) if has_room(chunk, item) => edit(chunk, within..within, &[item]),
            Some(chunk) if within == packed::count(chunk) => {
                self.chunks.insert(number + 1, Chunk::with(item));
                changed.end += 1;
            }
            Some(chunk) if within > 0 => {
                let moved = within..packed::count(chunk);
                let upper = Chunk::of(moved.len(), &chunk.value()[span(chunk, moved.clone())]);
                edit(chunk, moved, &[]);
                self.chunks.insert(number + 1, upper);
                self.chunks.insert(number + 1, Chunk::with(item));
                changed = self.tidy(number..number + 3);
            }
            _ => self.chunks.insert(number, Chunk::with(item)),
        }
        self.renumber(changed, 1);
    }

    pub fn overwrite(&mut self, index: usize, item: Item) -> bool {
        let (number, within) = self.locate(index);
        overwrite(&mut self.chunks[number].items, within, item)
    }

    pub fn remove_range(&mut self, indexes: Range<usize>) {
        let (first, mut within) = self.locate(indexes.start);
        let mut left = indexes.len();
        let mut number = first;
        let mut emptied = first..first;
        while left > 0 {
            let count = self.chunks[number].count();
            let taken = left.min(count - within);
            if taken == count {
                emptied = if emptied.is_empty() { number } else { emptied.start }..number + 1;
            } else {
                edit(&mut self.chunks[number].items, within..within + taken, &[]);
            }
            number += 1;
            within = 0;
            left -= taken;
        }
        if !emptied.is_empty() {
            self.chunks.drain(emptied.clone());
            if self.chunks.len() * 4 < self.chunks.capacity() {
                self.chunks.shrink_to(self.chunks.len() * 2);
            }
        }
        self.renumber(first..number - emptied.len(), -(indexes.len() as isize));
    }

    /// As [`remove_equal`], over the whole list.
    pub fn remove_equal(&mut self, item: Item, from: End, most: usize) -> usize {
        let count = self.chunks.len();
        let mut removed = 0;
        let mut lowest = count;
        let mut highest = 0;
        for step in 0..count {
            let number = if from == End::Left { step } else { count - 1 - step };
            if let more @ 1.. = remove_equal(&mut self.chunks[number].items, item, from, most - removed) {
                removed += more;
                lowest = lowest.min(number);
                highest = highest.max(number);
            }
            if removed == most {
                break;
            }
        }
        if removed > 0 {
            let changed = self.tidy(lowest.saturating_sub(1)..count.min(highest + 2));
            self.renumber(changed, -(removed as isize));
        }
        removed
    }

    /// Among the chunks at `numbers`, drops the empty and joins neighbours that fit in one. Returns
    /// where the rest are.
    fn tidy(&mut self, numbers: Range<usize>) -> Range<usize> {
        let mut kept = numbers.start;
        for number in numbers.clone() {
            let chunk = &self.chunks[number];
            let count = chunk.count();
            let fits = |before: &Chunk| {
                before.count() + count <= CHUNK_ITEMS
                    && before.items.value().len() + chunk.items.value().len() <= CHUNK_BYTES
            };
            if kept > numbers.start && fits(&self.chunks[kept - 1]) {
                let encoded = packed::items(&chunk.items).encoded().to_vec();
                packed::append(&mut self.chunks[kept - 1].items, count, &encoded);
            } else if count > 0 {
                self.chunks.swap(kept, number);
                kept += 1;
            }
        }
        self.chunks.drain(kept..numbers.end);
        numbers.start..kept
    }
}
