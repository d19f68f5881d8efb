//! The temporary files in the data folder: their names, and removing those of dead processes.

use std::sync::Arc;

use crate::os::disk::{Disk, TempFile};
use crate::os::process::is_alive;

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
}

impl Temp {
    const ALL: [Self; 5] = [Self::Base, Self::Spill, Self::Repair, Self::Snapshot, Self::Received];

    /// What comes before the process id, whether a random tag follows that, and the ending.
    fn pattern(self) -> (&'static str, bool, &'static str) {
        match self {
            Self::Base => ("temp-rewriteaof-bg-", false, ".aof"),
            Self::Spill => ("temp-rewriteaof-spill-", false, ".aof"),
            Self::Repair => ("temp-rewriteaof-", false, ".aof"),
            Self::Snapshot => ("temp-", false, ".rdb"),
            Self::Received => ("temp-sync-", true, ".rdb"),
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

    fn owner(self, name: &str) -> Option<u32> {
        let (before, tagged, after) = self.pattern();
        let middle = name.strip_prefix(before)?.strip_suffix(after)?;
        if tagged { middle.split_once('.')?.0 } else { middle }.parse().ok()
    }
}

pub fn remove_stale(disk: &dyn Disk) {
    for name in disk.names().unwrap_or_default() {
        // Redis does not lock its temp files, and a server in another container has other ids.
        let owner = Temp::ALL.iter().find_map(|temp| temp.owner(&name));
        let orphaned = owner.is_some_and(|pid| pid == std::process::id() || !is_alive(pid));
        if orphaned
            && disk.open(&name).is_ok_and(|file| file.is_some_and(|file| file.try_lock().unwrap_or(false)))
        {
            match disk.remove(&name) {
                Ok(()) => log::info!("Removed {name}, left by a process that is gone."),
                Err(error) => log::warn!("Cannot remove {name}: {error}"),
            }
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
        let disk = Arc::new(Folder(folder.path().into()));
        for kind in Temp::ALL {
            let mut temp = kind.own(disk.clone());
            temp.create().unwrap();
            temp.keep();
        }
        let copy = format!("temp-{}.copy.rdb", std::process::id());
        disk.create(&copy).unwrap();
        remove_stale(&*disk);
        assert_eq!(disk.names().unwrap(), [copy]);
    }
}
