//! Redis's snapshot format, over `Read` and `Write`.
//!
//! ```text
//! | REDIS0009 | aux fields | for each database: selector, sizes, keys | end marker | CRC-64 |
//! ```
//!
//! Writing uses the oldest version that can hold the data, and only encodings of that version, which
//! every Redis and Valkey reads. Reading takes every encoding they have ever written.
//! A file with a checksum is also divided into [`blocks`], from which [`salvage`] takes what is intact.
//! A large one ends with a page of [`parity`].

mod blocks;
mod compact;
mod digest;
mod format;
mod libraries;
mod load;
mod lzf;
mod module;
pub mod parity;
mod payload;
mod read_value;
mod reader;
mod records;
mod salvage;
mod save;
mod stream;
#[cfg(test)]
mod tests;
mod timed_hash;
mod verify;
mod write_value;
mod writer;

pub use digest::{digest, digest_of_key};
pub use format::{ENDING_BYTES, Error, Fault, NEWEST_USUAL, SIGNATURE_BYTES, is_snapshot};
pub use libraries::{dump_libraries, restore_libraries};
pub use load::{load, rehearse};
pub use payload::{PayloadError, dump, dump_stream, restore};
pub use records::{Loaded, Records};
pub use salvage::{Blocks, Loss, Salvaged};
pub use save::{Options, save};
pub use verify::{find_flipped_bit, is_damaged};
