//! Replication's share of a turn: its state machines are given the sockets, the log's progress and the files.

use std::io::{self, Write};
use std::time::Instant;

use super::dialer::Connected;
use super::state::Server;
use crate::persistence::Received;
use crate::replication::{ACKNOWLEDGE_EVERY, Agreed, Start};

impl Server {
    /// Called once the log has said what is safe. Returns whether more could be sent at once.
    pub fn advance_replication(&mut self) -> bool {
        if let Some(dialer) = &self.dialer {
            if dialer.is_receiving() {
                self.replication.note_receiving();
            }
            let outcome = if self.access.is_paused() { None } else { dialer.poll() };
            if let Some(connected) = outcome {
                self.dialer = None;
                if let Err(error) = connected.and_then(|connected| self.take_over(connected)) {
                    self.replication.link_failed(error, self.clock.now.instant);
                }
            }
        }
        let log = self.persistence.log();
        let safe = log.safe();
        let now = self.clock.now.instant;
        let is_sound = log.is_established() && log.in_doubt_after().is_none();
        self.replication.acknowledge(safe, is_sound.then(|| log.synced()), now);

        let mut more = false;
        for (slot, owed) in self.replication.prepare_feeding(self.store.effects.latest(), safe, &self.config)
        {
            more |= self.net.feed(slot, owed, safe, now, |out| self.replication.feed(slot, safe, now, out));
        }
        self.carry_out_events();
        more
    }

    /// The handshake has ended well. If it brought a snapshot, that becomes the data.
    fn take_over(&mut self, connected: Connected) -> io::Result<()> {
        let Connected { mut socket, agreed: Agreed { start, early }, snapshot } = connected;
        match start {
            Start::Continue(id) => self.replication.note_resumed(id),
            Start::Full { id, offset } => {
                self.replication.note_loading();
                let config = self.config.clone();
                let mut told = Instant::now();
                let received = self.while_loading(|attend| {
                    Received::load(snapshot, &id, offset, &config, |progress| {
                        if told.elapsed() >= ACKNOWLEDGE_EVERY {
                            _ = socket.write(b"\n");
                            told = Instant::now();
                        }
                        attend(progress)
                    })
                })?;
                let Received { mark, db, .. } = received;
                self.stop_child();
                let keyspace = self.persistence.adopt(received, &self.config, self.clock.now)?;
                self.replication.note_loaded(id, offset, mark, db, self.store.changes);
                self.store.effects.forget_selection();
                self.install(keyspace);
                self.follow_up();
            }
        }
        let slot = self.net.add_primary(socket, &early, self.clock.now.instant)?;
        self.sessions.open(slot);
        self.replication.start_streaming(slot, self.store.effects.latest(), self.clock.now.instant);
        Ok(())
    }
}
