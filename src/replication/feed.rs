//! The primary's state machine, once replicas are on. Each is given a little at a time, as fast as it takes it.

use std::time::{Duration, Instant};

use super::backlog::CHUNK;
use super::event::Event;
use super::peer::Stage;
use super::primary::Primary;
use super::stream::Stream;
use crate::command::Position;
use crate::config::Config;
use crate::history::Offset;
use crate::resp::{Frame, encode_count};
use crate::slot::Slot;

const PORTION: u64 = 256 << 10;
const KEEP_ALIVE: Duration = Duration::from_secs(1);

/// When bytes last passed on a connection either way, and when they last came in.
#[derive(Clone, Copy)]
pub struct Contact {
    pub active: Instant,
    pub heard: Instant,
}

impl Primary {
    /// Brings the backlog up to date. Returns the replicas, each with how much more of it is kept for that one.
    pub(super) fn prepare(
        &mut self,
        stream: &mut Stream,
        latest: Position,
        safe: Position,
        config: &Config,
    ) -> Vec<(Slot, u64)> {
        let Some(backlog) = &mut stream.backlog else { return Vec::new() };
        if !stream.extra.is_empty() {
            backlog.append(&std::mem::take(&mut stream.extra), latest);
        }
        backlog.safe.reach(safe);
        let end = backlog.end();
        let readers = self.replicas.values().filter(|replica| replica.needs_backlog());
        let slowest = readers.map(|replica| replica.sent).min().unwrap_or(end);
        backlog.trim(Offset(end.0.saturating_sub(config.backlog_size.0)).min(slowest));
        if self.replicas.is_empty() {
            stream.forget_if_useless();
        }
        // Were the backlog's own bytes counted, a replica could resume from it only to be cut off again.
        let kept_anyway = config.backlog_size.0.saturating_add(CHUNK as u64);
        let mut all = Vec::new();
        for (&slot, replica) in &self.replicas {
            let behind = if replica.needs_backlog() { end.0 - replica.sent.0 } else { 0 };
            all.push((slot, behind.saturating_sub(kept_anyway)));
        }
        all
    }

    /// Adds a replica's next portion to `out`. Returns whether more could follow at once.
    pub(super) fn feed(
        &mut self,
        slot: Slot,
        stream: &mut Stream,
        safe: Position,
        now: Instant,
        out: &mut Vec<u8>,
    ) -> bool {
        let (Some(replica), Some(backlog)) = (self.replicas.get_mut(&slot), &mut stream.backlog) else {
            return false;
        };
        let safe_end = backlog.safe.reach(safe);
        match &mut replica.stage {
            Stage::Online if replica.sent < safe_end && !replica.snapshot_only => {
                let until = safe_end.min(Offset(replica.sent.0 + PORTION));
                backlog.copy(replica.sent, until, out);
                replica.sent = until;
                until < safe_end
            }
            // The snapshot may hold writes that are not yet safe here.
            Stage::Sending { snapshot, sent, position } if *position <= safe => {
                let Some(bytes) = snapshot.read(*sent, PORTION).ok().filter(|bytes| !bytes.is_empty()) else {
                    log::error!("The snapshot for the replica {} cannot be read.", replica.endpoint);
                    self.events.push(Event::Close(slot));
                    return false;
                };
                if *sent == 0 {
                    encode_count(out, b'$', snapshot.size() as usize);
                }
                out.extend_from_slice(&bytes);
                *sent += bytes.len() as u64;
                replica.heard = now;
                if *sent == snapshot.size() {
                    self.events.push(Event::Release(snapshot.clone()));
                    replica.stage = Stage::Online;
                    if replica.snapshot_only {
                        self.events.push(Event::Finish(slot));
                    }
                }
                true
            }
            Stage::Piped { pieces, position } if *position <= safe && *pieces < self.pieces => {
                out.extend_from_slice(&self.piece);
                *pieces += 1;
                replica.heard = now;
                true
            }
            _ => false,
        }
    }

    pub(super) fn ping_if_due(&mut self, stream: &mut Stream, config: &Config, now: Instant) {
        let is_due = config.replica_ping.0.is_some_and(|period| now - self.last_ping >= period);
        if is_due && self.replicas.values().any(|replica| replica.is_online()) {
            self.last_ping = now;
            stream.relay(Frame::new(&["PING"]).args().frame());
        }
    }

    /// Keeps those who wait alive, and drops those who are silent. The log may never have what is `in_doubt_after`.
    pub(super) fn tick(
        &mut self,
        contact: impl Fn(Slot) -> Contact,
        in_doubt_after: Option<Position>,
        config: &Config,
        now: Instant,
    ) {
        for (&slot, replica) in &mut self.replicas {
            match replica.stage {
                Stage::Introduced => {}
                // It would keep the one child from the rewrite that mends the log.
                Stage::Piped { pieces: 0, position }
                    if in_doubt_after.is_some_and(|safe| position > safe) =>
                {
                    self.events.push(Event::Close(slot));
                }
                Stage::AwaitingChild { .. }
                | Stage::AwaitingSnapshot(_)
                | Stage::Sending { sent: 0, .. }
                | Stage::Piped { pieces: 0, .. } => {
                    replica.heard = now;
                    if now - contact(slot).active >= KEEP_ALIVE {
                        self.events.push(Event::Send(slot, b"\n".into()));
                    }
                }
                // It waits for the child, or for a slower replica.
                Stage::Piped { pieces, .. } if pieces == self.pieces => replica.heard = now,
                Stage::Loading | Stage::Online if !replica.acknowledges => {}
                Stage::Sending { .. } | Stage::Piped { .. } | Stage::Loading | Stage::Online => {
                    // While it loads it sends only line ends.
                    let silence = now - replica.heard.max(contact(slot).heard);
                    if config.replication_timeout.0.is_some_and(|limit| silence > limit) {
                        log::warn!("The replica {} timed out.", replica.endpoint);
                        self.events.push(Event::Close(slot));
                    }
                }
            }
        }
    }
}
