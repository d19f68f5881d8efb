//! Lists: a deque of packed chunks. A list of one chunk is packed into its key's own entry.

use std::collections::VecDeque;
use std::ops::Range;

use ref_cast::RefCast;

use super::key::same;
use super::packed;
use super::{Entry, Fill, Kind, Large, Packer, Typed};

/// Work at a chunk's front moves its bytes and work at its back walks its items, so both are few.
const CHUNK_BYTES: usize = 2000;
const CHUNK_ITEMS: usize = 128;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Left,
    Right,
}

/// Chunks that are each non-empty. A chunk has no key, but the first may keep headroom in its place.
#[derive(Clone)]
pub struct Chunks {
    chunks: VecDeque<Entry>,
    len: usize,
}

impl Chunks {
    pub(super) fn into_entries(self) -> impl ExactSizeIterator<Item = Entry> {
        self.chunks.into_iter()
    }
}

#[derive(RefCast)]
#[repr(transparent)]
pub struct List(Entry);

impl Typed for List {
    const KIND: Kind = Kind::List;

    fn is_spent(&self) -> bool {
        self.len() == 0
    }

    fn encoding(&self) -> &'static str {
        if self.large().is_some() { "quicklist" } else { "listpack" }
    }
}

impl Fill for List {
    fn fill(&mut self, items: &Packer) -> bool {
        let mut rest = items.items();
        while let (start, count @ 1..) = (rest.offset(), chunk_len(rest.clone())) {
            let encoded = &items.encoded()[start..rest.pass(count)];
            if self.len() == 0 && count == items.len() && encoded.len() <= CHUNK_BYTES {
                packed::fill(&mut self.0, count, encoded);
            } else {
                let (large, mut chunk) = (self.boxed(), Entry::plain(&[], &[]));
                packed::fill(&mut chunk, count, encoded);
                large.chunks.push_back(chunk);
                large.len += count;
            }
        }
        true
    }
}

/// How many of these items make the next chunk.
fn chunk_len(mut items: packed::Items) -> usize {
    let (limit, mut count) = (items.offset() + CHUNK_BYTES, 0);
    while count < CHUNK_ITEMS && items.next().is_some() && (count == 0 || items.offset() <= limit) {
        count += 1;
    }
    count
}

#[inline(always)]
fn has_room(chunk: &Entry, item: &[u8]) -> bool {
    packed::count(chunk) < CHUNK_ITEMS && chunk.value().len() + item.len() <= CHUNK_BYTES
}

fn chunk_of(items: &[&[u8]]) -> Entry {
    let mut chunk = Entry::plain(&[], &[]);
    packed::push(&mut chunk, items);
    chunk
}

/// Replaces the items at `indexes` in one chunk.
#[inline]
fn edit(chunk: &mut Entry, indexes: Range<usize>, new: &[&[u8]]) {
    let (count, end, mut items) = (packed::count(chunk), packed::end(chunk), packed::items(chunk));
    let start = if indexes.start == count { end } else { items.pass(indexes.start) };
    let offsets = start..if indexes.end == count { end } else { items.pass(indexes.len()) };
    packed::replace(chunk, offsets, indexes.len(), new);
}

impl List {
    #[inline]
    fn large(&self) -> Option<&Chunks> {
        match self.0.large() {
            Some(Large::List(large)) => Some(large),
            _ => None,
        }
    }

    /// The chunks, boxing the list first if it is packed.
    #[inline]
    fn boxed(&mut self) -> &mut Chunks {
        if self.large().is_none() {
            let len = self.len();
            let chunks = (len > 0).then(|| Entry::plain(&[], self.0.value())).into_iter().collect();
            self.0.set_large(Large::List(Chunks { chunks, len }));
        }
        let Some(Large::List(large)) = self.0.large_mut() else { unreachable!("the list was boxed") };
        large
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.large().map_or_else(|| packed::count(&self.0), |large| large.len)
    }

    fn chunk(&self, number: usize) -> Option<&Entry> {
        self.large().map_or((number == 0).then_some(&self.0), |large| large.chunks.get(number))
    }

    /// The chunk that holds `index`, and the index in it.
    fn locate(&self, index: usize) -> (usize, usize) {
        self.large().map_or((0, index), |large| large.locate(index))
    }

    pub fn get(&self, index: usize) -> Option<&[u8]> {
        self.iter_from(index).next()
    }

    pub fn iter_from(&self, index: usize) -> impl Iterator<Item = &[u8]> {
        let (first, skipped) = self.locate(index.min(self.len()));
        (first..).map_while(|number| self.chunk(number)).flat_map(packed::items).skip(skipped)
    }

    /// From one end to the other.
    pub fn iter(&self, from: End) -> impl Iterator<Item = &[u8]> {
        if from == End::Left {
            return either::Left(self.iter_from(0));
        }
        let chunks = (0..self.large().map_or(1, |large| large.chunks.len())).filter_map(|n| self.chunk(n));
        either::Right(
            chunks.rev().flat_map(|chunk| packed::items(chunk).collect::<Vec<_>>().into_iter().rev()),
        )
    }

    pub fn peek(&self, end: End) -> Option<&[u8]> {
        self.get(if end == End::Left { 0 } else { self.len().checked_sub(1)? })
    }

