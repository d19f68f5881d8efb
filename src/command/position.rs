//! A place in the stream of effects.

/// The number of a batch. The default is before everything, so what has seen only that never waits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position(u64);

impl Position {
    /// The data that the server started with.
    pub const LOADED: Self = Self(1);
    pub const LAST: Self = Self(u64::MAX);

    #[inline]
    pub(super) fn next(self) -> Self {
        Self(self.0 + 1)
    }

    pub fn previous(self) -> Self {
        Self(self.0.saturating_sub(1))
    }
}
