//! An element of a collection: a string, which may be held as the integer that it spells.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};

use either::Either;

use super::key::same;
use crate::resp::number::{Digits, parse_i64};

/// Items are compared, ordered and hashed as their text, however they are held.
#[derive(Clone, Copy, Debug)]
pub enum Item<'a> {
    Bytes(&'a [u8]),
    Integer(i64),
}

impl<'a> Item<'a> {
    /// An integer if it spells one. Packed items are in this form.
    #[inline(always)]
    pub fn canonical(self) -> Self {
        match self {
            Self::Bytes(bytes @ [b'-' | b'0'..=b'9', ..]) => parse_i64(bytes).map_or(self, Self::Integer),
            _ => self,
        }
    }

    #[inline(always)]
    pub fn of(bytes: &'a [u8]) -> Self {
        Self::Bytes(bytes).canonical()
    }

    /// Equality, for two items that are canonical.
    #[inline(always)]
    pub fn is(self, other: Item) -> bool {
        match (self, other) {
            (Self::Bytes(a), Item::Bytes(b)) => same(a, b),
            (Self::Integer(a), Item::Integer(b)) => a == b,
            _ => false,
        }
    }

    #[inline]
    pub fn integer(self) -> Option<i64> {
        if let Self::Integer(number) = self.canonical() { Some(number) } else { None }
    }

    #[inline]
    pub fn text(&self) -> impl AsRef<[u8]> + use<'a> {
        match *self {
            Self::Bytes(bytes) => Either::Left(bytes),
            Self::Integer(number) => Either::Right(Digits::integer(number)),
        }
    }

    #[inline(always)]
    pub fn with_bytes<R>(self, read: impl FnOnce(&[u8]) -> R) -> R {
        let mut digits = itoa::Buffer::new();
        read(match self {
            Self::Bytes(bytes) => bytes,
            Self::Integer(number) => digits.format(number).as_bytes(),
        })
    }

    #[inline(always)]
    pub fn text_len(self) -> usize {
        match self {
            Self::Bytes(bytes) => bytes.len(),
            Self::Integer(number) => {
                (number.unsigned_abs() | 1).ilog10() as usize + 1 + usize::from(number < 0)
            }
        }
    }

    pub fn to_vec(self) -> Vec<u8> {
        self.with_bytes(<[u8]>::to_vec)
    }

    /// The most bytes that it takes when packed, apart from the head.
    #[inline(always)]
    pub fn weight(self) -> usize {
        match self {
            Self::Bytes(bytes) => bytes.len(),
            Self::Integer(_) => size_of::<i64>(),
        }
    }
}

impl<'a> From<&'a [u8]> for Item<'a> {
    #[inline(always)]
    fn from(bytes: &'a [u8]) -> Self {
        Self::Bytes(bytes)
    }
}

impl PartialEq for Item<'_> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        match (*self, *other) {
            (Self::Bytes(a), Self::Bytes(b)) => same(a, b),
            (a, b) => a.integer() == b.integer(),
        }
    }
}

impl Eq for Item<'_> {}

impl Ord for Item<'_> {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        self.with_bytes(|a| other.with_bytes(|b| a.cmp(b)))
    }
}

impl PartialOrd for Item<'_> {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for Item<'_> {
    #[inline]
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        match self.canonical() {
            Self::Bytes(bytes) => bytes.hash(hasher),
            Self::Integer(number) => number.hash(hasher),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::hash::{BuildHasher, RandomState};

    use super::*;

    #[test]
    fn an_item_is_its_text_however_it_is_held() {
        let texts = ["", "0", "-0", "07", "7", "10", "-3", "9223372036854775807", "9223372036854775808", "x"];
        let forms = |text: &'static str| [Item::Bytes(text.as_bytes()), Item::of(text.as_bytes())];
        let hasher = RandomState::new();
        for (a, b) in texts.into_iter().flat_map(|a| texts.map(|b| (a, b))) {
            for (x, y) in forms(a).into_iter().flat_map(|x| forms(b).map(|y| (x, y))) {
                assert_eq!((x.to_vec(), x.text_len()), (a.into(), a.len()));
                assert_eq!((x == y, x.cmp(&y)), (a == b, a.cmp(b)));
                assert!(a != b || hasher.hash_one(x) == hasher.hash_one(y));
            }
        }
    }
}
