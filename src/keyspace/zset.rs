//! Sorted sets: packed member and score pairs in order, or a table with a tree.
//!
//! The order is by score, then by member. No score is NaN, and none is negative zero. A packed score is
//! an integer if it is whole, and otherwise the bytes of the float.

use std::ops::Range;

use either::Either;
use ref_cast::RefCast;

use super::packed::{self, LONGEST_MEMBER, MOST_MEMBERS};
use super::storage::ScoredMembers;
use super::table::Table;
use super::{Entry, Fill, Item, Kind, Large, Members, Packer, Typed};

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
    fn iter(&self) -> impl Iterator<Item = (Item<'_>, f64)> {
        match self.large() {
            Some(large) => Either::Left(large.range(0..self.len()).map(as_item)),
            None => Either::Right(self.packed().map(|(member, score, _)| (member, score))),
        }
    }

    fn table(&self) -> Option<&Table> {
        self.large().map(ScoredMembers::members)
    }

    fn value_in(entry: &Entry) -> f64 {
        ScoredMembers::score_in(entry)
    }

    fn packed_at(&self, index: usize) -> Option<(Item<'_>, f64)> {
        let mut items = packed::items(&self.0);
        Some((items.nth(index * 2)?, score_from(items.next()?)))
    }
}

/// Each member is followed by what [`SortedSet::push_score`] adds.
impl Fill for SortedSet {
    fn drain(&mut self, items: &mut Packer) {
        items.spill(|items| Some(entry_of((items.next()?, score_from(items.next()?)))));
    }

    fn fill(&mut self, items: &mut Packer) -> bool {
        if !items.is_within(MOST_MEMBERS * 2) {
            self.drain(items);
            return self.fill_large(std::mem::take(&mut items.members));
        }
        if !items.may_be_unordered || is_in_order(items.items()) {
            return items.pack_into(&mut self.0, 2);
        }
        let mut insert = |member: &[u8], score| self.insert(member, score_from(score)).is_none();
        items.items().pairs().all(|(member, score, _)| member.with_bytes(|member| insert(member, score)))
    }
}

fn is_in_order(mut items: packed::Items) -> bool {
    let mut last_member = Item::Bytes(&[]);
    let mut last_score = f64::NEG_INFINITY;
    while let (Some(member), Some(score)) = (items.next(), items.next()) {
        let score = score_from(score);
        if score < last_score || (score == last_score && member < last_member) {
            return false;
        }
        last_member = member;
        last_score = score;
    }
    true
}

#[inline(always)]
fn as_item((member, score): (&[u8], f64)) -> (Item<'_>, f64) {
    (member.into(), score)
}

#[inline]
fn entry_of((member, score): (Item, f64)) -> Entry {
    member.with_bytes(|member| ScoredMembers::entry(member, without_negative_zero(score)))
}

#[inline(always)]
fn score_from(item: Item) -> f64 {
    match item {
        Item::Integer(whole) => whole as f64,
        Item::Bytes(bytes) => f64::from_ne_bytes(bytes.try_into().expect("a score is 8 bytes")),
    }
}

/// How the score with these bytes is packed.
#[inline(always)]
fn packed_score(bytes: &[u8; 8]) -> Item<'_> {
    SortedSet::whole_score(f64::from_ne_bytes(*bytes)).map_or(Item::Bytes(bytes), Item::Integer)
}

fn without_negative_zero(score: f64) -> f64 {
    if score == 0.0 { 0.0 } else { score }
}

impl SortedSet {
    /// The score as an integer, if it is one of those that a float tells apart.
    #[inline(always)]
    pub fn whole_score(score: f64) -> Option<i64> {
        let whole = score as i64;
        (whole as f64 == score && whole.unsigned_abs() <= 1 << f64::MANTISSA_DIGITS).then_some(whole)
    }

    #[inline(always)]
    pub fn push_score(items: &mut Packer, score: f64) {
        items.may_be_unordered |= items.last_score.replace(score).is_some_and(|last| last >= score);
        items.push_verbatim(packed_score(&score.to_ne_bytes()));
    }

