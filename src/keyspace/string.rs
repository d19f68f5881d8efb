//! Strings. Short ones are inline; long ones are boxed, so that renaming or expiring one is cheap.

use ref_cast::RefCast;

use super::{Entry, Kind, Large, Typed, UnixMillis};
use crate::resp::number::parse_i64;

const LONGEST_INLINE: usize = 7 << 10;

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
        entry.set_large(Large::String(value.to_vec()));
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
        entry.set_large(Large::String(value.to_vec()));
        old
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        match self.0.large() {
            Some(Large::String(bytes)) => bytes,
            _ => self.0.value(),
        }
    }

    /// Replaces the value and keeps the expiry.
    #[inline]
    pub fn set(&mut self, value: &[u8]) {
        let expiry = self.0.expiry();
        Self::overwrite(&mut self.0, value, expiry);
    }

    /// The bytes, to change in place, padded with zeros to at least `len`.
    pub fn padded_to(&mut self, len: usize) -> &mut [u8] {
        if self.0.large().is_none() {
            let old = self.0.value().len();
            if len <= LONGEST_INLINE {
                return self.0.splice(old..old, [&[0; LONGEST_INLINE][..len.saturating_sub(old)]]);
            }
            self.0.set_large(Large::String(self.0.value().to_vec()));
        }
        let Some(Large::String(bytes)) = self.0.large_mut() else { unreachable!("a long string is boxed") };
        if len > bytes.capacity() {
            bytes.reserve_exact(len + len / 8 - bytes.len());
        }
        bytes.resize(len.max(bytes.len()), 0);
        bytes
    }
}
