//! Files that take their name only when they are whole, and bytes that are kept instead of lost.

use std::io::{self, BufReader, Read};
use std::ops::Range;
use std::sync::Arc;

use super::{Disk, Doing, File, FileReader, Handle, PacedWriter};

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
            && stale.try_lock()?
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
        file.try_lock()?;
        Ok(file)
    }

    /// Leaves the file for another process to take charge of.
    pub fn keep(mut self) {
        self.owned = false;
    }

    /// Removes the name now, and returns the open file. Closing that is what takes time.
    pub fn unlink(self) -> Option<Handle> {
        self.disk.open(&self.name).ok().flatten()
    }

    /// Writes the file, and replaces `target` with it so that a crash leaves one or the other.
    pub fn replace(mut self, target: &str, write: impl FnOnce(&Handle) -> io::Result<()>) -> io::Result<()> {
        let file = self.create()?;
        write(&file).and_then(|()| file.sync()).doing(format_args!("writing {}", self.name))?;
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

/// `<name>.<label>-<UTC time>`, with a number added if that is taken. Such names sort by age.
pub fn unused_name(disk: &dyn Disk, name: &str, label: &str) -> io::Result<String> {
    let stem = format!("{name}.{label}-{}", jiff::Timestamp::now().strftime("%Y%m%dT%H%M%S%.3fZ"));
    let mut candidate = stem.clone();
    for number in 2.. {
        if disk.stat(&candidate)?.is_none() {
            break;
        }
        candidate = format!("{stem}-{number:04}");
    }
    Ok(candidate)
}

/// Copies part of a file to a new one, durably, and returns the new one's name.
pub fn set_aside(
    disk: &dyn Disk,
    file: &dyn File,
    range: Range<u64>,
    name: &str,
    label: &str,
) -> io::Result<String> {
    let name = unused_name(disk, name, label)?;
    let copy = disk.create(&name)?;
    let mut bytes =
        BufReader::with_capacity(64 << 10, FileReader::new(file, range.start).take(range.end - range.start));
    let saved = io::copy(&mut bytes, &mut PacedWriter::new(&*copy)).and_then(|_| copy.sync());
    saved.and_then(|()| disk.sync_names()).inspect_err(|_| _ = disk.remove(&name))?;
    Ok(name)
}
