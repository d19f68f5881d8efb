//! Finding, making and removing keys in the selected database.

use super::Store;
use crate::command::{Error, Event, Result};
use crate::keyspace::{Db, Entry, Hash, Key, KeyHash, Kind, Place, Text, Typed, UnixMillis};

impl Store {
    /// The selected database, for a reply that depends on all of it. It may hold expired keys.
    pub fn whole_db(&mut self) -> &Db {
        self.see_everything();
        self.db()
    }

    /// Finds a live key. `used` is whether that counts as a use of it.
    #[inline(always)]
    fn locate(&mut self, key: Key, used: bool) -> Option<Place> {
        if !self.writing {
            self.seen = self.seen.max(self.effects.last_write(self.selected, Some(key.hash)));
        }
        let usage = self.keyspace.usage;
        let now = self.now;
        let db = &mut self.keyspace[self.selected];
        let mut found = db.table().find(key);
        if let Some(place) = found {
            let entry = &mut db[place];
            if self.expiry.has_ended(entry, now) {
                self.pass_over_expired(place);
                found = None;
            } else {
                if used && self.track_usage {
                    entry.set_access(usage.touched(entry.access(), now));
                }
                if db.timed_hash_count() > 0 && !self.pass_over_expired_fields(place) {
                    found = None;
                }
            }
        }
        found
    }

    /// As [`locate`](Self::locate), and counts a read as a hit or a miss.
    #[inline(always)]
    fn look_up(&mut self, key: Key, used: bool) -> Option<Place> {
        let found = self.locate(key, used);
        if !self.writing && found.is_some() {
            self.counters.hits += 1;
        } else if !self.writing {
            self.counters.misses += 1;
            self.notify(key.bytes, Event::MISS);
        }
        found
    }

    fn find_quietly(&mut self, key: Key) -> Option<Place> {
        self.look_up(key, false)
    }

    fn find(&mut self, key: Key) -> Option<Place> {
        self.look_up(key, true)
    }

    /// A key of any type, for a command that only asks about it.
    #[inline]
    pub fn peek(&mut self, key: &[u8]) -> Option<&Entry> {
        self.find_quietly(Key::new(key)).map(|place| &self.db()[place])
    }

    /// As [`peek`](Self::peek), but neither a hit nor a miss.
    pub fn inspect(&mut self, key: &[u8]) -> Option<&Entry> {
        self.locate(Key::new(key), false).map(|place| &self.db()[place])
    }

    /// A key of any type.
    #[inline]
    pub fn entry(&mut self, key: &[u8]) -> Option<&Entry> {
        self.look_up(Key::new(key), true).map(|place| &self.db()[place])
    }

    #[inline]
    pub fn read<T: Typed>(&mut self, key: &[u8]) -> Result<Option<&T>> {
        self.entry(key).map(|entry| T::of(entry).ok_or(Error::WRONG_TYPE)).transpose()
    }

    /// Several keys of any type, all borrowed at once.
    pub fn entries<'k>(&mut self, keys: impl Iterator<Item = &'k [u8]>) -> Vec<Option<&Entry>> {
        // Removing an expired key may move the others, so none is borrowed until all are checked.
        let live: Vec<_> = keys.map(Key::new).map(|key| self.find(key).map(|_| key)).collect();
        let table = self.db().table();
        live.into_iter().map(|key| table.find(key?).map(|place| &table[place])).collect()
    }

    pub fn read_many<'k, T: Typed>(
        &mut self,
        keys: impl Iterator<Item = &'k [u8]>,
    ) -> Result<Vec<Option<&T>>> {
        let typed = |entry| T::of(entry).ok_or(Error::WRONG_TYPE);
        self.entries(keys).into_iter().map(|entry| entry.map(typed).transpose()).collect()
    }

    /// Changes the value at `key`, if there is one. A collection left empty is removed.
    #[inline]
    pub fn update<T: Typed, R>(&mut self, key: &[u8], change: impl FnOnce(&mut T) -> R) -> Result<Option<R>> {
        self.find(Key::new(key)).map(|place| self.update_at(place, change)).transpose()
    }

    /// As [`update`](Self::update), starting from an empty value if the key is missing. Strings are
    /// never spent, so `change` must not fail on an empty one.
    #[inline]
    pub fn upsert<T: Typed, R>(&mut self, key: &[u8], change: impl FnOnce(&mut T) -> R) -> Result<R> {
        let key = Key::new(key);
        if let Some(place) = self.find(key) {
            return self.update_at(place, change);
        }
        let (entry, result) = T::build(key.bytes, change);
        if let Some(entry) = entry {
            self.add(key.hash, entry);
        }
        Ok(result)
    }

    #[inline(always)]
    fn update_at<T: Typed, R>(&mut self, place: Place, change: impl FnOnce(&mut T) -> R) -> Result<R> {
        let entry = &mut self.db()[place];
        let soonest = if T::KIND == Kind::Hash { Hash::soonest_in(entry) } else { None };
        let value = T::of_mut(entry).ok_or(Error::WRONG_TYPE)?;
        let result = change(value);
        let is_spent = value.is_spent();
        if T::KIND == Kind::Hash {
            self.db().reschedule(place, soonest);
        }
        if is_spent {
            self.db().remove_at(place);
        }
        Ok(result)
    }

    #[inline(never)]
    fn add(&mut self, hash: KeyHash, mut entry: Entry) {
        self.notify(entry.key(), Event::NEW);
        if entry.access() == 0 {
            entry.set_access(self.keyspace.usage.fresh(self.now));
        }
        self.db().insert_new(hash, entry);
    }

    /// Makes `key` this string, whatever it was.
    #[inline]
    pub fn set_string(&mut self, key: &[u8], value: &[u8], expiry: Option<UnixMillis>) {
        let key = Key::new(key);
        let Some(place) = self.look_up(key, true) else {
            return self.add(key.hash, Text::entry(key.bytes, value, expiry));
        };
        if let Some(old) = self.db().overwrite(place, value, expiry) {
            self.keyspace.garbage.discard_large(*old);
        }
    }

    /// Stores an entry in place of whatever has its key.
    pub fn put(&mut self, mut entry: Entry) {
        let key = Key::new(entry.key());
        let hash = key.hash;
        let Some(place) = self.find(key) else { return self.add(hash, entry) };
        let old = self.db().remove_at(place);
        if entry.access() == 0 {
            entry.set_access(old.access());
        }
        self.db().insert_new(hash, entry);
        self.keyspace.garbage.discard(old);
    }

    /// Ends a command that stores its result at `key`: an empty result deletes the key.
    pub fn put_result(&mut self, key: &[u8], result: Option<Entry>, event: Event) {
        match result {
            Some(entry) => {
                self.put(entry);
                self.changed(key, true, event);
            }
            None => _ = self.delete(key),
        }
    }

    pub fn take(&mut self, key: &[u8]) -> Option<Entry> {
        self.find_quietly(Key::new(key)).map(|place| self.db().remove_at(place))
    }

    /// Removes a key and reports the change. Returns whether it was there.
    pub fn delete(&mut self, key: &[u8]) -> bool {
        let Some(entry) = self.take(key) else { return false };
        self.keyspace.garbage.discard(entry);
        self.changed(key, true, Event::DEL);
        true
    }

    pub fn set_expiry(&mut self, key: &[u8], expiry: Option<UnixMillis>) {
        if let Some(place) = self.find(Key::new(key)) {
            self.db().set_expiry(place, expiry);
        }
    }
}
