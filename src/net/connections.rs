//! Every connection, and the queues of those that need something done.

use std::collections::VecDeque;
use std::io;
use std::ops::{Index, IndexMut};
use std::time::Instant;

use mio::{Interest, Registry, Token};
use slab::Slab;

use super::connection::{Connection, Life};
use super::socket::Socket;
use crate::slot::Slot;

#[derive(Default)]
pub struct Connections {
    slab: Slab<Box<Connection>>,
    last_id: u64,
    /// Those with input to read or run.
    runnable: VecDeque<Slot>,
    /// Those with output to send, now or when the gate opens.
    unsent: Vec<Slot>,
    dead: Vec<Slot>,
}

impl Connections {
    pub fn len(&self) -> usize {
        self.slab.len()
    }

    pub fn live_count(&self) -> usize {
        self.slab.len() - self.dead.len()
    }

    pub fn get(&self, slot: Slot) -> Option<&Connection> {
        self.slab.get(slot.0).map(|connection| &**connection)
    }

    pub fn get_mut(&mut self, slot: Slot) -> Option<&mut Connection> {
        self.slab.get_mut(slot.0).map(|connection| &mut **connection)
    }

    pub fn iter(&self) -> impl Iterator<Item = (Slot, &Connection)> {
        let all = self.slab.iter().map(|(slot, connection)| (Slot(slot), &**connection));
        all.filter(|(_, connection)| connection.life != Life::Dead)
    }

    pub fn add(&mut self, mut socket: Socket, registry: &Registry, now: Instant) -> io::Result<Slot> {
        registry.register(
            socket.source(),
            Token(self.slab.vacant_key()),
            Interest::READABLE | Interest::WRITABLE | Interest::PRIORITY,
        )?;
        self.last_id += 1;
        Ok(Slot(self.slab.insert(Box::new(Connection::new(self.last_id, socket, now)))))
    }

    pub fn make_runnable(&mut self, slot: Slot) {
        if !std::mem::replace(&mut self[slot].in_runnable, true) {
            self.runnable.push_back(slot);
        }
    }

    pub fn runnable_count(&self) -> usize {
        self.runnable.len()
    }

    pub fn next_runnable(&mut self) -> Option<Slot> {
        let slot = self.runnable.pop_front()?;
        self[slot].in_runnable = false;
        Some(slot)
    }

    pub fn note_output(&mut self, slot: Slot) {
        if !std::mem::replace(&mut self[slot].in_unsent, true) {
            self.unsent.push(slot);
        }
    }

    pub fn take_unsent(&mut self) -> Vec<Slot> {
        let slots = std::mem::take(&mut self.unsent);
        for &slot in &slots {
            self[slot].in_unsent = false;
        }
        slots
    }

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

    pub fn take_dead(&mut self) -> Vec<Slot> {
        std::mem::take(&mut self.dead)
    }

    pub fn remove(&mut self, dead: &[Slot], registry: &Registry) {
        for slot in dead {
            // A child that was just forked may share the socket, so closing alone would not do this.
            _ = registry.deregister(self.slab.remove(slot.0).socket.source());
        }
        self.runnable.retain(|slot| self.slab.contains(slot.0));
        self.unsent.retain(|slot| self.slab.contains(slot.0));
    }
}

impl Index<Slot> for Connections {
    type Output = Connection;

    #[inline]
    fn index(&self, slot: Slot) -> &Connection {
        &self.slab[slot.0]
    }
}

impl IndexMut<Slot> for Connections {
    #[inline]
    fn index_mut(&mut self, slot: Slot) -> &mut Connection {
        &mut self.slab[slot.0]
    }
}
