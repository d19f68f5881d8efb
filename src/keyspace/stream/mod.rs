//! Streams: [`Entries`] packed into nodes of an ordered map, and the [`Group`]s that read them.
//!
//! Unlike other collections, a stream keeps its key when its last entry goes.

mod entries;
mod group;
mod id;
mod node;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::ops::{Deref, DerefMut};

use ref_cast::RefCast;

pub use entries::{Counters, Entries, Keep, Precision};
pub use group::{Consumer, Delivery, Group, Progress};
pub use id::Id;
pub use node::{Node, Record, weight};

use super::{Entry, Kind, Large, Typed};

pub const ALL_IDS: std::ops::RangeInclusive<Id> = Id::ZERO..=Id::MAX;

#[derive(Clone)]
pub struct Contents {
    pub entries: Entries,
    pub groups: BTreeMap<Box<[u8]>, Group>,
}

impl Contents {
    pub const EMPTY: Self = Self { entries: Entries::EMPTY, groups: BTreeMap::new() };

    /// An estimate, which takes a step for each group and none for entries or consumers.
    pub fn memory_bytes(&self) -> usize {
        let groups = self.groups.iter().map(|(name, group)| name.len() + group.memory_bytes());
        size_of::<Self>() + self.entries.memory_bytes() + groups.sum::<usize>()
    }

    /// Whether [`into_parts`](Self::into_parts) takes more than about `parts` steps.
    pub(super) fn has_more_parts_than(&self, parts: usize) -> bool {
        let groups = self.groups.values().take(parts + 1).map(Group::part_count);
        self.entries.nodes().len() + groups.sum::<usize>() > parts
    }

    /// Frees a little for each item taken from the iterator.
    pub(super) fn into_parts(self) -> impl Iterator<Item = ()> {
        self.entries.into_nodes().map(drop).chain(self.groups.into_values().flat_map(Group::into_parts))
    }
}

/// It comes to exist when its [`Contents`] are first borrowed for a change.
#[derive(RefCast)]
#[repr(transparent)]
pub struct Stream(Entry);

impl Typed for Stream {
    const KIND: Kind = Kind::Stream;

    fn is_spent(&self) -> bool {
        self.0.large().is_none()
    }

    fn encoding(&self) -> &'static str {
        "stream"
    }
}

impl Deref for Stream {
    type Target = Contents;

    #[inline]
    fn deref(&self) -> &Contents {
        match self.0.large() {
            Some(Large::Stream(contents)) => contents,
            _ => const { &Contents::EMPTY },
        }
    }
}

impl DerefMut for Stream {
    #[inline]
    fn deref_mut(&mut self) -> &mut Contents {
        if self.is_spent() {
            self.0.set_large(Large::Stream(Box::new(Contents::EMPTY)));
        }
        let Some(Large::Stream(contents)) = self.0.large_mut() else { unreachable!("the stream was boxed") };
        contents
    }
}
