//! The data: numbered databases of keys, each with a typed value and perhaps an expiry.
//!
//! Small collections are [`packed`] into their key's own allocation; larger ones are boxed. This
//! module stores expiries and finds the keys that are due. Whether they may be removed yet, and who
//! hears of it, is decided in `command`.

mod batched;
mod chunks;
mod compaction;
mod databases;
mod db;
mod eviction;
mod footprint;
mod garbage;
mod hash;
mod integers;
mod item;
mod key;
mod kind;
mod large;
mod libraries;
mod list;
mod members;
mod packed;
mod packed_expiries;
mod packer;
mod rank_tree;
mod set;
mod storage;
pub mod stream;
mod string;
mod table;
mod time;
mod timed_fields;
mod typed;
mod usage;
mod value;
mod zset;

pub use chunks::End;
pub use databases::Keyspace;
pub use db::{Db, DbIndex};
pub use footprint::{footprint, has_room_for};
pub use garbage::Garbage;
pub use hash::Hash;
pub use item::Item;
pub use key::{Key, KeyHash};
pub use kind::Kind;
pub use large::Large;
pub use libraries::{Libraries, library_name};
pub use list::List;
pub use members::Members;
pub use packer::Packer;
pub use set::Set;
pub use storage::{Entry, chunk_addresses, hole_bytes, used_bytes};
pub use stream::Stream;
pub use string::Text;
pub use table::Place;
pub use time::{Now, UnixMillis};
pub use typed::{Fill, Typed};
pub use usage::{LastUse, Usage};
pub use value::Value;
pub use zset::SortedSet;
