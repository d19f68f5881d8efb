//! Finds the entries of a table that expire.
//!
//! A segment is swept when its soonest expiry has passed. That reads all of its entries, which would be dear to
//! repeat for each of them. So a sweep also *lists* the next few to expire, and the segment rests until those have.

use std::collections::BTreeSet;

use super::directory::Table;
use super::segment::{REGION_TAGS, Segment};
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
    let (before, after) = table.segments.split_at(fastrand::usize(..table.segments.len()));
    after.iter().chain(before).find_map(random_in)
}

/// Reads only the regions that may have one, since few entries may have an expiry.
fn random_in(segment: &Segment) -> Option<&Entry> {
    while let regions @ 1.. = segment.expiring_regions.get() {
        let start = fastrand::u32(..u16::BITS);
        let region = (start + regions.rotate_right(start).trailing_zeros()) % u16::BITS;
        let mut found = 0;
        let mut chosen = None;
        segment.visit_tags(region * REGION_TAGS..(region + 1) * REGION_TAGS, |entry| {
            if entry.expires() {
                found += 1;
                if fastrand::u32(..found) == 0 {
                    chosen = Some(entry);
                }
            }
        });
        if chosen.is_some() {
            return chosen;
        }
        segment.expiring_regions.set(regions & !(1 << region));
    }
    None
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::keyspace::Kind;

    #[test]
    fn each_of_a_few_expiring_keys_among_many_is_drawn() {
        let expiry = |n: u32| n.is_multiple_of(500).then_some(UnixMillis::NEVER);
        let entry = |n: u32| Entry::new(Kind::String, &n.to_be_bytes(), b"", expiry(n));
        let table: Table = (0..10_000).map(entry).collect();
        let drawn: BTreeSet<_> = (0..50_000).map(|_| random_expiring(&table).unwrap().key()).collect();
        assert_eq!(drawn.len(), 20);
    }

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
