//! Replication's share of a turn: its state machines are given the sockets, the log's progress and the files.

use std::io;

use super::dialer::Connected;
use super::resync::resync;
use super::state::Server;
use crate::command::Position;
use crate::replication::{Agreed, Start};

impl Server {
    /// Called once the log has said what is safe. Returns whether more could be sent at once.
    pub fn advance_replication(&mut self) -> bool {
        if let Some(connected) = self.poll_dialer()
            && let Err(error) = connected.and_then(|connected| take_over(self, connected))
        {
            self.replication.link_failed(&error, self.clock.now.instant);
        }
        let log = self.persistence.log();
        // Replicas go by the disk alone, or they and the gate would wait for each other.
        let safe = log.safe();
        let now = self.clock.now.instant;
        let is_sound = log.is_established() && log.in_doubt_after().is_none();
        let synced = if is_sound { log.synced() } else { Position::default() };
        self.replication.acknowledge(safe, log.is_enabled().then_some(synced), now);

        let primary = self.replication.primary_mut();
        self.pipe.take_if(|_| !primary.is_piping());
        if let Some(piece) = self.pipe.as_ref().filter(|_| primary.wants_piece()).and_then(|pipe| pipe.poll())
        {
            primary.take_piece(piece);
        }
        let mut more = false;
        for (slot, owed) in self.replication.prepare_feeding(self.store.effects.latest(), safe, &self.config)
        {
            more |= self.net.feed(slot, owed, safe, now, |out| self.replication.feed(slot, safe, now, out));
        }
        self.replication.advance_failover(now);
        self.carry_out_events();
        if self.role_is_due && !self.stopping {
            self.follow_up();
        }
        more
    }

    fn poll_dialer(&mut self) -> Option<io::Result<Connected>> {
        let dialer = self.dialer.as_ref()?;
        if dialer.is_receiving() {
            self.replication.note_receiving();
        }
        // Nothing may change the data during a pause.
        if self.access.paused_until().is_some() || self.departure.is_some() || self.stopping {
            return None;
        }
        dialer.poll().inspect(|_| self.dialer = None)
    }
}

/// The handshake has ended well. If it brings a snapshot, that becomes the data.
fn take_over(server: &mut Server, Connected { mut dialogue, snapshot }: Connected) -> io::Result<()> {
    if let Some(place) = dialogue.snapshot_place() {
        resync(server, &mut dialogue, snapshot, place)?;
    }
    let Agreed { start, early } = dialogue.agreed.ok_or(io::ErrorKind::UnexpectedEof)?;
    if let Start::Continue { id, back_to } = start {
        server.replication.note_resumed(id, back_to);
    }
    let now = server.clock.now.instant;
    let slot = server.net.add_primary(dialogue.socket, &early, now)?;
    server.sessions.open(slot, None);
    server.replication.start_streaming(slot, server.store.effects.latest(), now);
    server.review_restrictions();
    Ok(())
}
