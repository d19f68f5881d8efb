//! Keys that someone watches or waits on. Changes to them are queued for the server.

use hashbrown::HashMap;

use crate::keyspace::DbIndex;
use crate::slot::Slot;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    /// With the client that wrote, if the server has filled that in.
    Write(Option<Slot>),
    /// The key was only removed for having expired.
    Expiry,
    FieldExpiry,
}

pub struct Touch {
    pub db: DbIndex,
    pub key: Box<[u8]>,
    pub cause: Cause,
}

#[derive(Default)]
pub struct Observed {
    /// How many observers each key has. No inner map is empty.
    keys: HashMap<DbIndex, HashMap<Box<[u8]>, usize>>,
    pub touches: Vec<Touch>,
    /// Clients keep caches, so a change to any key is queued.
    pub is_tracking: bool,
    /// Meanwhile, a whole database has changed.
    pub has_swept: bool,
}

impl Observed {
    pub fn add(&mut self, db: DbIndex, key: &[u8]) {
        *self.keys.entry(db).or_default().entry(key.into()).or_default() += 1;
    }

    pub fn remove(&mut self, db: DbIndex, key: &[u8]) {
        let Some(keys) = self.keys.get_mut(&db) else { return };
        match keys.get_mut(key) {
            Some(count @ 2..) => *count -= 1,
            _ => _ = keys.remove(key),
        }
        if keys.is_empty() {
            self.keys.remove(&db);
        }
    }

    #[inline(always)]
    pub(super) fn touch(&mut self, db: DbIndex, key: &[u8], cause: Cause) {
        if !self.keys.is_empty() || self.is_tracking {
            self.touch_if_observed(db, key, cause);
        }
    }

    #[inline(never)]
    fn touch_if_observed(&mut self, db: DbIndex, key: &[u8], cause: Cause) {
        if self.is_tracking || self.keys.get(&db).is_some_and(|keys| keys.contains_key(key)) {
            self.touches.push(Touch { db, key: key.into(), cause });
        }
    }

    /// Touches the observed keys of `db` that are `affected`.
    pub fn touch_all(&mut self, db: DbIndex, affected: impl Fn(&[u8]) -> bool) {
        self.has_swept = self.is_tracking;
        let keys = self.keys.get(&db).into_iter().flat_map(HashMap::keys).filter(|key| affected(key));
        self.touches.extend(keys.map(|key| Touch { db, key: key.clone(), cause: Cause::Write(None) }));
    }
}
