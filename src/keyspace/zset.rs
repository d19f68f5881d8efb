//! Sorted sets: packed member and score pairs in order, or a table with a tree.
//!
//! The order is by score, then by member. No score is NaN, and none is negative zero.

use std::ops::Range;

use either::Either;
use ref_cast::RefCast;

use super::key::same;
use super::packed::{self, LONGEST_MEMBER, MOST_MEMBERS};
use super::storage::ScoredMembers;
use super::table::Table;
use super::{Entry, Fill, Kind, Large, Members, Packer, Typed};

#[derive(RefCast)]
#[repr(transparent)]
pub struct SortedSet(Entry);

impl Typed for SortedSet {
    const KIND: Kind = Kind::SortedSet;

    fn is_spent(&self) -> bool {
        self.len() == 0
    }

    fn encoding(&self) -> &'static str {
        if self.large().is_some() { "skiplist" } else { "listpack" }
    }
}

impl Members for SortedSet {
    type Value<'a> = f64;

    fn len(&self) -> usize {
        self.table().map_or_else(|| packed::count(&self.0) / 2, Table::len)
    }

    /// In order.
    fn iter(&self) -> impl Iterator<Item = (&[u8], f64)> {
        match self.large() {
            Some(large) => Either::Left(large.range(0..self.len())),
            None => Either::Right(self.packed().map(|(member, score, _)| (member, score))),
        }
    }

    fn table(&self) -> Option<&Table> {
        self.large().map(ScoredMembers::members)
    }

    fn value_in(entry: &Entry) -> f64 {
        ScoredMembers::score_in(entry)
    }
}

/// Each member is followed by its [`SortedSet::score_bytes`].
impl Fill for SortedSet {
    fn plan_for(&mut self, members: usize) {
        if members > MOST_MEMBERS {
            self.0.set_large(Large::SortedSet(ScoredMembers::with_capacity(members)));
        }
    }

    fn fill(&mut self, items: &Packer) -> bool {
        let pairs = || items.items().pairs().map(|(member, score, _)| (score_from(score), member));
        (self.large().is_none() && pairs().is_sorted() && items.adopt(&mut self.0, MOST_MEMBERS, 2))
            || pairs().all(|(score, member)| self.insert(member, score).is_none())
    }
}

fn score_from(bytes: &[u8]) -> f64 {
    f64::from_ne_bytes(bytes.try_into().expect("a score is 8 bytes"))
}

fn without_negative_zero(score: f64) -> f64 {
    if score == 0.0 { 0.0 } else { score }
}

impl SortedSet {
    pub fn score_bytes(score: f64) -> [u8; 8] {
        without_negative_zero(score).to_ne_bytes()
    }

    fn large(&self) -> Option<&ScoredMembers> {
        match self.0.large() {
            Some(Large::SortedSet(large)) => Some(large),
            _ => None,
        }
    }

    fn packed(&self) -> impl Iterator<Item = (&[u8], f64, Range<usize>)> {
        packed::items(&self.0).pairs().map(|(member, score, at)| (member, score_from(score), at))
    }

    pub fn score(&self, member: &[u8]) -> Option<f64> {
        match self.table() {
            Some(table) => table.get(member).map(Self::value_in),
            None => self.packed().find(|item| same(item.0, member)).map(|item| item.1),
        }
    }

    /// The member's rank from the lowest, and its score.
    pub fn rank(&self, member: &[u8]) -> Option<(usize, f64)> {
        let score = self.score(member)?;
        match self.large() {
            Some(large) => Some((large.rank(member, score), score)),
            None => Some((self.packed().position(|item| same(item.0, member))?, score)),
        }
    }

    /// How many members, from the lowest, satisfy `is_before`.
    pub fn partition_point(&self, is_before: impl Fn(&[u8], f64) -> bool) -> usize {
        match self.large() {
            Some(large) => large.partition_point(is_before),
            None => self.packed().take_while(|item| is_before(item.0, item.1)).count(),
        }
    }

    /// The members at `ranks`, which are within the set.
    pub fn range(&self, ranks: Range<usize>) -> impl DoubleEndedIterator<Item = (&[u8], f64)> {
        match self.large() {
            Some(large) => Either::Left(large.range(ranks)),
            None => {
                Either::Right(self.iter().skip(ranks.start).take(ranks.len()).collect::<Vec<_>>().into_iter())
            }
        }
    }

    /// Adds the member or moves it, and returns the score it had.
    pub fn insert(&mut self, member: &[u8], score: f64) -> Option<f64> {
        debug_assert!(!score.is_nan());
        let score = without_negative_zero(score);
        if let Some(Large::SortedSet(large)) = self.0.large_mut() {
            return large.insert(member, score);
        }
        let old = self.remove(member);
        if self.len() < MOST_MEMBERS && member.len() <= LONGEST_MEMBER {
            let next = self.packed().find(|item| (item.1, item.0) > (score, member));
            let at = next.map_or(packed::end(&self.0), |item| item.2.start);
            packed::replace(&mut self.0, at..at, 0, &[member, &score.to_ne_bytes()]);
        } else {
            let mut large = ScoredMembers::default();
            for (member, score) in self.iter().chain([(member, score)]) {
                _ = large.insert(member, score);
            }
            self.0.set_large(Large::SortedSet(large));
        }
        old
    }

    /// Returns the score the member had.
    pub fn remove(&mut self, member: &[u8]) -> Option<f64> {
        if let Some(Large::SortedSet(large)) = self.0.large_mut() {
            return large.remove(member);
        }
        let (_, score, at) = self.packed().find(|item| same(item.0, member))?;
        packed::replace(&mut self.0, at, 2, &[]);
        Some(score)
    }

    pub fn remove_range(&mut self, ranks: Range<usize>) {
        let mut doomed = Vec::new();
        for _ in ranks.clone() {
            doomed.clear();
            doomed.extend(self.range(ranks.start..ranks.start + 1).flat_map(|(member, _)| member));
            self.remove(&doomed);
        }
    }
}
