//! A real directory.

use std::collections::HashMap;
use std::fs::{self, OpenOptions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};

use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, RenameFlags, renameat2};

use super::opened::Opened;
use super::stat;
use super::{Disk, Doing, Handle, Place, Stat};

/// The group may read, for backups. Others may not.
const FILE_MODE: u32 = 0o640;
const MOST_LINKS: usize = 40;

/// Names are looked up by path each time, so a folder that was moved away is noticed. Nothing is
/// changed in another that has taken its path, unless that holds no data.
pub struct Folder {
    path: PathBuf,
    /// Atomics and not a lock, so that a forked child can read them.
    device: AtomicU64,
    inode: AtomicU64,
    /// The names that show a folder to hold data.
    data_names: Vec<String>,
    /// Where links have led, by the path that they gave. Another volume may take that path too.
    targets: Mutex<HashMap<PathBuf, Place>>,
}

fn if_found<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        result => result.map(Some),
    }
}

fn open(path: &Path, options: &mut OpenOptions) -> io::Result<Handle> {
    // Without O_NONBLOCK, opening a pipe that stands in a file's place would hang.
    let file = options.read(true).mode(FILE_MODE).custom_flags(libc::O_NONBLOCK).open(path)?;
    if file.metadata()?.is_file() {
        Ok(Arc::new(Opened::new(file)))
    } else {
        Err(io::Error::other("not a regular file"))
    }
}

pub fn open_read_only(path: &Path) -> io::Result<Handle> {
    open(path, &mut OpenOptions::new())
}

fn names_in(path: &Path) -> io::Result<Vec<String>> {
    fs::read_dir(path)?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
}

impl Folder {
    pub fn new(path: &Path, data_names: Vec<String>) -> io::Result<Self> {
        let found = fs::metadata(path)?;
        Ok(Self {
            path: path.into(),
            device: found.dev().into(),
            inode: found.ino().into(),
            data_names,
            targets: Mutex::default(),
        })
    }

    /// The place of the file at `path`, or of the file that it is a link to. The file need not exist.
    pub fn place_of(path: &Path) -> io::Result<Place> {
        let mut path = std::path::absolute(path)?;
        for _ in 0..MOST_LINKS {
            let folder = path.parent().ok_or(ErrorKind::IsADirectory)?;
            if path.is_symlink() {
                path = folder.join(fs::read_link(&path)?);
                continue;
            }
            let name = path.file_name().and_then(|name| name.to_str());
            let name = name.ok_or(io::Error::other("the name is not UTF-8"))?.to_owned();
            return Ok(Place { disk: Arc::new(Self::new(folder, vec![name.clone()])?), name });
        }
        Err(Errno::ELOOP.into())
    }

    pub fn copy_mode(&self, from: &str, to: &str) -> io::Result<()> {
        fs::set_permissions(self.path.join(to), fs::metadata(self.path.join(from))?.permissions())
    }

    /// A link to a missing file, as on a volume that is not mounted, must not pass for no data.
    fn open_existing(&self, name: &str, options: &mut OpenOptions) -> io::Result<Option<Handle>> {
        let path = self.path.join(name);
        match if_found(open(&path, options))? {
            None if path.is_symlink() => Err(io::Error::other("it is a link to a file that does not exist")),
            found => Ok(found),
        }
    }

    /// The path of a name that is about to be changed.
    fn to_change(&self, name: &str) -> io::Result<PathBuf> {
        self.confirm()?;
        Ok(self.path.join(name))
    }
}

impl Disk for Folder {
    fn confirm(&self) -> io::Result<()> {
        let shown = self.path.display();
        let found = fs::metadata(&self.path).doing(format_args!("looking for the folder {shown}"))?;
        if found.dev() == self.device.load(Relaxed) && found.ino() == self.inode.load(Relaxed) {
            return Ok(());
        }
        for name in &self.data_names {
            if if_found(fs::symlink_metadata(self.path.join(name)))?.is_some() {
                return Err(io::Error::other(format!(
                    "the folder {shown} was replaced or mounted over, and the one there now has its own {name}. \
                     Nothing is written to it. Put the first folder back; or, to start again from the new one's \
                     data, use SHUTDOWN NOSAVE FORCE"
                )));
            }
        }
        self.device.store(found.dev(), Relaxed);
        self.inode.store(found.ino(), Relaxed);
        Ok(())
    }

    fn follow(&self, name: &str) -> io::Result<Option<Place>> {
        let path = self.path.join(name);
        if !path.is_symlink() {
            return Ok(None);
        }
        let target = fs::read_link(&path)?;
        let known = self.targets.lock().unwrap_or_else(PoisonError::into_inner).get(&target).cloned();
        let place = known.map_or_else(|| Self::place_of(&path), Ok)?;
        self.targets.lock().unwrap_or_else(PoisonError::into_inner).insert(target, place.clone());
        place.disk.confirm()?;
        Ok(Some(place))
    }

    fn open(&self, name: &str) -> io::Result<Option<Handle>> {
        self.open_existing(name, OpenOptions::new().append(true))
    }

    fn open_to_read(&self, name: &str) -> io::Result<Option<Handle>> {
        self.open_existing(name, &mut OpenOptions::new())
    }

    fn create(&self, name: &str) -> io::Result<Handle> {
        open(&self.to_change(name)?, OpenOptions::new().append(true).create_new(true))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        fs::rename(self.path.join(from), self.to_change(to)?)
    }

    fn rename_to_new(&self, from: &str, to: &str) -> io::Result<()> {
        let flags = RenameFlags::RENAME_NOREPLACE;
        match renameat2(AT_FDCWD, &self.path.join(from), AT_FDCWD, &self.to_change(to)?, flags) {
            // Some file systems lack the flag. There, a look beforehand has to do.
            Err(Errno::EINVAL | Errno::ENOSYS | Errno::EOPNOTSUPP) if self.stat(to)?.is_none() => {
                self.rename(from, to)
            }
            outcome => Ok(outcome?),
        }
    }

    fn link(&self, from: &str, to: &str) -> io::Result<()> {
        fs::hard_link(self.path.join(from), self.to_change(to)?)
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.to_change(name)?)
    }

    fn copy_access(&self, from: &str, to: &str) -> io::Result<()> {
        let model = fs::metadata(self.path.join(from))?;
        let to = self.path.join(to);
        if fs::metadata(&to)?.uid() != model.uid() {
            std::os::unix::fs::chown(&to, Some(model.uid()), None)?;
        }
        // An owner need not be in the file's group.
        _ = std::os::unix::fs::chown(&to, None, Some(model.gid()));
        fs::set_permissions(to, model.permissions())
    }

    fn sync_names(&self) -> io::Result<()> {
        match fs::File::open(&self.path)?.sync_all() {
            // Some file systems have no way, and no need, to sync a directory: on a share, a change of
            // names is the server's before the call returns.
            Err(error)
                if matches!(error.raw_os_error(), Some(libc::EINVAL | libc::EOPNOTSUPP | libc::ENOSYS)) =>
            {
                Ok(())
            }
            result => result,
        }
    }

    fn stat(&self, name: &str) -> io::Result<Option<Stat>> {
        if_found(stat::of_path(&self.path.join(name)))
    }

    fn names(&self) -> io::Result<Vec<String>> {
        names_in(&self.path)
    }

    fn paths_in(&self, folder: &str) -> io::Result<Vec<String>> {
        Ok(names_in(&self.path.join(folder))?.iter().map(|name| format!("{folder}/{name}")).collect())
    }
}
