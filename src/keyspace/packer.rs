//! Items that are gathered outside any entry, in [`packed`] form, so that a collection can take many
//! at once.

use super::key::same;
use super::packed::{self, Items, LONGEST_MEMBER};
use super::{Entry, Key};

#[derive(Default)]
pub struct Packer {
    bytes: Vec<u8>,
    count: usize,
    longest: usize,
}

impl Packer {
    #[inline(always)]
    pub fn push(&mut self, item: &[u8]) {
        packed::encode(&mut self.bytes, item);
        self.count += 1;
        self.longest = self.longest.max(item.len());
    }

    /// Whether it holds as much as the largest packed collection, and no half of a pair.
    #[inline]
    pub fn is_full(&self) -> bool {
        (self.count >= 1024 || self.bytes.len() >= 128 << 10) && self.count.is_multiple_of(2)
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.count = 0;
        self.longest = 0;
    }

    pub(super) fn len(&self) -> usize {
        self.count
    }

    pub(super) fn items(&self) -> Items<'_> {
        Items::bare(&self.bytes)
    }

    pub(super) fn encoded(&self) -> &[u8] {
        &self.bytes
    }

    /// Makes the items the value of `entry`, if that is empty and they suit a packed collection of
    /// up to `most` members, each `width` items long. Returns whether it did.
    pub(super) fn adopt(&self, entry: &mut Entry, most: usize, width: usize) -> bool {
        let suits = entry.value().is_empty()
            && self.count <= most * width
            && self.longest <= LONGEST_MEMBER
            && self.has_distinct_names(width);
        if suits {
            packed::fill(entry, self.count, &self.bytes);
        }
        suits
    }

    fn has_distinct_names(&self, width: usize) -> bool {
        let mut items = self.items();
        let mut marks = [0u64; 32];
        for earlier in 0..self.count / width {
            let name = items.next().unwrap_or_default();
            items.pass(width - 1);
            let hash = Key::new(name).hash.0 as usize;
            let word = &mut marks[hash / 64 % 32];
            let bit = 1 << (hash % 64);
            if *word & bit != 0 && self.items().step_by(width).take(earlier).any(|other| same(other, name)) {
                return false;
            }
            *word |= bit;
        }
        true
    }
}
