//! Connections between machines. Bytes move only when they are [carried](Network::carry).

use std::ops::{Index, IndexMut};
use std::time::Instant;

use crate::slot::Slot;

/// One end of a connection. The dialer's slot is even, and the other end's is the next.
pub struct End {
    machine: usize,
    /// Sent from here, and on its way.
    pub outbox: Vec<u8>,
    /// Has arrived, and is not yet understood.
    pub inbox: Vec<u8>,
    pub heard: Instant,
    is_open: bool,
    /// It has been told that nothing more will come.
    has_ended: bool,
    /// Nothing from here arrives any more, not even word of a close.
    is_silenced: bool,
}

pub struct Network {
    pub now: Instant,
    ends: Vec<End>,
}

fn other(slot: Slot) -> Slot {
    Slot(slot.0 ^ 1)
}

impl Network {
    pub fn new() -> Self {
        Self { now: Instant::now(), ends: Vec::new() }
    }

    /// Returns the dialer's end.
    pub fn connect(&mut self, from: usize, to: usize) -> Slot {
        for machine in [from, to] {
            self.ends.push(End {
                machine,
                outbox: Vec::new(),
                inbox: Vec::new(),
                heard: self.now,
                is_open: true,
                has_ended: false,
                is_silenced: false,
            });
        }
        Slot(self.ends.len() - 2)
    }

    pub fn slots(&self) -> Vec<Slot> {
        (0..self.ends.len())
            .map(Slot)
            .filter(|&slot| self[slot].is_open || self[other(slot)].is_open)
            .collect()
    }

    pub fn slots_of(&self, machine: usize) -> Vec<Slot> {
        (0..self.ends.len())
            .map(Slot)
            .filter(|&slot| self[slot].is_open && self[slot].machine == machine)
            .collect()
    }

    pub fn is_open(&self, slot: Slot) -> bool {
        self[slot].is_open
    }

    pub fn has_ended(&self, slot: Slot) -> bool {
        self[slot].has_ended
    }

    /// What was sent before still arrives.
    pub fn close(&mut self, slot: Slot) {
        self[slot].is_open = false;
    }

    /// Up to `most` of the bytes that were sent from `slot` arrive.
    pub fn carry(&mut self, slot: Slot, most: usize) {
        let now = self.now;
        let [from, to] = self.ends.get_disjoint_mut([slot.0, other(slot).0]).unwrap();
        if from.is_silenced {
            return;
        }
        let count = most.min(from.outbox.len());
        if count > 0 {
            to.inbox.extend(from.outbox.drain(..count));
            to.heard = now;
        }
        to.has_ended |= !from.is_open && from.outbox.is_empty();
    }

    pub fn carry_all(&mut self, most: usize) {
        for slot in self.slots() {
            self.carry(slot, most);
        }
    }

    /// Breaks a connection, and loses what was on its way. Both ends are told.
    pub fn cut(&mut self, slot: Slot) {
        for end in [slot, other(slot)] {
            self[end].inbox.clear();
            self[end].is_silenced = true;
            self[end].has_ended = true;
        }
    }

    /// Loses all that is sent from `slot`, and tells nobody.
    pub fn silence(&mut self, slot: Slot) {
        self[slot].is_silenced = true;
    }
}

impl Index<Slot> for Network {
    type Output = End;

    fn index(&self, slot: Slot) -> &End {
        &self.ends[slot.0]
    }
}

impl IndexMut<Slot> for Network {
    fn index_mut(&mut self, slot: Slot) -> &mut End {
        &mut self.ends[slot.0]
    }
}