    /// Gives an empty set members that are all different. It is quickest if they are in order.
    pub fn fill_with<'a>(&mut self, len: usize, members: impl Iterator<Item = (Item<'a>, f64)>) {
        let distinct = if len > MOST_MEMBERS {
            let mut entries = Vec::with_capacity(len);
            entries.extend(members.map(entry_of));
            self.fill_large(entries)
        } else {
            let mut items = Packer::default();
            for (member, score) in members {
                items.push(member);
                Self::push_score(&mut items, score);
            }
            self.fill(&mut items)
        };
        assert!(distinct);
    }

    fn fill_large(&mut self, entries: Vec<Entry>) -> bool {
        let Some(large) = ScoredMembers::from_entries(entries) else { return false };
        self.0.set_large(Large::SortedSet(large));
        true
    }

    fn large(&self) -> Option<&ScoredMembers> {
        match self.0.large() {
            Some(Large::SortedSet(large)) => Some(large),
            _ => None,
        }
    }

    fn packed(&self) -> impl Iterator<Item = (Item<'_>, f64, Range<usize>)> {
        packed::items(&self.0).pairs().map(|(member, score, at)| (member, score_from(score), at))
    }

    /// Members and scores in turn, if they are packed. A score that is not whole is not its text.
    pub fn packed_items(&self) -> Option<impl Iterator<Item = Item<'_>>> {
        self.large().is_none().then(|| packed::items(&self.0))
    }

    /// A packed member's rank and score, and the offsets that it spans.
    fn find_packed(&self, member: Item) -> Option<(usize, f64, Range<usize>)> {
        let mut items = packed::items(&self.0);
        let (rank, start) = items.seek(member.canonical(), 2)?;
        Some((rank, score_from(items.next()?), start..items.offset()))
    }

    #[inline]
    pub fn score<'a>(&self, member: impl Into<Item<'a>>) -> Option<f64> {
        match self.table() {
            Some(table) => member.into().with_bytes(|member| table.get(member).map(Self::value_in)),
            None => self.find_packed(member.into()).map(|(_, score, _)| score),
        }
    }

    /// The member's rank from the lowest, and its score.
    pub fn rank(&self, member: &[u8]) -> Option<(usize, f64)> {
        match self.large() {
            Some(large) => self.score(member).map(|score| (large.rank(member, score), score)),
            None => self.find_packed(member.into()).map(|(rank, score, _)| (rank, score)),
        }
    }

    /// How many members, from the lowest, satisfy `is_before`.
    pub fn partition_point(&self, is_before: impl Fn(Item, f64) -> bool) -> usize {
        match self.large() {
            Some(large) => large.partition_point(|member, score| is_before(member.into(), score)),
            None => self.packed().take_while(|item| is_before(item.0, item.1)).count(),
        }
    }

    /// The members at `ranks`, which are within the set.
    pub fn range(&self, ranks: Range<usize>) -> impl DoubleEndedIterator<Item = (Item<'_>, f64)> {
        match self.large() {
            Some(large) => Either::Left(large.range(ranks).map(as_item)),
            None => {
                let mut items = packed::items(&self.0);
                items.pass(ranks.start * 2);
                let mut members = Vec::with_capacity(ranks.len());
                members.extend(
                    items.pairs().take(ranks.len()).map(|(member, score, _)| (member, score_from(score))),
                );
                Either::Right(members.into_iter())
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
        let member = Item::of(member);
        if self.len() < MOST_MEMBERS && member.weight() <= LONGEST_MEMBER {
            let next = self.packed().find(|item| item.1 > score || (item.1 == score && item.0 > member));
            let at = next.map_or(packed::end(&self.0), |item| item.2.start);
            packed::replace(&mut self.0, at..at, 0, &[member, packed_score(&score.to_ne_bytes())]);
        } else {
            self.fill_large(self.iter().chain([(member, score)]).map(entry_of).collect());
        }
        old
    }

    /// Returns the score the member had.
    pub fn remove(&mut self, member: &[u8]) -> Option<f64> {
        if let Some(Large::SortedSet(large)) = self.0.large_mut() {
            return large.remove(member);
        }
        let (_, score, at) = self.find_packed(member.into())?;
        packed::replace(&mut self.0, at, 2, &[]);
        Some(score)
    }

    /// `ranks` are within the set.
    pub fn remove_range(&mut self, ranks: Range<usize>) {
        if let Some(Large::SortedSet(large)) = self.0.large_mut() {
            return large.remove_range(ranks);
        }
        let mut items = packed::items(&self.0);
        let offsets = items.pass(ranks.start * 2)..items.pass(ranks.len() * 2);
        packed::replace(&mut self.0, offsets, ranks.len() * 2, &[]);
    }
}
