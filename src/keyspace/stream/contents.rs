//! All that a stream holds.

use std::collections::BTreeMap;

use super::{Entries, Group};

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
    pub fn has_more_parts_than(&self, parts: usize) -> bool {
        let groups = self.groups.values().take(parts + 1).map(Group::part_count);
        self.entries.nodes().len() + groups.sum::<usize>() > parts
    }

    /// Frees a little for each item taken from the iterator.
    pub fn into_parts(self) -> impl Iterator<Item = ()> {
        self.entries.into_nodes().map(drop).chain(self.groups.into_values().flat_map(Group::into_parts))
    }
}
