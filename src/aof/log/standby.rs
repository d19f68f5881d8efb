//! Keeps `everysec`'s promise while the loop is held up by one long command.
//!
//! The loop starts the syncs, and cannot while a command runs. So the first write after each sync also
//! leaves an order with a helper thread, to sync when its second is nearly up unless the loop has.

use std::io;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use crate::os::disk::{File, Handle};
use crate::os::workers::{Lane, Workers};

const DEADLINE: Duration = Duration::from_millis(990);

/// Every sync of one file goes through this. The kernel reports a failure only once, and the standby's
/// sync may be the one to hear it.
#[derive(Default)]
pub struct Syncer {
    begun: AtomicU64,
    /// Locked for as long as a sync lasts.
    failure: Mutex<Option<(io::ErrorKind, String)>>,
}

impl Syncer {
    #[track_caller]
    pub fn sync(&self, file: &dyn File) -> io::Result<()> {
        let mut failure = self.failure.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((kind, cause)) = &*failure {
            return Err(io::Error::new(*kind, cause.clone()));
        }
        file.sync().inspect_err(|error| *failure = Some((error.kind(), error.to_string())))
    }

    /// The loop has started a sync of all that it has written, which makes earlier orders needless.
    pub fn note_begun(&self) {
        self.begun.fetch_add(1, Relaxed);
    }

    /// Has a write that is made at `now` synced in time.
    pub fn stand_by(self: &Arc<Self>, file: &Handle, workers: &dyn Workers, now: Instant) {
        let syncer = self.clone();
        let begun = self.begun.load(Relaxed);
        // A log that is closed meanwhile must give up its lock at once.
        let file = Arc::downgrade(file);
        let order = move || {
            if syncer.begun.load(Relaxed) == begun
                && let Some(file) = file.upgrade()
            {
                _ = syncer.sync(&*file);
            }
        };
        workers.run_at(Lane::Standby, now + DEADLINE, Box::new(order));
    }
}
