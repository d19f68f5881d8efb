//! What clients leave waiting: transactions, watches, blocked commands, subscriptions and tracked keys.
//!
//! Each is kept twice, with its client and with the key or channel. [`Sessions`] keeps the two in step. It
//! says who is to be served or told, and does neither itself.

mod pubsub;
mod tracking;
mod transaction;
mod waiting;
mod watching;

use std::ops::{Index, IndexMut};
use std::rc::Rc;

pub use pubsub::Topic;
pub use tracking::{Notice, Scope};
pub use waiting::{Durability, Wait};
pub use watching::DbKey;

use crate::access::Rights;
use crate::command::{Block, Command, Error, Observed, Position, Result, Store};
use crate::keyspace::{DbIndex, UnixMillis};
use crate::resp::{Args, Frame};
use crate::script::DebugMode;
use crate::slot::Slot;
use pubsub::{PubSub, Subscriptions};
use tracking::Tracking;
use transaction::Transaction;
use waiting::Waiters;
use watching::Watchers;

/// What a client has chosen, or said of itself. Nothing else has to agree with it.
#[derive(Default)]
pub struct Profile {
    /// `None` for a primary, which is never refused.
    pub rights: Option<Rc<Rights>>,
    pub db: DbIndex,
    pub no_touch: bool,
    /// On a replica, it would rather be sent to the primary than be refused or served. After READONLY it reads here.
    pub takes_redirects: bool,
    pub reads_from_replica: bool,
    pub debug_mode: Option<DebugMode>,
    pub commands: u64,
    /// The last write that it made or saw.
    pub seen: Position,
    pub last_command: Option<&'static Command>,
    pub name: Vec<u8>,
    /// The name and the version.
    pub library: [Vec<u8>; 2],
}

#[derive(Default)]
pub struct Session {
    pub profile: Profile,
    transaction: Option<Transaction>,
    subscriptions: Subscriptions,
    wait: Option<Wait>,
}

impl Session {
    #[inline]
    pub fn transaction(&self) -> Option<&Transaction> {
        self.transaction.as_ref()
    }

    pub fn transaction_mut(&mut self) -> Option<&mut Transaction> {
        self.transaction.as_mut()
    }

    pub fn queued_bytes(&self) -> usize {
        self.transaction.as_ref().map_or(0, Transaction::bytes)
    }

    pub fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.queued_bytes()
    }

    pub fn subscriptions(&self) -> &Subscriptions {
        &self.subscriptions
    }

    #[inline]
    pub fn wait(&self) -> Option<&Wait> {
        self.wait.as_ref()
    }
}

/// A blocked client whose command is worth running again.
pub struct Woken {
    pub ticket: u64,
    pub slot: Slot,
    pub command: &'static Command,
    pub frame: Frame,
}

#[derive(Default)]
pub struct Sessions {
    /// By slot. One that no client has is as new.
    all: Vec<Session>,
    watchers: Watchers,
    waiters: Waiters,
    pubsub: PubSub,
    tracking: Tracking,
    monitors: Vec<Slot>,
}

impl Sessions {
    pub fn open(&mut self, slot: Slot, rights: Option<Rc<Rights>>) {
        if self.all.len() <= slot.0 {
            self.all.resize_with(slot.0 + 1, Session::default);
        }
        self[slot].profile.rights = rights;
    }

    /// Takes the client out of everything that it has joined.
    pub fn release(&mut self, slot: Slot, observed: &mut Observed) {
        self[slot].transaction = None;
        self.watchers.unwatch_all(slot, observed);
        for topic in Topic::ALL {
            for name in self[slot].subscriptions.names(topic) {
                self.unsubscribe(slot, topic, &name);
            }
        }
        self.stop_waiting(slot, observed);
        self.tracking.stop(slot, observed);
        self.monitors.retain(|&monitor| monitor != slot);
    }

    pub fn close(&mut self, slot: Slot, observed: &mut Observed) {
        self.release(slot, observed);
        self[slot] = Session::default();
    }

    pub fn begin_transaction(&mut self, slot: Slot) -> Result<()> {
        if self[slot].transaction.is_some() {
            return Err(Error::fixed("ERR MULTI calls can not be nested"));
        }
        self[slot].transaction = Some(Transaction::new());
        Ok(())
    }

