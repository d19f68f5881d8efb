//! Removes the temp files of processes that have died.

use crate::os::disk::Disk;
use crate::os::process::is_alive;

fn owner(name: &str) -> Option<u32> {
    let patterns = [
        ("temp-rewriteaof-bg-", ".aof"),
        ("temp-rewriteaof-spill-", ".aof"),
        ("temp-rewriteaof-", ".aof"),
        ("temp-sync-", ".rdb"),
        ("temp-", ".rdb"),
    ];
    patterns.iter().find_map(|(before, after)| {
        name.strip_prefix(before)?
            .strip_suffix(after)?
            .split('.')
            .next()?
            .parse()
            .ok()
            .filter(|_| *before == "temp-sync-" || name.matches('.').count() == 1)
    })
}

pub fn remove_temp_files(disk: &dyn Disk) {
    for name in disk.names().unwrap_or_default() {
        // Redis does not lock its temp files, and a server in another container has other ids.
        let orphaned = owner(&name).is_some_and(|pid| pid == std::process::id() || !is_alive(pid));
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
