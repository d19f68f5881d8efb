//! Replication, on Redis's own protocol, as two state machines. They have no socket and no clock: the caller
//! gives them bytes and the time, and takes bytes and [`Event`]s.
//!
//! | part | job |
//! |---|---|
//! | [`stream`], [`backlog`] | the history that both work on, and its recent bytes, kept once for all replicas |
//! | [`bookmark`] | the place in that history from which a server starts |
//! | [`peer`], [`primary`], [`full_sync`], [`feed`] | taking replicas on, and giving them snapshots and the stream |
//! | [`quorum`] | which writes enough replicas have, for the reply gate |
//! | [`replica`], [`handshake`] | reaching a primary, and taking its snapshot and its stream |
//! | [`failover`] | handing the primary's part to a replica |
//! | [`node`], [`serving`], [`following`] | [`Replication`], which holds all these: its role, and each of its sides |
//! | [`report`] | INFO and ROLE |

mod backlog;
mod bookmark;
mod event;
mod failover;
mod feed;
mod following;
mod full_sync;
mod handshake;
mod node;
mod peer;
mod primary;
mod quorum;
mod replica;
mod report;
mod serving;
mod stream;
#[cfg(test)]
mod tests;

pub use bookmark::MOST_BOOKMARK_BYTES;
pub use event::{Event, Snapshot};
pub use failover::Failover;
pub use feed::Contact;
pub use full_sync::Piece;
pub use handshake::{Agreed, END_MARK_BYTES, Handshake, Start};
pub use node::Replication;
pub use peer::Filter;
pub use replica::{ACKNOWLEDGE_EVERY, Unit};
