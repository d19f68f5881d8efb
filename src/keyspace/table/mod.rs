//! The hash table behind databases and large hashes, sets and sorted sets.
//!
//! It is extendible hashing: a directory maps the top bits of a hash to a [`Segment`] of at most
//! about a thousand slots. Segments grow, split and merge one at a time, so no step's cost depends
//! on the size of the table. Each segment also knows its soonest expiry, which lets expired keys
//! be found without a second table.
//!
//! Within a segment, entries are placed by the next bits of the hash. So the whole table is in the
//! order of its hashes whatever its shape, and a scan's cursor is simply a hash.

mod directory;
mod expiring;
mod segment;
#[cfg(test)]
mod tests;

pub use directory::{Place, Table};
pub use expiring::{Sweeper, random_expiring};
