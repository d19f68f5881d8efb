//! A real directory and its files.
#![allow(unsafe_code)]

use std::fs::{self, Metadata, OpenOptions, TryLockError};
use std::io::{self, ErrorKind, IoSlice, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, FcntlArg, OFlag, RenameFlags, fcntl, renameat2};

use super::{Disk, File, Handle, Identity, Stat};

/// The group may read, for backups. Others may not.
const FILE_MODE: u32 = 0o640;

/// Names are looked up by path each time, so a folder that was moved away is noticed.
pub struct Folder(pub PathBuf);

fn if_found<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        result => result.map(Some),
    }
}

fn stat_of(metadata: Metadata) -> io::Result<Stat> {
    Ok(Stat {
        identity: Identity(metadata.dev(), metadata.ino()),
        len: metadata.len(),
        modified: metadata.modified()?,
    })
}

fn open(path: &Path, options: &mut OpenOptions) -> io::Result<Handle> {
    // Without O_NONBLOCK, opening a pipe that stands in a file's place would hang.
    let file = options.read(true).mode(FILE_MODE).custom_flags(libc::O_NONBLOCK).open(path)?;
    if file.metadata()?.is_file() { Ok(Arc::new(file)) } else { Err(io::Error::other("not a regular file")) }
}

pub fn open_read_only(path: &Path) -> io::Result<Handle> {
    open(path, &mut OpenOptions::new())
}

impl Folder {
    /// Gives `to` the owner and mode of `from`, so that a repair made by root leaves a file that the
    /// server can open.
    pub fn copy_access(&self, from: &str, to: &str) -> io::Result<()> {
        let (model, to) = (fs::metadata(self.0.join(from))?, self.0.join(to));
        if fs::metadata(&to)?.uid() != model.uid() {
            std::os::unix::fs::chown(&to, Some(model.uid()), None)?;
        }
        // An owner need not be in the file's group.
        _ = std::os::unix::fs::chown(&to, None, Some(model.gid()));
        fs::set_permissions(to, model.permissions())
    }

    pub fn copy_mode(&self, from: &str, to: &str) -> io::Result<()> {
        fs::set_permissions(self.0.join(to), fs::metadata(self.0.join(from))?.permissions())
    }

    /// A link to a missing file, as on a volume that is not mounted, must not pass for no data.
    fn open_existing(&self, name: &str, options: &mut OpenOptions) -> io::Result<Option<Handle>> {
        let path = self.0.join(name);
        match if_found(open(&path, options))? {
            None if path.is_symlink() => Err(io::Error::other("it is a link to a file that does not exist")),
            found => Ok(found),
        }
    }
}

impl Disk for Folder {
    fn open(&self, name: &str) -> io::Result<Option<Handle>> {
        self.open_existing(name, OpenOptions::new().append(true))
    }

    fn open_to_read(&self, name: &str) -> io::Result<Option<Handle>> {
        self.open_existing(name, &mut OpenOptions::new())
    }

    fn create(&self, name: &str) -> io::Result<Handle> {
        open(&self.0.join(name), OpenOptions::new().append(true).create_new(true))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        fs::rename(self.0.join(from), self.0.join(to))
    }

    fn rename_to_new(&self, from: &str, to: &str) -> io::Result<()> {
        match renameat2(
            AT_FDCWD,
            &self.0.join(from),
            AT_FDCWD,
            &self.0.join(to),
            RenameFlags::RENAME_NOREPLACE,
        ) {
            // Some file systems lack the flag. There, a look beforehand has to do.
            Err(Errno::EINVAL | Errno::ENOSYS) if self.stat(to)?.is_none() => self.rename(from, to),
            outcome => Ok(outcome?),
        }
    }

    fn link(&self, from: &str, to: &str) -> io::Result<()> {
        fs::hard_link(self.0.join(from), self.0.join(to))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.0.join(name))
    }

    fn sync_names(&self) -> io::Result<()> {
        match fs::File::open(&self.0)?.sync_all() {
            // Some file systems have no way, and no need, to sync a directory.
            Err(error) if error.raw_os_error() == Some(libc::EINVAL) => Ok(()),
            result => result,
        }
    }

    fn stat(&self, name: &str) -> io::Result<Option<Stat>> {
        if_found(fs::metadata(self.0.join(name)).and_then(stat_of))
    }

    fn names(&self) -> io::Result<Vec<String>> {
        fs::read_dir(&self.0)?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
    }
}

impl File for fs::File {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        loop {
            match FileExt::read_at(self, buffer, offset) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                result => return result,
            }
        }
    }

    fn append(mut self: &Self, parts: &[&[u8]]) -> io::Result<()> {
        let mut slices: Vec<IoSlice> =
            parts.iter().filter(|part| !part.is_empty()).map(|part| IoSlice::new(part)).collect();
        let mut left = &mut slices[..];
        while !left.is_empty() {
            match if let [only] = left { self.write(only) } else { self.write_vectored(left) } {
                Ok(0) => return Err(ErrorKind::WriteZero.into()),
                Ok(written) => IoSlice::advance_slices(&mut left, written),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    fn overwrite(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        // Linux ignores the offset while O_APPEND is set.
        fcntl(self, FcntlArg::F_SETFL(OFlag::empty()))?;
        let written = self.write_all_at(bytes, offset);
        fcntl(self, FcntlArg::F_SETFL(OFlag::O_APPEND))?;
        written
    }

    fn truncate(&self, len: u64) -> io::Result<()> {
        self.set_len(len)
    }

    fn sync(&self) -> io::Result<()> {
        self.sync_data()
    }

    fn write_back(&self) -> io::Result<()> {
        let flags = libc::SYNC_FILE_RANGE_WAIT_BEFORE | libc::SYNC_FILE_RANGE_WRITE;
        // SAFETY: the call takes only integers.
        match Errno::result(unsafe { libc::sync_file_range(self.as_raw_fd(), 0, 0, flags) }) {
            Ok(_) | Err(Errno::ENOSYS | Errno::EINVAL | Errno::EOPNOTSUPP) => Ok(()),
            // The error is reported only once, so the final sync would not repeat it.
            Err(errno) => Err(errno.into()),
        }
    }

    fn stat(&self) -> io::Result<Stat> {
        self.metadata().and_then(stat_of)
    }

    fn try_lock(&self) -> io::Result<bool> {
        match fs::File::try_lock(self) {
            Ok(()) => Ok(true),
            Err(TryLockError::WouldBlock) => Ok(false),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }
}
