//! Streams, which have no plain encoding: their nodes are saved as listpacks.
//!
//! ```text
//! stream:   | nodes | length | last id | first id* | max deleted id* | entries added* | groups |
//! node:     | base id | listpack: live, deleted, name count, names, 0, entries |
//! entry:    | flags | id less the base: 2 items | values, or a count and fields | item count |
//! group:    | name | last id | entries read* | pending: id, time, count | consumers |
//! consumer: | name | seen time | active time** | ids of its pending entries |
//! ```
//!
//! Type 19 added the parts marked `*`, and type 21 the one marked `**`.

mod read;
mod write;

pub use read::read_stream;
pub use write::{needs_counters, write_stream};

/// An entry's flags.
const DELETED: i64 = 1;
const SHARES_NAMES: i64 = 2;