    #[inline]
    pub fn push(&mut self, end: End, item: &[u8]) {
        if let Some(Large::List(large)) = self.0.large_mut()
            && let Some(chunk) =
                if end == End::Left { large.chunks.front_mut() } else { large.chunks.back_mut() }
        {
            if has_room(chunk, item) {
                large.len += 1;
                return match end {
                    End::Left if item.len() < 0x80 => packed::push_into_headroom(chunk, item),
                    End::Left => edit(chunk, 0..0, &[item]),
                    End::Right => packed::push(chunk, &[item]),
                };
            } else if !chunk.key().is_empty() {
                chunk.rename(&[]);
            }
        }
        self.insert(if end == End::Left { 0 } else { self.len() }, item);
    }

    /// Drops up to `count` items from one end.
    pub fn drop_from(&mut self, end: End, count: usize) {
        let (len, count) = (self.len(), count.min(self.len()));
        self.remove_range(if end == End::Left { 0..count } else { len - count..len });
    }

    #[inline(never)]
    pub fn insert(&mut self, index: usize, item: &[u8]) {
        if self.large().is_none() && has_room(&self.0, item) {
            edit(&mut self.0, index..index, &[item]);
        } else {
            self.boxed().insert(index, item);
        }
    }

    pub fn set(&mut self, index: usize, item: &[u8]) {
        self.remove_range(index..index + 1);
        self.insert(index, item);
    }

    pub fn remove_range(&mut self, indexes: Range<usize>) {
        match self.large() {
            _ if indexes.is_empty() => {}
            Some(_) => self.boxed().remove_range(indexes),
            None => edit(&mut self.0, indexes, &[]),
        }
    }

    /// Removes up to `most` items equal to `item`, the nearest to `from` first. Returns how many.
    pub fn remove_equal(&mut self, item: &[u8], from: End, most: usize) -> usize {
        if self.large().is_none() {
            return remove_equal(&mut self.0, item, from, most);
        }
        let large = self.boxed();
        let (mut removed, mut visited, count) = (0, 0, large.chunks.len());
        while removed < most && visited < count {
            let number = if from == End::Left { visited } else { count - 1 - visited };
            removed += remove_equal(&mut large.chunks[number], item, from, most - removed);
            visited += 1;
        }
        large.len -= removed;
        large.tidy(if from == End::Left { 0..visited } else { count - visited..count });
        removed
    }
}

fn remove_equal(chunk: &mut Entry, item: &[u8], from: End, most: usize) -> usize {
    let mut found: Vec<usize> = packed::items(chunk)
        .enumerate()
        .filter(|(_, other)| same(other, item))
        .map(|(index, _)| index)
        .collect();
    let spared = found.len().saturating_sub(most);
    found.drain(if from == End::Left { found.len() - spared..found.len() } else { 0..spared });
    found.iter().rev().for_each(|&index| edit(chunk, index..index + 1, &[]));
    found.len()
}

impl Chunks {
    /// Walks from the nearer end. The list's length locates the end of the last chunk.
    #[inline]
    fn locate(&self, index: usize) -> (usize, usize) {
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
    fn insert(&mut self, index: usize, item: &[u8]) {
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

    fn remove_range(&mut self, indexes: Range<usize>) {
        let ((first, mut within), mut left) = (self.locate(indexes.start), indexes.len());
        self.len -= left;
        let (mut number, mut emptied) = (first, first..first);
        while left > 0 {
            let count = packed::count(&self.chunks[number]);
            let taken = left.min(count - within);
            if taken == count {
                emptied = if emptied.is_empty() { number } else { emptied.start }..number + 1;
            } else {
                edit(&mut self.chunks[number], within..within + taken, &[]);
            }
            (number, within, left) = (number + 1, 0, left - taken);
        }
        self.chunks.drain(emptied);
        if self.chunks.len() * 4 < self.chunks.capacity() {
            self.chunks.shrink_to(self.chunks.len() * 2);
        }
    }

    /// Among the chunks at `numbers`, drops the empty and joins neighbours that fit in one.
    fn tidy(&mut self, numbers: Range<usize>) {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn behaves_as_a_vector() {
        let mut random = fastrand::Rng::with_seed(4);
        for _ in 0..20 {
            List::build(b"key", |list| {
                let mut model: Vec<Vec<u8>> = Vec::new();
                for _ in 0..1500 {
                    let item = vec![random.u8(..4); [0, 1, 1, 1, 30, 200, 3000][random.usize(..7)]];
                    let (index, len) = (random.usize(..=model.len()), model.len());
                    match random.u8(..20) {
                        0 => {
                            let range = index..len.min(index + random.usize(..25));
                            list.remove_range(range.clone());
                            model.drain(range);
                        }
                        1 => {
                            let (from, most) =
                                ([End::Left, End::Right][random.usize(..2)], random.usize(1..6));
                            let find = |model: &[Vec<u8>]| match from {
                                End::Left => model.iter().position(|other| *other == item),
                                End::Right => model.iter().rposition(|other| *other == item),
                            };
                            let removed =
                                (0..most).filter_map(|_| find(&model).map(|at| model.remove(at))).count();
                            assert_eq!(list.remove_equal(&item, from, most), removed);
                        }
                        choice => {
                            let index = [0, len, index][usize::from(choice % 3)];
                            match choice % 6 {
                                0 => list.push(End::Left, &item),
                                1 => list.push(End::Right, &item),
                                _ => list.insert(index, &item),
                            }
                            model.insert(index, item);
                        }
                    }
                    assert_eq!(list.len(), model.len());
                    assert_eq!(list.get(index), model.get(index).map(Vec::as_slice));
                }
                assert!(list.iter(End::Left).eq(model.iter().map(Vec::as_slice)));
                assert!(list.iter(End::Right).eq(model.iter().rev().map(Vec::as_slice)));
            });
        }
    }
}