    /// The client's watches end with it.
    pub fn end_transaction(&mut self, slot: Slot, observed: &mut Observed) -> Option<Transaction> {
        let transaction = self[slot].transaction.take()?;
        self.watchers.unwatch_all(slot, observed);
        Some(transaction)
    }

    pub fn watchers(&self) -> &Watchers {
        &self.watchers
    }

    pub fn watchers_mut(&mut self) -> &mut Watchers {
        &mut self.watchers
    }

    /// The command has just found nothing to take in `store`.
    pub fn block(
        &mut self,
        slot: Slot,
        command: &'static Command,
        args: Args,
        mut block: Block,
        store: &mut Store,
    ) {
        block.keys.sort_unstable();
        block.keys.dedup();
        let frame = block.retry.take().unwrap_or_else(|| args.to_frame());
        let ticket = self.waiters.next_ticket();
        let wait = Wait::Keys { command, frame, db: self[slot].profile.db, block, ticket, seen: store.seen };
        self.start_waiting(slot, wait, &mut store.observed);
    }

    pub fn start_waiting(&mut self, slot: Slot, wait: Wait, observed: &mut Observed) {
        self.stop_waiting(slot, observed);
        self.waiters.add(slot, &wait, observed);
        self[slot].wait = Some(wait);
    }

    /// Returns whether it was waiting.
    pub fn stop_waiting(&mut self, slot: Slot, observed: &mut Observed) -> bool {
        let Some(wait) = self[slot].wait.take() else { return false };
        self.waiters.remove(slot, wait, observed);
        true
    }

    /// The next client, past the ticket `after`, that `key` may be able to serve. An item must not be taken
    /// for one that `has_gone`.
    pub fn wake(
        &self,
        key: &DbKey,
        mut after: u64,
        store: &Store,
        has_gone: impl Fn(Slot) -> bool,
    ) -> Option<Woken> {
        while let Some((ticket, slot)) = self.waiters.next_in_line(key, after) {
            after = ticket;
            let Some(Wait::Keys { command, frame, block, .. }) =
                self[slot].wait().filter(|_| !has_gone(slot))
            else {
                continue;
            };
            let kind = store.live(key.0, &key.1).map(|entry| entry.kind());
            if kind == Some(block.kind) || block.needs_key {
                return Some(Woken { ticket, slot, command, frame: frame.clone() });
            } else if kind.is_none() && block.kind.vanishes_when_empty() {
                break;
            }
        }
        None
    }

    /// The wait that times out first.
    pub fn next_deadline(&self) -> Option<(UnixMillis, Slot)> {
        self.waiters.next_deadline()
    }

    /// Those that wait for something other than a key, oldest first.
    pub fn polled(&self) -> &[Slot] {
        self.waiters.polled()
    }

    #[inline]
    pub fn pubsub(&self) -> &PubSub {
        &self.pubsub
    }

    pub fn pubsub_mut(&mut self) -> &mut PubSub {
        &mut self.pubsub
    }

    #[inline(always)]
    pub fn tracking(&self) -> &Tracking {
        &self.tracking
    }

    pub fn tracking_mut(&mut self) -> &mut Tracking {
        &mut self.tracking
    }

    /// How many clients wait, and how many of those only until some time.
    pub fn waiting_counts(&self) -> [usize; 2] {
        self.waiters.counts()
    }

    /// How many keys have a blocked client.
    pub fn awaited_keys(&self) -> usize {
        self.waiters.key_count()
    }

    pub fn subscribe(&mut self, slot: Slot, topic: Topic, name: &[u8]) {
        self.pubsub.join(slot, &mut self.all[slot.0].subscriptions, topic, name);
    }

    pub fn unsubscribe(&mut self, slot: Slot, topic: Topic, name: &[u8]) {
        self.pubsub.leave(slot, &mut self.all[slot.0].subscriptions, topic, name);
    }

    #[inline]
    pub fn monitors(&self) -> &[Slot] {
        &self.monitors
    }

    pub fn add_monitor(&mut self, slot: Slot) {
        if !self.monitors.contains(&slot) {
            self.monitors.push(slot);
        }
    }
}

impl Index<Slot> for Sessions {
    type Output = Session;

    #[inline]
    fn index(&self, slot: Slot) -> &Session {
        &self.all[slot.0]
    }
}

impl IndexMut<Slot> for Sessions {
    #[inline]
    fn index_mut(&mut self, slot: Slot) -> &mut Session {
        &mut self.all[slot.0]
    }
}
