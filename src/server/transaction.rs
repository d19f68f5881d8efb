//! MULTI, EXEC and WATCH.

use hashbrown::{HashMap, HashSet};

use super::Server;
use super::client::Slot;
use crate::command::{Command, Error, Flags, Result};
use crate::keyspace::DbIndex;
use crate::resp::{Args, Frame, Reply, Written};

pub struct Transaction {
    pub commands: Vec<(&'static Command, Frame)>,
    /// The flags of all the commands together.
    flags: Flags,
    pub bytes: usize,
    /// A command was refused instead of queued.
    pub failed: bool,
}

/// What a transaction has only if every command in it does.
const EXEMPTIONS: Flags = Flags::LOADING.union(Flags::STALE);

impl Transaction {
    /// Its flags, were a command with `flags` part of it.
    pub fn flags_with(&self, flags: Flags) -> Flags {
        ((self.flags | flags) - EXEMPTIONS) | (self.flags & flags)
    }
}

pub type DbKey = (DbIndex, Box<[u8]>);

#[derive(Default)]
pub struct Watching {
    /// With whether each existed. A key that had already expired may be removed unnoticed.
    keys: HashMap<DbKey, bool>,
    pub changed: bool,
}

#[derive(Default)]
pub struct Watchers(HashMap<DbKey, HashSet<Slot>>);

impl Server {
    pub(super) fn multi(&mut self, slot: Slot, reply: &mut Reply) -> Result<Written> {
        let transaction = &mut self.clients[slot].transaction;
        if transaction.is_some() {
            return Err(Error::fixed("ERR MULTI calls can not be nested"));
        }
        *transaction = Some(Transaction { commands: Vec::new(), flags: EXEMPTIONS, bytes: 0, failed: false });
        Ok(reply.ok())
    }

    pub(super) fn enqueue(&mut self, slot: Slot, command: &'static Command, args: Args) {
        if let Some(transaction) =
            self.clients[slot].transaction.as_mut().filter(|transaction| !transaction.failed)
        {
            transaction.commands.push((command, args.to_frame()));
            transaction.flags = transaction.flags_with(command.flags);
            transaction.bytes += args.frame().len();
        }
        self.answer(slot, |reply| reply.raw(b"+QUEUED\r\n"));
    }

    pub(super) fn end_transaction(&mut self, slot: Slot) -> Option<Transaction> {
        let transaction = self.clients[slot].transaction.take()?;
        self.unwatch_all(slot);
        Some(transaction)
    }

    pub(super) fn discard(&mut self, slot: Slot, reply: &mut Reply) -> Result<Written> {
        self.end_transaction(slot).ok_or(Error::fixed("ERR DISCARD without MULTI"))?;
        Ok(reply.ok())
    }

    pub(super) fn exec(&mut self, slot: Slot, reply: &mut Reply) -> Result<Written> {
        let Watching { keys, changed } = &self.clients[slot].watching;
        let changed = *changed
            || keys.iter().any(|((db, key), &existed)| existed && self.store.live(*db, key).is_none());
        let transaction = self.end_transaction(slot).ok_or(Error::fixed("ERR EXEC without MULTI"))?;
        if transaction.failed {
            return Err(Error::fixed("EXECABORT Transaction discarded because of previous errors."));
        } else if changed {
            // That a key has changed is itself news of a write.
            self.store.see_everything();
            return Ok(reply.null_array());
        }
        reply.array(transaction.commands.len());
        self.atomic = true;
        for (command, frame) in &transaction.commands {
            self.perform(slot, command, frame.args(), reply);
            if self.stopping {
                break;
            }
        }
        self.atomic = false;
        Ok(Written)
    }

    pub(super) fn watch(&mut self, slot: Slot, args: Args, reply: &mut Reply) -> Result<Written> {
        let (client, db) = (&mut self.clients[slot], self.store.selected);
        if client.transaction.is_some() {
            return Err(Error::fixed("ERR WATCH inside MULTI is not allowed"));
        }
        for key in args.from(1) {
            if self.watchers.0.entry((db, key.into())).or_default().insert(slot) {
                client.watching.keys.insert((db, key.into()), self.store.live(db, key).is_some());
                self.store.observed.add(db, key);
            }
        }
        Ok(reply.ok())
    }

    pub(super) fn unwatch_all(&mut self, slot: Slot) {
        for key in std::mem::take(&mut self.clients[slot].watching).keys.into_keys() {
            self.store.observed.remove(key.0, &key.1);
            if self.watchers.0.get_mut(&key).is_some_and(|slots| slots.remove(&slot) && slots.is_empty()) {
                self.watchers.0.remove(&key);
            }
        }
    }

    pub(super) fn tell_watchers(&mut self, db: DbIndex, key: &[u8], expired: bool) {
        let key = (db, key.into());
        for &slot in self.watchers.0.get(&key).into_iter().flatten() {
            let watching = &mut self.clients[slot].watching;
            watching.changed |= !expired || watching.keys[&key];
        }
    }
}
