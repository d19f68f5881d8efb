//! A consumer group: how far it has read, and which consumer has yet to acknowledge what.
//!
//! Each pending entry is in the group's map and in the set of exactly one consumer. It stays there
//! when the stream's entry is deleted or trimmed, until it is acknowledged or claimed.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::rc::Rc;

use either::Either;

use super::Id;
use crate::keyspace::UnixMillis;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Progress {
    /// Entries after it are new to the group.
    pub last_id: Id,
    /// How many entries were ever added up to there, if that is known. Never negative.
    pub read: Option<i64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Delivery {
    /// When the entry was last given out, and how often it has been. Neither is negative.
    pub time: UnixMillis,
    pub count: i64,
}

impl Delivery {
    pub fn idle_millis(self, now: UnixMillis) -> i64 {
        (now.0 - self.time.0).max(0)
    }
}

#[derive(Clone)]
pub struct Pending {
    pub consumer: Rc<[u8]>,
    pub delivery: Delivery,
}

#[derive(Clone)]
pub struct Consumer {
    /// When it last asked for entries.
    pub seen: UnixMillis,
    /// When it last got some.
    pub active: Option<UnixMillis>,
    /// Its key in the group, for pending entries to share.
    name: Rc<[u8]>,
    pending: BTreeSet<Id>,
}

impl Consumer {
    pub fn name(&self) -> &[u8] {
        &self.name
    }

    /// An entry that is pending for it.
    pub fn owning(&self, delivery: Delivery) -> Pending {
        Pending { consumer: self.name.clone(), delivery }
    }

    pub fn pending_count(&self) -> usize {
        self.pending.len()
    }

    pub fn pending_ids(&self) -> impl Iterator<Item = Id> {
        self.pending.iter().copied()
    }
}

#[derive(Clone)]
pub struct Group {
    pub progress: Progress,
    pending: BTreeMap<Id, Pending>,
    consumers: BTreeMap<Rc<[u8]>, Consumer>,
}

impl Group {
    pub fn new(progress: Progress) -> Self {
        Self { progress, pending: BTreeMap::new(), consumers: BTreeMap::new() }
    }

    pub fn pending(&self) -> &BTreeMap<Id, Pending> {
        &self.pending
    }

    /// The pending entries among `ids`, of one consumer or of all.
    pub fn pending_in<'a>(
        &'a self,
        ids: RangeInclusive<Id>,
        consumer: Option<&'a Consumer>,
    ) -> impl Iterator<Item = (Id, &'a Pending)> {
        let (start, end) = ids.into_inner();
        let from_start = match consumer {
            Some(consumer) => Either::Left(consumer.pending.range(start..).map(|id| (id, &self.pending[id]))),
            None => Either::Right(self.pending.range(start..)),
        };
        from_start.map(|(&id, pending)| (id, pending)).take_while(move |&(id, _)| id <= end)
    }

    /// In the order of their names.
    pub fn consumers(&self) -> impl ExactSizeIterator<Item = &Consumer> + Clone {
        self.consumers.values()
    }

    pub fn consumer(&self, name: &[u8]) -> Option<&Consumer> {
        self.consumers.get(name)
    }

    pub fn consumer_mut(&mut self, name: &[u8]) -> Option<&mut Consumer> {
        self.consumers.get_mut(name)
    }

    /// Returns whether the consumer is new. If it is not, nothing changes.
    pub fn add_consumer(&mut self, name: &[u8], seen: UnixMillis, active: Option<UnixMillis>) -> bool {
        let is_new = !self.consumers.contains_key(name);
        if is_new {
            let name: Rc<[u8]> = name.into();
            self.consumers.insert(name.clone(), Consumer { seen, active, name, pending: BTreeSet::new() });
        }
        is_new
    }

    /// Returns how many pending entries went with it.
    pub fn remove_consumer(&mut self, name: &[u8]) -> Option<usize> {
        let consumer = self.consumers.remove(name)?;
        for id in &consumer.pending {
            _ = self.pending.remove(id);
        }
        Some(consumer.pending.len())
    }

    /// Makes an entry pending for a consumer of this group, taking it from any other. Returns whether
    /// that changed anything.
    pub fn assign(&mut self, id: Id, consumer: &[u8], delivery: Delivery) -> bool {
        let owner = self.consumers.get_mut(consumer).expect("the consumer was added");
        let moved = owner.pending.insert(id);
        let Some(old) = self.pending.insert(id, Pending { consumer: owner.name.clone(), delivery }) else {
            return true;
        };
        if moved {
            self.disown(id, &old);
        }
        moved || old.delivery != delivery
    }

    /// Gives a group with nothing pending all its pending entries at once, which makes for fuller trees.
    /// They are in order, each with a consumer of this group.
    pub fn restore_pending(&mut self, pending: Vec<(Id, Pending)>) {
        let mut owned: BTreeMap<&[u8], Vec<Id>> = BTreeMap::new();
        for run in pending.chunk_by(|a, b| Rc::ptr_eq(&a.1.consumer, &b.1.consumer)) {
            owned.entry(&run[0].1.consumer).or_default().extend(run.iter().map(|(id, _)| id));
        }
        for (name, ids) in owned {
            self.consumers.get_mut(name).expect("the consumer was added").pending = ids.into_iter().collect();
        }
        self.pending = pending.into_iter().collect();
    }

    /// Returns whether the entry was pending.
    pub fn acknowledge(&mut self, id: Id) -> bool {
        self.pending.remove(&id).inspect(|pending| self.disown(id, pending)).is_some()
    }

    fn disown(&mut self, id: Id, pending: &Pending) {
        self.consumers.get_mut(&pending.consumer).expect("an owner is in the group").pending.remove(&id);
    }

    /// Trees that grow at one end are about half full.
    pub(super) fn memory_bytes(&self) -> usize {
        let pending = self.pending.len() * (size_of::<(Id, Pending)>() + size_of::<Id>());
        size_of::<Self>() + 2 * (pending + self.consumers.len() * size_of::<(Rc<[u8]>, Consumer)>())
    }

    pub(in crate::keyspace) fn part_count(&self) -> usize {
        1 + self.pending.len() + self.consumers.len()
    }

    /// Frees a little for each item taken from the iterator.
    pub(in crate::keyspace) fn into_parts(self) -> impl Iterator<Item = ()> {
        let owned = |consumer: Consumer| consumer.pending.into_iter().map(drop).chain([()]);
        self.pending.into_values().map(drop).chain(self.consumers.into_values().flat_map(owned)).chain([()])
    }
}
