//! Moves keys out of the pool's half-empty pages, so that those can serve another size.
//!
//! Values that grow, and keys that are deleted, leave holes that only blocks of the same size can
//! fill. A pass over the keys begins when the holes have grown by enough to pay for it. It reads only
//! the tables, and the keys that it moves. Where holes abound, it also goes into large hashes, sets and
//! sorted sets.

use super::storage::{ScoredMembers, hole_bytes, is_in_thin_page, pooled_bytes};
use super::{Db, Key, Large};

const FEWEST_NEW_HOLE_BYTES: usize = 1 << 20;
const SHARE_OF_DATA: usize = 64;
/// Holes abound when they are past this share of the data.
const SHARE_FOR_MEMBERS: usize = 4;
/// Moving an entry costs about as much as passing over this many, and reading one as this many.
const MOVE_COST: usize = 16;
const READ_COST: usize = 4;

#[derive(Default)]
pub struct Compaction {
    pass: Option<Pass>,
    /// How many of the bytes in holes are older than the last pass.
    floor: usize,
}

#[derive(Default)]
struct Pass {
    db: usize,
    segment: usize,
    enters_values: bool,
    /// Keys of the last segment whose values are still to be entered, and how far it is with the last of them.
    large_keys: Vec<Box<[u8]>>,
    part: usize,
}

impl Compaction {
    pub fn is_under_way(&self) -> bool {
        self.pass.is_some()
    }

    pub fn go_on(&mut self, dbs: &mut [Db], mut effort: usize) {
        self.floor = hole_bytes().min(self.floor);
        if self.pass.is_none()
            && hole_bytes() - self.floor >= FEWEST_NEW_HOLE_BYTES.max(pooled_bytes() / SHARE_OF_DATA)
        {
            // Holes that are made behind the pass call for another.
            self.floor = hole_bytes();
            let enters_values = hole_bytes() > pooled_bytes() / SHARE_FOR_MEMBERS;
            self.pass = Some(Pass { enters_values, ..Pass::default() });
        }
        let holes = hole_bytes();
        while let Some(pass) = self.pass.as_mut().filter(|_| effort > 0) {
            match dbs.get_mut(pass.db) {
                Some(db) => effort = effort.saturating_sub(pass.step(db)),
                None => self.pass = None,
            }
        }
        // Or the holes that the pass closes would hide as many new ones.
        self.floor = self.floor.saturating_sub(holes.saturating_sub(hole_bytes()));
    }
}

impl Pass {
    /// Returns what it cost.
    fn step(&mut self, db: &mut Db) -> usize {
        if let Some(key) = self.large_keys.last() {
            let large = db.table().find(Key::new(key)).and_then(|place| db[place].large_mut());
            if let Some(cost) = large.and_then(|large| compact_part(large, self.part)) {
                self.part += 1;
                return cost + 1;
            }
            self.large_keys.pop();
            self.part = 0;
            return MOVE_COST;
        }
        let Some((seen, moved)) = db.compact_segment(self.segment) else {
            self.db += 1;
            self.segment = 0;
            return 1;
        };
        let mut cost = 1 + seen + moved * MOVE_COST;
        if self.enters_values {
            let entries = db.table().segment_entries(self.segment).into_iter().flatten();
            let large = entries.filter(|entry| entry.large().and_then(Large::members).is_some());
            self.large_keys.extend(large.map(|entry| entry.key().into()));
            cost += seen * READ_COST;
        }
        self.segment += 1;
        cost
    }
}

/// Returns what it cost, or `None` past the last part.
fn compact_part(large: &mut Large, part: usize) -> Option<usize> {
    let (seen, moved) = match large {
        Large::Table(table) => table.compact_segment(part)?,
        Large::TimedFields(fields) => fields.visible.compact_segment(part)?,
        Large::SortedSet(scored) => {
            // The order points at the members, so they move by leaving and coming back.
            let mut seen = 0;
            let mut thin = Vec::new();
            for entry in scored.members().segment_entries(part)? {
                seen += READ_COST;
                if is_in_thin_page(entry.key().as_ptr()) {
                    thin.push((entry.key().to_vec(), ScoredMembers::score_in(entry)));
                }
            }
            for (member, score) in &thin {
                scored.remove(member);
                scored.insert(member, *score);
            }
            (seen, thin.len() * READ_COST)
        }
        _ => return None,
    };
    Some(seen + moved * MOVE_COST)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::keyspace::{Text, UnixMillis};

    #[test]
    fn holes_are_closed_and_every_key_is_as_it_was() {
        let mut dbs: [Db; 3] = Default::default();
        let mut compaction = Compaction::default();
        let value = |n: u32| n.to_be_bytes().repeat(if n.is_multiple_of(1000) { 5000 } else { 25 });
        let expiry = |n: u32| n.is_multiple_of(3).then_some(UnixMillis(n.into()));
        for (n, name) in (0..50_000u32).map(|n| (n, n.to_be_bytes())) {
            dbs[1].insert_new(Key::new(&name).hash, Text::entry(&name, &value(n), expiry(n)));
        }
        for name in (0..50_000u32).filter(|n| n % 10 != 0).map(u32::to_be_bytes) {
            let place = dbs[1].table().find(Key::new(&name)).unwrap();
            dbs[1].remove_at(place);
        }
        let holes = hole_bytes();
        let live = pooled_bytes();
        for _ in 0..1000 {
            compaction.go_on(&mut dbs, 1000);
        }
        assert!(hole_bytes() < holes / 3, "{} of {holes}", hole_bytes());
        assert_eq!((pooled_bytes(), compaction.is_under_way()), (live, false));
        for n in (0..50_000u32).step_by(10) {
            let entry = dbs[1].table().get(&n.to_be_bytes()).unwrap();
            let text = <Text as crate::keyspace::Typed>::of(entry).unwrap();
            assert_eq!((text.bytes(), entry.expiry()), (&value(n)[..], expiry(n)));
        }
    }

    #[test]
    fn holes_that_are_made_behind_a_pass_are_closed_by_the_next() {
        let mut dbs: [Db; 1] = Default::default();
        let mut compaction = Compaction::default();
        for name in (0..30_000u32).map(u32::to_be_bytes) {
            dbs[0].insert_new(Key::new(&name).hash, Text::entry(&name, &[7; 2000], None));
        }
        for (n, name) in (0..30_000u32).map(|n| (n, n.to_be_bytes())).filter(|(n, _)| n % 10 != 0) {
            let place = dbs[0].table().find(Key::new(&name)).unwrap();
            dbs[0].remove_at(place);
            if n > 25_000 && n % 1000 == 1 {
                compaction.go_on(&mut dbs, 8000);
            }
        }
        for _ in 0..100 {
            compaction.go_on(&mut dbs, 8000);
        }
        assert!(hole_bytes() < pooled_bytes(), "{} for {}", hole_bytes(), pooled_bytes());
    }
}
