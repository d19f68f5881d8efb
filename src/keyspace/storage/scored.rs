//! A large sorted set: a table that owns the members, and a tree that orders them.
//!
//! The tree points at the table's entries. That is sound because an entry's size never changes
//! (its value is the 8-byte score), and it leaves the tree in the same call as it leaves the table.

use std::cmp::Ordering;

use super::entry::{Alias, Entry};
use crate::keyspace::Key;
use crate::keyspace::batched::table_from;
use crate::keyspace::rank_tree::RankTree;
use crate::keyspace::table::Table;

#[derive(Clone, Copy)]
struct Item {
    score: f64,
    member: Alias,
}

impl Item {
    #[inline]
    fn entry(&self) -> &Entry {
        // SAFETY: items are reached only through the set, whose table holds their entries.
        unsafe { self.member.entry() }
    }

    #[inline]
    fn member(&self) -> &[u8] {
        self.entry().key()
    }

    /// Reads the member only on a tie, which spares a cache miss for each comparison.
    #[inline]
    fn precedes(&self, score: f64, member: &[u8]) -> bool {
        match self.score.partial_cmp(&score) {
            Some(Ordering::Equal) => self.member() < member,
            order => order == Some(Ordering::Less),
        }
    }
}

#[derive(Default)]
pub struct ScoredMembers {
    order: RankTree<Item>,
    members: Table,
}

impl ScoredMembers {
    /// A member for [`from_entries`](Self::from_entries).
    #[inline]
    pub fn entry(member: &[u8], score: f64) -> Entry {
        Entry::plain(member, &score.to_ne_bytes())
    }

    /// Quickest if the members are in order, or in reverse. `None` if two have one name.
    pub fn from_entries(entries: Vec<Entry>) -> Option<Self> {
        let item_of = |entry: &Entry| Item { score: Self::score_in(entry), member: entry.alias() };
        let mut items: Vec<_> = entries.iter().map(item_of).collect();
        // A table moves the handles on its entries, but never their blocks.
        let members = table_from(entries)?;
        items.sort_unstable_by(|a, b| a.score.total_cmp(&b.score).then_with(|| a.member().cmp(b.member())));
        Some(Self { order: RankTree::from_sorted(&items), members })
    }

    /// The score in one of the [`members`](Self::members).
    pub fn score_in(entry: &Entry) -> f64 {
        f64::from_ne_bytes(entry.value().try_into().expect("a score is 8 bytes"))
    }

    pub fn members(&self) -> &Table {
        &self.members
    }

    /// Adds the member or moves it, and returns the score it had.
    pub fn insert(&mut self, member: &[u8], score: f64) -> Option<f64> {
        let (place, old) = match self.members.seek(Key::new(member)) {
            Ok(place) => {
                let old = Self::score_in(&self.members[place]);
                if old == score {
                    return Some(old);
                }
                self.order.remove(|item| item.precedes(old, member));
                self.members[place].value_mut().copy_from_slice(&score.to_ne_bytes());
                (place, Some(old))
            }
            Err(vacancy) => (self.members.occupy(vacancy, Self::entry(member, score)), None),
        };
        let item = Item { score, member: self.members[place].alias() };
        self.order.insert(item, |other| other.precedes(score, member));
        old
    }

    pub fn remove(&mut self, member: &[u8]) -> Option<f64> {
        let place = self.members.find(Key::new(member))?;
        let score = Self::score_in(&self.members[place]);
        self.order.remove(|item| item.precedes(score, member));
        self.members.remove_at(place);
        Some(score)
    }

    pub fn remove_range(&mut self, ranks: std::ops::Range<usize>) {
        // Removal by rank reads no member, so what the tree still has of these is never followed.
        self.order.remove_range(ranks, |items| {
            for item in items {
                self.members.prefetch_slot(Key::new(item.member()).hash);
            }
            for item in items {
                let place = self.members.find(Key::new(item.member())).expect("the table has every member");
                self.members.remove_at(place);
            }
        });
    }

    /// How many members, from the lowest, satisfy `is_before`.
    pub fn partition_point(&self, is_before: impl Fn(&[u8], f64) -> bool) -> usize {
        self.order.partition_point(|item| is_before(item.member(), item.score))
    }

    pub fn rank(&self, member: &[u8], score: f64) -> usize {
        self.order.partition_point(|item| item.precedes(score, member))
    }

    #[inline]
    pub fn range(&self, ranks: std::ops::Range<usize>) -> impl DoubleEndedIterator<Item = (&[u8], f64)> {
        let leaves = self.order.leaves(ranks).inspect(|items| {
            for item in *items {
                item.entry().prefetch();
            }
        });
        leaves.flatten().map(|item| (item.member(), item.score))
    }

    /// Takes the set apart for freeing: the members, and the tree's memory in opaque pieces.
    pub fn dismantle(self) -> (Table, impl Iterator<Item = ()>) {
        (self.members, self.order.into_pieces())
    }
}

impl Clone for ScoredMembers {
    fn clone(&self) -> Self {
        let mut entries = Vec::with_capacity(self.members.len());
        entries.extend(self.range(0..self.members.len()).map(|(member, score)| Self::entry(member, score)));
        Self::from_entries(entries).expect("the members are distinct")
    }
}
