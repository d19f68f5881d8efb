//! The temporary files beside the data: their names, and removing those of dead processes.

use std::io;
use std::sync::Arc;

use super::fields;
use crate::os::disk::{Disk, File, FileReader, TempFile};
use crate::os::process::{is_alive, is_possible_id};
use crate::rdb;

const HEAD_BYTES: u64 = 4096;
const READ_BYTES: u64 = 1 << 20;

#[derive(Clone, Copy)]
pub enum Temp {
    /// The next log.
    Base,
    /// The part of the rewrite buffer that is past its limit.
    Spill,
    Repair,
    Snapshot,
    /// A primary's snapshot. Each attempt has its own, since one that was given up may linger.
    Received,
    /// For trying what the file system can do.
    Probe,
    /// Redis's name for a snapshot that is being written, and one that people give their copies.
    Foreign,
}

impl Temp {
    const ALL: [Self; 7] =
        [Self::Base, Self::Spill, Self::Repair, Self::Snapshot, Self::Received, Self::Probe, Self::Foreign];

    /// What comes before the process id, whether a random tag follows that, and the ending.
    fn pattern(self) -> (&'static str, bool, &'static str) {
        match self {
            Self::Base => ("temp-rewriteaof-bg-", false, ".aof"),
            Self::Spill => ("temp-rewriteaof-spill-", false, ".aof"),
            Self::Repair => ("temp-aofd-repair-", false, ".aof"),
            Self::Snapshot => ("temp-aofd-", false, ".rdb"),
            Self::Received => ("temp-sync-", true, ".rdb"),
            Self::Probe => ("temp-aofd-probe-", true, ".tmp"),
            Self::Foreign => ("temp-", false, ".rdb"),
        }
    }

    /// Takes charge of the name that process `pid` uses.
    pub fn of(self, pid: u32, disk: Arc<dyn Disk>) -> TempFile {
        let (before, tagged, after) = self.pattern();
        let tag = if tagged { format!(".{:08x}", fastrand::u32(..)) } else { String::new() };
        TempFile::new(disk, format!("{before}{pid}{tag}{after}"))
    }

    pub fn own(self, disk: Arc<dyn Disk>) -> TempFile {
        self.of(std::process::id(), disk)
    }

    /// The process id in `name`, if aofd could have made exactly that name.
    fn owner(self, name: &str) -> Option<u32> {
        let (before, tagged, after) = self.pattern();
        let mut middle = name.strip_prefix(before)?.strip_suffix(after)?;
        if tagged {
            let (digits, tag) = middle.split_once('.')?;
            if tag.len() != 8 || !tag.bytes().all(|byte| byte.is_ascii_hexdigit()) {
                return None;
            }
            middle = digits;
        }
        middle.parse().ok().filter(|&pid| is_possible_id(pid) && pid.to_string() == middle)
    }

    /// Most of the names are proof enough. Two are Redis's too, and there the contents must agree.
    fn may_remove(self, file: &dyn File) -> io::Result<bool> {
        match self {
            Self::Base => {
                let head = FileReader::new(file, 0).bytes(HEAD_BYTES)?;
                let is_like_redis =
                    rdb::is_snapshot(&head) || head.starts_with(b"*") || head.starts_with(b"#TS");
                let is_marked = rdb::Loaded::from_header(&head[..]).aux(fields::MARK).is_some();
                Ok(!is_like_redis || is_marked || file.note().is_some())
            }
            Self::Foreign => is_blank(file),
            _ => Ok(true),
        }
    }
}

/// Whether there is nothing in it to lose.
fn is_blank(file: &dyn File) -> io::Result<bool> {
    for offset in (0..file.stat()?.len).step_by(READ_BYTES as usize) {
        if FileReader::new(file, offset).bytes(READ_BYTES)?.iter().any(|&byte| byte != 0) {
            return Ok(false);
        }
    }
    Ok(true)
}

/// As [`remove_stale`], in the data folder and wherever `names` are links to.
pub fn remove_stale_beside(disk: &dyn Disk, names: [&str; 2]) {
    remove_stale(disk);
    for place in names.into_iter().filter_map(|name| disk.follow(name).ok()?) {
        remove_stale(&*place.disk);
    }
}

/// Removes what dead processes of aofd left unfinished. No promise ever rested on such a file.
fn remove_stale(disk: &dyn Disk) {
    for name in disk.names().unwrap_or_default() {
        let Some((kind, pid)) = Temp::ALL.into_iter().find_map(|kind| Some((kind, kind.owner(&name)?)))
        else {
            continue;
        };
        if pid != std::process::id() && is_alive(pid) {
            continue;
        }
        // A server in another container has other ids, but holds its files' locks.
        let Ok(Some(file)) = disk.open(&name) else { continue };
        if !file.try_lock().unwrap_or(false) {
            continue;
        }
        if !kind.may_remove(&*file).unwrap_or(false) {
            log::info!("{name} is left alone, since aofd cannot tell that it is its own.");
            continue;
        }
        drop(file);
        match disk.remove(&name) {
            Ok(()) => log::info!("Removed {name}, left by a process that is gone."),
            Err(error) => log::warn!("Cannot remove {name}: {error}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::os::disk::Folder;

    #[test]
    fn every_kind_is_removed_once_stale_and_a_copy_of_one_is_not() {
        let folder = tempfile::tempdir().unwrap();
        let disk = Arc::new(Folder::new(folder.path(), Vec::new()).unwrap());
        for kind in Temp::ALL {
            let mut temp = kind.own(disk.clone());
            temp.create().unwrap();
            temp.keep();
        }
        let copy = format!("temp-aofd-{}.copy.rdb", std::process::id());
        disk.create(&copy).unwrap();
        remove_stale(&*disk);
        assert_eq!(disk.names().unwrap(), [copy]);
    }
}
