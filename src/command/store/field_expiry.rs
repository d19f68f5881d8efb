//! Removes the expired fields of hashes, or hides them, by the same rules as for keys.

use super::{Expiry, Store};
use crate::command::Event;
use crate::command::observed::Cause;
use crate::keyspace::{Hash, Key, Members, Place, Typed};
use crate::resp::encode;

/// Fields that are removed in one step, and logged in one command.
const AT_ONCE: usize = 256;

impl Store {
    /// Readies the key at `place` for a command. Returns whether anything of it is left to see.
    #[inline(never)]
    pub(super) fn pass_over_expired_fields(&mut self, place: Place) -> bool {
        let now = self.now;
        let entry = &mut self.keyspace[self.selected][place];
        let Some(hash) = Hash::of_mut(entry).filter(|hash| hash.soonest().is_some()) else { return true };
        if self.expiry == Expiry::Hidden && !self.writing {
            hash.hide_expired(now);
            return hash.len() > 0;
        }
        hash.reveal();
        while self.expiry != Expiry::Ignored && Hash::soonest_in(&self.db()[place]).is_some_and(|at| at < now)
        {
            if !self.remove_expired_fields(place) {
                return false;
            }
        }
        true
    }

    /// Removes some. Returns whether the key is left. As for a key, no reply waits for this effect.
    fn remove_expired_fields(&mut self, place: Place) -> bool {
        let db = &mut self.keyspace[self.selected];
        let key = db[place].key().to_vec();
        let Some(hash) = Hash::of_mut(&mut db[place]) else { return true };
        let soonest = hash.soonest();
        hash.reveal();
        let names = hash.take_expired(self.now, AT_ONCE);
        let is_left = hash.len() > 0;
        db.reschedule(place, soonest);
        if !is_left {
            db.remove_at(place);
        }

        self.counters.expired_fields += names.len() as u64;
        let words: Vec<&[u8]> =
            [b"HDEL", &key[..]].into_iter().chain(names.iter().map(|name| &**name)).collect();
        self.effects.push(self.selected, |out| encode(out, &words));
        self.observed.touch(self.selected, &key, Cause::FieldExpiry);
        self.notify(&key, Event::hash("hexpired"));
        if !is_left {
            self.notify(&key, Event::DEL);
        }
        is_left
    }

    /// Removes some expired fields from each database. Returns false if none is left.
    pub(super) fn expire_some_fields(&mut self) -> bool {
        let mut swept = false;
        for db in self.keyspace.indexes() {
            let keys = &self.keyspace[db];
            if let Some(place) =
                keys.next_timed_hash(self.now).and_then(|key| keys.table().find(Key::new(key)))
            {
                swept = true;
                self.in_db(db, |store| store.remove_expired_fields(place));
                self.effects.end_group();
            }
        }
        swept
    }
}
