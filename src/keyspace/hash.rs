//! Hashes: packed field and value pairs in the order they were added, or a table.

use either::Either;
use ref_cast::RefCast;

use super::key::same;
use super::members::table_of_mut;
use super::packed::{self, LONGEST_MEMBER};
use super::table::Table;
use super::{Entry, Fill, Key, Kind, Large, Members, Packer, Typed};

/// Redis packs hashes further than sets and sorted sets.
const MOST_PACKED: usize = 512;

#[derive(RefCast)]
#[repr(transparent)]
pub struct Hash(Entry);

impl Typed for Hash {
    const KIND: Kind = Kind::Hash;

    fn is_spent(&self) -> bool {
        self.len() == 0
    }

    fn encoding(&self) -> &'static str {
        if self.table().is_some() { "hashtable" } else { "listpack" }
    }
}

impl Members for Hash {
    type Value<'a> = &'a [u8];

    fn len(&self) -> usize {
        self.table().map_or_else(|| packed::count(&self.0) / 2, Table::len)
    }

    fn iter(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        match self.table() {
            Some(table) => Either::Left(table.iter().map(|entry| (entry.key(), entry.value()))),
            None => Either::Right(packed::items(&self.0).pairs().map(|(field, value, _)| (field, value))),
        }
    }

    fn table(&self) -> Option<&Table> {
        self.0.large()?.members()
    }

    fn value_in(entry: &Entry) -> &[u8] {
        entry.value()
    }
}

impl Fill for Hash {
    fn plan_for(&mut self, members: usize) {
        if members > MOST_PACKED {
            self.0.set_large(Large::Table(Table::with_capacity(members)));
        }
    }

    fn fill(&mut self, items: &Packer) -> bool {
        items.adopt(&mut self.0, MOST_PACKED, 2)
            || items.items().pairs().all(|(field, value, _)| self.insert(field, value))
    }
}

impl Hash {
    fn find_packed(&self, field: &[u8]) -> Option<(&[u8], std::ops::Range<usize>)> {
        packed::items(&self.0).pairs().find(|pair| same(pair.0, field)).map(|(_, value, at)| (value, at))
    }

    pub fn get(&self, field: &[u8]) -> Option<&[u8]> {
        match self.table() {
            Some(table) => table.get(field).map(Entry::value),
            None => self.find_packed(field).map(|(value, _)| value),
        }
    }

    /// Returns whether the field is new.
    pub fn insert(&mut self, field: &[u8], value: &[u8]) -> bool {
        if let Some(table) = table_of_mut(&mut self.0) {
            let found = table.seek(Key::new(field));
            let is_new = found.is_err();
            match found {
                Ok(place) => drop(table[place].reset(Kind::String, value, None)),
                Err(vacancy) => _ = table.occupy(vacancy, Entry::plain(field, value)),
            }
            return is_new;
        }
        let short = field.len().max(value.len()) <= LONGEST_MEMBER;
        match self.find_packed(field) {
            Some((_, at)) if short => {
                packed::replace(&mut self.0, at, 2, &[field, value]);
                false
            }
            None if short && self.len() < MOST_PACKED => {
                packed::push(&mut self.0, &[field, value]);
                true
            }
            _ => {
                let table = self.iter().map(|(field, value)| Entry::plain(field, value)).collect();
                self.0.set_large(Large::Table(table));
                self.insert(field, value)
            }
        }
    }

    pub fn remove(&mut self, field: &[u8]) -> bool {
        if let Some(table) = table_of_mut(&mut self.0) {
            return table.remove(field).is_some();
        }
        let Some((_, at)) = self.find_packed(field) else { return false };
        packed::replace(&mut self.0, at, 2, &[]);
        true
    }
}
