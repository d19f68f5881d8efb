//! Function libraries at the reply gate, where they count as one key.

use super::Store;
use crate::keyspace::{DbIndex, KeyHash};

const LIBRARIES: Option<KeyHash> = Some(KeyHash(0));

impl Store {
    pub fn see_libraries(&mut self) {
        self.seen = self.seen.max(self.effects.last_write(DbIndex::default(), LIBRARIES));
    }

    /// Reports a change, which the caller then logs.
    pub fn changed_libraries(&mut self) {
        self.changes += 1;
        self.effects.note_write(DbIndex::default(), LIBRARIES);
        self.see_libraries();
    }
}
