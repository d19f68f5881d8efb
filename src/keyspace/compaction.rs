//! Moves keys out of the pool's half-empty pages, so that those can serve another size.
//!
//! Values that grow, and keys that are deleted, leave holes that only blocks of the same size can
//! fill. A pass over the keys begins when the holes have grown by enough to pay for it. It reads only
//! the tables, and the keys that it moves.

use super::Db;
use super::storage::{hole_bytes, pooled_bytes};

const FEWEST_NEW_HOLE_BYTES: usize = 1 << 20;
const SHARE_OF_DATA: usize = 64;
/// Moving an entry costs about as much as passing over this many.
const MOVE_COST: usize = 16;

#[derive(Default)]
pub struct Compaction {
    /// The database and the segment at which the pass goes on, if there is one.
    next: Option<(usize, usize)>,
    /// The fewest bytes in holes since the last pass.
    floor: usize,
}

impl Compaction {
    pub fn is_under_way(&self) -> bool {
        self.next.is_some()
    }

    pub fn go_on(&mut self, dbs: &mut [Db], mut effort: usize) {
        let Self { next, floor } = self;
        *floor = hole_bytes().min(*floor);
        if hole_bytes() - *floor >= FEWEST_NEW_HOLE_BYTES.max(pooled_bytes() / SHARE_OF_DATA) {
            next.get_or_insert_default();
        }
        while let (Some((db, segment)), 1..) = (*next, effort) {
            let Some(keys) = dbs.get_mut(db) else {
                *next = None;
                *floor = hole_bytes();
                return;
            };
            let outcome = keys.compact_segment(segment);
            *next = Some(if outcome.is_some() { (db, segment + 1) } else { (db + 1, 0) });
            effort = effort.saturating_sub(outcome.map_or(1, |(seen, moved)| seen + moved * MOVE_COST));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::keyspace::{Key, Text, UnixMillis};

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
        assert_eq!((pooled_bytes(), compaction.next), (live, None));
        for n in (0..50_000u32).step_by(10) {
            let entry = dbs[1].table().get(&n.to_be_bytes()).unwrap();
            let text = <Text as crate::keyspace::Typed>::of(entry).unwrap();
            assert_eq!((text.bytes(), entry.expiry()), (&value(n)[..], expiry(n)));
        }
    }
}
