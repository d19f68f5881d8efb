//! A file's identity and length, without its times.
//!
//! Since Linux 6.13, asking for a file's times makes the next write give it a finer one. That dirties the inode, and
//! so the sync after a write in place would have to write the inode too.

use std::fs::{self, Metadata};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use rustix::fs::{AtFlags, CWD, StatxFlags, makedev, statx};

use super::{Identity, Stat};

pub fn of_file(file: &fs::File) -> io::Result<Stat> {
    match without_times(file, Path::new(""), AtFlags::EMPTY_PATH) {
        Some(stat) => Ok(stat),
        None => file.metadata().map(of_metadata),
    }
}

pub fn of_path(path: &Path) -> io::Result<Stat> {
    match without_times(CWD, path, AtFlags::empty()) {
        Some(stat) => Ok(stat),
        None => fs::metadata(path).map(of_metadata),
    }
}

/// None on any failure, since old kernels and some sandboxes lack the call.
fn without_times(start: impl AsFd, path: &Path, flags: AtFlags) -> Option<Stat> {
    let wanted = StatxFlags::INO | StatxFlags::SIZE;
    let found = statx(start, path, flags, wanted).ok()?;
    let identity = Identity(makedev(found.stx_dev_major, found.stx_dev_minor), found.stx_ino);
    let is_whole = StatxFlags::from_bits_retain(found.stx_mask).contains(wanted);
    is_whole.then_some(Stat { identity, len: found.stx_size })
}

fn of_metadata(metadata: Metadata) -> Stat {
    Stat { identity: Identity(metadata.dev(), metadata.ino()), len: metadata.len() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_asking_gives_the_same_answer() {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(file.path(), "seven b").unwrap();
        let plain = of_metadata(file.as_file().metadata().unwrap());
        assert_eq!(plain.len, 7);
        assert_eq!(of_file(file.as_file()).unwrap(), plain);
        assert_eq!(of_path(file.path()).unwrap(), plain);
        assert_eq!(of_path(&file.path().with_extension("none")).unwrap_err().kind(), io::ErrorKind::NotFound);
    }
}
