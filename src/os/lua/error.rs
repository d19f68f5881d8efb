//! How a function that Lua has called fails.

use std::fmt::Display;

pub type Result<T> = std::result::Result<T, Error>;

/// Boxed, so that a `Result` fits in registers.
#[derive(Debug)]
pub struct Error(pub(super) Box<Failure>);

#[derive(Debug)]
pub(super) enum Failure {
    /// Lua puts the caller's line before it.
    Message(String),
    /// About the argument with this index.
    Argument(usize, String),
    /// The value on top of the stack is the error.
    Raise,
    /// The same, and no message handler sees it.
    Abort,
}

impl Error {
    #[cold]
    pub fn message(text: impl Display) -> Self {
        Self(Box::new(Failure::Message(text.to_string())))
    }

    #[cold]
    pub fn argument(index: usize, problem: impl Display) -> Self {
        Self(Box::new(Failure::Argument(index, problem.to_string())))
    }

    #[cold]
    pub fn out_of_memory() -> Self {
        Self::message("not enough memory")
    }

    pub fn text(&self) -> &str {
        match &*self.0 {
            Failure::Message(text) | Failure::Argument(_, text) => text,
            Failure::Raise | Failure::Abort => "the script was stopped",
        }
    }
}

#[cold]
pub fn fail<T>(text: impl Display) -> Result<T> {
    Err(Error::message(text))
}
