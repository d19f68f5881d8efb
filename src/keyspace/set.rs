//! Sets: [`Integers`] in numeric order, as in Redis, or packed members, or a table.

use either::Either;
use hashbrown::HashSet;
use ref_cast::RefCast;

use super::batched::{self, table_from};
use super::integers::{self, Integers, MOST_INTEGERS};
use super::members::table_of_mut;
use super::packed::{self, LONGEST_MEMBER, MOST_MEMBERS};
use super::table::Table;
use super::{Entry, Fill, Item, Key, Kind, Large, Members, Packer, Typed};

/// For up to this many members, walking the packed set for each is quicker than an index.
const FEW: usize = 8;

#[derive(RefCast)]
#[repr(transparent)]
pub struct Set(Entry);

enum Form<'a> {
    Integers(Integers<'a>),
    Packed,
    Table(&'a Table),
}

impl Typed for Set {
    const KIND: Kind = Kind::Set;

    fn is_spent(&self) -> bool {
        self.len() == 0
    }

    fn encoding(&self) -> &'static str {
        match self.form() {
            Form::Integers(_) => "intset",
            Form::Packed => "listpack",
            Form::Table(_) => "hashtable",
        }
    }
}

impl Members for Set {
    type Value<'a> = ();

    fn len(&self) -> usize {
        match self.form() {
            Form::Integers(numbers) => numbers.len(),
            Form::Packed => packed::count(&self.0),
            Form::Table(table) => table.len(),
        }
    }

    fn iter(&self) -> impl Iterator<Item = (Item<'_>, ())> {
        self.members().map(|member| (member, ()))
    }

    #[inline]
    fn table(&self) -> Option<&Table> {
        self.0.large()?.members()
    }

    fn value_in(_: &Entry) {}

    fn packed_at(&self, index: usize) -> Option<(Item<'_>, ())> {
        match self.integers() {
            Some(numbers) => Some((Item::Integer(numbers.at(index)), ())),
            None => Some((packed::items(&self.0).nth(index)?, ())),
        }
    }

    fn is_walked(&self) -> bool {
        matches!(self.form(), Form::Packed)
    }
}

#[inline]
fn entry_of(member: Item) -> Entry {
    member.with_bytes(|member| Entry::plain(member, &[]))
}

/// The members in order, if they suit a set of integers.
fn as_integers<'a>(len: usize, members: impl Iterator<Item = Item<'a>>) -> Option<Vec<i64>> {
    if len > MOST_INTEGERS {
        return None;
    }
    let mut numbers = Vec::new();
    for member in members {
        let number = member.integer()?;
        numbers.reserve(len - numbers.len());
        numbers.push(number);
    }
    numbers.sort_unstable();
    Some(numbers)
}

impl Fill for Set {
    fn drain(&mut self, items: &mut Packer) {
        items.spill(|items| items.next().map(entry_of));
    }

    fn fill(&mut self, items: &mut Packer) -> bool {
        if items.is_within(MOST_INTEGERS)
            && let Some(numbers) = as_integers(items.len(), items.items())
        {
            integers::store(&mut self.0, &numbers);
            return numbers.is_sorted_by(|a, b| a < b);
        } else if items.is_within(MOST_MEMBERS) {
            return items.pack_into(&mut self.0, 1);
        }
        self.drain(items);
        self.fill_table(std::mem::take(&mut items.members))
    }
}

