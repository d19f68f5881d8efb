//! Stopping: end the child, make the log durable, save, and only then leave the loop.
//!
//! If the data cannot be put on disk, the server goes on running, since memory is then the only copy.

use super::Server;
use super::admission::Busy;
use crate::command::{Error, Result, parse};
use crate::config::ShutdownMode;
use crate::resp::{Args, Written};

impl Server {
    pub(super) fn shutdown(&mut self, args: Args) -> Result<Written> {
        let (mut mode, mut abort) = (ShutdownMode::empty(), false);
        for word in args.from(1) {
            abort |= parse::is(word, "abort");
            if !parse::is(word, "abort") {
                mode |= parse::keyword(word, &ShutdownMode::WORDS[..4])?;
            }
        }
        if mode.contains(ShutdownMode::SAVE | ShutdownMode::NOSAVE) || (abort && !mode.is_empty()) {
            return Err(Error::SYNTAX);
        } else if abort {
            return Err(Error::fixed("ERR No shutdown in progress."));
        }
        if let (Some(Busy::Script(kind)), false) =
            (self.restrictions.busy, mode.contains(ShutdownMode::NOSAVE))
        {
            return Err(crate::script::busy(kind));
        }
        log::info!("User requested shutdown...");
        // The connection closing is the reply.
        if self.try_to_stop(mode) {
            Ok(Written)
        } else {
            Err(Error::fixed("ERR Errors trying to SHUTDOWN. Check logs."))
        }
    }

    pub(super) fn stop_on_signal(&mut self, signal: &str, mode: ShutdownMode) {
        log::info!("Received {signal}, shutting down...");
        self.try_to_stop(mode);
    }

    fn try_to_stop(&mut self, mode: ShutdownMode) -> bool {
        self.stopping = match self.restrictions.busy {
            _ if self.stopping => true,
            // What is half loaded must not be saved over the files it came from.
            _ if !self.loaded => true,
            Some(Busy::Script(_)) => {
                self.store.effects.abandon_group();
                self.flush_effects();
                self.stop_child();
                // A rewrite would save the script's half, so what the disk refuses stays unacknowledged.
                if let Err(error) = self.log.sync_now(self.now) {
                    log::error!("The log could not be made durable: {error}");
                }
                true
            }
            _ => self.secure_data(mode),
        };
        if !self.stopping {
            log::error!(
                "Not shutting down, because data would be lost. Mend the disk, or use SHUTDOWN FORCE."
            );
        }
        self.stopping
    }

    fn secure_data(&mut self, mode: ShutdownMode) -> bool {
        let _long_work = self.supervisor.long_work();
        self.supervisor.status(|| "Syncing and saving before stopping".into());
        self.flush_effects();
        self.stop_child();
        let logged = self.log.make_durable(&self.store.keyspace, self.replication.mark(), self.now);
        if let Err(error) = &logged {
            log::error!("The log could not be made durable: {error}");
        }
        let wanted = mode.contains(ShutdownMode::SAVE) || !self.config.save_points.is_empty();
        let saved = !wanted || mode.contains(ShutdownMode::NOSAVE) || self.save_now().is_ok();
        (logged.is_ok() && saved) || mode.contains(ShutdownMode::FORCE)
    }
}
