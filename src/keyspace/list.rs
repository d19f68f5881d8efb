//! Lists: a list of one chunk is packed into its key's own entry, and a longer one has [`Chunks`].

use std::ops::Range;

use ref_cast::RefCast;

use super::chunks::{CHUNK_BYTES, Chunks, End, edit, has_room, overwrite, remove_equal, take_chunk};
use super::packed;
use super::{Entry, Fill, Item, Kind, Large, Packer, Typed};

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
    fn drain(&mut self, items: &mut Packer) {
        let mut rest = items.items();
        while let (count @ 1.., encoded) = take_chunk(&mut rest) {
            if self.len() == 0 && count == items.len() && encoded.len() <= CHUNK_BYTES {
                packed::append(&mut self.0, count, encoded);
            } else {
                self.boxed().append(count, encoded);
            }
        }
        items.clear_items();
    }

    fn fill(&mut self, items: &mut Packer) -> bool {
        self.drain(items);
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
            let mut chunks = Chunks::default();
            if self.len() > 0 {
                chunks.append(self.len(), packed::items(&self.0).encoded());
            }
            self.0.set_large(Large::List(chunks));
        }
        let Some(Large::List(large)) = self.0.large_mut() else { unreachable!("the list was boxed") };
        large
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.large().map_or_else(|| packed::count(&self.0), Chunks::len)
    }

    fn chunk(&self, number: usize) -> Option<&Entry> {
        self.large().map_or((number == 0).then_some(&self.0), |large| large.chunk(number))
    }

    /// The chunk that holds `index`, and the index in it.
    fn locate(&self, index: usize) -> (usize, usize) {
        self.large().map_or((0, index), |large| large.locate(index))
    }

    /// The runs of items that are stored together: about how many bytes each takes, and its items.
    pub fn runs(&self) -> impl DoubleEndedIterator<Item = (usize, impl Iterator<Item = Item<'_>>)> + Clone {
        let chunks = (0..self.large().map_or(1, Chunks::chunk_count)).filter_map(|number| self.chunk(number));
        chunks.map(|chunk| (chunk.value().len(), packed::items(chunk)))
    }

    #[inline]
    pub fn get(&self, index: usize) -> Option<Item<'_>> {
        let (number, within) = self.locate(index);
        packed::items(self.chunk(number)?).nth(within)
    }

    #[inline]
    pub fn iter_from(&self, index: usize) -> impl Iterator<Item = Item<'_>> {
        let (mut number, within) = self.locate(index);
        let mut items = self.chunk(number).map_or(packed::Items::bare(&[]), packed::items);
        items.pass(within);
        std::iter::from_fn(
            #[inline(always)]
            move || {
                if items.encoded().is_empty() {
                    number += 1;
                    items = packed::items(self.chunk(number)?);
                }
                items.next()
            },
        )
    }

    /// From one end to the other. The items are canonical.
    pub fn iter(&self, from: End) -> impl Iterator<Item = Item<'_>> {
        if from == End::Left {
            return either::Left(self.iter_from(0));
        }
        either::Right(self.runs().rev().flat_map(|(_, items)| items.collect::<Vec<_>>().into_iter().rev()))
    }

    /// The index of the first item that is equal to `item`.
    pub fn position(&self, item: &[u8]) -> Option<usize> {
        let item = Item::of(item);
        let mut before = 0;
        for chunk in (0..).map_while(|number| self.chunk(number)) {
            if let Some((within, _)) = packed::items(chunk).seek(item, 1) {
                return Some(before + within);
            }
            before += packed::count(chunk);
        }
        None
    }

    #[inline]
    pub fn peek(&self, end: End) -> Option<Item<'_>> {
        self.get(if end == End::Left { 0 } else { self.len().checked_sub(1)? })
    }

    #[inline]
    pub fn push(&mut self, end: End, item: &[u8]) {
        match self.0.large_mut() {
            Some(Large::List(large)) => large.push(end, Item::of(item)),
            _ => self.insert(if end == End::Left { 0 } else { self.len() }, item),
        }
    }

    /// Drops up to `count` items from one end.
    pub fn drop_from(&mut self, end: End, count: usize) {
        let len = self.len();
        let count = count.min(self.len());
        self.remove_range(if end == End::Left { 0..count } else { len - count..len });
    }

    #[inline(never)]
    pub fn insert(&mut self, index: usize, item: &[u8]) {
        let item = Item::of(item);
        if self.large().is_none() && has_room(&self.0, item) {
            edit(&mut self.0, index..index, &[item]);
        } else {
            self.boxed().insert(index, item);
        }
    }

    pub fn set(&mut self, index: usize, item: &[u8]) {
        let is_done = match self.large() {
            Some(_) => self.boxed().overwrite(index, Item::of(item)),
            None => overwrite(&mut self.0, index, Item::of(item)),
        };
        if !is_done {
            self.remove_range(index..index + 1);
            self.insert(index, item);
        }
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
        match self.large() {
            Some(_) => self.boxed().remove_equal(Item::of(item), from, most),
            None => remove_equal(&mut self.0, Item::of(item), from, most),
        }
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
                    let item = vec![random.u8(b'.'..b'3'); [0, 1, 1, 7, 30, 200, 3000][random.usize(..7)]];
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
                        2 if index < len => {
                            assert_eq!(list.position(&item), model.iter().position(|other| *other == item));
                            list.set(index, &item);
                            model[index] = item;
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
                    assert_eq!(list.get(index), model.get(index).map(|item| Item::Bytes(item)));
                }
                assert!(list.iter(End::Left).eq(model.iter().map(|item| Item::Bytes(item))));
                assert!(list.iter(End::Right).eq(model.iter().rev().map(|item| Item::Bytes(item))));
            });
        }
    }
}
