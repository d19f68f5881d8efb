//! What hashes, sets and sorted sets have in common: distinct names, each with a value.

use hashbrown::HashSet;

use super::table::Table;
use super::{Entry, Item, Typed};

pub trait Members: Typed {
    /// A field's value, a member's score, or nothing.
    type Value<'a>: Copy;

    fn len(&self) -> usize;

    fn iter(&self) -> impl Iterator<Item = (Item<'_>, Self::Value<'_>)>;

    /// The table of members, unless they are packed.
    fn table(&self) -> Option<&Table>;

    /// The value in an entry of that table.
    fn value_in(entry: &Entry) -> Self::Value<'_>;

    /// The member at a place in a packed collection.
    fn packed_at(&self, index: usize) -> Option<(Item<'_>, Self::Value<'_>)>;

    /// Whether [`packed_at`](Self::packed_at) has to walk there.
    fn is_walked(&self) -> bool {
        self.table().is_none()
    }

    /// One step of a scan; a packed collection is visited whole. Returns the next cursor.
    fn scan<'a>(
        &'a self,
        cursor: u64,
        count: usize,
        mut visit: impl FnMut(Item<'a>, Self::Value<'a>),
    ) -> u64 {
        match self.table() {
            Some(table) => {
                table.scan(cursor, count, |entry| visit(entry.key().into(), Self::value_in(entry)))
            }
            None => {
                for (name, value) in self.iter() {
                    visit(name, value);
                }
                0
            }
        }
    }

    fn random(&self) -> Option<(Item<'_>, Self::Value<'_>)> {
        match self.table() {
            Some(table) => table.random().map(|entry| (entry.key().into(), Self::value_in(entry))),
            None => self.packed_at(fastrand::choice(0..self.len())?),
        }
    }

    /// Members at random without end, repeats and all.
    fn draws(&self) -> impl Iterator<Item = (Item<'_>, Self::Value<'_>)> {
        let mut walked = Vec::new();
        if self.is_walked() {
            walked.reserve_exact(self.len());
            walked.extend(self.iter());
        }
        std::iter::from_fn(move || fastrand::choice(&walked).copied().or_else(|| self.random()))
    }

    /// Up to `count` different members at random, in time proportional to `count`.
    fn sample(&self, count: usize) -> Vec<(Item<'_>, Self::Value<'_>)> {
        if count == 1 {
            return self.random().into_iter().collect();
        } else if count < self.len() / 3 {
            let mut drawn = HashSet::with_capacity(count);
            return self.draws().filter(|(name, _)| drawn.insert(*name)).take(count).collect();
        }
        let mut all: Vec<_> = self.iter().collect();
        while all.len() > count {
            all.swap_remove(fastrand::usize(..all.len()));
        }
        all
    }
}

/// The table inside a large hash or set.
pub(super) fn table_of_mut(entry: &mut Entry) -> Option<&mut Table> {
    match entry.large_mut() {
        Some(super::Large::Table(table)) => Some(table),
        _ => None,
    }
}
