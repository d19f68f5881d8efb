//! What each type of value offers, as a view of an entry.

use super::{Entry, Kind, Packer};

/// An entry seen as one type. An entry with no value bytes is an empty value of its kind.
pub trait Typed: ref_cast::RefCast<From = Entry> {
    const KIND: Kind;

    /// Whether nothing is left, so that the key must go.
    fn is_spent(&self) -> bool;

    /// The nearest of Redis's names for how the value is stored.
    fn encoding(&self) -> &'static str;

    #[inline]
    fn of(entry: &Entry) -> Option<&Self> {
        (entry.kind() == Self::KIND).then(|| Self::ref_cast(entry))
    }

    #[inline]
    fn of_mut(entry: &mut Entry) -> Option<&mut Self> {
        (entry.kind() == Self::KIND).then(|| Self::ref_cast_mut(entry))
    }

    /// A new entry for `key`, filled by `fill`, or `None` if it was left with nothing.
    fn build<R>(key: &[u8], fill: impl FnOnce(&mut Self) -> R) -> (Option<Entry>, R) {
        let mut entry = Entry::new(Self::KIND, key, &[], None);
        let result = fill(Self::ref_cast_mut(&mut entry));
        ((!Self::ref_cast(&entry).is_spent()).then_some(entry), result)
    }
}

/// A collection that can be made from many items at once, as a snapshot has them. Those of a hash or a
/// sorted set come in pairs.
pub trait Fill: Typed {
    /// Makes room in a full packer.
    fn drain(&mut self, items: &mut Packer);

    /// Becomes all that the packer was given. False if a member was given twice.
    fn fill(&mut self, items: &mut Packer) -> bool;
}
