//! A connection's state, and the set of all connections.
//!
//! A client is never removed in the middle of a turn. It is marked, and reaped at the turn's end,
//! so a slot that a handler holds stays valid.

use std::collections::VecDeque;
use std::io;
use std::ops::{Index, IndexMut};
use std::time::Instant;

use mio::{Interest, Registry, Token};
use slab::Slab;

use super::Server;
use super::blocking::Wait;
use super::input::Input;
use super::output::Output;
use super::pubsub::Subscriptions;
use super::socket::Socket;
use super::transaction::{Transaction, Watching};
use crate::command::{Command, Position};
use crate::config::ClientClass;
use crate::keyspace::DbIndex;
use crate::resp::{Protocol, Reply};

/// Where a client is kept. Unlike its id, a slot is used again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot(pub usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Life {
    Open,
    /// Runs nothing more, and closes once its replies are sent.
    Finishing,
    Dead,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Replies {
    On,
    Off,
    /// This many more are dropped.
    Skip(u8),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Ordinary,
    /// It is sent our stream.
    Replica,
    /// It sends us its stream.
    Primary,
}

pub struct Client {
    pub id: u64,
    pub socket: Socket,
    pub input: Input,
    pub output: Output,
    pub life: Life,
    pub role: Role,

    pub db: DbIndex,
    pub protocol: Protocol,
    pub authenticated: bool,
    pub replies: Replies,
    pub no_touch: bool,
    pub transaction: Option<Transaction>,
    pub watching: Watching,
    pub subscriptions: Subscriptions,
    pub wait: Option<Wait>,
    /// The last write that this client made or saw.
    pub seen: Position,
    /// What its muted replies would have waited for. The next that it hears stands for them.
    pub unheard: Option<Position>,

    pub name: Vec<u8>,
    pub library: [Vec<u8>; 2],
    pub connected: Instant,
    /// When bytes last passed either way, and when they last came in.
    pub active: Instant,
    pub heard: Instant,
    pub last_command: Option<&'static Command>,

    /// Which of the queues in [`Clients`] it is in.
    in_runnable: bool,
    in_unsent: bool,
}

impl Client {
    #[inline]
    pub fn reply(&mut self) -> Reply<'_> {
        Reply::new(&mut self.output.buffer, self.protocol)
    }

    pub fn memory_bytes(&self) -> usize {
        let queued = self.transaction.as_ref().map_or(0, |transaction| transaction.bytes);
        size_of::<Self>() + self.input.capacity() + self.output.buffer.capacity() + queued
    }

    pub fn class(&self) -> ClientClass {
        match self.role {
            Role::Replica => ClientClass::Replica,
            Role::Ordinary if self.subscriptions.any() => ClientClass::PubSub,
            Role::Ordinary | Role::Primary => ClientClass::Normal,
        }
    }
}

#[derive(Default)]
pub struct Clients {
    slab: Slab<Box<Client>>,
    last_id: u64,
    /// Those with input to read or run.
    runnable: VecDeque<Slot>,
    /// Those with output to send, now or when the gate opens.
    unsent: Vec<Slot>,
    dead: Vec<Slot>,
}

impl Clients {
    pub fn len(&self) -> usize {
        self.slab.len()
    }

    pub fn get_mut(&mut self, slot: Slot) -> Option<&mut Client> {
        self.slab.get_mut(slot.0).map(|client| &mut **client)
    }

    pub fn iter(&self) -> impl Iterator<Item = (Slot, &Client)> {
        self.slab
            .iter()
            .map(|(slot, client)| (Slot(slot), &**client))
            .filter(|(_, client)| client.life != Life::Dead)
    }

    pub fn slots(&self) -> Vec<Slot> {
        self.iter().map(|(slot, _)| slot).collect()
    }

    pub fn add(&mut self, mut socket: Socket, registry: &Registry, now: Instant) -> io::Result<Slot> {
        registry.register(
            socket.source(),
            Token(self.slab.vacant_key()),
            Interest::READABLE | Interest::WRITABLE,
        )?;
        self.last_id += 1;
        Ok(Slot(self.slab.insert(Box::new(Client {
            id: self.last_id,
            socket,
            input: Input::default(),
            output: Output::default(),
            life: Life::Open,
            role: Role::Ordinary,
            db: DbIndex::default(),
            protocol: Protocol::Resp2,
            authenticated: false,
            replies: Replies::On,
            no_touch: false,
            transaction: None,
            watching: Watching::default(),
            subscriptions: Subscriptions::default(),
            wait: None,
            seen: Position::default(),
            unheard: None,
            name: Vec::new(),
            library: Default::default(),
            connected: now,
            active: now,
            heard: now,
            last_command: None,
            in_runnable: false,
            in_unsent: false,
        }))))
    }

    pub fn make_runnable(&mut self, slot: Slot) {
        if self.get_mut(slot).is_some_and(|client| !std::mem::replace(&mut client.in_runnable, true)) {
            self.runnable.push_back(slot);
        }
    }

    pub fn runnable_count(&self) -> usize {
        self.runnable.len()
    }

    /// One at a time, so that the rest can still be attended to from inside a long script.
    pub fn next_runnable(&mut self) -> Option<Slot> {
        self.runnable.pop_front().inspect(|&slot| self[slot].in_runnable = false)
    }

    pub fn note_output(&mut self, slot: Slot) {
        if !std::mem::replace(&mut self[slot].in_unsent, true) {
            self.unsent.push(slot);
        }
    }

    pub fn take_unsent(&mut self) -> Vec<Slot> {
        let slots = std::mem::take(&mut self.unsent);
        slots.iter().for_each(|&slot| self[slot].in_unsent = false);
        slots
    }

    /// Closes the connection at the end of the turn, whatever it has not been sent.
    pub fn kill(&mut self, slot: Slot) {
        if std::mem::replace(&mut self[slot].life, Life::Dead) != Life::Dead {
            self.dead.push(slot);
        }
    }

    pub fn finish(&mut self, slot: Slot) {
        if self[slot].life == Life::Open {
            self[slot].life = Life::Finishing;
            self.note_output(slot);
        }
    }
}

impl Index<Slot> for Clients {
    type Output = Client;

    #[inline]
    fn index(&self, slot: Slot) -> &Client {
        &self.slab[slot.0]
    }
}

impl IndexMut<Slot> for Clients {
    #[inline]
    fn index_mut(&mut self, slot: Slot) -> &mut Client {
        &mut self.slab[slot.0]
    }
}

impl Server {
    /// Takes the client out of everything that it has joined.
    pub(super) fn release_client(&mut self, slot: Slot) {
        self.clients[slot].transaction = None;
        self.unwatch_all(slot);
        self.unsubscribe_all(slot);
        self.stop_waiting(slot);
        self.monitoring.monitors.retain(|&monitor| monitor != slot);
    }

    pub(super) fn reap_clients(&mut self) {
        if self.clients.dead.is_empty() {
            return;
        }
        for slot in std::mem::take(&mut self.clients.dead) {
            self.release_client(slot);
            self.leave_replication(slot);
            // A child that was just forked may share the socket, so closing alone would not do this.
            _ = self.io.registry().deregister(self.clients.slab.remove(slot.0).socket.source());
        }
        let Clients { slab, runnable, unsent, .. } = &mut self.clients;
        runnable.retain(|slot| slab.contains(slot.0));
        unsent.retain(|slot| slab.contains(slot.0));
    }
}
