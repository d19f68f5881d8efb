//! The id of a stream entry: a time in milliseconds, and a sequence number within it.

use std::ops::Deref;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id {
    pub millis: u64,
    pub sequence: u64,
}

impl Id {
    /// No entry has it, so it also stands for "none".
    pub const ZERO: Self = Self::new(0, 0);
    pub const MAX: Self = Self::new(u64::MAX, u64::MAX);

    pub const fn new(millis: u64, sequence: u64) -> Self {
        Self { millis, sequence }
    }

    pub fn from_number(number: u128) -> Self {
        Self::new((number >> 64) as u64, number as u64)
    }

    /// A number that sorts as the id does.
    pub fn number(self) -> u128 {
        u128::from(self.millis) << 64 | u128::from(self.sequence)
    }

    pub fn next(self) -> Option<Self> {
        self.number().checked_add(1).map(Self::from_number)
    }

    pub fn previous(self) -> Option<Self> {
        self.number().checked_sub(1).map(Self::from_number)
    }

    pub fn text(self) -> IdText {
        let mut text = IdText { bytes: [0; LONGEST_TEXT], len: 0 };
        text.push(itoa::Buffer::new().format(self.millis));
        text.push("-");
        text.push(itoa::Buffer::new().format(self.sequence));
        text
    }
}

const LONGEST_TEXT: usize = 20 + 1 + 20;

/// An id as `millis-sequence`, without an allocation.
#[derive(Clone, Copy)]
pub struct IdText {
    bytes: [u8; LONGEST_TEXT],
    len: usize,
}

impl IdText {
    fn push(&mut self, part: &str) {
        self.bytes[self.len..][..part.len()].copy_from_slice(part.as_bytes());
        self.len += part.len();
    }
}

impl Deref for IdText {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}

impl AsRef<[u8]> for IdText {
    fn as_ref(&self) -> &[u8] {
        self
    }
}
