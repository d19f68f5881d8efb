//! When the disk says no. The server keeps running, refuses writes and heals in one of two ways.
//!
//! A failed write stalls the log: the bytes wait in the backlog and are tried again. A failed sync
//! loses the file: the kernel may have dropped its pages and would not say so twice, so nothing more
//! is written to it and only a rewrite from memory ends the fault. The same goes for a file that is
//! no longer at the log's path.

use std::io;
use std::time::{Duration, Instant};

use super::state::{Fault, Log, Mode};
use crate::aof::appender::Intruded;
use crate::command::Position;
use crate::os::disk::is_full;

/// After this long, a new file is more likely to take writes than the old one.
const PATIENCE: Duration = Duration::from_secs(2);

impl Log {
    /// Why writes must be refused.
    pub fn fault(&self) -> Option<String> {
        self.fault.as_ref().map(|(Fault::Stalled { error, .. } | Fault::Lost { error })| error.to_string())
    }

    /// During a fault, the effects after this position may never become safe.
    #[inline]
    pub fn in_doubt_after(&self) -> Option<Position> {
        self.fault.as_ref().map(|_| if self.is_lost() { self.safe } else { self.written })
    }

    /// Whether a sync of the current file could make the effects up to `position` durable.
    pub fn can_sync(&self, position: Position) -> bool {
        !self.is_lost() && position <= self.written
    }

    /// Whether the log will not be whole until a rewrite succeeds.
    pub fn needs_rewrite(&self, now: Instant) -> bool {
        match &self.fault {
            // A rewrite needs more room than a retry does.
            Some(Fault::Stalled { error, since }) => !is_full(error) && now - *since >= PATIENCE,
            Some(Fault::Lost { .. }) => true,
            None => self.is_damaged || matches!(self.mode, Mode::Starting),
        }
    }

    /// For a write that failed. Trying again cannot mend a file that has another's bytes in it.
    pub(super) fn stall(&mut self, error: io::Error, now: Instant) {
        if error.get_ref().is_some_and(|cause| cause.is::<Intruded>()) {
            return self.lose_to_intruder();
        }
        self.last_error = Some(error.to_string());
        let since = match self.fault {
            Some(Fault::Stalled { since, .. }) => since,
            _ => {
                log::error!("{error}. Writes are refused until the log can be written again.");
                now
            }
        };
        self.fault = Some(Fault::Stalled { error, since });
    }

    pub(super) fn lose(&mut self, error: io::Error) {
        log::error!("{error}. Writes are refused until the log has been rewritten from memory.");
        self.last_error = Some(error.to_string());
        self.fault = Some(Fault::Lost { error });
        self.backlog.clear();
    }

    pub(super) fn lose_to_intruder(&mut self) {
        self.lose(io::Error::other(format!("{} was changed by another process", self.settings.name)));
    }

    pub(super) fn heal(&mut self) {
        if self.fault.take().is_some() {
            log::warn!("The log is whole again, and writes are accepted.");
        }
    }
}
