//! Replies and messages on their way out: through the gate, within the limits, and into the socket.

use std::io::{ErrorKind, Write};
use std::time::Instant;

use super::Net;
use super::connection::{Life, Role};
use super::output::{Doubt, Held, Output, Sent};
use crate::command::Position;
use crate::resp::Reply;
use crate::slot::Slot;

impl Net {
    /// Puts the reply that was written from `start` on at the gate. It has seen the writes up to `seen`.
    #[inline(always)]
    pub fn end_reply(
        &mut self,
        slot: Slot,
        start: usize,
        seen: Position,
        safe: Position,
        kind: Held,
        now: Instant,
    ) {
        let output = &mut self.connections[slot].output;
        output.end_reply(start, seen, safe, kind);
        if output.unsent_bytes() >= self.rules.least_output_limit {
            self.enforce_output_limit(slot, now);
        }
    }

    /// Has a reply that was written outside the client's own turn sent.
    pub fn note_output(&mut self, slot: Slot) {
        self.connections.note_output(slot);
    }

    /// Gives a reply that no running command writes.
    pub fn answer<T>(
        &mut self,
        slot: Slot,
        seen: Position,
        safe: Position,
        now: Instant,
        write: impl FnOnce(&mut Reply) -> T,
    ) {
        let start = self.connections[slot].output.end();
        if self.write(slot, write) {
            self.end_reply(slot, start, seen, safe, Held::Read, now);
            self.connections.note_output(slot);
        }
    }

    /// Adds to a client's output, within its limit. Returns false if the client is closed instead.
    #[inline]
    pub fn write<T>(&mut self, slot: Slot, write: impl FnOnce(&mut Reply) -> T) -> bool {
        if self.connections[slot].life == Life::Dead {
            return false;
        }
        self.review_reply_limit(slot);
        let mut reply = self.connections[slot].reply();
        write(&mut reply);
        let is_whole = !reply.is_overflowed();
        if !is_whole {
            self.close_overflowed(slot);
        }
        is_whole
    }

    /// To be called before a client's replies are written, if its class or the configuration may have changed.
    #[inline]
    pub fn review_reply_limit(&mut self, slot: Slot) {
        let connection = &mut self.connections[slot];
        connection.output.limit = self.rules.reply_limit(connection);
    }

    /// How many more bytes a client may be sent.
    pub fn room_for(&self, slot: Slot) -> usize {
        let connection = &self.connections[slot];
        let limit = self.rules.reply_limit(connection).unwrap_or(usize::MAX);
        if connection.life == Life::Dead { 0 } else { limit.saturating_sub(connection.output.unsent_bytes()) }
    }

    /// Drops a client whose reply could not be written whole, and frees at once what it was to be sent.
    #[cold]
    pub fn close_overflowed(&mut self, slot: Slot) {
        let connection = &mut self.connections[slot];
        if connection.life == Life::Dead {
            return;
        }
        let id = connection.id();
        let hard = self.rules.output_limit(connection).hard as usize;
        match self.rules.reply_limit(connection) {
            None => log::warn!("Closing client {id}: there is no memory for its reply."),
            Some(limit) if limit == hard => {
                log::warn!("Closing client {id}: its replies do not fit in client-output-buffer-limit.");
                self.traffic.output_limit_closes += 1;
            }
            Some(_) => {
                log::warn!("Closing client {id}: its replies do not fit in maxmemory-clients.");
                self.traffic.evicted_clients += 1;
            }
        }
        connection.output = Output::default();
        self.connections.kill(slot);
    }

    /// Sends an array that nothing asked for, once `seen` is safe. Its parts lack the first byte, which tells the
    /// protocols apart.
    pub fn push_message(
        &mut self,
        slot: Slot,
        parts: &[&[u8]],
        seen: Position,
        safe: Position,
        now: Instant,
    ) {
        let Some(connection) = self.connections.get(slot).filter(|connection| connection.life == Life::Open)
        else {
            return;
        };
        let start = connection.output.end();
        let is_whole = self.write(slot, |reply| {
            reply.raw(if reply.is_resp3() { b">" } else { b"*" });
            for part in parts {
                reply.raw(part);
            }
        });
        if is_whole && seen > safe {
            self.connections[slot].output.hold(start, seen, Held::Message);
        }
        self.note_pushed(slot, now);
    }

    /// Sends bytes that wait for no write, and that muting does not stop.
    pub fn push_bytes(&mut self, slot: Slot, bytes: &[u8], now: Instant) {
        self.write(slot, |reply| reply.raw(bytes));
        self.note_pushed(slot, now);
    }

