//! Hashes: packed field and value pairs in the order they were added, or a table.
//!
//! Where fields expire, the pairs have [`packed_expiries`] before them, and the table is in [`TimedFields`].

use std::ops::Range;

use either::Either;
use ref_cast::RefCast;

use super::batched::table_from;
use super::members::table_of_mut;
use super::packed::{self, LONGEST_MEMBER, MOST_MEMBERS};
use super::packed_expiries::{self, pairs};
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

/// A field of a packed hash.
struct Pair<'a> {
    index: usize,
    value: Item<'a>,
    offsets: Range<usize>,
}

impl Typed for Hash {
    const KIND: Kind = Kind::Hash;

    fn is_spent(&self) -> bool {
        self.len() == 0
    }

    fn encoding(&self) -> &'static str {
        match self.table() {
            Some(_) => "hashtable",
            None if packed_expiries::has_any(&self.0) => "listpackex",
            None => "listpack",
        }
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
            None => Either::Right(pairs(&self.0).pairs().map(|(field, value, _)| (field, value))),
        }
    }

    fn table(&self) -> Option<&Table> {
        self.0.large()?.members()
    }

    fn value_in(entry: &Entry) -> Item<'_> {
        entry.value().into()
    }

    fn packed_at(&self, index: usize) -> Option<(Item<'_>, Item<'_>)> {
        let mut items = pairs(&self.0);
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
    #[inline]
    fn find_packed(&self, field: Item) -> Option<Pair<'_>> {
        let mut items = pairs(&self.0);
        let (index, start) = items.seek(field, 2)?;
        let value = items.next()?;
        Some(Pair { index, value, offsets: start..items.offset() })
    }

    #[inline]
    pub fn get(&self, field: &[u8]) -> Option<Item<'_>> {
        match self.table() {
            Some(table) => table.get(field).map(Self::value_in),
            None => self.find_packed(Item::of(field)).map(|pair| pair.value),
        }
    }

    /// Fields and values in turn, if they are packed and none expires.
    pub fn packed_items(&self) -> Option<impl Iterator<Item = Item<'_>>> {
        (self.table().is_none() && !packed_expiries::has_any(&self.0)).then(|| pairs(&self.0))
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
        let is_timed = packed_expiries::has_any(&self.0);
        let most = if is_timed { MOST_MEMBERS } else { MOST_PACKED };
        let pair = [Item::of(field), Item::of(value)];
        match self.find_packed(pair[0]) {
            Some(Pair { index, offsets, .. }) if short => {
                packed::replace(&mut self.0, offsets, 2, &pair);
                if is_timed {
                    packed_expiries::set(&mut self.0, index, None);
                }
                false
            }
            None if short && self.len() < most => {
                packed::push(&mut self.0, &pair);
                true
            }
            _ if is_timed => {
                self.unpack_timed();
                self.insert(field, value)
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
        let Some(Pair { index, offsets, .. }) = self.find_packed(Item::of(field)) else { return false };
        packed::replace(&mut self.0, offsets, 2, &[]);
        packed_expiries::remove(&mut self.0, index);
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
    fn timed_mut(&mut self) -> Option<&mut TimedFields> {
        if let Some(Large::TimedFields(fields)) = self.0.large_mut() { Some(fields) } else { None }
    }

    /// When the first field of `entry` expires, if it is a hash and any does.
    #[inline]
    pub fn soonest_in(entry: &Entry) -> Option<UnixMillis> {
        Self::of(entry)?.soonest()
    }

    #[inline]
    pub fn soonest(&self) -> Option<UnixMillis> {
        if self.0.large().is_some() { self.timed()?.soonest() } else { packed_expiries::soonest(&self.0) }
    }

    #[inline]
    pub fn expiry_of(&self, field: &[u8]) -> Option<UnixMillis> {
        self.soonest()?;
        match self.table() {
            Some(table) => table.get(field)?.expiry(),
            None => packed_expiries::get(&self.0, self.find_packed(Item::of(field))?.index),
        }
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
        let expiry = expiry.map(|at| at.clamp(UnixMillis(1), Self::LATEST_EXPIRY));
        if let Some(fields) = self.timed_mut() {
            fields.set_expiry(field, expiry);
        } else if self.table().is_none() && self.len() <= MOST_MEMBERS {
            if let Some(Pair { index, .. }) = self.find_packed(Item::of(field)) {
                packed_expiries::set(&mut self.0, index, expiry);
            }
        } else if expiry.is_some() {
            self.unpack_timed();
            self.set_expiry(field, expiry);
        }
    }

    /// Gives a hash of any other form the form of [`TimedFields`].
    fn unpack_timed(&mut self) {
        let fields = match table_of_mut(&mut self.0) {
            Some(table) => TimedFields::new(std::mem::take(table)),
            None => {
                let mut fields = TimedFields::new(self.iter().map(entry_of).collect());
                for (field, _, expiry) in self.stored() {
                    field.with_bytes(|field| fields.set_expiry(field, expiry));
                }
                fields
            }
        };
        self.0.set_large(Large::TimedFields(Box::new(fields)));
    }

    /// Keeps the fields that expired before `now` out of sight, until they are [revealed](Self::reveal).
    pub fn hide_expired(&mut self, now: UnixMillis) {
        if self.table().is_none() && self.soonest().is_some_and(|at| at < now) {
            self.unpack_timed();
        }
        if let Some(fields) = self.timed_mut() {
            fields.hide_expired(now);
        }
    }

    /// To be called before any change.
    pub fn reveal(&mut self) {
        if let Some(fields) = self.timed_mut() {
            fields.reveal();
        }
    }

    /// Removes up to `most` of the fields that expired before `now`, and returns their names.
    pub fn take_expired(&mut self, now: UnixMillis, most: usize) -> Vec<Box<[u8]>> {
        if let Some(fields) = self.timed_mut() {
            return fields.take_expired(now, most);
        }
        let due = self.stored().filter(|(_, _, expiry)| expiry.is_some_and(|at| at < now)).take(most);
        let names: Vec<Box<[u8]>> = due.map(|(field, _, _)| field.to_vec().into()).collect();
        for name in &names {
            self.remove(name);
        }
        names
    }

    /// Every field that a file must hold, hidden or not, with its value and its expiry.
    pub fn stored(&self) -> impl Iterator<Item = (Item<'_>, Item<'_>, Option<UnixMillis>)> {
        match self.timed() {
            Some(fields) => {
                let entries = fields.visible.iter().chain(fields.hidden.iter());
                Either::Left(entries.map(|entry| (entry.key().into(), entry.value().into(), entry.expiry())))
            }
            None => Either::Right(self.iter().enumerate().map(|(index, (field, value))| {
                (field, value, self.soonest().and_then(|_| packed_expiries::get(&self.0, index)))
            })),
        }
    }

    pub fn stored_len(&self) -> usize {
        self.len() + self.timed().map_or(0, |fields| fields.hidden.len())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};

    use super::*;

    type Model = BTreeMap<Vec<u8>, (Vec<u8>, Option<UnixMillis>)>;

    fn change(hash: &mut Hash, model: &mut Model, field: &[u8], random: &mut fastrand::Rng) {
        let time = UnixMillis(random.i64(1..1000) << 36);
        hash.reveal();
        match random.u16(..1000) {
            choice @ ..500 => {
                let value = vec![b'7'; if choice == 0 { 70 } else { random.usize(..20) }];
                assert_eq!(hash.insert(field, &value), model.insert(field.into(), (value, None)).is_none());
            }
            choice @ ..900 => {
                if let Some((_, expiry)) = model.get_mut(field) {
                    *expiry = (choice < 850).then_some(time);
                    hash.set_expiry(field, *expiry);
                }
            }
            ..990 => assert_eq!(hash.remove(field), model.remove(field).is_some()),
            choice => {
                let is_left = |expiry: &Option<UnixMillis>| expiry.is_none_or(|at| at >= time);
                if choice == 999 {
                    hash.hide_expired(time);
                } else {
                    hash.take_expired(time, usize::MAX);
                    model.retain(|_, (_, expiry)| is_left(expiry));
                }
                assert_eq!(hash.len(), model.values().filter(|(_, expiry)| is_left(expiry)).count());
            }
        }
    }

    #[test]
    fn fields_keep_their_own_expiries_in_every_form() {
        let mut random = fastrand::Rng::with_seed(4);
        let mut encodings = BTreeSet::new();
        for names in [2, 5, 40, 400].repeat(10) {
            let mut model = Model::new();
            Hash::build(b"key", |hash| {
                for _ in 0..800 {
                    let field = random.u32(..names).to_string().into_bytes();
                    change(hash, &mut model, &field, &mut random);
                    let stored =
                        hash.stored().map(|(field, value, at)| (field.to_vec(), (value.to_vec(), at)));
                    assert_eq!(stored.collect::<Model>(), model);
                    assert_eq!(hash.soonest(), model.values().filter_map(|(_, expiry)| *expiry).min());
                    hash.reveal();
                    assert_eq!(hash.expiry_of(&field), model.get(&field).and_then(|(_, expiry)| *expiry));
                    encodings.insert(hash.encoding());
                }
            });
        }
        assert_eq!(encodings, ["hashtable", "listpack", "listpackex"].into());
    }
}
