//! WATCH: the keys whose change makes a client's next transaction fail.

use hashbrown::{HashMap, HashSet};

use crate::command::{Observed, Store};
use crate::keyspace::DbIndex;
use crate::slot::Slot;

pub type DbKey = (DbIndex, Box<[u8]>);

#[derive(Default)]
struct Watching {
    /// With whether each existed. A key that had already expired may be removed unnoticed.
    keys: HashMap<DbKey, bool>,
    changed: bool,
}

#[derive(Default)]
pub struct Watchers {
    by_key: HashMap<DbKey, HashSet<Slot>>,
    by_client: HashMap<Slot, Watching>,
}

impl Watchers {
    /// Watches `key` in the selected database.
    pub fn watch(&mut self, slot: Slot, key: &[u8], store: &mut Store) {
        let db = store.selected;
        if self.by_key.entry((db, key.into())).or_default().insert(slot) {
            let exists = store.live(db, key).is_some();
            self.by_client.entry(slot).or_default().keys.insert((db, key.into()), exists);
            store.observed.add(db, key);
        }
    }

    pub fn unwatch_all(&mut self, slot: Slot, observed: &mut Observed) {
        let Some(watching) = self.by_client.remove(&slot) else { return };
        for key in watching.keys.into_keys() {
            observed.remove(key.0, &key.1);
            if self.by_key.get_mut(&key).is_some_and(|slots| slots.remove(&slot) && slots.is_empty()) {
                self.by_key.remove(&key);
            }
        }
    }

    pub fn note_change(&mut self, db: DbIndex, key: &[u8], expired: bool) {
        let key = (db, key.into());
        for slot in self.by_key.get(&key).into_iter().flatten() {
            if let Some(watching) = self.by_client.get_mut(slot) {
                watching.changed |= !expired || watching.keys[&key];
            }
        }
    }

    /// The clients that watch, and the keys that are watched.
    pub fn counts(&self) -> [usize; 2] {
        [self.by_client.len(), self.by_key.len()]
    }

    pub fn count_for(&self, slot: Slot) -> usize {
        self.by_client.get(&slot).map_or(0, |watching| watching.keys.len())
    }

    pub fn has_heard_of_change(&self, slot: Slot) -> bool {
        self.by_client.get(&slot).is_some_and(|watching| watching.changed)
    }

    /// Whether a key has changed, or has expired and is still to be removed.
    pub fn is_outdated(&self, slot: Slot, store: &Store) -> bool {
        let Some(Watching { keys, changed }) = self.by_client.get(&slot) else { return false };
        *changed || keys.iter().any(|((db, key), &existed)| existed && store.live(*db, key).is_none())
    }
}
