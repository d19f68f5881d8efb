//! A client's replies, and the gate they wait at.
//!
//! A reply that has seen a write is held until the log calls that write safe, and the replies after
//! it wait behind it. If the log fails first, the reply is exchanged for an error.

use std::collections::VecDeque;
use std::io::{ErrorKind, Write};
use std::time::Instant;

use super::Server;
use super::client::{Life, Slot};
use crate::command::{Command, Flags, Position};
use crate::config::OutputLimit;
use crate::resp::{Protocol, Reply};

const OUTPUT_BEFORE_AUTH: u64 = 1 << 20;
const KEPT_CAPACITY: usize = 64 << 10;
const BULKY: usize = 8 << 10;
/// The most that one client is sent in a turn.
const TURN_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Held {
    Write,
    Read,
    /// A message that nothing asked for. No error can stand for it, so it waits for the log to heal.
    Message,
}

impl Held {
    #[inline]
    pub fn reply_to(command: &Command, changed: bool) -> Self {
        if changed || command.is(Flags::WRITE) { Self::Write } else { Self::Read }
    }
}

/// Replies in a row that wait for the same position.
struct Hold {
    start: usize,
    end: usize,
    replies: usize,
    position: Position,
    kind: Held,
}

#[derive(Default)]
pub struct Output {
    pub buffer: Vec<u8>,
    sent: usize,
    holds: VecDeque<Hold>,
    /// The socket took no more, and has not yet said that it will.
    pub congested: bool,
    /// For a replica, how much of the stream is kept for it elsewhere.
    pub owed: u64,
    pub over_soft_limit_since: Option<Instant>,
}

impl Output {
    pub fn unsent_bytes(&self) -> usize {
        self.buffer.len() - self.sent
    }

    /// Holds the reply that was written from `start` on.
    #[inline(always)]
    pub fn hold(&mut self, start: usize, position: Position, kind: Held) {
        let end = self.buffer.len();
        match self.holds.back_mut() {
            Some(last) if (last.end, last.position, last.kind) == (start, position, kind) => {
                (last.end, last.replies) = (end, last.replies + 1);
            }
            _ => self.holds.push_back(Hold { start, end, replies: 1, position, kind }),
        }
    }

    /// The bytes that may leave once `safe` is reached.
    fn releasable(&mut self, safe: Position) -> &[u8] {
        while self.holds.front().is_some_and(|hold| hold.position <= safe) {
            self.holds.pop_front();
        }
        &self.buffer[self.sent..self.holds.front().map_or(self.buffer.len(), |hold| hold.start)]
    }

    fn consume(&mut self, bytes: usize) {
        self.sent += bytes;
        if self.sent >= self.unsent_bytes() {
            self.buffer.drain(..self.sent);
            for hold in &mut self.holds {
                (hold.start, hold.end) = (hold.start - self.sent, hold.end - self.sent);
            }
            self.sent = 0;
        }
    }

    pub fn trim(&mut self, idle: bool) {
        self.buffer.shrink_to(if idle { 0 } else { KEPT_CAPACITY.max(self.buffer.len() * 2) });
    }

    /// Exchanges the replies that wait for anything past `position` for errors. Returns how many.
    fn fail_after(&mut self, position: Position, fault: &str) -> usize {
        let failed = |hold: &Hold| hold.position > position && hold.kind != Held::Message;
        if !self.holds.iter().any(failed) {
            return 0;
        }
        let (old, mut copied, mut errors) = (std::mem::take(&mut self.buffer), 0, 0);
        for hold in std::mem::take(&mut self.holds) {
            self.buffer.extend_from_slice(&old[copied..hold.start]);
            let start = self.buffer.len();
            if failed(&hold) {
                let error = match hold.kind {
                    Held::Write => format!(
                        "MISCONF Errors writing to the AOF file: {fault}. The outcome of this command is unknown."
                    ),
                    _ => format!(
                        "MISCONF Errors writing to the AOF file: {fault}. This reply depends on a write whose outcome is unknown."
                    ),
                };
                (0..hold.replies)
                    .for_each(|_| _ = Reply::new(&mut self.buffer, Protocol::Resp2).error(&error));
                errors += hold.replies;
            } else {
                self.buffer.extend_from_slice(&old[hold.start..hold.end]);
                self.holds.push_back(Hold { start, end: self.buffer.len(), ..hold });
            }
            copied = hold.end;
        }
        self.buffer.extend_from_slice(&old[copied..]);
        errors
    }
}

