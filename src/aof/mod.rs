//! The append-only log: writing it, rewriting it, reading it back and repairing it.
//!
//! A log is an optional RDB preamble followed by commands. With checksums on, each batch of
//! commands is headed by a [`header`] line, which Redis 7 skips as a comment.
//!
//! | part | job |
//! |---|---|
//! | [`log`] | the running log: appends, syncs, faults and the parent's side of a rewrite |
//! | [`base`] | the child's side of a rewrite |
//! | [`scan`] | reads a log, and tells a crash's tail from damage |
//! | [`recovery`] | decides at start-up which file holds the data, and loads it |
//! | [`check`] | the reports and repairs of `aofd-check` |

mod appender;
mod base;
mod base_commands;
mod check;
#[cfg(any(test, fuzzing))]
mod fuzz;
mod header;
mod log;
mod recovery;
mod replay;
mod scan;
#[cfg(test)]
mod simulation;
mod temp;

pub use self::log::{Log, Now};
pub use check::Request as CheckRequest;
#[cfg(any(test, fuzzing))]
pub use fuzz::read_every_way;
pub use recovery::{Progress, Refusal, load_file, recover};
pub use temp::Temp;
