//! Items that are gathered outside any entry, so that a collection can be made of them in one step.
//!
//! They are kept in [`packed`] form until they are too many for that, and then become members.

use super::packed::{self, Items, LONGEST_MEMBER};
use super::{Entry, Item, Key};

#[derive(Default)]
pub struct Packer {
    bytes: Vec<u8>,
    count: usize,
    longest: usize,
    /// The last score, and whether any was not above the one before it.
    pub(super) last_score: Option<f64>,
    pub(super) may_be_unordered: bool,
    /// What the earlier items have become.
    pub(super) members: Vec<Entry>,
}

impl Packer {
    pub(super) fn with_capacity(bytes: usize) -> Self {
        // An item's head is written whole before it is cut to its length.
        Self { bytes: Vec::with_capacity(bytes + 16), ..Self::default() }
    }

    #[inline(always)]
    pub fn push(&mut self, item: Item) {
        self.push_verbatim(item.canonical());
    }

    #[inline(always)]
    pub(super) fn push_verbatim(&mut self, item: Item) {
        packed::encode(&mut self.bytes, item);
        self.count += 1;
        if let Item::Bytes(bytes) = item {
            self.longest = self.longest.max(bytes.len());
        }
    }

    /// Whether it holds more than the largest packed collection, and no half of a pair.
    #[inline]
    pub fn is_full(&self) -> bool {
        (self.count > 1024 || self.bytes.len() >= 128 << 10) && self.count.is_multiple_of(2)
    }

    pub fn clear(&mut self) {
        self.clear_items();
        self.last_score = None;
        self.may_be_unordered = false;
        self.members = Vec::new();
    }

    pub(super) fn clear_items(&mut self) {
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

    /// Turns the items into members. `member` takes those of one.
    #[inline(always)]
    pub(super) fn spill(&mut self, member: impl Fn(&mut Items) -> Option<Entry>) {
        let mut items = Items::bare(&self.bytes);
        while let Some(entry) = member(&mut items) {
            self.members.push(entry);
        }
        self.clear_items();
    }

    /// Whether all that was gathered suits a packed collection of up to `most` items.
    pub(super) fn is_within(&self, most: usize) -> bool {
        self.members.is_empty() && self.count <= most && self.longest <= LONGEST_MEMBER
    }

    /// Makes the items the value of an empty `entry`, unless two members, each `width` items long, have
    /// one name. Returns whether it did.
    #[inline]
    pub(super) fn pack_into(&self, entry: &mut Entry, width: usize) -> bool {
        const WORDS: usize = 256;
        let mut items = self.items();
        let mut marks = [0u64; WORDS];
        let mut start = 0;
        while let Some(name) = items.next() {
            let hash = match name {
                Item::Bytes(bytes) => Key::new(bytes).hash.0 as usize,
                Item::Integer(number) => Key::new(&number.to_ne_bytes()).hash.0 as usize,
            };
            let word = &mut marks[hash / 64 % WORDS];
            let bit = 1 << (hash % 64);
            if *word & bit != 0 && Items::bare(&self.bytes[..start]).seek(name, width).is_some() {
                return false;
            }
            *word |= bit;
            start = items.pass(width - 1);
        }
        packed::append(entry, self.count, &self.bytes);
        true
    }
}
