//! A client's replies, and the gate they wait at.
//!
//! A reply that has seen a write is held until that write is safe, and the replies after it wait behind
//! it. If the log or the replicas fail first, the reply is exchanged for an error.

use std::collections::VecDeque;
use std::io::{ErrorKind, Write};
use std::time::Instant;

use crate::command::Position;
use crate::config::OutputLimit;
use crate::resp::{Protocol, Reply};

const KEPT_CAPACITY: usize = 64 << 10;
const BULKY: usize = 8 << 10;
/// The most that one client is sent in a turn.
const TURN_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Replies {
    #[default]
    On,
    Off,
    /// This many more are dropped.
    Skip(u8),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Held {
    Write,
    Read,
    /// A message that nothing asked for. No error can stand for it, so it waits for the log to heal.
    Message,
}

/// Writes that may never become safe.
#[derive(Clone)]
pub struct Doubt {
    pub after: Position,
    pub up_to: Position,
    /// An error's code and first sentence.
    pub cause: String,
}

/// Replies in a row that wait for the same position.
struct Hold {
    start: usize,
    end: usize,
    replies: usize,
    position: Position,
    kind: Held,
}

/// What came of offering a socket some bytes.
pub enum Sent {
    Nothing,
    Bytes { count: usize, has_more: bool },
    Interrupted,
    Broken,
}

#[derive(Default)]
pub struct Output {
    pub(super) buffer: Vec<u8>,
    sent: usize,
    holds: VecDeque<Hold>,
    replies: Replies,
    /// What its muted replies would have waited for. The next that it hears stands for them.
    unheard: Position,
    /// The socket took no more, and has not yet said that it will.
    pub(super) congested: bool,
    /// For a replica, how much of the stream is kept for it elsewhere.
    pub(super) owed: u64,
    over_soft_limit_since: Option<Instant>,
    /// The most that may be unsent while a reply is written.
    pub(super) limit: Option<usize>,
}

impl Output {
    #[inline]
    pub fn unsent_bytes(&self) -> usize {
        self.buffer.len() - self.sent
    }

    /// Where the next reply will start.
    #[inline]
    pub fn end(&self) -> usize {
        self.buffer.len()
    }

    #[inline(always)]
    pub(super) fn reply(&mut self, protocol: Protocol) -> Reply<'_> {
        let limit = self.limit.map_or(usize::MAX, |limit| limit.saturating_add(self.sent));
        Reply::limited(&mut self.buffer, protocol, limit)
    }

    pub fn is_congested(&self) -> bool {
        self.congested
    }

    pub(super) fn set_replies(&mut self, mode: Replies) {
        if self.replies != Replies::Off || mode == Replies::On {
            self.replies = mode;
        }
    }

    /// The gate. The reply that was written from `start` on has seen the writes up to `seen`.
    #[inline(always)]
    pub(super) fn end_reply(&mut self, start: usize, seen: Position, safe: Position, kind: Held) {
        let seen = seen.max(std::mem::take(&mut self.unheard));
        if self.replies != Replies::On {
            self.mute(if kind == Held::Message { self.end() } else { start }, seen);
        } else if seen > safe {
            self.hold(start, seen, kind);
        }
    }

    #[cold]
    fn mute(&mut self, start: usize, seen: Position) {
        self.buffer.truncate(start);
        self.unheard = seen;
        if let Replies::Skip(left) = self.replies {
            self.replies = if left > 1 { Replies::Skip(left - 1) } else { Replies::On };
        }
    }

    /// Holds the reply that was written from `start` on.
    #[inline(always)]
    pub(super) fn hold(&mut self, start: usize, position: Position, kind: Held) {
        let end = self.buffer.len();
        match self.holds.back_mut() {
            Some(last) if (last.end, last.position, last.kind) == (start, position, kind) => {
                last.end = end;
                last.replies += 1;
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
                hold.start -= self.sent;
                hold.end -= self.sent;
            }
            self.sent = 0;
        }
    }

    /// Offers the socket what may leave once `safe` is reached.
    pub(super) fn send(&mut self, socket: &mut impl Write, safe: Position) -> Sent {
        let congested = self.congested;
        let bytes = self.releasable(safe);
        if bytes.is_empty() || congested {
            return Sent::Nothing;
        }
        let offered = bytes.len().min(TURN_BYTES);
        let turn_is_up = offered < bytes.len();
        match socket.write(&bytes[..offered]) {
            Ok(count) => {
                self.consume(count);
                self.congested = count < offered;
                Sent::Bytes { count, has_more: turn_is_up && count == offered }
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                self.congested = true;
                Sent::Nothing
            }
            Err(error) if error.kind() == ErrorKind::Interrupted => Sent::Interrupted,
            Err(_) => Sent::Broken,
        }
    }

    pub(super) fn is_bulky(&self) -> bool {
        (BULKY..=TURN_BYTES).contains(&self.unsent_bytes())
    }

    /// The buffer, if it is empty and of a size that is worth passing on.
    pub(super) fn take_spare(&mut self) -> Option<Vec<u8>> {
        (self.buffer.is_empty() && self.buffer.capacity() <= 2 * TURN_BYTES)
            .then(|| std::mem::take(&mut self.buffer))
    }

    /// How far behind the client is in reading, if that is past `limit`.
    pub(super) fn excess(&mut self, limit: OutputLimit, now: Instant) -> Option<u64> {
        let unsent = self.unsent_bytes() as u64 + self.owed;
        let since = &mut self.over_soft_limit_since;
        *since = (limit.soft > 0 && unsent >= limit.soft).then(|| since.unwrap_or(now));
        let too_long = since.is_some_and(|since| now - since > limit.patience);
        (too_long || (limit.hard > 0 && unsent >= limit.hard)).then_some(unsent)
    }

    pub(super) fn trim(&mut self, idle: bool) {
        self.buffer.shrink_to(if idle { 0 } else { KEPT_CAPACITY.max(self.buffer.len() * 2) });
    }

    /// Whether anything that it is to be sent, or was spared, waits for more than `safe`.
    pub fn waits_past(&self, safe: Position) -> bool {
        self.unheard > safe || self.holds.iter().any(|hold| hold.position > safe)
    }

    /// Exchanges the replies that wait for the writes in doubt for errors. Returns how many.
    pub(super) fn fail(&mut self, Doubt { after, up_to, cause }: &Doubt) -> usize {
        let failed =
            |hold: &Hold| hold.position > *after && hold.position <= *up_to && hold.kind != Held::Message;
        if !self.holds.iter().any(failed) {
            return 0;
        }
        let old = std::mem::take(&mut self.buffer);
        let mut copied = 0;
        let mut errors = 0;
        for hold in std::mem::take(&mut self.holds) {
            self.buffer.extend_from_slice(&old[copied..hold.start]);
            let start = self.buffer.len();
            if failed(&hold) {
                let error = match hold.kind {
                    Held::Write => format!("{cause}. The outcome of this command is unknown."),
                    _ => format!("{cause}. This reply depends on a write whose outcome is unknown."),
                };
                for _ in 0..hold.replies {
                    _ = Reply::new(&mut self.buffer, Protocol::Resp2).error(&error);
                }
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
            if let Some(position) = position {
                output.hold(start, position, Held::Write);
            }
        }
        assert_eq!(output.releasable(Position::default()), b"+free\r\n");
        output.consume(7);
        assert_eq!(output.fail(&Doubt { after: first, up_to: Position::LAST, cause: "MISCONF".into() }), 2);
        assert_eq!(output.releasable(Position::default()), b"");
        let text = String::from_utf8_lossy(output.releasable(first));
        assert_eq!(text.lines().map(|line| &line[..2]).collect::<Vec<_>>(), ["+a", "-M", "-M", "+d"]);
    }
}
