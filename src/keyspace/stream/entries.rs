//! A stream's entries in the order of their ids, and what it remembers of those that are gone.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::node::{Node, Record, Words};
use super::{Id, Progress};

/// Which entries trimming keeps.
#[derive(Clone, Copy, Debug)]
pub enum Keep {
    Newest(usize),
    From(Id),
}

#[derive(Clone, Copy, Debug)]
pub enum Precision {
    Exact,
    /// Only whole nodes go, and no more than `most` entries.
    WholeNodes {
        most: usize,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Counters {
    /// New ids are greater. Its entry may be gone.
    pub last_id: Id,
    /// The greatest id that was removed other than by trimming.
    pub max_deleted: Id,
    /// How many entries there have ever been.
    pub added: i64,
}

#[derive(Clone)]
pub struct Entries {
    /// By their bases. None is empty. They are boxed, since a map sets aside room for eleven at a time.
    nodes: BTreeMap<Id, Box<Node>>,
    len: usize,
    node_bytes: usize,
    pub counters: Counters,
}

impl Entries {
    pub(super) const EMPTY: Self = Self {
        nodes: BTreeMap::new(),
        len: 0,
        node_bytes: 0,
        counters: Counters { last_id: Id::ZERO, max_deleted: Id::ZERO, added: 0 },
    };

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn nodes(&self) -> impl ExactSizeIterator<Item = &Node> {
        self.nodes.values().map(Box::as_ref)
    }

    pub(super) fn into_nodes(self) -> impl Iterator<Item = Box<Node>> {
        self.nodes.into_values()
    }

    pub(super) fn memory_bytes(&self) -> usize {
        self.node_bytes
    }

    pub fn iter(&self) -> impl Iterator<Item = Record<'_>> {
        self.nodes().flat_map(Node::records)
    }

    pub fn first(&self) -> Option<Record<'_>> {
        self.iter().next()
    }

