//! How data lies in memory. The keyspace's `unsafe` is all here, behind safe types.
//!
//! Nothing in this module is `Send`: blocks go back to the pool of the thread that made them.
#![allow(unsafe_code)]

mod entry;
mod pool;
mod scored;
mod slots;
mod used;

pub use entry::Entry;
pub use pool::{chunk_addresses, hole_bytes, is_in_thin_page, pooled_bytes, release_idle_pages};
pub use scored::ScoredMembers;
pub use slots::Slots;
pub use used::used_bytes;
