//! The numbered databases, and what belongs to all of them.

use std::ops::{Index, IndexMut};

use super::compaction::Compaction;
use super::db::DbIndex;
use super::eviction::Candidates;
use super::{Db, Garbage, Libraries, UnixMillis, Usage};
use crate::config::EvictionPolicy;

pub struct Keyspace {
    dbs: Vec<Db>,
    pub libraries: Libraries,
    pub garbage: Garbage,
    pub usage: Usage,
    /// Only then does a snapshot say how each key was used.
    pub evicts_by_usage: bool,
    candidates: Candidates,
    compaction: Compaction,
}

impl Keyspace {
    pub fn new(databases: usize) -> Self {
        let dbs = std::iter::repeat_with(Db::default).take(databases).collect();
        Self {
            dbs,
            libraries: Libraries::new(),
            garbage: Garbage::default(),
            usage: Usage::default(),
            evicts_by_usage: false,
            candidates: Default::default(),
            compaction: Default::default(),
        }
    }

    pub fn index_of(&self, number: impl TryInto<u32>) -> Option<DbIndex> {
        number.try_into().ok().filter(|&number| (number as usize) < self.dbs.len()).map(DbIndex)
    }

    pub fn indexes(&self) -> impl Iterator<Item = DbIndex> + use<> {
        (0..self.dbs.len() as u32).map(DbIndex)
    }

    /// The databases that hold a key.
    pub fn in_use(&self) -> impl Iterator<Item = (DbIndex, &Db)> {
        self.indexes().zip(&self.dbs).filter(|(_, db)| db.len() > 0)
    }

    pub fn key_count(&self) -> usize {
        self.dbs.iter().map(Db::len).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.key_count() == 0 && self.libraries.is_empty()
    }

    /// Empties a database at once, whatever its size, and returns how many keys it had.
    pub fn flush(&mut self, index: DbIndex) -> usize {
        let db = std::mem::take(&mut self[index]);
        let keys = db.len();
        self.garbage.discard_all(db.into_entries(), keys);
        keys
    }

    pub fn swap(&mut self, first: DbIndex, second: DbIndex) {
        self.dbs.swap(first.0 as usize, second.0 as usize);
    }

    /// Goes on with a pass, if one is due, for about the time it takes to pass over `effort` keys.
    pub fn compact(&mut self, effort: usize) {
        self.compaction.go_on(&mut self.dbs, effort);
    }

    /// Returns to the system some of the memory that no data uses.
    pub fn release_idle_memory(&self, most_chunks: usize) {
        super::storage::release_idle_pages(most_chunks);
    }

    pub fn is_compacting(&self) -> bool {
        self.compaction.is_under_way()
    }

    /// A key that exists and that `policy` lets go, if there is one.
    pub fn choose_victim(
        &mut self,
        policy: EvictionPolicy,
        samples: usize,
        now: UnixMillis,
    ) -> Option<(DbIndex, Box<[u8]>)> {
        self.candidates.choose(&self.dbs, self.usage, policy, samples, now)
    }
}

impl Index<DbIndex> for Keyspace {
    type Output = Db;

    #[inline]
    fn index(&self, index: DbIndex) -> &Db {
        &self.dbs[index.0 as usize]
    }
}

impl IndexMut<DbIndex> for Keyspace {
    #[inline]
    fn index_mut(&mut self, index: DbIndex) -> &mut Db {
        &mut self.dbs[index.0 as usize]
    }
}
