//! Replication, on Redis's own protocol, as two state machines. They have no socket and no clock: the caller
//! gives them bytes and the time, and takes bytes and [`Event`]s.
//!
//! | part | job |
//! |---|---|
//! | [`stream`], [`backlog`] | the history that both work on, and its recent bytes, kept once for all replicas |
//! | [`primary`], [`feed`] | taking replicas on, and giving them snapshots and the stream |
//! | [`replica`], [`handshake`] | reaching a primary, and taking its snapshot and its stream |
//! | [`node`] | [`Replication`], which holds both and changes role |
//! | [`report`] | INFO and ROLE |

mod backlog;
mod event;
mod feed;
mod handshake;
mod node;
mod primary;
mod replica;
mod report;
mod stream;
#[cfg(test)]
mod tests;

pub use event::{Event, Snapshot};
pub use feed::Contact;
pub use handshake::{Agreed, Handshake, Start};
pub use node::Replication;
pub use replica::{ACKNOWLEDGE_EVERY, Unit};
