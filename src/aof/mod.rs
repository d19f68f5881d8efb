//! The append-only log: writing it, rewriting it, reading it back and repairing it.
//!
//! A log is an optional RDB preamble followed by commands. With checksums on, each batch of
//! commands is headed by a [`header`] line, which Redis 7 skips as a comment.
//!
//! | part | job |
//! |---|---|
//! | [`log`] | the running log: appends, syncs, faults and the rewrite |
//! | [`base`] | what a rewrite's child writes |
//! | [`scan`] | reads a log, and tells a crash's tail from damage |
//! | [`replay`], [`unsettled`] | runs a log's commands, and readies the file for more |
//! | [`marks`], [`fields`] | which writes a file holds, and the fields that say so |
//! | [`record`] | how far a log was once synced |
//! | [`space`] | what is written ahead of the batches, for quicker syncs |
//! | [`temp`], [`probe`] | temp files, and what the file system can do |

pub mod appender;
pub mod base;
mod base_commands;
pub mod fields;
#[cfg(any(test, fuzzing))]
mod fuzz;
pub mod header;
mod log;
pub mod marks;
pub mod probe;
mod record;
pub mod replay;
pub mod scan;
pub mod space;
mod temp;
mod unsettled;

pub use self::log::{Imported, Left, Log, Settings, Written, newest_replaced_marks};
#[cfg(any(test, fuzzing))]
pub use fuzz::read_every_way;
pub use temp::{Temp, remove_stale_beside};
pub use unsettled::{Unsettled, write_again};
