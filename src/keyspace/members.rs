//! What hashes, sets and sorted sets have in common: distinct names, each with a value.

use std::collections::HashSet;

use super::table::Table;
use super::{Entry, Typed};

pub trait Members: Typed {
    /// A field's value, a member's score, or nothing.
    type Value<'a>: Copy;

    fn len(&self) -> usize;

    fn iter(&self) -> impl Iterator<Item = (&[u8], Self::Value<'_>)>;

    /// The table of members, unless they are packed.
    fn table(&self) -> Option<&Table>;

    /// The value in an entry of that table.
    fn value_in(entry: &Entry) -> Self::Value<'_>;

    /// One step of a scan; a packed collection is visited whole. Returns the next cursor.
    fn scan<'a>(
        &'a self,
        cursor: u64,
        count: usize,
        mut visit: impl FnMut(&'a [u8], Self::Value<'a>),
    ) -> u64 {
        match self.table() {
            Some(table) => table.scan(cursor, count, |entry| visit(entry.key(), Self::value_in(entry))),
            None => {
                for (name, value) in self.iter() {
                    visit(name, value);
                }
                0
            }
        }
    }

    /// Members at random without end, repeats and all.
    fn draws(&self) -> impl Iterator<Item = (&[u8], Self::Value<'_>)> {
        let packed: Vec<_> = if self.table().is_none() { self.iter().collect() } else { Vec::new() };
        std::iter::from_fn(move || match self.table() {
            Some(table) => table.random().map(|entry| (entry.key(), Self::value_in(entry))),
            None => fastrand::choice(&packed).copied(),
        })
    }

    /// Up to `count` different members at random, in time proportional to `count`.
    fn sample(&self, count: usize) -> Vec<(&[u8], Self::Value<'_>)> {
        if count < self.len() / 3 {
            let mut drawn = HashSet::with_capacity(count);
            return self.draws().filter(|(name, _)| drawn.insert(name.as_ptr())).take(count).collect();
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
