//! The keys that a writable replica's own clients have given an expiry. No primary will delete those.

use std::collections::BTreeSet;

use hashbrown::HashMap;

use crate::keyspace::{DbIndex, Keyspace, UnixMillis};

type Name = (DbIndex, Box<[u8]>);

#[derive(Default)]
pub struct OwnKeys {
    /// Changed, and not yet looked at.
    changed: Vec<Name>,
    expiries: HashMap<Name, UnixMillis>,
    by_time: BTreeSet<(UnixMillis, Name)>,
}

fn expiry_of((db, key): &Name, keyspace: &Keyspace) -> Option<UnixMillis> {
    keyspace[*db].table().get(key)?.expiry()
}

impl OwnKeys {
    #[cold]
    pub fn note_change(&mut self, db: DbIndex, key: &[u8]) {
        self.changed.push((db, key.into()));
    }

    pub fn count(&self) -> usize {
        self.expiries.len()
    }

    /// Reads the expiries of those that have changed. It must be called before the primary can change them.
    #[inline]
    pub fn review(&mut self, keyspace: &Keyspace) {
        while let Some(name) = self.changed.pop() {
            if let Some(at) = self.expiries.remove(&name) {
                self.by_time.remove(&(at, name.clone()));
            }
            if let Some(at) = expiry_of(&name, keyspace) {
                self.by_time.insert((at, name.clone()));
                self.expiries.insert(name, at);
            }
        }
    }

    /// A key whose time is up. One that the primary has since given another expiry is the primary's.
    pub fn take_expired(&mut self, keyspace: &Keyspace, now: UnixMillis) -> Option<Name> {
        while self.by_time.first()?.0 < now {
            let (at, name) = self.by_time.pop_first()?;
            self.expiries.remove(&name);
            if expiry_of(&name, keyspace) == Some(at) {
                return Some(name);
            }
        }
        None
    }
}
