//! The keyspace as commands see it.
//!
//! Every look-up goes through here, and so does every change. That is what makes expired keys
//! vanish, replies wait for the writes they have seen, and changes reach the log, watchers and
//! subscribers, without any handler having to think of it.

mod access;
mod changes;
mod expiry;
mod field_expiry;
mod libraries;

use super::events::Notification;
use super::observed::Observed;
use super::own_keys::OwnKeys;
use super::{Effects, Position};
use crate::config::EventClasses;
use crate::keyspace::{Db, DbIndex, Entry, Keyspace, UnixMillis};
use crate::resp::Limits;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expiry {
    /// An expired key is removed, and its removal is logged.
    Enforced,
    /// It looks absent but stays: effects must not be made now.
    Hidden,
    /// Nothing expires. The commands being replayed include the removals.
    Ignored,
}

impl Expiry {
    #[inline(always)]
    fn has_ended(self, entry: &Entry, now: UnixMillis) -> bool {
        entry.expiry().is_some_and(|at| at < now) && self != Self::Ignored
    }
}

#[derive(Default)]
pub struct Counters {
    pub hits: u64,
    pub misses: u64,
    pub expired: u64,
    pub expired_fields: u64,
    pub evicted: u64,
}

pub struct Store {
    pub keyspace: Keyspace,
    pub effects: Effects,
    pub observed: Observed,
    pub notifications: Vec<Notification>,
    pub counters: Counters,
    /// How many changes there have ever been.
    pub changes: u64,
    /// Set by FLUSHALL, after which the server saves a snapshot if it keeps them.
    pub flushed_all: bool,

    /// The clock. It stands still during a command, a transaction or a script.
    pub now: UnixMillis,
    pub selected: DbIndex,
    /// The last write that the current reply may have seen or made. The caller takes it.
    pub seen: Position,

    pub expiry: Expiry,
    /// The classes of events that anyone wants.
    pub notified: EventClasses,
    /// Off while a child runs, so that reads do not cause pages to be copied.
    pub track_usage: bool,
    pub longest_string: usize,

    own_keys: OwnKeys,
    writing: bool,
    /// `changes` when the command began, while it has logged nothing of its own.
    unlogged_since: Option<u64>,
}

impl Store {
    /// A store as replay needs it: nothing expires, is logged or is limited.
    pub fn new(databases: usize) -> Self {
        Self {
            keyspace: Keyspace::new(databases),
            effects: Effects::new(),
            observed: Observed::default(),
            notifications: Vec::new(),
            counters: Counters::default(),
            changes: 0,
            flushed_all: false,
            now: UnixMillis::now(),
            selected: DbIndex::default(),
            seen: Position::default(),
            expiry: Expiry::Ignored,
            notified: EventClasses::empty(),
            track_usage: true,
            longest_string: Limits::WIDEST.bulk_bytes,
            own_keys: OwnKeys::default(),
            writing: false,
            unlogged_since: None,
        }
    }

    #[inline(always)]
    fn db(&mut self) -> &mut Db {
        &mut self.keyspace[self.selected]
    }

    pub fn see_everything(&mut self) {
        self.seen = self.seen.max(self.effects.last_write(self.selected, None));
    }

    /// Acts on another database.
    pub fn in_db<R>(&mut self, db: DbIndex, act: impl FnOnce(&mut Self) -> R) -> R {
        let selected = std::mem::replace(&mut self.selected, db);
        let result = act(self);
        self.selected = selected;
        result
    }
}
