//! Streams: [`Entries`] packed into nodes of an ordered map, and the [`Group`]s that read them.
//!
//! Unlike other collections, a stream keeps its key when its last entry goes.

mod contents;
mod entries;
mod group;
mod id;
mod node;
#[cfg(test)]
mod tests;

use std::ops::{Deref, DerefMut};

use ref_cast::RefCast;

pub use contents::Contents;
pub use entries::{Counters, Entries, Keep, Precision};
pub use group::{Consumer, Delivery, Group, Pending, Progress};
pub use id::Id;
pub use node::{Node, Record, weight};

use super::{Entry, Kind, Large, Typed};

pub const ALL_IDS: std::ops::RangeInclusive<Id> = Id::ZERO..=Id::MAX;

/// It comes to exist when its [`Contents`] are first borrowed for a change.
#[derive(RefCast)]
#[repr(transparent)]
pub struct Stream(Entry);

impl Typed for Stream {
    const KIND: Kind = Kind::Stream;

    fn is_spent(&self) -> bool {
        self.0.large().is_none()
    }

    fn encoding(&self) -> &'static str {
        "stream"
    }
}

impl Deref for Stream {
    type Target = Contents;

    #[inline]
    fn deref(&self) -> &Contents {
        match self.0.large() {
            Some(Large::Stream(contents)) => contents,
            _ => const { &Contents::EMPTY },
        }
    }
}

impl DerefMut for Stream {
    #[inline]
    fn deref_mut(&mut self) -> &mut Contents {
        if self.is_spent() {
            self.0.set_large(Large::Stream(Box::new(Contents::EMPTY)));
        }
        let Some(Large::Stream(contents)) = self.0.large_mut() else { unreachable!("the stream was boxed") };
        contents
    }
}
