//! A small set of integers, in order, in an entry's inline value.
//!
//! ```text
//! | count, with the top bit set: 2 bytes | width: 1 | base: 8 | distance from the base | distance | ...
//! ```
//!
//! The distances all have one width, the least that spans the set, so any can be read at once. The top
//! bit tells this form from a [`packed`](super::packed) one. A value with no bytes is the empty set.

use std::ops::Range;

use super::Entry;

pub const MOST_INTEGERS: usize = 512;
const MARK: u16 = 0x8000;
const HEADER: usize = 11;

#[derive(Clone, Copy)]
pub struct Integers<'a> {
    value: &'a [u8],
    len: usize,
    width: usize,
    base: i64,
}

impl<'a> Integers<'a> {
    /// The entry is a set that has no table.
    #[inline(always)]
    pub fn of(entry: &'a Entry) -> Option<Self> {
        let value = entry.value();
        let Some(&[low, high, width, base @ ..]) = value.first_chunk::<HEADER>() else {
            return value.is_empty().then_some(Self { value, len: 0, width: 1, base: 0 });
        };
        let len = u16::from_ne_bytes([low, high]).checked_sub(MARK)?;
        Some(Self { value, len: len.into(), width: width.into(), base: i64::from_ne_bytes(base) })
    }

    #[inline]
    pub fn len(self) -> usize {
        self.len
    }

    fn span(self, indexes: Range<usize>) -> Range<usize> {
        HEADER + indexes.start * self.width..HEADER + indexes.end * self.width
    }

    /// Reads the eight bytes that end where the distance does. Thanks to the header, they are there.
    #[inline(always)]
    pub fn at(self, index: usize) -> i64 {
        let end = HEADER + (index + 1) * self.width;
        let word = u64::from_le_bytes(self.value[end - 8..end].try_into().expect("eight bytes"));
        self.base.wrapping_add_unsigned(word >> (64 - 8 * self.width))
    }

    #[inline]
    pub fn iter(self) -> impl ExactSizeIterator<Item = i64> + use<'a> {
        (0..self.len).map(move |index| self.at(index))
    }

    /// Where `number` is, or else where it would go.
    #[inline]
    pub fn find(self, number: i64) -> Result<usize, usize> {
        let mut first = 0;
        let mut count = self.len;
        while count > 1 {
            let middle = first + count / 2;
            first = std::hint::select_unpredictable(self.at(middle) <= number, middle, first);
            count -= count / 2;
        }
        match (count > 0).then(|| self.at(first)) {
            Some(found) if found == number => Ok(first),
            Some(found) if found < number => Err(first + 1),
            _ => Err(first),
        }
    }

    /// Keeps those of `numbers`, which rise, that are in the set, or else those that are not.
    pub fn filter(self, numbers: &mut Vec<i64>, keeps_members: bool) {
        /// A search takes about as long as this many steps of a merge.
        const SEARCH_COST: usize = 8;
        if numbers.len() * SEARCH_COST < self.len {
            return numbers.retain(|&number| self.find(number).is_ok() == keeps_members);
        }
        let members: Vec<_> = self.iter().collect();
        let mut kept = 0;
        let mut next = 0;
        let mut index = 0;
        // No branch depends on the numbers, since none could be foreseen.
        while let (Some(&number), Some(&member)) = (numbers.get(next), members.get(index)) {
            numbers[kept] = number;
            kept += usize::from(if keeps_members { number == member } else { number < member });
            next += usize::from(number <= member);
            index += usize::from(number >= member);
        }
        numbers.drain(kept..if keeps_members { numbers.len() } else { next });
    }
}

fn set_len(entry: &mut Entry, len: usize) {
    entry.value_mut()[..2].copy_from_slice(&(MARK | len as u16).to_ne_bytes());
}

/// Makes the entry a set of `numbers`, which rise.
pub fn store(entry: &mut Entry, numbers: &[i64]) {
    let lowest = numbers.first().copied().unwrap_or(0);
    let span = numbers.last().map_or(0, |highest| highest.abs_diff(lowest));
    let width = (span | 1).ilog2() as usize / 8 + 1;
    // What the width has to spare is left on both sides, for a set that grows either way.
    let base = lowest.saturating_sub_unsigned(((u64::MAX >> (64 - 8 * width)) - span) / 2);
    let len = HEADER + numbers.len() * width;
    let mut value = vec![0; len + 8];
    value[2] = width as u8;
    value[3..HEADER].copy_from_slice(&base.to_ne_bytes());
    for (index, number) in numbers.iter().enumerate() {
        value[HEADER + index * width..][..8].copy_from_slice(&number.abs_diff(base).to_le_bytes());
    }
    entry.splice(0..entry.value().len(), [&value[..len]]);
    set_len(entry, numbers.len());
}

/// `index` is where [`Integers::find`] would have the number go.
pub fn insert(entry: &mut Entry, index: usize, number: i64) {
    let set = Integers::of(entry).expect("a set of integers");
    let Integers { len, width, base, .. } = set;
    let distance = number.abs_diff(base);
    if len > 0 && number >= base && distance <= u64::MAX >> (64 - 8 * width) {
        entry.splice(set.span(index..index), [&distance.to_le_bytes()[..width]]);
        return set_len(entry, len + 1);
    }
    let mut numbers: Vec<_> = set.iter().collect();
    numbers.insert(index, number);
    store(entry, &numbers);
}

pub fn remove(entry: &mut Entry, index: usize) {
    let set = Integers::of(entry).expect("a set of integers");
    let len = set.len;
    entry.splice(set.span(index..index + 1), []);
    set_len(entry, len - 1);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn behaves_as_a_sorted_vector_at_every_width() {
        let mut random = fastrand::Rng::with_seed(13);
        for bits in 1..=64 {
            let middle = [0, i64::MIN, i64::MAX, random.i64(..)][bits % 4];
            let mut draw = || middle.saturating_add(random.i64(..) >> (64 - bits) >> random.u8(..4));
            let mut entry = Entry::plain(b"key", &[]);
            let mut model = Vec::new();
            for step in 0..400 {
                let number =
                    if step % 5 == 4 && !model.is_empty() { model[step % model.len()] } else { draw() };
                let place = Integers::of(&entry).unwrap().find(number);
                assert_eq!(place, model.binary_search(&number));
                match place {
                    Ok(index) => {
                        remove(&mut entry, index);
                        model.remove(index);
                    }
                    Err(index) => {
                        insert(&mut entry, index, number);
                        model.insert(index, number);
                    }
                }
            }
            let set = Integers::of(&entry).unwrap();
            assert!(set.iter().eq(model.iter().copied()));
            for (count, keeps_members) in [(3, true), (3, false), (200, true), (200, false)] {
                let mut numbers: Vec<_> =
                    (0..count).map(|_| draw()).chain(set.iter().step_by(7).take(count)).collect();
                numbers.sort_unstable();
                numbers.dedup();
                let mut expected = numbers.clone();
                expected.retain(|number| model.contains(number) == keeps_members);
                set.filter(&mut numbers, keeps_members);
                assert_eq!(numbers, expected);
            }
        }
    }
}
