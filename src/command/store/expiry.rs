//! Removes expired keys: when they are looked up, and in sweeps between commands. And evicted ones.

use super::{Expiry, Store};
use crate::command::Event;
use crate::command::observed::Cause;
use crate::keyspace::{DbIndex, Entry, Key, Place, UnixMillis};
use crate::resp::encode;

impl Store {
    #[inline]
    pub fn has_expired(&self, entry: &Entry) -> bool {
        self.expiry.has_ended(entry, self.now)
    }

    /// The key, if it is there and has not expired. Asking has no effect on anything.
    pub fn live(&self, db: DbIndex, key: &[u8]) -> Option<&Entry> {
        self.keyspace[db].table().get(key).filter(|entry| !self.has_expired(entry))
    }

    /// Whether giving a key this expiry amounts to deleting it.
    pub fn is_past(&self, at: UnixMillis) -> bool {
        at <= self.now && self.expiry == Expiry::Enforced
    }

    /// Removes the expired key at `place`, if that is allowed. No reply waits for this effect: after
    /// a crash the key has still expired.
    #[cold]
    pub(super) fn pass_over_expired(&mut self, place: Place) {
        // A write must not add a second entry beside a hidden one.
        if self.expiry != Expiry::Enforced && !self.writing {
            return;
        }
        self.counters.expired += 1;
        let entry = self.db().remove_at(place);
        self.effects.push(self.selected, |out| encode(out, &[b"DEL", entry.key()]));
        self.observed.touch(self.selected, entry.key(), Cause::Expiry);
        self.notify(entry.key(), Event::EXPIRED);
        self.keyspace.garbage.discard(entry);
    }

    /// Removes a key to free its memory. Unlike an expiry, a crash would bring it back, so it is a write.
    pub fn evict(&mut self, key: &[u8]) {
        if let Some(place) = self.db().table().find(Key::new(key)) {
            let entry = self.db().remove_at(place);
            self.keyspace.garbage.discard(entry);
            self.counters.evicted += 1;
            self.changed(key, true, Event::EVICTED);
            self.log(&[b"DEL", key]);
            self.effects.end_group();
        }
    }

    /// To be called between a replica's own writes and its primary's.
    #[inline]
    pub fn review_own_keys(&mut self) {
        self.own_keys.review(&self.keyspace);
    }

    pub fn own_key_count(&self) -> usize {
        self.own_keys.count()
    }

    /// Removes up to `most` expired keys that a replica's own clients wrote.
    pub fn expire_own_keys(&mut self, most: usize) {
        self.review_own_keys();
        let expiry = std::mem::replace(&mut self.expiry, Expiry::Enforced);
        for _ in 0..most {
            let Some((db, key)) = self.own_keys.take_expired(&self.keyspace, self.now) else { break };
            self.in_db(db, |store| store.remove_expired(&key));
        }
        self.expiry = expiry;
    }

    fn remove_expired(&mut self, key: &[u8]) {
        if let Some(place) = self.db().table().find(Key::new(key)) {
            self.pass_over_expired(place);
            self.effects.end_group();
        }
    }

    /// Removes some expired keys and fields from each database. Returns false if none is left.
    pub fn expire_some(&mut self) -> bool {
        let mut swept = self.expire_some_fields();
        for db in self.keyspace.indexes() {
            let Some(keys) = self.keyspace[db].next_expired(self.now) else { continue };
            swept = true;
            self.in_db(db, |store| {
                for key in keys {
                    store.remove_expired(&key);
                }
            });
        }
        swept
    }
}
