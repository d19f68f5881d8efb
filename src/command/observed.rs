//! Keys that someone watches or waits on. Changes to them are queued for the server.

use hashbrown::HashMap;

use crate::keyspace::DbIndex;

pub struct Touch {
    pub db: DbIndex,
    pub key: Box<[u8]>,
    /// The key was only removed for having expired.
    pub expired: bool,
}

#[derive(Default)]
pub struct Observed {
    /// How many observers each key has. No inner map is empty.
    keys: HashMap<DbIndex, HashMap<Box<[u8]>, usize>>,
    pub touches: Vec<Touch>,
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
    pub(super) fn touch(&mut self, db: DbIndex, key: &[u8], expired: bool) {
        if !self.keys.is_empty() {
            self.touch_if_observed(db, key, expired);
        }
    }

    #[inline(never)]
    fn touch_if_observed(&mut self, db: DbIndex, key: &[u8], expired: bool) {
        if self.keys.get(&db).is_some_and(|keys| keys.contains_key(key)) {
            self.touches.push(Touch { db, key: key.into(), expired });
        }
    }

    /// Touches the observed keys of `db` that are `affected`.
    pub fn touch_all(&mut self, db: DbIndex, affected: impl Fn(&[u8]) -> bool) {
        let keys = self.keys.get(&db).into_iter().flat_map(HashMap::keys).filter(|key| affected(key));
        self.touches.extend(keys.map(|key| Touch { db, key: key.clone(), expired: false }));
    }
}
