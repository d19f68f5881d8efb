//! Tries what the data's file system can do, before anything depends on it. Shares may refuse things.

use std::io;

use super::Temp;
use crate::os::disk::{Doing, Place, is_full};

/// Does to two empty files what a rewrite does to the log.
pub fn try_for_log(place: &Place) -> io::Result<()> {
    let mut old = Temp::Probe.own(place.disk.clone());
    let mut new = Temp::Probe.own(place.disk.clone());
    // A disk that is full says nothing of the file system, and the data can still be read.
    let (Ok(_old_file), Ok(new_file)) = (old.create(), new.create()) else { return Ok(()) };
    let tried = new_file.try_lock().doing("locking a file").and_then(|_| {
        place.disk.rename(new.name(), old.name()).doing("renaming over an open file, as each rewrite does")
    });
    refusal(place, tried)?;
    try_for_snapshots(place)
}

pub fn try_for_snapshots(place: &Place) -> io::Result<()> {
    refusal(place, place.disk.sync_names().doing("syncing the folder, without which a rename may be undone"))
}

fn refusal(place: &Place, tried: io::Result<()>) -> io::Result<()> {
    match tried {
        Err(error) if !is_full(&error) && error.kind() != io::ErrorKind::ReadOnlyFilesystem => {
            Err(io::Error::other(format!(
                "{} cannot be kept safely on this file system, which fails at {error}. Put `dir` on a local disk",
                place.name
            )))
        }
        _ => Ok(()),
    }
}
