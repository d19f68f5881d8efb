//! Hashes: packed field and value pairs in the order they were added, or a table.
//!
//! One in which a field has been given an expiry is [`TimedFields`].

use either::Either;
use ref_cast::RefCast;

use super::batched::table_from;
use super::members::table_of_mut;
use super::packed::{self, LONGEST_MEMBER};
use super::table::Table;
use super::timed_fields::TimedFields;
use super::{Entry, Fill, Item, Key, Kind, Large, Members, Packer, Typed, UnixMillis};

/// Redis packs hashes further than sets and sorted sets.
const MOST_PACKED: usize = 512;
/// Up to this many fields are added quickest one at a time.
const FEW: usize = 3;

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
    type Value<'a> = Item<'a>;

    fn len(&self) -> usize {
        self.table().map_or_else(|| packed::count(&self.0) / 2, Table::len)
    }

    #[inline]
    fn iter(&self) -> impl Iterator<Item = (Item<'_>, Item<'_>)> {
        match self.table() {
            Some(table) => Either::Left(table.iter().map(|entry| (entry.key().into(), entry.value().into()))),
            None => Either::Right(packed::items(&self.0).pairs().map(|(field, value, _)| (field, value))),
        }
    }

    fn table(&self) -> Option<&Table> {
        self.0.large()?.members()
    }

    fn value_in(entry: &Entry) -> Item<'_> {
        entry.value().into()
    }

    fn packed_at(&self, index: usize) -> Option<(Item<'_>, Item<'_>)> {
        let mut items = packed::items(&self.0);
        Some((items.nth(index * 2)?, items.next()?))
    }
}

#[inline]
fn entry_of((field, value): (Item, Item)) -> Entry {
    field.with_bytes(|field| value.with_bytes(|value| Entry::plain(field, value)))
}

impl Fill for Hash {
    fn drain(&mut self, items: &mut Packer) {
        items.spill(|items| Some(entry_of((items.next()?, items.next()?))));
    }

    fn fill(&mut self, items: &mut Packer) -> bool {
        if items.is_within(MOST_PACKED * 2) {
            return items.pack_into(&mut self.0, 2);
        }
        self.drain(items);
        let Some(table) = table_from(std::mem::take(&mut items.members)) else { return false };
        self.0.set_large(Large::Table(table));
        true
    }
}

impl Hash {
    /// The value of a canonical field, and the offsets that the two span.
    fn find_packed(&self, field: Item) -> Option<(Item<'_>, std::ops::Range<usize>)> {
        let mut items = packed::items(&self.0);
        let (_, start) = items.seek(field, 2)?;
        Some((items.next()?, start..items.offset()))
    }

    #[inline]
    pub fn get(&self, field: &[u8]) -> Option<Item<'_>> {
        match self.table() {
            Some(table) => table.get(field).map(Self::value_in),
            None => self.find_packed(Item::of(field)).map(|(value, _)| value),
        }
    }

    /// Fields and values in turn, if they are packed.
    pub fn packed_items(&self) -> Option<impl Iterator<Item = Item<'_>>> {
        self.table().is_none().then(|| packed::items(&self.0))
    }

    /// As [`insert`](Self::insert) for each. Returns how many were new.
    #[inline]
    pub fn insert_all<'a>(
        &mut self,
        pairs: impl ExactSizeIterator<Item = (&'a [u8], &'a [u8])> + Clone,
    ) -> usize {
        if pairs.len() > FEW && self.0.value().is_empty() && self.start_with(pairs.clone()) {
            return pairs.len();
        }
        pairs.filter(|(field, value)| self.insert(field, value)).count()
    }

    /// Packs the first fields in one step, and returns whether it could. If they will need a table, it is made.
    #[inline(never)]
    fn start_with<'a>(&mut self, pairs: impl ExactSizeIterator<Item = (&'a [u8], &'a [u8])> + Clone) -> bool {
        let lengths = || pairs.clone().flat_map(|(field, value)| [field.len(), value.len()]);
        if lengths().any(|len| len > LONGEST_MEMBER) {
            self.0.set_large(Large::Table(Table::with_capacity(pairs.len().min(MOST_PACKED))));
            return false;
        } else if pairs.len() > MOST_PACKED {
            return false;
        }
        let mut items = Packer::with_capacity(lengths().sum::<usize>() + pairs.len() * 2);
        for (field, value) in pairs {
            items.push(field.into());
            items.push(value.into());
        }
        items.pack_into(&mut self.0, 2)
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
        let pair = [Item::of(field), Item::of(value)];
        match self.find_packed(pair[0]) {
            Some((_, at)) if short => {
                packed::replace(&mut self.0, at, 2, &pair);
                false
            }
            None if short && self.len() < MOST_PACKED => {
                packed::push(&mut self.0, &pair);
                true
            }
            _ => {
                let table = self.iter().map(entry_of).collect();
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
        let Some((_, at)) = self.find_packed(Item::of(field)) else { return false };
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
                None => self.iter().map(entry_of).collect(),
            };
            self.0.set_large(Large::TimedFields(Box::new(TimedFields::new(table))));
        }
        if let Some(fields) = self.timed_mut() {
            fields.set_expiry(field, expiry.map(|at| at.clamp(UnixMillis(1), Self::LATEST_EXPIRY)));
        }
    }

    /// Every field that a file must hold, hidden or not, with its value and its expiry.
    pub fn stored(&self) -> impl Iterator<Item = (Item<'_>, Item<'_>, Option<UnixMillis>)> {
        match self.timed() {
            Some(fields) => {
                let entries = fields.visible.iter().chain(fields.hidden.iter());
                Either::Left(entries.map(|entry| (entry.key().into(), entry.value().into(), entry.expiry())))
            }
            None => Either::Right(self.iter().map(|(field, value)| (field, value, None))),
        }
    }

    pub fn stored_len(&self) -> usize {
        self.len() + self.timed().map_or(0, |fields| fields.hidden.len())
    }
}
