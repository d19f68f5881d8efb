//! Lists: a list of one chunk is packed into its key's own entry, and a longer one has [`Chunks`].

use std::ops::Range;

use ref_cast::RefCast;

use super::chunks::{CHUNK_BYTES, Chunks, End, chunk_len, edit, has_room, remove_equal};
use super::packed;
use super::{Entry, Fill, Kind, Large, Packer, Typed};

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
                let large = self.boxed();
                let mut chunk = Entry::plain(&[], &[]);
                packed::fill(&mut chunk, count, encoded);
                large.chunks.push_back(chunk);
                large.len += count;
            }
        }
        true
    }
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
        let len = self.len();
        let count = count.min(self.len());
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
        let mut removed = 0;
        let mut visited = 0;
        let count = large.chunks.len();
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
                    let index = random.usize(..=model.len());
                    let len = model.len();
                    match random.u8(..20) {
                        0 => {
                            let range = index..len.min(index + random.usize(..25));
                            list.remove_range(range.clone());
                            model.drain(range);
                        }
                        1 => {
                            let from = [End::Left, End::Right][random.usize(..2)];
                            let most = random.usize(1..6);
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
