//! Clients that wait: for a key, for the disk, or for their turn.
//!
//! A client blocked on keys keeps its command. When one of the keys changes, its waiters run their
//! commands again in the order they came, for as long as the key has something to give.

use std::collections::{BTreeMap, BTreeSet};

use hashbrown::HashMap;

use super::Server;
use super::client::{Life, Role, Slot};
use super::replication::Offset;
use super::transaction::DbKey;
use crate::command::{Block, Command, Error, Flags, Outcome, Position};
use crate::keyspace::{DbIndex, UnixMillis};
use crate::resp::{Args, Frame};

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
    pub fn is_postponed(&self) -> bool {
        matches!(self, Self::Postponed(_))
    }

    pub fn deadline(&self) -> Option<UnixMillis> {
        match self {
            Self::Keys { block, .. } => block.deadline,
            Self::Durability(wanted) => wanted.deadline,
            Self::Postponed(_) => None,
        }
    }
}

#[derive(Default)]
pub struct Waiters {
    /// By ticket, which is the order of arrival.
    on_keys: HashMap<DbKey, BTreeMap<u64, Slot>>,
    last_ticket: u64,
    deadlines: BTreeSet<(UnixMillis, Slot)>,
    /// Those whose wait is checked each turn, in the order of arrival.
    polled: Vec<Slot>,
}

impl Waiters {
    pub fn next_deadline(&self) -> Option<UnixMillis> {
        self.deadlines.first().map(|&(deadline, _)| deadline)
    }
}

impl Server {
    pub(super) fn block_on_keys(
        &mut self,
        slot: Slot,
        command: &'static Command,
        args: Args,
        mut block: Block,
    ) {
        block.keys.sort_unstable();
        block.keys.dedup();
        self.waiters.last_ticket += 1;
        let frame = block.retry.take().unwrap_or_else(|| args.to_frame());
        let (db, ticket) = (self.clients[slot].db, self.waiters.last_ticket);
        self.start_waiting(slot, Wait::Keys { command, frame, db, block, ticket, seen: self.store.seen });
    }

    pub(super) fn start_waiting(&mut self, slot: Slot, wait: Wait) {
        self.waiters.deadlines.extend(wait.deadline().map(|deadline| (deadline, slot)));
        if let Wait::Keys { db, block, ticket, .. } = &wait {
            for key in &block.keys {
                self.store.observed.add(*db, key);
                self.waiters.on_keys.entry((*db, key.clone())).or_default().insert(*ticket, slot);
            }
        } else {
            self.waiters.polled.push(slot);
        }
        self.clients[slot].wait = Some(wait);
    }

    /// Ends the client's wait, with no reply, and lets its later commands run.
    pub(super) fn stop_waiting(&mut self, slot: Slot) {
        let Some(wait) = self.clients[slot].wait.take() else { return };
        wait.deadline().map(|deadline| self.waiters.deadlines.remove(&(deadline, slot)));
        if let Wait::Keys { db, block, ticket, .. } = wait {
            for key in block.keys.into_iter().map(|key| (db, key)) {
                self.store.observed.remove(db, &key.1);
                if self
                    .waiters
                    .on_keys
                    .get_mut(&key)
                    .is_some_and(|line| line.remove(&ticket).is_some() && line.is_empty())
                {
                    self.waiters.on_keys.remove(&key);
                }
            }
        } else {
            self.waiters.polled.retain(|&other| other != slot);
        }
        self.clients.make_runnable(slot);
    }

    pub(super) fn serve_waiters(&mut self, db: DbIndex, key: &[u8]) {
        let (key, mut from): (DbKey, _) = ((db, key.into()), 0);
        while let Some((&ticket, &slot)) =
            self.waiters.on_keys.get(&key).and_then(|line| line.range(from..).next())
        {
            from = ticket + 1;
            let client = &self.clients[slot];
            let Some(Wait::Keys { command, frame, block, .. }) = &client.wait else { continue };
            let kind = self.store.live(db, &key.1).map(|entry| entry.kind());
            // An item must not be taken for a client that has gone.
            if client.life != Life::Open || client.input.closing {
                continue;
            } else if kind != Some(block.kind) && !block.needs_key {
                if kind.is_none() && block.kind.vanishes_when_empty() {
                    break;
                }
                continue;
            }
            let (command, frame) = (*command, frame.clone());
            if !matches!(self.call(slot, command, frame.args()), Outcome::Blocked(_)) {
                self.stop_waiting(slot);
                self.clients.note_output(slot);
            }
        }
    }

    /// Ends a wait as its timeout would, or with an error. False if the client is in no such wait.
    pub(super) fn interrupt_wait(&mut self, slot: Slot, error: Option<Error>) -> bool {
        match (&self.clients[slot].wait, error) {
            (None | Some(Wait::Postponed(_)), _) => return false,
            (_, Some(error)) => {
                self.stats.count_errors(error.code(), 1);
                self.answer(slot, |reply| reply.error(error));
            }
            (&Some(Wait::Keys { command, seen, .. }), None) => {
                self.stats.commands[command.id].calls += 1;
                self.answer_after(slot, seen, |reply| reply.null_array());
            }
            (&Some(Wait::Durability(wanted)), None) => {
                let reached = self.durability_reached(wanted);
                self.answer(slot, |reply| reached.write(reply));
            }
        }
        self.stop_waiting(slot);
        true
    }

    pub(super) fn review_waits(&mut self) {
        while let Some(&(_, slot)) =
            self.waiters.deadlines.first().filter(|(deadline, _)| *deadline < self.now.wall)
        {
            self.interrupt_wait(slot, None);
        }
        for slot in self.waiters.polled.clone() {
            match self.clients[slot].wait {
                Some(Wait::Postponed(_))
                    if self.clients[slot].role == Role::Primary && self.must_postpone_primary() => {}
                Some(Wait::Postponed(flags)) if !self.must_postpone(flags) => self.stop_waiting(slot),
                Some(Wait::Durability(wanted)) => match self.durability_outcome(wanted) {
                    Ok(false) => {}
                    outcome => _ = self.interrupt_wait(slot, outcome.err()),
                },
                _ => {}
            }
        }
    }
}
