//! The data: numbered databases of keys, each with a typed value and perhaps an expiry.
//!
//! Small collections are [`packed`] into their key's own allocation; larger ones are boxed. This
//! module stores expiries and finds the keys that are due. Whether they may be removed yet, and who
//! hears of it, is decided in `command`.

mod compaction;
mod db;
mod eviction;
mod footprint;
mod garbage;
mod hash;
mod key;
mod libraries;
mod list;
mod members;
mod packed;
mod packer;
mod rank_tree;
mod set;
mod storage;
pub mod stream;
mod string;
mod table;
mod time;
mod usage;
mod value;
mod zset;

use std::ops::{Index, IndexMut};

pub use db::Db;
pub use footprint::footprint;
pub use garbage::Garbage;
pub use hash::Hash;
pub use key::{Key, KeyHash};
pub use libraries::{Libraries, library_name};
pub use list::{End, List};
pub use members::Members;
pub use packer::Packer;
pub use set::Set;
pub use storage::{Entry, chunk_addresses};
pub use stream::Stream;
pub use string::Text;
pub use table::Place;
pub use time::UnixMillis;
pub use usage::Usage;
pub use value::{Fill, Kind, Large, Typed, Value};
pub use zset::SortedSet;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct DbIndex(u32);

impl DbIndex {
    pub fn number(self) -> u32 {
        self.0
    }
}

pub struct Keyspace {
    dbs: Vec<Db>,
    pub libraries: Libraries,
    pub garbage: Garbage,
    pub usage: Usage,
    candidates: eviction::Candidates,
    compaction: compaction::Compaction,
}

impl Keyspace {
    pub fn new(databases: usize) -> Self {
        let dbs = std::iter::repeat_with(Db::default).take(databases).collect();
        Self {
            dbs,
            libraries: Libraries::new(),
            garbage: Garbage::default(),
            usage: Usage::default(),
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

/// Every live allocation of the process: the keyspace's pool and the ordinary heap.
pub fn used_bytes() -> usize {
    storage::pooled_bytes() + crate::os::allocator::heap_bytes()
}
