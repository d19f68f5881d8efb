//! A value that has outgrown its key's allocation.
//!
//! It is made of entries, and an entry may own one. That makes this and `storage::entry` the only files
//! that must know each other.

use super::chunks::Chunks;
use super::storage::ScoredMembers;
use super::stream::Contents;
use super::table::Table;
use super::timed_fields::TimedFields;

#[derive(Clone)]
pub enum Large {
    /// With its [`Text::memo`](super::Text::memo).
    String(Vec<u8>, Option<i64>),
    List(Chunks),
    /// A hash or a set.
    Table(Table),
    TimedFields(Box<TimedFields>),
    SortedSet(ScoredMembers),
    Stream(Box<Contents>),
}

impl Large {
    /// The table of a hash, a set or a sorted set.
    #[inline]
    pub fn members(&self) -> Option<&Table> {
        match self {
            Self::Table(table) => Some(table),
            Self::TimedFields(fields) => Some(&fields.visible),
            Self::SortedSet(scored) => Some(scored.members()),
            _ => None,
        }
    }
}
