//! CLIENT TRACKING: who may have which key in a cache, and so must be told when it changes.
//!
//! As in Redis, a name stands for the key in every database, and a reader is told once and then forgotten.

use std::collections::{BTreeMap, BTreeSet};

use hashbrown::HashMap;

use crate::command::{Cause, Error, Observed, Result, Touch};
use crate::slot::Slot;

type Name = Box<[u8]>;

/// Which keys a client is told of.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Scope {
    /// Those that it has read.
    #[default]
    Read,
    /// Those that it read just after CLIENT CACHING YES.
    OptIn,
    /// Those that it has read, unless just after CLIENT CACHING NO.
    OptOut,
    /// All that have one of its prefixes.
    Broadcast,
}

#[derive(Default)]
pub struct Tracker {
    pub scope: Scope,
    pub prefixes: BTreeSet<Name>,
    /// The connection that is told in its place, with that one's id.
    pub redirect: Option<(Slot, u64)>,
    pub skips_own_writes: bool,
    /// CLIENT CACHING holds for its next command.
    pub is_flagged: bool,
    pub is_redirect_broken: bool,
    /// Unlike its slot, this is never used again.
    ticket: u64,
}

/// What to tell a client: these keys have changed, or with `None` any may have.
pub type Notice = (Slot, Option<Vec<Name>>);

#[derive(Default)]
pub struct Tracking {
    trackers: HashMap<Slot, Tracker>,
    by_ticket: HashMap<u64, Slot>,
    last_ticket: u64,
    /// The tickets of each key's readers, in order. Some may have gone.
    readers: HashMap<Name, Vec<u64>>,
    reads: usize,
    by_prefix: BTreeMap<Name, BTreeSet<Slot>>,
    /// How many of the store's touches have been gone through, and what they have given.
    touches_noted: usize,
    due: Vec<Notice>,
}

fn overlap(prefix: &[u8], kind: &str, other: &[u8]) -> Result<()> {
    if !prefix.starts_with(other) && !other.starts_with(prefix) {
        return Ok(());
    }
    let ending = b"'. Prefixes for a single client must not overlap.";
    Err(Error::new(
        [b"ERR Prefix '", prefix, b"' overlaps with ", kind.as_bytes(), b" prefix '", other, ending].concat(),
    ))
}

impl Tracking {
    #[inline(always)]
    pub fn is_on(&self) -> bool {
        !self.trackers.is_empty()
    }

    pub fn tracker(&self, slot: Slot) -> Option<&Tracker> {
        self.trackers.get(&slot)
    }

    pub fn tracker_mut(&mut self, slot: Slot) -> Option<&mut Tracker> {
        self.trackers.get_mut(&slot)
    }

    /// The clients, the keys, the readings of those, and the prefixes.
    pub fn counts(&self) -> [usize; 4] {
        [self.trackers.len(), self.readers.len(), self.reads, self.by_prefix.len()]
    }

    /// Starts to track, or changes how. The caller then sets the tracker's other options.
    pub fn start(
        &mut self,
        slot: Slot,
        scope: Scope,
        prefixes: &[&[u8]],
        observed: &mut Observed,
    ) -> Result<&mut Tracker> {
        let known = self.tracker(slot).map(|tracker| &tracker.prefixes);
        for (index, prefix) in prefixes.iter().enumerate() {
            for other in known.into_iter().flatten().filter(|other| other[..] != **prefix) {
                overlap(prefix, "an existing", other)?;
            }
            for other in &prefixes[index + 1..] {
                overlap(prefix, "another provided", other)?;
            }
        }
        let tracker = self.trackers.entry(slot).or_insert_with(|| {
            self.last_ticket += 1;
            self.by_ticket.insert(self.last_ticket, slot);
            Tracker { ticket: self.last_ticket, ..Tracker::default() }
        });
        tracker.scope = scope;
        let everything = (scope == Scope::Broadcast && prefixes.is_empty()).then_some(&b""[..]);
        for prefix in prefixes.iter().copied().chain(everything) {
            tracker.prefixes.insert(prefix.into());
            self.by_prefix.entry(prefix.into()).or_default().insert(slot);
        }
        observed.is_tracking = true;
        Ok(tracker)
    }

