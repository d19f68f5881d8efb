//! Sending to replicas. Each is given a little at a time, as fast as its socket takes it.

use std::time::Duration;

use super::Offset;
use super::primary::Stage;
use crate::os::disk::FileReader;
use crate::resp::{Frame, encode_count};
use crate::server::Server;
use crate::server::client::{Life, Slot};

const PORTION: u64 = 256 << 10;
const KEEP_ALIVE: Duration = Duration::from_secs(1);

impl Server {
    /// Returns whether more could be sent at once.
    pub(super) fn feed_replicas(&mut self) -> bool {
        let replication = &mut self.replication;
        let Some(backlog) = &mut replication.backlog else { return false };
        if !replication.extra.is_empty() {
            backlog.append(&std::mem::take(&mut replication.extra), self.store.effects.latest());
        }
        let (safe, end) = (backlog.safe.reach(self.log.safe()), backlog.end());
        let slowest = replication
            .replicas
            .values()
            .filter(|replica| replica.needs_backlog())
            .map(|replica| replica.sent)
            .min();
        backlog.trim(Offset(end.0.saturating_sub(self.config.backlog_size.0)).min(slowest.unwrap_or(end)));
        let slots: Vec<Slot> = replication.replicas.keys().copied().collect();
        slots.into_iter().filter(|&slot| self.feed(slot, safe)).count() > 0
    }

    fn feed(&mut self, slot: Slot, safe: Offset) -> bool {
        // What is left of the last portion may fit now, and then no event would ask for the next.
        self.send_to(slot);
        let (Some(replica), Some(backlog)) =
            (self.replication.replicas.get_mut(&slot), &self.replication.backlog)
        else {
            return false;
        };
        let client = &mut self.clients[slot];
        client.output.owed = if replica.needs_backlog() { backlog.end().0 - replica.sent.0 } else { 0 };
        let has_room = client.life == Life::Open && client.output.unsent_bytes() == 0;
        let more = match &mut replica.stage {
            Stage::Online if has_room && replica.sent < safe => {
                let until = safe.min(Offset(replica.sent.0 + PORTION));
                backlog.copy(replica.sent, until, &mut client.output.buffer);
                replica.sent = until;
                until < safe
            }
            // The snapshot may hold writes that are not yet safe here.
            Stage::Sending { file, sent, len, position } if has_room && *position <= self.log.safe() => {
                if *sent == 0 {
                    encode_count(&mut client.output.buffer, b'$', *len as usize);
                }
                let Some(bytes) =
                    FileReader::new(&**file, *sent).bytes(PORTION).ok().filter(|bytes| !bytes.is_empty())
                else {
                    log::error!("The snapshot for the replica {} cannot be read.", replica.endpoint);
                    self.clients.kill(slot);
                    return false;
                };
                client.output.buffer.extend_from_slice(&bytes);
                *sent += bytes.len() as u64;
                replica.heard = self.now.instant;
                if sent == len {
                    self.log.workers.discard(std::mem::replace(&mut replica.stage, Stage::Online));
                    replica.snapshot_only.then(|| self.clients.finish(slot));
                }
                true
            }
            _ => {
                self.enforce_output_limit(slot);
                return false;
            }
        };
        self.clients.note_output(slot);
        more
    }

    pub(super) fn tick_replicas(&mut self) {
        let (replication, now) = (&mut self.replication, self.now.instant);
        let is_due = self.config.replica_ping.0.is_some_and(|period| now - replication.last_ping >= period);
        // During a pause the offset must stand still, so that a replica can be seen to have caught up.
        if is_due
            && self.restrictions.pause.is_none()
            && replication.replicas.values().any(|replica| replica.is_online())
        {
            replication.last_ping = now;
            replication.relay(Frame::new(&["PING"]).args().frame());
        }
        for (&slot, replica) in &mut replication.replicas {
            let (client, is_silent) = (&mut self.clients[slot], |heard| {
                self.config.replication_timeout.0.is_some_and(|limit| now - heard > limit)
            });
            match replica.stage {
                Stage::Introduced => {}
                Stage::AwaitingChild | Stage::AwaitingSnapshot(_) | Stage::Sending { sent: 0, .. } => {
                    replica.heard = now;
                    if now - client.active >= KEEP_ALIVE {
                        client.output.buffer.push(b'\n');
                        self.clients.note_output(slot);
                    }
                }
                // While it loads it sends only line ends.
                Stage::Online | Stage::Sending { .. }
                    if replica.acknowledges && is_silent(replica.heard.max(client.heard)) =>
                {
                    log::warn!("The replica {} timed out.", replica.endpoint);
                    self.clients.kill(slot);
                }
                Stage::Online | Stage::Sending { .. } => {}
            }
        }
    }
}
