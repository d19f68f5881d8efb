//! Refuses a command that asks for more memory than can be had.

use std::alloc::{Layout, handle_alloc_error};

use crate::command::{Error, Expiry, Result, Store};
use crate::keyspace::{Entry, Item, footprint, has_room_for};

/// What becomes of a command that finds no memory.
#[derive(Clone, Copy, PartialEq)]
pub enum Shortage {
    Refused,
    /// The command is from a log or a primary. To pass over it would lose a write in silence.
    Fatal,
}

impl Shortage {
    #[inline]
    pub fn in_store(store: &Store) -> Self {
        if store.expiry == Expiry::Ignored { Self::Fatal } else { Self::Refused }
    }

    /// The error for an allocation that has failed.
    #[cold]
    pub fn error(self, bytes: usize) -> Error {
        if self == Self::Fatal {
            handle_alloc_error(Layout::array::<u8>(bytes).unwrap_or(Layout::new::<u8>()));
        }
        Error::fixed("ERR Insufficient memory, failed allocating what the command needs")
    }

    /// To be called before work whose allocations cannot fail, with about what they add up to.
    #[inline]
    pub fn foresee(self, bytes: usize) -> Result<()> {
        if self == Self::Fatal || has_room_for(bytes) { Ok(()) } else { Err(self.error(bytes)) }
    }

    /// As [`foresee`](Self::foresee), for this many copies of a key.
    pub fn foresee_copies(self, entry: &Entry, copies: usize) -> Result<()> {
        self.foresee(footprint(entry, usize::MAX) * copies)
    }

    /// As [`foresee`](Self::foresee), for a collection of these members.
    pub fn foresee_members<'a>(self, members: impl Iterator<Item = Item<'a>>) -> Result<()> {
        /// An entry's header, its slot, and its place in a tree.
        const BYTES_EACH: usize = 64;
        self.foresee(members.map(|member| member.weight() + BYTES_EACH).sum())
    }

    /// As [`foresee`](Self::foresee), for the lists and tables with which this many members are combined.
    #[inline]
    pub fn foresee_combining(self, members: usize) -> Result<()> {
        const BYTES_EACH: usize = 128;
        self.foresee(members.saturating_mul(BYTES_EACH))
    }

    #[inline]
    pub fn reserve<T>(self, items: &mut Vec<T>, more: usize) -> Result<()> {
        items.try_reserve(more).map_err(|_| self.error(more.saturating_mul(size_of::<T>())))
    }
}