    pub fn stop(&mut self, slot: Slot, observed: &mut Observed) {
        let Some(tracker) = self.trackers.remove(&slot) else { return };
        self.by_ticket.remove(&tracker.ticket);
        for prefix in &tracker.prefixes {
            if self.by_prefix.get_mut(prefix).is_some_and(|slots| slots.remove(&slot) && slots.is_empty()) {
                self.by_prefix.remove(prefix);
            }
        }
        if self.trackers.is_empty() {
            self.forget_readers();
            observed.is_tracking = false;
        }
    }

    fn forget_readers(&mut self) {
        self.readers = HashMap::new();
        self.reads = 0;
        self.touches_noted = 0;
        self.due.clear();
    }

    /// The read comes after `touches`, which a transaction or a script may have made.
    pub fn note_read<'a>(&mut self, slot: Slot, keys: impl Iterator<Item = &'a [u8]>, touches: &[Touch]) {
        let Some(tracker) = self.trackers.get(&slot) else { return };
        let may_cache = match tracker.scope {
            Scope::Read => true,
            Scope::OptIn => tracker.is_flagged,
            Scope::OptOut => !tracker.is_flagged,
            Scope::Broadcast => false,
        };
        if !may_cache {
            return;
        }
        let ticket = tracker.ticket;
        self.note_changes(touches);
        for key in keys {
            let tickets = self.readers.entry(key.into()).or_default();
            let Err(place) = tickets.binary_search(&ticket) else { continue };
            self.reads -= tickets.len();
            tickets.insert(place, ticket);
            // A key that never changes would keep every reader that it ever had.
            if tickets.len().is_power_of_two() {
                tickets.retain(|ticket| self.by_ticket.contains_key(ticket));
            }
            self.reads += tickets.len();
        }
    }

    fn readers_of(&mut self, tickets: Vec<u64>) -> Vec<Slot> {
        self.reads -= tickets.len();
        tickets.iter().filter_map(|ticket| self.by_ticket.get(ticket).copied()).collect()
    }

    /// Takes all the touches since the last call.
    pub fn take_notices(&mut self, touches: &[Touch]) -> Vec<Notice> {
        self.note_changes(touches);
        self.touches_noted = 0;
        std::mem::take(&mut self.due)
    }

    fn note_changes(&mut self, touches: &[Touch]) {
        let noted = std::mem::replace(&mut self.touches_noted, touches.len());
        let mut notices = Vec::new();
        let mut broadcasts = BTreeMap::<Slot, BTreeSet<Name>>::new();
        for Touch { key, cause, .. } in touches.iter().skip(noted) {
            let readers = self.readers.remove(key).map_or(Vec::new(), |tickets| self.readers_of(tickets));
            let is_told =
                |slot: &Slot| *cause != Cause::Write(Some(*slot)) || !self.trackers[slot].skips_own_writes;
            notices.extend(readers.into_iter().filter(is_told).map(|slot| (slot, Some(vec![key.clone()]))));
            let listeners = self.by_prefix.iter().filter(|(prefix, _)| key.starts_with(prefix));
            for slot in listeners.flat_map(|(_, slots)| slots).copied().filter(is_told) {
                broadcasts.entry(slot).or_default().insert(key.clone());
            }
        }
        notices.extend(broadcasts.into_iter().map(|(slot, keys)| (slot, Some(keys.into_iter().collect()))));
        self.due.append(&mut notices);
    }

    /// A whole database has changed.
    pub fn note_sweep(&mut self) -> Vec<Notice> {
        self.forget_readers();
        self.trackers.keys().map(|&slot| (slot, None)).collect()
    }

    /// Forgets keys until at most `most` are left. Their readers must drop them.
    pub fn shed(&mut self, most: usize) -> Vec<Notice> {
        let excess = self.readers.len().saturating_sub(most);
        let mut notices = Vec::new();
        for (key, tickets) in self.readers.extract_if(|_, _| true).take(excess).collect::<Vec<_>>() {
            notices.extend(self.readers_of(tickets).into_iter().map(|slot| (slot, Some(vec![key.clone()]))));
        }
        notices
    }
}
