//! One segment of a table: a small array with linear probing.
//!
//! An entry's tag is the 16 bits of its position that follow the segment's prefix, and its home slot
//! follows from its tag. So a segment is resized, merged and its gaps closed without reading a key.

use std::cell::Cell;
use std::ops::Range;

use crate::keyspace::UnixMillis;
use crate::keyspace::storage::{Entry, Slots};

pub const TAGS: u32 = 1 << 16;
pub const REGION_TAGS: u32 = TAGS / u16::BITS;
const FEWEST_SLOTS: usize = 8;

pub struct Segment {
    pub slots: Slots,
    /// No entry here expires sooner, unless the last sweep listed it. It may be earlier than the truth.
    pub soonest: UnixMillis,
    pub len: u32,
    /// The segment holds the positions whose top `depth` bits are those of `prefix`.
    pub prefix: u64,
    pub depth: u8,
    /// One bit for each [`REGION_TAGS`] tags, set if an entry there has an expiry, or lately had.
    pub expiring_regions: Cell<u16>,
}

/// Zero if the entry has no expiry.
#[inline(always)]
pub fn region_bit(entry: &Entry) -> u16 {
    u16::from(entry.expires()) << (u32::from(entry.tag()) / REGION_TAGS)
}

impl Segment {
    /// A segment that is a little over half full with `entries` entries.
    pub fn with_room(entries: usize, prefix: u64, depth: u8) -> Self {
        Self::with_slots(entries * 7 / 4, prefix, depth)
    }

    pub fn with_slots(slots: usize, prefix: u64, depth: u8) -> Self {
        let slots = Slots::new(slots.max(FEWEST_SLOTS));
        Self { slots, soonest: UnixMillis::NEVER, len: 0, prefix, depth, expiring_regions: Cell::new(0) }
    }

    pub fn len(&self) -> usize {
        self.len as usize
    }

    #[inline(always)]
    pub fn note_expiry(&mut self, at: UnixMillis) {
        self.soonest = self.soonest.min(at);
    }

    /// Past this load, probe sequences grow quickly.
    #[inline]
    pub fn is_full(&self) -> bool {
        (self.len() + 1) * 16 > self.slots.len() * 13
    }

    pub fn is_sparse(&self) -> bool {
        self.len() * 5 < self.slots.len() && self.slots.len() > FEWEST_SLOTS
    }

    #[inline]
    pub fn tag_of(&self, position: u64) -> u16 {
        (position << self.depth >> 48) as u16
    }

    /// The first position with `tag`. [`TAGS`] gives the start of the next segment, if there is one.
    pub fn position_of(&self, tag: u32) -> Option<u64> {
        u64::try_from(u128::from(self.prefix) + (u128::from(tag) << (48 - self.depth))).ok()
    }

    #[inline]
    pub fn home(&self, tag: u16) -> usize {
        (usize::from(tag) * self.slots.len()) >> 16
    }

    #[inline]
    fn after(&self, slot: usize) -> usize {
        if slot + 1 == self.slots.len() { 0 } else { slot + 1 }
    }

    /// The first entry with this tag that `accept` takes, or else the empty slot that ends the search.
    #[inline(always)]
    pub fn probe(&self, tag: u16, accept: impl Fn(&Entry) -> bool) -> Result<(usize, &Entry), usize> {
        let mut slot = self.home(tag);
        loop {
            let entry = self.slots[slot].as_ref().ok_or(slot)?;
            if entry.tag() == tag && accept(entry) {
                return Ok((slot, entry));
            }
            slot = self.after(slot);
        }
    }

    /// Stores an entry that has its tag, and returns its slot.
    #[inline(always)]
    pub fn put(&mut self, entry: Entry) -> usize {
        let mut slot = self.home(entry.tag());
        while self.slots[slot].is_some() {
            slot = self.after(slot);
        }
        self.put_at(slot, entry);
        slot
    }

    #[inline(always)]
    pub fn put_at(&mut self, empty_slot: usize, entry: Entry) {
        assert!(self.slots[empty_slot].is_none());
        *self.expiring_regions.get_mut() |= region_bit(&entry);
        self.slots[empty_slot] = Some(entry);
        self.len += 1;
    }

    /// Removes an entry and moves later ones back over the gap, so that no tombstone is needed.
    pub fn take(&mut self, mut gap: usize) -> Entry {
        let taken = self.slots[gap].take().expect("the slot is in use");
        self.len -= 1;
        let mut slot = self.after(gap);
        while let Some(entry) = &self.slots[slot] {
            let distance =
                |from: usize| if from <= slot { slot - from } else { slot + self.slots.len() - from };
            if distance(self.home(entry.tag())) >= distance(gap) {
                self.slots.swap(gap, slot);
                gap = slot;
            }
            slot = self.after(slot);
        }
        taken
    }

    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        const FETCHED_AT_ONCE: usize = 64;
        self.slots.chunks(FETCHED_AT_ONCE).flat_map(|slots| {
            for entry in slots.iter().flatten() {
                entry.prefetch();
            }
            slots.iter().flatten()
        })
    }

    /// Visits the entries whose tags are in `tags`.
    pub fn visit_tags<'a>(&'a self, tags: Range<u32>, mut visit: impl FnMut(&'a Entry)) {
        let first = self.home(tags.start as u16);
        let homes = self.home((tags.end - 1) as u16) - first;
        let (before, from) = self.slots.split_at(first);
        for (step, slot) in from.iter().chain(before).enumerate() {
            match slot {
                Some(entry) if tags.contains(&u32::from(entry.tag())) => visit(entry),
                None if step >= homes => return,
                _ => {}
            }
        }
    }

    /// Takes the entries of a segment with the same range, or with half of it.
    pub fn absorb(&mut self, mut other: Self) {
        self.soonest = self.soonest.min(other.soonest);
        let first = self.tag_of(other.prefix);
        let halved = other.depth - self.depth;
        for mut entry in other.slots.iter_mut().filter_map(Option::take) {
            entry.set_tag(first | entry.tag() >> halved);
            self.put(entry);
        }
    }

    /// Moves to an array that suits the number of entries.
    pub fn refit(&mut self) {
        let old = std::mem::replace(self, Self::with_room(self.len(), self.prefix, self.depth));
        self.absorb(old);
    }

    /// Keeps the lower half of the hash range and returns the upper. The one step that reads keys.
    pub fn split(&mut self, position: impl Fn(&Entry) -> u64) -> Self {
        let bit = 1 << (63 - self.depth);
        let depth = self.depth + 1;
        let mut positions = Vec::with_capacity(self.len());
        for entry in self.entries() {
            positions.push(position(entry));
        }
        let uppers = positions.iter().filter(|&position| position & bit != 0).count();
        let mut upper = Self::with_room(uppers, self.prefix | bit, depth);
        let mut old = std::mem::replace(self, Self::with_room(self.len() - uppers, self.prefix, depth));
        self.soonest = old.soonest;
        upper.soonest = old.soonest;
        for (mut entry, position) in old.slots.iter_mut().filter_map(Option::take).zip(positions) {
            let half = if position & bit == 0 { &mut *self } else { &mut upper };
            entry.set_tag(half.tag_of(position));
            half.put(entry);
        }
        upper
    }
}

impl Clone for Segment {
    fn clone(&self) -> Self {
        let mut slots = Slots::new(self.slots.len());
        slots.clone_from_slice(&self.slots);
        Self { slots, expiring_regions: self.expiring_regions.clone(), ..*self }
    }
}