impl Server {
    /// Sends every reply that the gate lets through. Returns whether more could be sent at once.
    pub(super) fn send_replies(&mut self) -> bool {
        let (doubt, mut more) = (self.log.in_doubt_after().zip(self.log.fault()), false);
        for slot in self.clients.take_unsent() {
            if let Some((position, fault)) = &doubt {
                self.stats.count_errors(b"MISCONF", self.clients[slot].output.fail_after(*position, fault));
            }
            more |= self.send_to(slot);
            let client = &self.clients[slot];
            if client.output.unsent_bytes() == 0 && client.life == Life::Finishing {
                self.clients.kill(slot);
            } else if client.output.unsent_bytes() > 0 && !client.output.congested {
                self.clients.note_output(slot);
            }
        }
        more
    }

    /// Returns whether more could be sent at once.
    pub(super) fn send_to(&mut self, slot: Slot) -> bool {
        let client = &mut self.clients[slot];
        let congested = client.output.congested;
        let bytes = client.output.releasable(self.log.safe());
        if bytes.is_empty() || congested || client.life == Life::Dead {
            return false;
        }
        let offered = bytes.len().min(TURN_BYTES);
        let turn_is_up = offered < bytes.len();
        match client.socket.write(&bytes[..offered]) {
            Ok(written) => {
                client.output.consume(written);
                (client.output.congested, client.active) = (written < offered, self.now.instant);
                self.stats.bytes_out += written as u64;
                self.stats.writes += 1;
                return turn_is_up && written == offered;
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => client.output.congested = true,
            Err(error) if error.kind() == ErrorKind::Interrupted => return true,
            Err(_) => self.clients.kill(slot),
        }
        false
    }

    /// Sends bulky replies without waiting for the turn's end, while they are in the cache. Their
    /// buffer, if that empties it, is passed on to the next client that has none.
    pub(super) fn send_if_bulky(&mut self, slot: Slot) {
        // A stop may have cut this client's transaction short, and taken its effects back.
        if (BULKY..=TURN_BYTES).contains(&self.clients[slot].output.unsent_bytes()) && !self.stopping {
            self.send_to(slot);
            let buffer = &mut self.clients[slot].output.buffer;
            if buffer.is_empty() && buffer.capacity() <= 2 * TURN_BYTES {
                self.scratch.output = std::mem::take(buffer);
            }
        }
    }

    /// Drops a client that is too far behind in reading its replies.
    #[inline]
    pub(super) fn enforce_output_limit(&mut self, slot: Slot) {
        let client = &mut self.clients[slot];
        let (limit, unsent) = (
            self.config.max_output.of(client.class()),
            client.output.unsent_bytes() as u64 + client.output.owed,
        );
        let is_stranger = !client.authenticated && self.config.password.is_some();
        let limit = if is_stranger { OutputLimit { hard: OUTPUT_BEFORE_AUTH, ..limit } } else { limit };
        let since = &mut client.output.over_soft_limit_since;
        *since = (limit.soft > 0 && unsent >= limit.soft).then(|| since.unwrap_or(self.now.instant));
        let too_long = since.is_some_and(|since| self.now.instant - since > limit.patience);
        if (too_long || (limit.hard > 0 && unsent >= limit.hard)) && client.life != Life::Dead {
            log::warn!(
                "Closing client {}: {unsent} bytes of replies are past client-output-buffer-limit.",
                client.id
            );
            self.stats.output_limit_closes += 1;
            self.clients.kill(slot);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::command::testing::{effects, live_store, run};

    #[test]
    fn replies_leave_in_order_and_fail_one_for_one() {
        let mut store = live_store();
        let [first, second] = [(); 2].map(|()| {
            run(&mut store, "SET k v");
            effects(&mut store);
            store.seen
        });
        let mut output = Output::default();
        for (reply, position) in
            [("+free", None), ("+a", Some(first)), ("+b", Some(second)), ("+c", Some(second)), ("+d", None)]
        {
            let start = output.buffer.len();
            output.buffer.extend(reply.bytes().chain(*b"\r\n"));
            position.into_iter().for_each(|position| output.hold(start, position, Held::Write));
        }
        assert_eq!(output.releasable(Position::default()), b"+free\r\n");
        output.consume(7);
        assert_eq!(output.fail_after(first, "no space"), 2);
        assert_eq!(output.releasable(Position::default()), b"");
        let text = String::from_utf8_lossy(output.releasable(first));
        assert_eq!(text.lines().map(|line| &line[..2]).collect::<Vec<_>>(), ["+a", "-M", "-M", "+d"]);
    }
}
