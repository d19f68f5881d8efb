//! A place in the stream of effects.

/// The number of a batch. The default is before every effect.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position(u64);

impl Position {
    #[inline]
    pub(super) fn next(self) -> Self {
        Self(self.0 + 1)
    }
}
