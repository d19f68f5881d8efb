//! The seam between persistence and the file system.
//!
//! All that is assumed of a disk is written on these two traits. [`Folder`] is the real one; the
//! simulation has one that tears, reorders and fails whatever the traits do not rule out.

mod folder;
mod opened;
mod stat;
mod streams;
mod temp;
mod view;

use std::io;
use std::ops::Range;
use std::sync::Arc;

pub use folder::{Folder, open_read_only};
pub use streams::{FileReader, PacedWriter};
pub use temp::TempFile;
pub use view::{ReadBack, Source, View};

/// Tells a file from another that has taken its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Identity(pub u64, pub u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stat {
    pub identity: Identity,
    pub len: u64,
}

pub type Handle = Arc<dyn File>;

pub trait File: Send + Sync {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;

    /// As `read_at`, for a file that this handle has just written and that nobody else uses.
    fn read_back(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.read_at(buffer, offset)
    }

    /// On an error, any prefix of the bytes may have been appended.
    fn append(&self, parts: &[&[u8]]) -> io::Result<()>;

    fn overwrite(&self, bytes: &[u8], offset: u64) -> io::Result<()>;

    fn truncate(&self, len: u64) -> io::Result<()>;

    /// Makes the contents and the length durable. After an error, what was not yet durable may
    /// never become so, though it can still be read and later syncs succeed. The same may befall a
    /// file that is closed unsynced, with no error at all.
    #[track_caller]
    fn sync(&self) -> io::Result<()>;

    /// Sends written bytes on their way, once the last lot has arrived. It promises nothing.
    fn write_back(&self) -> io::Result<()> {
        Ok(())
    }

    /// Has the next reads of `range` come from the disk, as far as it is synced.
    fn uncache(&self, _range: Range<u64>) {}

    fn stat(&self) -> io::Result<Stat>;

    /// The length, cheaply enough to ask around each append.
    fn end(&self) -> io::Result<u64> {
        Ok(self.stat()?.len)
    }

    /// A text that is attached to the file, outside its bytes. A crash or a copy may lose it, and some
    /// file systems keep none.
    fn note(&self) -> Option<String> {
        None
    }

    fn set_note(&self, _text: &str) {}

    /// Takes the file's lock until it is closed. False if another holds it.
    fn try_lock(&self) -> io::Result<bool>;
}

/// A name in a folder that is no link. A file's temp files and set-aside copies go beside it, so
/// that they are on its volume and a rename leaves any link to it alone.
#[derive(Clone)]
pub struct Place {
    pub disk: Arc<dyn Disk>,
    pub name: String,
}

impl Place {
    pub fn of(disk: &Arc<dyn Disk>, name: &str) -> io::Result<Self> {
        disk.confirm()?;
        let target = disk.follow(name).doing(format_args!("following the link {name}"))?;
        Ok(target.unwrap_or_else(|| Self { disk: disk.clone(), name: name.into() }))
    }
}

/// One directory. Changes to its names are each atomic, and durable only after [`Disk::sync_names`].
pub trait Disk: Send + Sync {
    /// Fails if another folder, with data of its own, has taken this one's path. So does any change.
    fn confirm(&self) -> io::Result<()> {
        Ok(())
    }

    /// Where `name` leads, if it is a symbolic link.
    fn follow(&self, _name: &str) -> io::Result<Option<Place>> {
        Ok(None)
    }

    /// For reading and appending. `None` if there is no such file.
    fn open(&self, name: &str) -> io::Result<Option<Handle>>;

    fn open_to_read(&self, name: &str) -> io::Result<Option<Handle>> {
        self.open(name)
    }

    /// Fails if the name is taken.
    fn create(&self, name: &str) -> io::Result<Handle>;

    fn rename(&self, from: &str, to: &str) -> io::Result<()>;

    /// Fails if `to` is taken.
    fn rename_to_new(&self, from: &str, to: &str) -> io::Result<()>;

    /// Gives a file a second name. Fails if `to` is taken.
    fn link(&self, from: &str, to: &str) -> io::Result<()>;

    fn remove(&self, name: &str) -> io::Result<()>;

    /// Gives `to` the owner and mode of `from`, so that a repair made by root leaves a file that the
    /// server can open.
    fn copy_access(&self, _from: &str, _to: &str) -> io::Result<()> {
        Ok(())
    }

    #[track_caller]
    fn sync_names(&self) -> io::Result<()>;

    fn stat(&self, name: &str) -> io::Result<Option<Stat>>;

    fn names(&self) -> io::Result<Vec<String>>;

    /// The files in a folder within this one, each as `folder/name`.
    fn paths_in(&self, folder: &str) -> io::Result<Vec<String>>;
}

pub fn is_full(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded)
}

/// Says what was being done when an error happened.
pub trait Doing<T> {
    fn doing(self, what: impl std::fmt::Display) -> io::Result<T>;
}

impl<T> Doing<T> for io::Result<T> {
    fn doing(self, what: impl std::fmt::Display) -> Self {
        self.map_err(|error| io::Error::new(error.kind(), format!("{what}: {error}")))
    }
}