    fn note_pushed(&mut self, slot: Slot, now: Instant) {
        self.connections.note_output(slot);
        if self.connections[slot].output.unsent_bytes() >= self.rules.least_output_limit {
            self.enforce_output_limit(slot, now);
        }
    }

    /// Lets `fill` add a replica's next portion, if its socket has taken the last. `owed` bytes are kept for it
    /// elsewhere. Returns what `fill` does.
    pub fn feed(
        &mut self,
        slot: Slot,
        owed: u64,
        safe: Position,
        now: Instant,
        fill: impl FnOnce(&mut Vec<u8>) -> bool,
    ) -> bool {
        // What is left of the last portion may fit now, and then no event would ask for the next.
        self.send_to(slot, safe, now);
        let connection = &mut self.connections[slot];
        connection.output.owed = owed;
        let has_room = connection.life == Life::Open && connection.output.unsent_bytes() == 0;
        let outcome = has_room && fill(&mut connection.output.buffer);
        if has_room && connection.output.unsent_bytes() > 0 {
            self.connections.note_output(slot);
        } else {
            self.enforce_output_limit(slot, now);
        }
        outcome
    }

    /// Exchanges the replies that wait for the writes in doubt for errors. Returns how many.
    pub fn fail_replies(&mut self, doubt: &Doubt) -> usize {
        let mut failed = 0;
        for slot in self.connections.take_unsent() {
            failed += self.connections[slot].output.fail(doubt);
            self.connections.note_output(slot);
        }
        failed
    }

    /// As [`fail_replies`](Self::fail_replies), for writes that will never be safe. A client is closed if no
    /// error can stand for what it waits for.
    pub fn disown_replies(&mut self, doubt: &Doubt) -> usize {
        let slots: Vec<Slot> = self.iter().map(|(slot, _)| slot).collect();
        let mut failed = 0;
        for slot in slots {
            let connection = &mut self.connections[slot];
            failed += connection.output.fail(doubt);
            if connection.output.waits_past(doubt.after) {
                self.connections.kill(slot);
            }
        }
        failed
    }

    /// Sends every reply that the gate lets through. Returns whether more could be sent at once.
    pub fn send_replies(&mut self, safe: Position, now: Instant) -> bool {
        let mut more = false;
        for slot in self.connections.take_unsent() {
            more |= self.send_to(slot, safe, now);
            let connection = &mut self.connections[slot];
            // TLS may hold the last of what it took, until the socket says that it has room.
            let is_sealing =
                connection.socket.flush().is_err_and(|error| error.kind() == ErrorKind::WouldBlock);
            if connection.output.unsent_bytes() == 0 && connection.life == Life::Finishing && !is_sealing {
                self.connections.kill(slot);
            } else if connection.output.unsent_bytes() > 0 && !connection.output.congested {
                self.connections.note_output(slot);
            }
        }
        more
    }

    /// Returns whether more could be sent at once.
    fn send_to(&mut self, slot: Slot, safe: Position, now: Instant) -> bool {
        let connection = &mut self.connections[slot];
        if connection.life == Life::Dead {
            return false;
        }
        match connection.output.send(&mut connection.socket, safe) {
            Sent::Nothing => false,
            Sent::Bytes { count, has_more } => {
                connection.active = now;
                self.traffic.bytes_out += count as u64;
                self.traffic.writes += 1;
                connection.bytes_out += count as u64;
                if connection.role == Role::Replica {
                    self.traffic.replication_bytes_out += count as u64;
                }
                has_more
            }
            Sent::Interrupted => true,
            Sent::Broken => {
                self.connections.kill(slot);
                false
            }
        }
    }

    /// Sends bulky replies without waiting for the turn's end, while they are in the cache. Their
    /// buffer, if that empties it, is passed on to the next client that has none.
    pub fn send_if_bulky(&mut self, slot: Slot, safe: Position, now: Instant) {
        if self.connections[slot].output.is_bulky() {
            self.send_to(slot, safe, now);
            if let Some(buffer) = self.connections[slot].output.take_spare() {
                self.spare_output = buffer;
            }
        }
    }

    /// Drops a client that is too far behind in reading its replies.
    pub fn enforce_output_limit(&mut self, slot: Slot, now: Instant) {
        let connection = &mut self.connections[slot];
        let limit = self.rules.output_limit(connection);
        if let Some(unsent) = connection.output.excess(limit, now)
            && connection.life != Life::Dead
        {
            let id = connection.id();
            log::warn!("Closing client {id}: {unsent} bytes of replies are past client-output-buffer-limit.");
            self.traffic.output_limit_closes += 1;
            self.connections.kill(slot);
        }
    }
}
