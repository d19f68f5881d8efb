//! Brings the keys of upcoming commands into the cache together, so that their misses overlap.

use crate::keyspace::{Db, Key, KeyHash};

/// How many commands are looked at before any of them runs.
pub const LOOKAHEAD: usize = 32;

#[inline]
pub fn prefetch<'a>(db: &Db, keys: impl Iterator<Item = &'a [u8]>) {
    let (mut hashes, mut count) = ([KeyHash(0); LOOKAHEAD], 0);
    for (hash, key) in hashes.iter_mut().zip(keys) {
        *hash = Key::new(key).hash;
        db.table().prefetch_slot(*hash);
        count += 1;
    }
    hashes[..count].iter().for_each(|&hash| db.table().prefetch_entry(hash));
}
