//! The name by which every part knows a client.

/// Where a client is kept. Unlike its id, a slot is used again.
///
/// A client is never removed in the middle of a turn. It is marked, and reaped at the turn's end,
/// so a slot that a handler holds stays valid.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot(pub usize);
