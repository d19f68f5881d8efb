//! The forked child, of which there is at most one.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use crate::keyspace::chunk_addresses;
use crate::os::child::Child;
use crate::os::chunks::rejoin_chunks;
use crate::os::disk::TempFile;
use crate::os::workers::{Lane, Workers};

pub enum Work {
    /// With the count of changes at the fork.
    Save {
        changes: u64,
        _temp: TempFile,
    },
    Rewrite,
    /// With no file, it writes to a pipe.
    FullSync(Option<TempFile>),
}

pub struct Running {
    /// Declared first, so that it is dead before its temp file is removed.
    pub child: Child,
    pub work: Work,
    pub total_keys: usize,
}

#[derive(Default)]
pub struct OnlyChild {
    running: Option<Running>,
    pub forks: u64,
    pub last_fork: Duration,
    /// Huge pages are being rejoined for as long as this lives.
    rejoining: Option<Arc<()>>,
}

impl OnlyChild {
    #[inline]
    pub fn running(&self) -> Option<&Running> {
        self.running.as_ref()
    }

    pub fn is_saving(&self) -> bool {
        matches!(self.running, Some(Running { work: Work::Save { .. }, .. }))
    }

    pub fn adopt(&mut self, running: Running, fork_took: Duration) {
        // Rejoining pages that a child shares would copy them.
        self.rejoining = None;
        self.forks += 1;
        self.last_fork = fork_took;
        self.running = Some(running);
    }

    /// How the child ended, if it has.
    pub fn outcome(&mut self) -> Option<io::Result<()>> {
        self.running.as_mut()?.child.try_reap()
    }

    /// Dropping what is returned kills a child that still runs.
    pub fn take(&mut self, workers: &dyn Workers) -> Option<Running> {
        let running = self.running.take()?;
        let wanted = Arc::downgrade(self.rejoining.insert(Arc::new(())));
        let chunks = chunk_addresses();
        let rejoin = move || rejoin_chunks(chunks.into_iter().take_while(|_| wanted.strong_count() > 0));
        workers.run(Lane::Unhurried, Box::new(rejoin));
        Some(running)
    }
}
