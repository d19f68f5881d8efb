//! The types that a value can have.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    String,
    List,
    Hash,
    Set,
    SortedSet,
    Stream,
}

impl Kind {
    /// In the order of declaration: entries store the index.
    pub const ALL: [Self; 6] =
        [Self::String, Self::List, Self::Hash, Self::Set, Self::SortedSet, Self::Stream];

    pub fn vanishes_when_empty(self) -> bool {
        matches!(self, Self::List | Self::Hash | Self::Set | Self::SortedSet)
    }

    /// As TYPE gives it.
    pub fn name(self) -> &'static str {
        match self {
            Self::String => "string",
            Self::List => "list",
            Self::Hash => "hash",
            Self::Set => "set",
            Self::SortedSet => "zset",
            Self::Stream => "stream",
        }
    }
}
