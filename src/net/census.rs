//! Figures over all the connections, for INFO, at a cost that does not grow with their number.

use super::connection::Role;
use super::connections::Connections;
use crate::slot::Slot;

/// With more connections than this, the figures are those of the last review.
pub const MOST_COUNTED_AFRESH: usize = 256;

/// In bytes.
#[derive(Clone, Copy, Default)]
pub struct Census {
    pub largest_input: usize,
    pub largest_output: usize,
    pub client_memory: usize,
    pub replica_memory: usize,
}

impl Census {
    /// Each connection also uses some memory `elsewhere`.
    pub(super) fn of(connections: &Connections, elsewhere: impl Fn(Slot) -> usize) -> Self {
        let mut census = Self::default();
        for (slot, connection) in connections.iter() {
            census.largest_input = census.largest_input.max(connection.input().capacity());
            census.largest_output = census.largest_output.max(connection.output().unsent_bytes());
            let memory = connection.memory_bytes() + elsewhere(slot);
            match connection.role() {
                Role::Replica => census.replica_memory += memory,
                Role::Ordinary | Role::Primary => census.client_memory += memory,
            }
        }
        census
    }
}
