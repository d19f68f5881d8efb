//! A client's share of a turn: its requests are read, lent out to be run, and taken back.

use std::time::Instant;

use super::Net;
use super::connection::Role;
use super::input::{Activity, Consumed, Input, Requests};
use crate::resp::{Batch, ProtocolError};
use crate::slot::Slot;

/// Why a connection must not be served again.
pub enum Ending {
    HungUp,
    PastQueryLimit,
    OutOfMemory,
}

impl Net {
    pub fn runnable_count(&self) -> usize {
        self.connections.runnable_count()
    }

    /// One at a time, so that the rest can still be attended to from inside a long script.
    pub fn next_runnable(&mut self) -> Option<Slot> {
        self.connections.next_runnable()
    }

    pub fn make_runnable(&mut self, slot: Slot) {
        self.connections.make_runnable(slot);
    }

    /// Reads from the socket, and lends out what may be run now.
    #[inline]
    pub fn receive(&mut self, slot: Slot, activity: Activity, now: Instant) -> Option<Requests> {
        let connection = &mut self.connections[slot];
        if connection.output.buffer.capacity() == 0 {
            connection.output.buffer = std::mem::take(&mut self.spare_output);
        }
        connection.input.receive(&mut connection.socket, &mut self.shared_input, activity, |bytes| {
            self.pacing.note_read(now - connection.heard);
            connection.active = now;
            connection.heard = now;
            self.traffic.bytes_in += bytes as u64;
            self.traffic.reads += 1;
            connection.bytes_in += bytes as u64;
            if connection.role == Role::Primary {
                self.traffic.replication_bytes_in += bytes as u64;
            }
        })
    }

    /// Fills `batch` with up to `most` frames from `start` on. Returns where they end, or `None` if none is whole.
    #[inline]
    pub fn parse(
        &mut self,
        slot: Slot,
        bytes: &[u8],
        start: usize,
        batch: &mut Batch,
        most: usize,
    ) -> Result<Option<usize>, ProtocolError> {
        let connection = &mut self.connections[slot];
        let limits = self.rules.request_limits(connection);
        connection.input.parse(bytes, start, limits, batch, most).map_err(|error| match error {
            ProtocolError::ArgumentCount if self.rules.is_stranger(connection) => {
                ProtocolError::BeforeAuth("multibulk")
            }
            ProtocolError::BulkLength if self.rules.is_stranger(connection) => {
                ProtocolError::BeforeAuth("bulk")
            }
            error => error,
        })
    }

    #[inline]
    pub fn take_back(&mut self, slot: Slot, requests: Requests, consumed: Consumed) {
        self.connections[slot].input.take_back(requests, consumed, &mut self.shared_input);
    }

    /// Gives the client another turn if it needs one. It has `queued` more bytes of requests elsewhere.
    pub fn after_serving(
        &mut self,
        slot: Slot,
        activity: Activity,
        queued: usize,
        is_paused: bool,
    ) -> Option<Ending> {
        if self.connections[slot].output.unsent_bytes() > 0 {
            self.connections.note_output(slot);
        }
        let connection = &self.connections[slot];
        let input = &connection.input;
        // A client that hangs up during a pause will send its write again, perhaps to another server.
        let gave_up = activity == Activity::Postponed
            && input.is_closing()
            && is_paused
            && connection.role != Role::Primary;
        if input.len() + queued > self.rules.query_limit(connection) {
            log::warn!(
                "Closing client {}: its requests are past client-query-buffer-limit.",
                connection.id()
            );
            self.traffic.query_limit_closes += 1;
            return Some(Ending::PastQueryLimit);
        } else if input.is_starved() {
            log::warn!("Closing client {}: there is no memory for its request.", connection.id());
            return Some(Ending::OutOfMemory);
        } else if gave_up || input.is_spent(activity) {
            return Some(Ending::HungUp);
        } else if input.wants_another_turn(activity) {
            self.connections.make_runnable(slot);
        }
        None
    }

    /// Drops its requests, and closes the connection with `error` as the last reply.
    pub fn refuse(&mut self, slot: Slot, error: impl AsRef<[u8]>) {
        self.connections[slot].input = Input::default();
        self.write(slot, |reply| reply.error(error));
        self.connections.finish(slot);
    }
}
