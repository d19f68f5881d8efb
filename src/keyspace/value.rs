//! An entry, seen as whichever type it has.

use super::{Entry, Hash, Kind, List, Set, SortedSet, Stream, Text, Typed};

#[derive(Clone, Copy)]
pub enum Value<'a> {
    String(&'a Text),
    List(&'a List),
    Hash(&'a Hash),
    Set(&'a Set),
    SortedSet(&'a SortedSet),
    Stream(&'a Stream),
}

impl<'a> Value<'a> {
    #[inline]
    pub fn of(entry: &'a Entry) -> Self {
        use ref_cast::RefCast;
        match entry.kind() {
            Kind::String => Self::String(RefCast::ref_cast(entry)),
            Kind::List => Self::List(RefCast::ref_cast(entry)),
            Kind::Hash => Self::Hash(RefCast::ref_cast(entry)),
            Kind::Set => Self::Set(RefCast::ref_cast(entry)),
            Kind::SortedSet => Self::SortedSet(RefCast::ref_cast(entry)),
            Kind::Stream => Self::Stream(RefCast::ref_cast(entry)),
        }
    }

    pub fn encoding(self) -> &'static str {
        match self {
            Self::String(value) => value.encoding(),
            Self::List(value) => value.encoding(),
            Self::Hash(value) => value.encoding(),
            Self::Set(value) => value.encoding(),
            Self::SortedSet(value) => value.encoding(),
            Self::Stream(value) => value.encoding(),
        }
    }
}
