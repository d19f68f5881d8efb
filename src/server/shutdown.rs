//! Stopping: end the child, make the log durable, save, and only then leave the loop.
//!
//! If the data cannot be put on disk, the server goes on running, since memory is then the only copy.

use super::state::Server;
use crate::access::Busy;
use crate::config::ShutdownMode;
use crate::persistence::Data;

impl Server {
    /// Returns whether the loop will end.
    pub fn try_to_stop(&mut self, mode: ShutdownMode) -> bool {
        // What is half loaded must not be saved over the files it came from.
        if self.stopping || !self.persistence.is_loaded() {
            self.stopping = true;
            return true;
        }
        if let Some(Busy::Script(_)) = self.access.busy() {
            self.store.effects.abandon_group();
            self.stop_child();
            // A rewrite would save the script's half, so what the disk refuses stays unacknowledged.
            if let Err(error) = self.persistence.sync_now(self.clock.now) {
                log::error!("The log could not be made durable: {error}");
            }
            self.stopping = true;
            return true;
        }
        let _long_work = self.supervisor.long_work();
        self.supervisor.status(|| "Syncing and saving before stopping".into());
        self.stop_child();
        let data = Data::new(&self.store, self.replication.stream().mark());
        let logged = self.persistence.make_durable(data, self.clock.now);
        if let Err(error) = &logged {
            log::error!("The log could not be made durable: {error}");
        }
        let wanted = mode.contains(ShutdownMode::SAVE) || !self.config.save_points.is_empty();
        let saved = !wanted || mode.contains(ShutdownMode::NOSAVE) || self.save_now().is_ok();
        self.stopping = (logged.is_ok() && saved) || mode.contains(ShutdownMode::FORCE);
        if !self.stopping {
            log::error!(
                "Not shutting down, because data would be lost. Mend the disk, or use SHUTDOWN FORCE."
            );
        }
        self.stopping
    }
}
