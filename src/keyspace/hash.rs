//! Hashes: packed field and value pairs in the order they were added, or a table.
//!
//! One in which a field has been given an expiry is [`TimedFields`].

use either::Either;
use ref_cast::RefCast;

use super::key::same;
use super::members::table_of_mut;
use super::packed::{self, LONGEST_MEMBER};
use super::table::Table;
use super::timed_fields::TimedFields;
use super::{Entry, Fill, Key, Kind, Large, Members, Packer, Typed, UnixMillis};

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

    /// Returns whether the field is new. It loses any expiry.
    pub fn insert(&mut self, field: &[u8], value: &[u8]) -> bool {
        if let Some(table) = table_of_mut(&mut self.0) {
            let found = table.seek(Key::new(field));
            let is_new = found.is_err();
            match found {
                Ok(place) => drop(table[place].reset(Kind::String, value, None)),
                Err(vacancy) => _ = table.occupy(vacancy, Entry::plain(field, value)),
            }
            return is_new;
        } else if let Some(fields) = self.timed_mut() {
            return fields.insert(field, value);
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
        } else if let Some(fields) = self.timed_mut() {
            return fields.remove(field);
        }
        let Some((_, at)) = self.find_packed(field) else { return false };
        packed::replace(&mut self.0, at, 2, &[]);
        true
    }
}

/// Expiries of fields.
impl Hash {
    /// Redis keeps 46 bits of one.
    pub const LATEST_EXPIRY: UnixMillis = UnixMillis((1 << 46) - 1);

    #[inline]
    fn timed(&self) -> Option<&TimedFields> {
        if let Some(Large::TimedFields(fields)) = self.0.large() { Some(fields) } else { None }
    }

    #[inline]
    pub fn timed_mut(&mut self) -> Option<&mut TimedFields> {
        if let Some(Large::TimedFields(fields)) = self.0.large_mut() { Some(fields) } else { None }
    }

    /// When the first field of `entry` expires, if it is a hash and any does.
    #[inline]
    pub fn soonest_in(entry: &Entry) -> Option<UnixMillis> {
        Self::of(entry)?.soonest()
    }

    #[inline]
    pub fn soonest(&self) -> Option<UnixMillis> {
        self.timed()?.soonest()
    }

    #[inline]
    pub fn expiry_of(&self, field: &[u8]) -> Option<UnixMillis> {
        self.timed()?.visible.get(field)?.expiry()
    }

    /// As [`insert`](Self::insert), but the field keeps its expiry.
    #[inline]
    pub fn overwrite(&mut self, field: &[u8], value: &[u8]) {
        let expiry = self.expiry_of(field);
        self.insert(field, value);
        if expiry.is_some() {
            self.set_expiry(field, expiry);
        }
    }

    /// The field must be there.
    pub fn set_expiry(&mut self, field: &[u8], expiry: Option<UnixMillis>) {
        if expiry.is_some() && self.timed().is_none() {
            let table = match table_of_mut(&mut self.0) {
                Some(table) => std::mem::take(table),
                None => self.iter().map(|(field, value)| Entry::plain(field, value)).collect(),
            };
            self.0.set_large(Large::TimedFields(Box::new(TimedFields::new(table))));
        }
        if let Some(fields) = self.timed_mut() {
            fields.set_expiry(field, expiry.map(|at| at.clamp(UnixMillis(1), Self::LATEST_EXPIRY)));
        }
    }

    /// Every field that a file must hold, hidden or not, with its value and its expiry.
    pub fn stored(&self) -> impl Iterator<Item = (&[u8], &[u8], Option<UnixMillis>)> {
        match self.timed() {
            Some(fields) => {
                let entries = fields.visible.iter().chain(fields.hidden.iter());
                Either::Left(entries.map(|entry| (entry.key(), entry.value(), entry.expiry())))
            }
            None => Either::Right(self.iter().map(|(field, value)| (field, value, None))),
        }
    }

    pub fn stored_len(&self) -> usize {
        self.len() + self.timed().map_or(0, |fields| fields.hidden.len())
    }
}
