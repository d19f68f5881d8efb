//! The file in which a stop leaves replication's place. It holds no data of its own: without it, the worst
//! is a full sync. So it is never synced, and no failure here matters.

use std::io;

use super::state::Persistence;
use crate::os::disk::{Disk, FileReader};

const NAME: &str = "aofd.resume";
const SIGNATURE: &[u8] = b"AOFD-RESUME1 ";

/// What follows the signature. `None` if there is no such file, or it is someone else's.
fn read(disk: &dyn Disk, most: u64) -> io::Result<Option<Vec<u8>>> {
    let Some(file) = disk.open_to_read(NAME)? else { return Ok(None) };
    if FileReader::new(&*file, 0).bytes(SIGNATURE.len() as u64)? != SIGNATURE {
        return Ok(None);
    }
    FileReader::new(&*file, SIGNATURE.len() as u64).bytes(most.min(file.stat()?.len)).map(Some)
}

fn write(disk: &dyn Disk, contents: &[u8]) -> io::Result<()> {
    if read(disk, 0)?.is_some() {
        disk.remove(NAME)?;
    }
    let checksum = crc_fast::crc32_iscsi(contents).to_le_bytes();
    disk.create(NAME)?.append(&[SIGNATURE, contents, &checksum]).inspect_err(|_| _ = disk.remove(NAME))
}

impl Persistence {
    /// It is left only beside files that have all the `changes` there have been.
    pub fn leave_bookmark(&self, contents: &[u8], changes: u64) {
        let is_saved = self.log.is_established() || (self.saved_changes == changes && self.has_saved);
        if self.is_loaded
            && is_saved
            && let Err(error) = write(&*self.log.disk, contents)
        {
            log::info!("{NAME} cannot be written, so the next start may need a full sync: {error}");
        }
    }

    /// `most` is how long its contents can be.
    pub fn read_bookmark(&self, most: u64) -> Option<Vec<u8>> {
        let mut contents = read(&*self.log.disk, most).ok()??;
        let checksum = contents.split_off(contents.len().checked_sub(size_of::<u32>())?);
        (checksum == crc_fast::crc32_iscsi(&contents).to_le_bytes()).then_some(contents)
    }
}
