//! Files that take their name only when they are whole.

use std::io;
use std::sync::Arc;

use super::{Disk, Doing, Handle};

/// A temporary name, whose file is removed unless it was renamed.
pub struct TempFile {
    disk: Arc<dyn Disk>,
    name: String,
    owned: bool,
}

impl TempFile {
    /// Takes charge of a name, whose file another process may be making.
    pub fn new(disk: Arc<dyn Disk>, name: String) -> Self {
        Self { disk, name, owned: true }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// Creates the file, locked so that a server starting in the same folder leaves it alone.
    pub fn create(&mut self) -> io::Result<Handle> {
        // An earlier process with this one's id may have left the name behind. One in another
        // container may be using it.
        self.owned = false;
        let stale = self.disk.open(&self.name);
        if let Ok(Some(stale)) = &stale
            && stale.try_lock().unwrap_or(true)
        {
            self.disk.remove(&self.name)?;
        }
        let file = match (self.disk.create(&self.name), stale) {
            // What kept the old file from being removed is the cause to report.
            (Err(error), Err(cause)) if error.kind() == io::ErrorKind::AlreadyExists => Err(cause),
            (created, _) => created,
        }
        .doing(format_args!("creating {}", self.name))?;
        self.owned = true;
        // A snapshot can do without the lock. The log asks for it again, and cannot.
        _ = file.try_lock();
        Ok(file)
    }

    /// Leaves the file for another process to take charge of.
    pub fn keep(mut self) {
        self.owned = false;
    }

    pub fn open(&self) -> io::Result<Option<Handle>> {
        self.disk.open(&self.name)
    }

    /// Removes the name now, and returns the open file. Closing that is what takes time.
    pub fn unlink(self) -> Option<Handle> {
        self.open().ok().flatten()
    }

    /// Creates, writes, syncs and closes the file.
    pub fn fill(&mut self, write: impl FnOnce(&Handle) -> io::Result<()>) -> io::Result<()> {
        let file = self.create()?;
        write(&file).and_then(|()| file.sync()).doing(format_args!("writing {}", self.name))
    }

    /// Replaces `target` with the synced file, so that a crash leaves one or the other.
    pub fn replace(self, target: &str) -> io::Result<()> {
        self.disk.rename(&self.name, target).doing(format_args!("renaming {} to {target}", self.name))?;
        // The rename is not durable until the directory is synced.
        self.disk.sync_names().doing("syncing the directory")
    }
}

impl Drop for TempFile {
    fn drop(&mut self) {
        if self.owned {
            _ = self.disk.remove(&self.name);
        }
    }
}
