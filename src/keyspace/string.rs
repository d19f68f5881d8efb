//! Strings. Short ones are inline; long ones are boxed, so that renaming or expiring one is cheap.

use std::collections::TryReserveError;

use ref_cast::RefCast;

use super::{Entry, Kind, Large, Typed, UnixMillis};
use crate::resp::number::parse_i64;

const LONGEST_INLINE: usize = 7 << 10;
/// A shorter string is read again in less time than a box is worth.
const SHORTEST_WITH_MEMO: usize = 128;

#[derive(RefCast)]
#[repr(transparent)]
pub struct Text(Entry);

impl Typed for Text {
    const KIND: Kind = Kind::String;

    fn is_spent(&self) -> bool {
        false
    }

    fn encoding(&self) -> &'static str {
        match self.bytes() {
            bytes if parse_i64(bytes).is_some() => "int",
            bytes if bytes.len() <= 44 => "embstr",
            _ => "raw",
        }
    }
}

impl Text {
    #[inline]
    pub fn entry(key: &[u8], value: &[u8], expiry: Option<UnixMillis>) -> Entry {
        if value.len() <= LONGEST_INLINE {
            return Entry::new(Kind::String, key, value, expiry);
        }
        let mut entry = Entry::new(Kind::String, key, &[], expiry);
        entry.set_large(Large::String(value.to_vec(), None));
        entry
    }

    /// As [`entry`](Self::entry), with no copy of a long value.
    pub fn entry_owning(key: &[u8], value: Vec<u8>) -> Entry {
        if value.len() <= LONGEST_INLINE {
            return Self::entry(key, &value, None);
        }
        let mut entry = Self::entry(key, &[], None);
        entry.set_large(Large::String(value, None));
        entry
    }

    /// Makes an entry of any kind this string. Returns the large value it had, if any.
    #[inline(always)]
    pub(super) fn overwrite(
        entry: &mut Entry,
        value: &[u8],
        expiry: Option<UnixMillis>,
    ) -> Option<Box<Large>> {
        if value.len() <= LONGEST_INLINE {
            entry.reset(Kind::String, value, expiry)
        } else {
            Self::overwrite_with_long(entry, value, expiry)
        }
    }

    #[inline(never)]
    fn overwrite_with_long(
        entry: &mut Entry,
        value: &[u8],
        expiry: Option<UnixMillis>,
    ) -> Option<Box<Large>> {
        let old = entry.reset(Kind::String, &[], expiry);
        entry.set_large(Large::String(value.to_vec(), None));
        old
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        match self.0.large() {
            Some(Large::String(bytes, _)) => bytes,
            _ => self.0.value(),
        }
    }

    /// Replaces the value and keeps the expiry.
    #[inline]
    pub fn set(&mut self, value: &[u8]) {
        let expiry = self.0.expiry();
        Self::overwrite(&mut self.0, value, expiry);
    }

    /// A number that a reader has worked out from the bytes, if they have not changed since.
    #[inline]
    pub fn memo(&self) -> Option<i64> {
        if let Some(Large::String(_, memo)) = self.0.large() { *memo } else { None }
    }

    pub fn keep_memo(&mut self, memo: i64) {
        if self.bytes().len() >= SHORTEST_WITH_MEMO {
            *self.boxed().1 = Some(memo);
        }
    }

    #[inline]
    fn boxed(&mut self) -> (&mut Vec<u8>, &mut Option<i64>) {
        if self.0.large().is_none() {
            self.0.set_large(Large::String(self.0.value().to_vec(), None));
        }
        let Some(Large::String(bytes, memo)) = self.0.large_mut() else { unreachable!("it was boxed") };
        (bytes, memo)
    }

    /// The bytes, to change in place.
    #[inline]
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        if self.0.large().is_none() {
            return self.0.value_mut();
        }
        let (bytes, memo) = self.boxed();
        *memo = None;
        bytes
    }

    /// Pads the string with zeros to at least `len`, or else leaves it as it was.
    #[inline]
    pub fn pad_to(&mut self, len: usize) -> Result<(), TryReserveError> {
        let old = self.bytes().len();
        if len <= old {
            return Ok(());
        } else if len <= LONGEST_INLINE && self.0.large().is_none() {
            self.0.splice(old..old, [&[0; LONGEST_INLINE][..len - old]]);
            return Ok(());
        }
        let (bytes, memo) = self.boxed();
        if len > bytes.capacity() {
            bytes.try_reserve_exact(len + len / 8 - old).or_else(|_| bytes.try_reserve_exact(len - old))?;
        }
        bytes.resize(len, 0);
        *memo = None;
        Ok(())
    }
}
