//! The writes that are not yet safe, by key, so that only reads of those keys wait for them.
//!
//! A write costs one push. The index is built when a read first needs it, so a load of only writes
//! never pays for it. Keys are told apart by their 64-bit hashes: a collision costs only a wait.

use std::collections::VecDeque;

use hashbrown::HashTable;

use super::Position;
use crate::keyspace::{DbIndex, KeyHash};

const KEPT_WRITES: usize = 1 << 14;

#[derive(Default)]
pub struct Pending {
    /// Oldest first. The first `indexed` of them are in `index`.
    writes: VecDeque<(u64, Position)>,
    indexed: usize,
    index: HashTable<(u64, Position)>,
    /// The last write that touched every key, such as FLUSHALL.
    sweeping: Position,
    latest: Position,
}

#[inline]
fn identity(db: DbIndex, key: KeyHash) -> u64 {
    key.0.wrapping_add(db.number().into())
}

impl Pending {
    #[inline]
    pub fn note(&mut self, db: DbIndex, key: Option<KeyHash>, position: Position) {
        self.latest = position;
        match key {
            Some(key) => self.writes.push_back((identity(db, key), position)),
            None => self.sweeping = position,
        }
    }

    #[inline(always)]
    pub fn last_write(&mut self, db: DbIndex, key: Option<KeyHash>) -> Position {
        match key {
            None => self.latest,
            Some(_) if self.writes.is_empty() => self.sweeping,
            Some(key) => self.look_up(identity(db, key)).max(self.sweeping),
        }
    }

    #[inline(never)]
    fn look_up(&mut self, key: u64) -> Position {
        for &write in self.writes.range(self.indexed..) {
            self.index.entry(write.0, |other| other.0 == write.0, |other| other.0).insert(write);
        }
        self.indexed = self.writes.len();
        self.index.find(key, |write| write.0 == key).map_or(Position::default(), |write| write.1)
    }

    pub fn memory_bytes(&self) -> usize {
        self.writes.capacity() * size_of::<(u64, Position)>() + self.index.allocation_size()
    }

    pub fn release(&mut self, safe: Position) {
        let done = self.writes.partition_point(|write| write.1 <= safe);
        for write in self.writes.drain(..done).take(self.indexed) {
            if let Ok(found) = self.index.find_entry(write.0, |other| *other == write) {
                found.remove();
            }
        }
        self.indexed = self.indexed.saturating_sub(done);
        if self.writes.is_empty() && self.writes.capacity() > KEPT_WRITES {
            self.writes = VecDeque::new();
            self.index = HashTable::new();
        }
    }
}
