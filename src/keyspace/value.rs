//! The types a value can have, and how an entry is viewed as one of them.

use super::list::Chunks;
use super::storage::ScoredMembers;
use super::stream::Contents;
use super::table::Table;
use super::{Entry, Hash, List, Packer, Set, SortedSet, Stream, Text};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    String,
    List,
    Hash,
    Set,
    SortedSet,
    Stream,
}

impl Kind {
    /// In the order of declaration: entries store the index.
    pub const ALL: [Self; 6] =
        [Self::String, Self::List, Self::Hash, Self::Set, Self::SortedSet, Self::Stream];

    pub fn vanishes_when_empty(self) -> bool {
        matches!(self, Self::List | Self::Hash | Self::Set | Self::SortedSet)
    }

    /// As TYPE gives it.
    pub fn name(self) -> &'static str {
        match self {
            Self::String => "string",
            Self::List => "list",
            Self::Hash => "hash",
            Self::Set => "set",
            Self::SortedSet => "zset",
            Self::Stream => "stream",
        }
    }
}

/// A value that has outgrown its key's allocation.
#[derive(Clone)]
pub enum Large {
    String(Vec<u8>),
    List(Chunks),
    /// A hash or a set.
    Table(Table),
    SortedSet(ScoredMembers),
    Stream(Box<Contents>),
}

impl Large {
    /// The table of a hash, a set or a sorted set.
    #[inline]
    pub fn members(&self) -> Option<&Table> {
        match self {
            Self::Table(table) => Some(table),
            Self::SortedSet(scored) => Some(scored.members()),
            _ => None,
        }
    }
}

/// An entry seen as one type. An entry with no value bytes is an empty value of its kind.
pub trait Typed: ref_cast::RefCast<From = Entry> {
    const KIND: Kind;

    /// Whether nothing is left, so that the key must go.
    fn is_spent(&self) -> bool;

    /// The nearest of Redis's names for how the value is stored.
    fn encoding(&self) -> &'static str;

    #[inline]
    fn of(entry: &Entry) -> Option<&Self> {
        (entry.kind() == Self::KIND).then(|| Self::ref_cast(entry))
    }

    #[inline]
    fn of_mut(entry: &mut Entry) -> Option<&mut Self> {
        (entry.kind() == Self::KIND).then(|| Self::ref_cast_mut(entry))
    }

    /// A new entry for `key`, filled by `fill`, or `None` if it was left with nothing.
    fn build<R>(key: &[u8], fill: impl FnOnce(&mut Self) -> R) -> (Option<Entry>, R) {
        let mut entry = Entry::new(Self::KIND, key, &[], None);
        let result = fill(Self::ref_cast_mut(&mut entry));
        ((!Self::ref_cast(&entry).is_spent()).then_some(entry), result)
    }
}

/// A collection that can be filled many items at a time, as a snapshot has them.
pub trait Fill: Typed {
    /// Readies an empty collection for this many members.
    fn plan_for(&mut self, _members: usize) {}

    /// Adds items, which for a hash or a sorted set come in pairs. False if a member is not new.
    fn fill(&mut self, items: &Packer) -> bool;
}

#[derive(Clone, Copy)]
pub enum Value<'a> {
    String(&'a Text),
    List(&'a List),
    Hash(&'a Hash),
    Set(&'a Set),
    SortedSet(&'a SortedSet),
    Stream(&'a Stream),
}

impl<'a> Value<'a> {
    #[inline]
    pub fn of(entry: &'a Entry) -> Self {
        use ref_cast::RefCast;
        match entry.kind() {
            Kind::String => Self::String(RefCast::ref_cast(entry)),
            Kind::List => Self::List(RefCast::ref_cast(entry)),
            Kind::Hash => Self::Hash(RefCast::ref_cast(entry)),
            Kind::Set => Self::Set(RefCast::ref_cast(entry)),
            Kind::SortedSet => Self::SortedSet(RefCast::ref_cast(entry)),
            Kind::Stream => Self::Stream(RefCast::ref_cast(entry)),
        }
    }

    pub fn encoding(self) -> &'static str {
        match self {
            Self::String(value) => value.encoding(),
            Self::List(value) => value.encoding(),
            Self::Hash(value) => value.encoding(),
            Self::Set(value) => value.encoding(),
            Self::SortedSet(value) => value.encoding(),
            Self::Stream(value) => value.encoding(),
        }
    }
}
