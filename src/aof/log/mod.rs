//! The running log: a state machine that the loop feeds with batches and with time.
//!
//! It never blocks on a sync. Its one promise is [`Log::safe`]: every effect up to that position
//! is in the kernel's hands, or on the disk under `always`.
//!
//! | part | job |
//! |---|---|
//! | [`rewrite`], [`buffer`] | makes a new file, from the fork to the rename |
//! | [`predecessor`], [`replaced`] | the file that it replaces, and the old ones that are kept |
//! | [`state`], [`settings`], [`flight`] | what the log knows |
//! | [`fault`] | what happens when the disk says no |
//! | [`adopt`] | takes up a file, and leaves one |
//! | [`mod@write`] | gets batches into the file, by way of a worker when the loop might be held up |
//! | [`sync`], [`standby`] | decides when to sync, also when the loop cannot, and checks that the file is still the log |
//! | [`handover`] | goes on in the file that a rewrite has made |
//! | [`switch`], [`feed`] | switches the log on and off, and takes batches and time |

mod adopt;
mod buffer;
mod fault;
mod feed;
mod flight;
mod handover;
mod predecessor;
mod replaced;
mod rewrite;
mod settings;
mod standby;
mod state;
mod switch;
mod sync;
mod write;

pub use predecessor::Left;
pub use replaced::newest_marks as newest_replaced_marks;
pub use settings::Settings;
pub use state::{Imported, Log, Written};