    pub fn last(&self) -> Option<Record<'_>> {
        self.nodes.last_key_value()?.1.last()
    }

    /// Zero if there are no entries.
    pub fn first_id(&self) -> Id {
        self.first().map_or(Id::ZERO, |record| record.id)
    }

    /// The node that would hold `id`.
    fn node_for(&self, id: Id) -> Option<&Node> {
        self.nodes.range(..=id).next_back().map(|(_, node)| node.as_ref())
    }

    pub fn get(&self, id: Id) -> Option<Record<'_>> {
        self.node_for(id)?.records().find(|record| record.id >= id).filter(|record| record.id == id)
    }

    pub fn range(&self, ids: RangeInclusive<Id>) -> impl Iterator<Item = Record<'_>> {
        let (start, end) = ids.into_inner();
        let base = self.node_for(start).filter(|node| node.newest() >= start).map_or(start, Node::base);
        let records = self.nodes.range(base..).flat_map(|(_, node)| node.records());
        records.skip_while(move |record| record.id < start).take_while(move |record| record.id <= end)
    }

    pub fn after(&self, id: Id) -> impl Iterator<Item = Record<'_>> {
        id.next().into_iter().flat_map(|start| self.range(start..=Id::MAX))
    }

    pub fn range_backwards(&self, ids: RangeInclusive<Id>) -> impl Iterator<Item = Record<'_>> {
        let (start, end) = ids.into_inner();
        let records = self.nodes.range(..=end).rev().flat_map(move |(_, node)| node.records_back_from(end));
        records.take_while(move |record| record.id >= start)
    }

    /// Adds an entry whose id is greater than the last. `fields` are names and values in turn.
    pub fn push(&mut self, id: Id, fields: impl Words) {
        assert!(id > self.counters.last_id, "ids only grow");
        self.counters.last_id = id;
        self.counters.added = self.counters.added.saturating_add(1);
        if let Some(mut tail) = self.nodes.last_entry() {
            let tail = tail.get_mut();
            let has_room = tail.has_room(fields.clone());
            self.node_bytes -= tail.memory_bytes();
            if has_room {
                tail.push(id, fields.clone())
            } else {
                tail.seal()
            }
            self.node_bytes += tail.memory_bytes();
            if has_room {
                return self.len += 1;
            }
        }
        let mut node = Node::new(id, fields.clone().step_by(2));
        node.push_values(id, fields.skip(1).step_by(2));
        self.push_node(node);
    }

    /// Adds a node that is not empty, and whose base is after every entry. The counters stay.
    pub fn push_node(&mut self, mut node: Node) {
        node.seal();
        self.len += node.len();
        self.node_bytes += node.memory_bytes();
        self.nodes.insert(node.base(), Box::new(node));
    }

    fn drop_node(&mut self, base: Id) {
        if let Some(node) = self.nodes.remove(&base) {
            self.len -= node.len();
            self.node_bytes -= node.memory_bytes();
        }
    }

    /// Returns whether the entry was there.
    pub fn remove(&mut self, id: Id) -> bool {
        let Some((&base, node)) = self.nodes.range_mut(..=id).next_back() else { return false };
        if !node.remove(id) {
            return false;
        }
        self.len -= 1;
        if node.len() == 0 {
            self.drop_node(base);
        }
        self.counters.max_deleted = self.counters.max_deleted.max(id);
        true
    }

    /// How many [`trim`](Self::trim) would remove.
    pub fn count_unwanted(&self, keep: Keep, precision: Precision) -> usize {
        let Precision::WholeNodes { most } = precision else {
            return match keep {
                Keep::Newest(count) => self.len.saturating_sub(count),
                Keep::From(id) => self.iter().take_while(|record| record.id < id).count(),
            };
        };
        let mut unwanted = 0;
        for node in self.nodes.values() {
            let is_unwanted = match keep {
                Keep::Newest(count) => self.len - unwanted - node.len() >= count,
                Keep::From(id) => node.newest() < id,
            };
            if !is_unwanted || unwanted + node.len() > most {
                break;
            }
            unwanted += node.len();
        }
        unwanted
    }

    /// Removes the oldest entries, and returns how many.
    pub fn trim(&mut self, keep: Keep, precision: Precision) -> usize {
        let before = self.len;
        while let Some((&base, node)) = self.nodes.iter_mut().next() {
            let unwanted = match (keep, precision) {
                (Keep::Newest(count), _) => self.len.saturating_sub(count).min(node.len()),
                (Keep::From(id), _) if node.newest() < id => node.len(),
                (Keep::From(_), Precision::WholeNodes { .. }) => 0,
                (Keep::From(id), _) => node.records().take_while(|record| record.id < id).count(),
            };
            match precision {
                Precision::WholeNodes { most } if before - self.len + unwanted > most => break,
                _ if unwanted == node.len() => self.drop_node(base),
                Precision::WholeNodes { .. } => break,
                Precision::Exact => {
                    node.remove_first(unwanted);
                    self.len -= unwanted;
                    break;
                }
            }
        }
        before - self.len
    }

    /// Whether an entry at or after `id` was deleted. Counting the entries from there on then says
    /// nothing of how many were added.
    fn has_gap_from(&self, id: Id) -> bool {
        let deleted = self.counters.max_deleted;
        self.len > 0 && deleted != Id::ZERO && deleted >= id
    }

    /// How many entries were ever added up to `id`, where the counters alone can tell.
    pub fn added_up_to(&self, id: Id) -> Option<i64> {
        let Counters { last_id, max_deleted, added } = self.counters;
        if added == 0 || id == last_id || (self.len == 0 && id < last_id) {
            return Some(added);
        }
        let first = self.first_id();
        let missed_some = id != Id::ZERO && id < max_deleted;
        let known = id < last_id && id <= first && !missed_some && !self.has_gap_from(first);
        known.then(|| added - self.len as i64 + i64::from(id == first))
    }

    /// Where a group stands once it has been given the entry `id`, which is its next.
    pub fn advance(&self, from: Progress, id: Id) -> Progress {
        // Entries that were trimmed or deleted before the group got to them count as read.
        let skips_none = from.last_id >= self.first_id() && !self.has_gap_from(from.last_id);
        let counted = from.read.filter(|_| skips_none).map(|read| read.saturating_add(1));
        Progress { last_id: id, read: counted.or_else(|| self.added_up_to(id)) }
    }

    /// How many entries a group has yet to be given, if that can be known.
    pub fn lag(&self, progress: Progress) -> Option<i64> {
        if self.len == 0 || progress.last_id.max(self.counters.max_deleted) < self.first_id() {
            return Some(self.len as i64);
        }
        let counted =
            progress.read.filter(|_| self.counters.added > 0 && !self.has_gap_from(progress.last_id));
        counted.or_else(|| self.added_up_to(progress.last_id)).map(|read| self.counters.added - read)
    }
}
