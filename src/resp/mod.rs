//! The wire protocol: requests parsed without copying, replies written in RESP2 or RESP3.
//!
//! Every command in the server is a *frame*: one canonical array of bulk strings. Inline commands
//! and calls from scripts are encoded into frames first, so a command that logs as itself is copied
//! to the log exactly as it is held.

mod args;
mod fields;
mod inline;
pub mod number;
mod reply;
mod request;

pub use args::{ArgList, Args, Frame, encode, encode_bulk, encode_count};
pub use fields::Fields;
pub use inline::{parse_inline, quote, split_words};
pub use reply::{Mark, Protocol, Reply, Written};
pub use request::{Batch, Limits, Progress, ProtocolError};
