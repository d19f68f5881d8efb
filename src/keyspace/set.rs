//! Sets: packed members, or a table. A small set of integers is kept in numeric order, as in Redis.

use std::collections::{BTreeMap, HashSet};

use either::Either;
use ref_cast::RefCast;

use super::key::same;
use super::members::table_of_mut;
use super::packed::{self, LONGEST_MEMBER, MOST_MEMBERS};
use super::table::Table;
use super::{Entry, Fill, Key, Kind, Large, Members, Packer, Typed};
use crate::resp::number::parse_i64;

const MOST_PACKED_INTEGERS: usize = 512;
/// For up to this many members, walking the packed set for each is quicker than an index.
const FEW: usize = 16;

#[derive(RefCast)]
#[repr(transparent)]
pub struct Set(Entry);

impl Typed for Set {
    const KIND: Kind = Kind::Set;

    fn is_spent(&self) -> bool {
        self.len() == 0
    }

    fn encoding(&self) -> &'static str {
        match self.table() {
            Some(_) => "hashtable",
            None if self.members().all(|member| parse_i64(member).is_some()) => "intset",
            None => "listpack",
        }
    }
}

impl Members for Set {
    type Value<'a> = ();

    fn len(&self) -> usize {
        self.table().map_or_else(|| packed::count(&self.0), Table::len)
    }

    fn iter(&self) -> impl Iterator<Item = (&[u8], ())> {
        self.members().map(|member| (member, ()))
    }

    fn table(&self) -> Option<&Table> {
        self.0.large()?.members()
    }

    fn value_in(_: &Entry) {}
}

impl Fill for Set {
    fn plan_for(&mut self, members: usize) {
        if members > MOST_PACKED_INTEGERS {
            self.0.set_large(Large::Table(Table::with_capacity(members)));
        }
    }

    fn fill(&mut self, items: &Packer) -> bool {
        let numbers = || items.items().map_while(parse_i64);
        let most = if numbers().count() == items.len() { MOST_PACKED_INTEGERS } else { MOST_MEMBERS };
        (numbers().is_sorted() && items.adopt(&mut self.0, most, 1))
            || items.items().all(|member| self.insert(member))
    }
}

impl Set {
    pub fn members(&self) -> impl Iterator<Item = &[u8]> {
        match self.table() {
            Some(table) => Either::Left(table.iter().map(Entry::key)),
            None => Either::Right(packed::items(&self.0)),
        }
    }

    pub fn contains(&self, member: &[u8]) -> bool {
        match self.table() {
            Some(table) => table.get(member).is_some(),
            None => packed::items(&self.0).any(|item| same(item, member)),
        }
    }

    /// As [`contains`](Self::contains), for a caller that will ask `times` times.
    pub fn tester(&self, times: usize) -> impl Fn(&[u8]) -> bool {
        let index: Option<HashSet<_>> =
            (self.table().is_none() && times > FEW).then(|| self.members().collect());
        move |member| index.as_ref().map_or_else(|| self.contains(member), |index| index.contains(member))
    }

    /// As [`insert`](Self::insert) for each. Returns how many were new.
    #[inline]
    pub fn extend<'a>(&mut self, members: impl Iterator<Item = &'a [u8]>) -> usize {
        let before = self.len();
        let mut members = members.peekable();
        if before == 0 && self.table().is_none() && members.size_hint().1.is_none_or(|most| most > FEW) {
            let mut sorted = BTreeMap::new();
            while sorted.len() < MOST_PACKED_INTEGERS
                && let Some(number) = members.peek().and_then(|member| parse_i64(member))
            {
                sorted.extend(members.next().map(|member| (number, member)));
            }
            packed::push(&mut self.0, &sorted.into_values().collect::<Vec<_>>());
        }
        for member in members {
            _ = self.insert(member);
        }
        self.len() - before
    }

    /// Returns whether the member is new.
    pub fn insert(&mut self, member: &[u8]) -> bool {
        if let Some(table) = table_of_mut(&mut self.0) {
            let Err(vacancy) = table.seek(Key::new(member)) else { return false };
            table.occupy(vacancy, Entry::plain(member, &[]));
            return true;
        }
        if self.contains(member) {
            return false;
        }
        match self.place_among_integers(member) {
            Some(at) if self.len() < MOST_PACKED_INTEGERS => {
                packed::replace(&mut self.0, at..at, 0, &[member])
            }
            None if self.len() < MOST_MEMBERS && member.len() <= LONGEST_MEMBER => {
                packed::push(&mut self.0, &[member]);
            }
            _ => {
                let table = self.members().chain([member]).map(|member| Entry::plain(member, &[])).collect();
                self.0.set_large(Large::Table(table));
            }
        }
        true
    }

    /// Where `member` belongs in the packed set, if it and all the others are integers.
    fn place_among_integers(&self, member: &[u8]) -> Option<usize> {
        let number = parse_i64(member)?;
        let mut items = packed::items(&self.0);
        let mut place = items.offset();
        while let Some(item) = items.next() {
            if parse_i64(item)? < number {
                place = items.offset();
            }
        }
        Some(place)
    }

    pub fn remove(&mut self, member: &[u8]) -> bool {
        if let Some(table) = table_of_mut(&mut self.0) {
            return table.remove(member).is_some();
        }
        let Some(index) = packed::items(&self.0).position(|item| same(item, member)) else { return false };
        let mut items = packed::items(&self.0);
        let at = items.pass(index)..items.pass(1);
        packed::replace(&mut self.0, at, 1, &[]);
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn many_members_at_once_make_the_set_that_one_at_a_time_does() {
        let mut random = fastrand::Rng::with_seed(6);
        for (count, odd_one) in [0, 17, 128, 129, 600, 700].into_iter().flat_map(|n| [(n, "7"), (n, "07")]) {
            let mut members: Vec<_> = (0..count).map(|_| random.i32(-900..900).to_string()).collect();
            members.insert(random.usize(..=count), odd_one.into());
            let members = || members.iter().map(String::as_bytes);
            Set::build(b"", |singly| {
                let added = members().filter(|member| singly.insert(member)).count();
                Set::build(b"", |at_once| {
                    assert_eq!((at_once.extend(members()), at_once.encoding()), (added, singly.encoding()));
                    assert!(at_once.table().is_some() || at_once.members().eq(singly.members()));
                    let has = at_once.tester(count);
                    assert!(members().all(&has) && !has(b"007"));
                });
            });
        }
    }
}
