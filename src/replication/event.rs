//! What replication needs done in the world.

use std::io;
use std::sync::Arc;

use super::handshake::Handshake;
use crate::config::Endpoint;
use crate::slot::Slot;

/// A snapshot that is being sent to replicas.
pub trait Snapshot: Send + Sync {
    fn size(&self) -> u64;

    /// Up to `most` bytes from `start` on.
    fn read(&self, start: u64, most: u64) -> io::Result<Vec<u8>>;
}

pub enum Event {
    Send(Slot, Vec<u8>),
    Close(Slot),
    /// Close the connection once it has been sent all.
    Finish(Slot),
    /// Connect to a primary, and carry the bytes of this handshake.
    Dial(Endpoint, Box<Handshake>),
    /// Take the role of this server's replica, or with `None` of a primary.
    Follow(Option<Endpoint>),
    /// Drop this where a delay does no harm.
    Release(Arc<dyn Snapshot>),
}
