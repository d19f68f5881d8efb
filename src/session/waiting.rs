//! Clients that wait: for a key, for the disk, or for their turn.
//!
//! A client blocked on keys keeps its command. When one of the keys changes, its waiters run their
//! commands again in the order they came, for as long as the key has something to give.

use std::collections::{BTreeMap, BTreeSet};

use hashbrown::HashMap;

use super::watching::DbKey;
use crate::command::{Block, Command, Flags, Observed, Position};
use crate::history::Offset;
use crate::keyspace::{DbIndex, UnixMillis};
use crate::resp::Frame;
use crate::slot::Slot;

pub enum Wait {
    Keys {
        command: &'static Command,
        frame: Frame,
        db: DbIndex,
        block: Block,
        ticket: u64,
        /// That there was nothing to take is news of the writes up to here.
        seen: Position,
    },
    /// WAIT or WAITAOF.
    Durability(Durability),
    /// Its next command, which has these flags, may not run yet.
    Postponed(Flags),
    /// It has sent SHUTDOWN, and the server waits for its replicas.
    Shutdown,
}

#[derive(Clone, Copy)]
pub struct Durability {
    pub position: Position,
    /// For WAITAOF, whether the local log must be synced. `None` for WAIT.
    pub local: Option<bool>,
    pub replicas: i64,
    /// Where the replicas must have got to.
    pub offset: Offset,
    pub deadline: Option<UnixMillis>,
}

impl Wait {
    pub fn deadline(&self) -> Option<UnixMillis> {
        match self {
            Self::Keys { block, .. } => block.deadline,
            Self::Durability(wanted) => wanted.deadline,
            Self::Postponed(_) | Self::Shutdown => None,
        }
    }
}

#[derive(Default)]
pub struct Waiters {
    /// By ticket, which is the order of arrival.
    on_keys: HashMap<DbKey, BTreeMap<u64, Slot>>,
    last_ticket: u64,
    count: usize,
    deadlines: BTreeSet<(UnixMillis, Slot)>,
    /// Those whose wait is checked each turn, in the order of arrival.
    polled: Vec<Slot>,
}

impl Waiters {
    pub fn key_count(&self) -> usize {
        self.on_keys.len()
    }

    /// All of them, and those with a deadline.
    pub fn counts(&self) -> [usize; 2] {
        [self.count, self.deadlines.len()]
    }

    pub fn next_ticket(&mut self) -> u64 {
        self.last_ticket += 1;
        self.last_ticket
    }

    pub fn add(&mut self, slot: Slot, wait: &Wait, observed: &mut Observed) {
        self.count += 1;
        if let Some(deadline) = wait.deadline() {
            self.deadlines.insert((deadline, slot));
        }
        let Wait::Keys { db, block, ticket, .. } = wait else { return self.polled.push(slot) };
        for key in &block.keys {
            observed.add(*db, key);
            self.on_keys.entry((*db, key.clone())).or_default().insert(*ticket, slot);
        }
    }

    pub fn remove(&mut self, slot: Slot, wait: Wait, observed: &mut Observed) {
        self.count -= 1;
        if let Some(deadline) = wait.deadline() {
            self.deadlines.remove(&(deadline, slot));
        }
        let Wait::Keys { db, block, ticket, .. } = wait else {
            return self.polled.retain(|&other| other != slot);
        };
        for key in block.keys {
            observed.remove(db, &key);
            let key = (db, key);
            if self
                .on_keys
                .get_mut(&key)
                .is_some_and(|line| line.remove(&ticket).is_some() && line.is_empty())
            {
                self.on_keys.remove(&key);
            }
        }
    }

    /// The first in line for `key` whose ticket is past `after`.
    pub fn next_in_line(&self, key: &DbKey, after: u64) -> Option<(u64, Slot)> {
        self.on_keys.get(key)?.range(after + 1..).next().map(|(&ticket, &slot)| (ticket, slot))
    }

    pub fn next_deadline(&self) -> Option<(UnixMillis, Slot)> {
        self.deadlines.first().copied()
    }

    pub fn polled(&self) -> &[Slot] {
        &self.polled
    }
}
