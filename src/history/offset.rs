//! A place in a replication stream.

/// How many bytes of a history come before some place in it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Offset(pub u64);