impl Set {
    #[inline(always)]
    fn form(&self) -> Form<'_> {
        match self.table() {
            Some(table) => Form::Table(table),
            None => Integers::of(&self.0).map_or(Form::Packed, Form::Integers),
        }
    }

    /// The members, if they are held as integers.
    #[inline]
    pub fn integers(&self) -> Option<Integers<'_>> {
        if let Form::Integers(numbers) = self.form() { Some(numbers) } else { None }
    }

    #[inline]
    pub fn members(&self) -> impl Iterator<Item = Item<'_>> {
        match self.form() {
            Form::Table(table) => Either::Left(table.iter().map(|entry| entry.key().into())),
            Form::Packed => Either::Right(Either::Left(packed::items(&self.0))),
            Form::Integers(numbers) => Either::Right(Either::Right(numbers.iter().map(Item::Integer))),
        }
    }

    #[inline]
    pub fn contains<'a>(&self, member: impl Into<Item<'a>>) -> bool {
        let member = member.into();
        match self.form() {
            Form::Integers(numbers) => member.integer().is_some_and(|number| numbers.find(number).is_ok()),
            Form::Packed => packed::items(&self.0).seek(member.canonical(), 1).is_some(),
            Form::Table(table) => member.with_bytes(|member| table.get(member).is_some()),
        }
    }

    /// Keeps those of `names` that are members, or else those that are not.
    pub fn filter<'a>(&'a self, names: &mut Vec<Item<'a>>, keeps_members: bool) {
        match self.form() {
            Form::Table(table) => batched::filter(table, names, keeps_members),
            Form::Packed if names.len() > FEW => {
                let mut index = HashSet::with_capacity(self.len());
                index.extend(packed::items(&self.0));
                names.retain(|name| index.contains(name) == keeps_members);
            }
            _ => names.retain(|&name| self.contains(name) == keeps_members),
        }
    }

    /// Puts different members in the order that a set of them would have, if it would have one.
    pub fn arrange(members: &mut Vec<Item>) {
        if let Some(numbers) = as_integers(members.len(), members.iter().copied()) {
            members.clear();
            members.extend(numbers.into_iter().map(Item::Integer));
        }
    }

    /// Gives an empty set members that are all different.
    pub fn fill_with(&mut self, members: &[Item]) {
        let distinct = if members.len() > MOST_INTEGERS {
            self.fill_table(members.iter().copied().map(entry_of).collect())
        } else {
            let mut items = Packer::default();
            for &member in members {
                items.push(member);
            }
            self.fill(&mut items)
        };
        assert!(distinct);
    }

    fn fill_table(&mut self, members: Vec<Entry>) -> bool {
        let Some(table) = table_from(members) else { return false };
        self.0.set_large(Large::Table(table));
        true
    }

    /// Returns whether the member is new.
    #[inline]
    pub fn insert(&mut self, member: &[u8]) -> bool {
        let Some(table) = table_of_mut(&mut self.0) else { return self.insert_inline(Item::of(member)) };
        let Err(vacancy) = table.seek(Key::new(member)) else { return false };
        table.occupy(vacancy, Entry::plain(member, &[]));
        true
    }

    fn insert_inline(&mut self, member: Item) -> bool {
        let len = self.len();
        if let (Some(numbers), Item::Integer(number)) = (self.integers(), member) {
            let Err(index) = numbers.find(number) else { return false };
            if len < MOST_INTEGERS {
                integers::insert(&mut self.0, index, number);
                return true;
            }
        } else if self.contains(member) {
            return false;
        }
        if len >= MOST_MEMBERS || member.weight() > LONGEST_MEMBER {
            return self.fill_table(self.members().chain([member]).map(entry_of).collect());
        }
        if let Some(numbers) = self.integers() {
            let mut encoded = Vec::new();
            for number in numbers.iter() {
                packed::encode(&mut encoded, Item::Integer(number));
            }
            self.0.splice(0..self.0.value().len(), []);
            packed::append(&mut self.0, len, &encoded);
        }
        packed::push(&mut self.0, &[member]);
        true
    }

    pub fn remove(&mut self, member: &[u8]) -> bool {
        if let Some(table) = table_of_mut(&mut self.0) {
            return table.remove(member).is_some();
        }
        let member = Item::of(member);
        if let Some(numbers) = self.integers() {
            let Some(Ok(index)) = member.integer().map(|number| numbers.find(number)) else { return false };
            integers::remove(&mut self.0, index);
        } else {
            let mut items = packed::items(&self.0);
            let Some((_, start)) = items.seek(member, 1) else { return false };
            let end = items.offset();
            packed::replace(&mut self.0, start..end, 1, &[]);
        }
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
                let added: Vec<_> =
                    members().filter(|member| singly.insert(member)).map(Item::Bytes).collect();
                Set::build(b"", |at_once| {
                    at_once.fill_with(&added);
                    assert_eq!((at_once.len(), at_once.encoding()), (added.len(), singly.encoding()));
                    assert!(at_once.integers().is_none() || at_once.members().eq(singly.members()));
                    let strangers = [Item::Bytes(b"007"), Item::Integer(1000)];
                    for (keeps_members, expected) in [(true, &added[..]), (false, &strangers)] {
                        let mut names = [&strangers[..1], &added, &strangers[1..]].concat();
                        at_once.filter(&mut names, keeps_members);
                        assert_eq!(names, expected);
                    }
                });
                assert!(added.iter().all(|member| singly.remove(&member.to_vec())) && singly.is_spent());
            });
        }
    }
}
