//! Finds the entries of a table that expire.
//!
//! A segment is swept when its soonest expiry has passed. That reads all of its entries, which would be dear to
//! repeat for each of them. So a sweep also *lists* the next few to expire, and the segment rests until those have.

use std::collections::BTreeSet;

use super::directory::Table;
use super::segment::Segment;
use crate::keyspace::UnixMillis;
use crate::keyspace::key::{Key, KeyHash};
use crate::keyspace::storage::Entry;

/// A sweep lists up to one entry in this many, and all the lists together hold twice that share of the table.
const LISTED_SHARE: usize = 16;
/// Later expiries are likely to be changed before they come.
const LISTED_MILLIS: i64 = 60_000;
const TAKEN_AT_ONCE: usize = 64;

#[derive(Default)]
pub struct Sweeper {
    /// The segment that was swept last.
    at: usize,
    /// Expiries, with the hashes of their keys. The key may have gone since, or have another expiry.
    listed: BTreeSet<(UnixMillis, u64)>,
}

impl Sweeper {
    /// The next few keys that expired before `now`, which the caller removes. `None` when there can be no more.
    pub fn next_expired(&mut self, table: &mut Table, now: UnixMillis) -> Option<Vec<Box<[u8]>>> {
        if self.listed.first().is_some_and(|&(at, _)| at < now) {
            return Some(self.take_listed(table, now));
        }
        let count = table.segments.len();
        let start = (self.at + 1).min(count);
        self.at = (start..count).chain(0..start).find(|&index| table.segments[index].soonest < now)?;
        let room = (2 * table.len() / LISTED_SHARE).saturating_sub(self.listed.len());
        Some(self.sweep(&mut table.segments[self.at], now, room))
    }

    fn take_listed(&mut self, table: &Table, now: UnixMillis) -> Vec<Box<[u8]>> {
        let mut due = Vec::with_capacity(TAKEN_AT_ONCE);
        while due.len() < TAKEN_AT_ONCE
            && let Some(&(at, hash)) = self.listed.first().filter(|&&(at, _)| at < now)
        {
            self.listed.pop_first();
            table.prefetch_slot(KeyHash(hash));
            due.push((at, KeyHash(hash)));
        }
        for entry in due.iter().filter_map(|&(_, hash)| table.guess(hash)) {
            entry.prefetch();
        }
        let mut keys = Vec::with_capacity(due.len());
        for (at, hash) in due {
            let (segment, tag) = table.locate(hash);
            let tag = u32::from(tag);
            table.segments[segment].visit_tags(tag..tag + 1, |entry| {
                if entry.expiry() == Some(at) {
                    keys.push(entry.key().into());
                }
            });
        }
        keys
    }

    /// Returns the keys that have expired, and lists up to `room` others.
    fn sweep(&mut self, segment: &mut Segment, now: UnixMillis, room: usize) -> Vec<Box<[u8]>> {
        let expiring = || segment.slots.iter().flatten().filter(|entry| entry.expires());
        for entry in expiring() {
            entry.prefetch();
        }
        let mut keys = Vec::new();
        let mut later = Vec::with_capacity(segment.len());
        for entry in expiring() {
            match entry.expiry() {
                Some(at) if at >= now => later.push((at, entry)),
                _ => keys.push(entry.key().into()),
            }
        }
        let most = (later.len() / LISTED_SHARE).min(room);
        if most < later.len() {
            later.select_nth_unstable_by_key(most, |&(at, _)| at);
            later.truncate(most + 1);
        }
        let mut unlisted = Vec::from_iter(later.pop().map(|(at, _)| at));
        for (at, entry) in later {
            if at.0.saturating_sub(now.0) < LISTED_MILLIS {
                self.listed.insert((at, Key::new(entry.key()).hash.0));
            } else {
                unlisted.push(at);
            }
        }
        segment.soonest = UnixMillis::NEVER;
        for at in unlisted {
            segment.note_expiry(at);
        }
        keys
    }
}

/// An entry that has an expiry, at random.
pub fn random_expiring(table: &Table) -> Option<&Entry> {
    fn halves<T>(items: &[T]) -> [&[T]; 2] {
        let (before, after) = items.split_at(fastrand::usize(..items.len()));
        [after, before]
    }
    let likely =
        halves(&table.segments).into_iter().flatten().filter(|segment| segment.soonest != UnixMillis::NEVER);
    likely.flat_map(|segment| halves(&segment.slots)).find_map(first_expiring)
}

/// Several slots are tested with no branch, since few may have an expiry.
fn first_expiring(slots: &[Option<Entry>]) -> Option<&Entry> {
    let expires = |slot: &Option<Entry>| slot.as_ref().is_some_and(Entry::expires);
    let (groups, rest) = slots.as_chunks::<16>();
    let group = groups.iter().find(|group| group.iter().fold(false, |any, slot| any | expires(slot)));
    group.map_or(rest, |group| group).iter().find(|slot| expires(slot))?.as_ref()
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::keyspace::Kind;

    #[test]
    fn each_key_is_found_as_soon_as_it_has_expired_whatever_changes_meanwhile() {
        let mut random = fastrand::Rng::with_seed(3);
        let mut table = Table::default();
        let mut sweeper = Sweeper::default();
        let mut model: BTreeMap<[u8; 2], i64> = BTreeMap::new();
        let mut most_listed = 0;
        for now in (0..200_000).step_by(250) {
            for _ in 0..if now < 100_000 { 100 } else { 2 } {
                let key = random.u16(..20_000).to_be_bytes();
                table.remove(&key);
                model.remove(&key);
                if random.u8(..10) > 0 {
                    let at = now + random.i64(0..90_000) / 10 * 10;
                    table.extend([Entry::new(Kind::String, &key, b"", Some(UnixMillis(at)))]);
                    model.insert(key, at);
                }
            }
            while let Some(keys) = sweeper.next_expired(&mut table, UnixMillis(now)) {
                for key in keys {
                    table.remove(&key);
                }
            }
            model.retain(|_, at| *at >= now);
            assert_eq!(table.len(), model.len(), "at {now}");
            assert_eq!(random_expiring(&table).is_some(), !model.is_empty());
            most_listed = most_listed.max(sweeper.listed.len());
        }
        assert!((100..2500).contains(&most_listed), "{most_listed}");
    }
}
