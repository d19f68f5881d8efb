//! One database: a table of keys that keeps count of those with an expiry and of streams, and a schedule of
//! the hashes whose fields expire.

use std::ops::{Index, IndexMut};

use super::table::{Sweeper, Table};
use super::timed_fields::Schedule;
use super::{Entry, Hash, Key, KeyHash, Kind, Large, Place, Text, UnixMillis};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct DbIndex(pub(super) u32);

impl DbIndex {
    pub fn number(self) -> u32 {
        self.0
    }
}

#[derive(Default)]
pub struct Db {
    table: Table,
    expiring: usize,
    /// The sum of all expiries, for their average.
    expiry_sum: i128,
    sweeper: Sweeper,
    streams: usize,
    /// Each such hash, by its soonest field.
    timed_hashes: Schedule,
}

#[cold]
fn move_in_schedule(schedule: &mut Schedule, key: &[u8], old: Option<UnixMillis>, new: Option<UnixMillis>) {
    if let Some(at) = old {
        schedule.remove(&(at, key.into()));
    }
    schedule.extend(new.map(|at| (at, key.into())));
}

impl Db {
    pub fn len(&self) -> usize {
        self.table.len()
    }

    pub fn expiring(&self) -> usize {
        self.expiring
    }

    pub fn average_expiry(&self) -> Option<UnixMillis> {
        self.expiry_sum.checked_div(self.expiring as i128).map(|at| UnixMillis(at as i64))
    }

    /// Walks the table only as far as its last stream, so not at all if there is none.
    pub fn streams(&self) -> impl Iterator<Item = &Entry> {
        self.table.iter().filter(|entry| entry.kind() == Kind::Stream).take(self.streams)
    }

    #[inline]
    pub fn timed_hash_count(&self) -> usize {
        self.timed_hashes.len()
    }

    /// A hash with a field that expired before `now`.
    pub fn next_timed_hash(&self, now: UnixMillis) -> Option<&[u8]> {
        self.timed_hashes.first().filter(|(at, _)| *at < now).map(|(_, key)| &**key)
    }

    /// To be called when the hash at `place` has changed. Its soonest field expired at `old`.
    #[inline]
    pub fn reschedule(&mut self, place: Place, old: Option<UnixMillis>) {
        let entry = &self.table[place];
        let new = Hash::soonest_in(entry);
        if new != old {
            move_in_schedule(&mut self.timed_hashes, entry.key(), old, new);
        }
    }

    /// For reading. Expired keys are in it until someone removes them.
    pub fn table(&self) -> &Table {
        &self.table
    }

    #[inline]
    fn count_expiry(&mut self, old: Option<UnixMillis>, new: Option<UnixMillis>) {
        if old != new {
            self.expiring = self.expiring + usize::from(new.is_some()) - usize::from(old.is_some());
            self.expiry_sum += i128::from(new.unwrap_or_default().0) - i128::from(old.unwrap_or_default().0);
        }
    }

    /// Adds an entry whose key is absent.
    #[inline]
    pub fn insert_new(&mut self, hash: KeyHash, entry: Entry) -> Place {
        self.count_in(&entry);
        self.table.insert_new(hash, entry)
    }

    /// Adds an entry, or gives it back if its key is taken.
    #[inline(always)]
    pub fn try_insert(&mut self, hash: KeyHash, entry: Entry) -> Result<(), Entry> {
        let Err(vacancy) = self.table.seek(Key { bytes: entry.key(), hash }) else { return Err(entry) };
        self.count_in(&entry);
        self.table.occupy(vacancy, entry);
        Ok(())
    }

    #[inline(always)]
    fn count_in(&mut self, entry: &Entry) {
        self.count_expiry(None, entry.expiry());
        self.streams += usize::from(entry.kind() == Kind::Stream);
        if let soonest @ Some(_) = Hash::soonest_in(entry) {
            move_in_schedule(&mut self.timed_hashes, entry.key(), None, soonest);
        }
    }

    /// Moves the keys to a table made for `keys` of them, all at once.
    pub fn plan_for(&mut self, keys: usize) {
        let old = std::mem::replace(&mut self.table, Table::with_capacity(keys));
        self.table.extend(old.into_entries());
    }

    pub fn remove_at(&mut self, place: Place) -> Entry {
        let entry = self.table.remove_at(place);
        self.count_expiry(entry.expiry(), None);
        self.streams -= usize::from(entry.kind() == Kind::Stream);
        if let soonest @ Some(_) = Hash::soonest_in(&entry) {
            move_in_schedule(&mut self.timed_hashes, entry.key(), soonest, None);
        }
        entry
    }

    pub fn set_expiry(&mut self, place: Place, expiry: Option<UnixMillis>) {
        self.count_expiry(self.table[place].expiry(), expiry);
        self.table[place].set_expiry(expiry);
        self.table.note_expiry(place);
    }

    /// Makes a key of any type a string, in place. Returns the large value it had, if any.
    #[inline(always)]
    pub fn overwrite(
        &mut self,
        place: Place,
        value: &[u8],
        expiry: Option<UnixMillis>,
    ) -> Option<Box<Large>> {
        let entry = &mut self.table[place];
        let old_expiry = entry.expiry();
        let old_kind = entry.kind();
        if let soonest @ Some(_) = Hash::soonest_in(entry) {
            move_in_schedule(&mut self.timed_hashes, entry.key(), soonest, None);
        }
        let old = Text::overwrite(entry, value, expiry);
        self.count_expiry(old_expiry, expiry);
        self.streams -= usize::from(old_kind == Kind::Stream);
        if expiry.is_some() {
            self.table.note_expiry(place);
        }
        old
    }

    /// The next few keys that expired before `now`, which the caller removes. `None` when no part
    /// of the table can hold any.
    pub fn next_expired(&mut self, now: UnixMillis) -> Option<Vec<Box<[u8]>>> {
        if self.expiring == 0 {
            self.sweeper = Sweeper::default();
            return None;
        }
        self.sweeper.next_expired(&mut self.table, now)
    }

    pub(super) fn compact_segment(&mut self, segment: usize) -> Option<(usize, usize)> {
        self.table.compact_segment(segment)
    }

    pub(super) fn into_entries(self) -> impl Iterator<Item = Entry> {
        self.table.into_entries()
    }
}

impl Index<Place> for Db {
    type Output = Entry;

    #[inline]
    fn index(&self, place: Place) -> &Entry {
        &self.table[place]
    }
}

/// For the value. The expiry is changed with [`Db::set_expiry`].
impl IndexMut<Place> for Db {
    #[inline]
    fn index_mut(&mut self, place: Place) -> &mut Entry {
        &mut self.table[place]
    }
}
