//! `Read` and `Write` over a [`File`].

use std::io::{self, Read, Write};

use super::File;

const PACE_BYTES: usize = 8 << 20;

pub struct FileReader<'a> {
    file: &'a dyn File,
    offset: u64,
}

impl<'a> FileReader<'a> {
    pub fn new(file: &'a dyn File, offset: u64) -> Self {
        Self { file, offset }
    }

    /// Up to `len` bytes: fewer if the file ends first.
    pub fn bytes(self, len: u64) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(len.min(1 << 20) as usize);
        self.take(len).read_to_end(&mut bytes)?;
        Ok(bytes)
    }
}

impl Read for FileReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.file.read_at(buffer, self.offset)?;
        self.offset += read as u64;
        Ok(read)
    }
}

/// Appends, and has the disk keep up as it goes. A large file left to one final sync would hold up
/// every other sync on the disk.
pub struct PacedWriter<'a> {
    file: &'a dyn File,
    behind: usize,
}

impl<'a> PacedWriter<'a> {
    pub fn new(file: &'a dyn File) -> Self {
        Self { file, behind: 0 }
    }

    /// Accounts for bytes appended to the file by other means.
    pub fn pace(&mut self, appended: usize) -> io::Result<()> {
        self.behind += appended;
        if self.behind < PACE_BYTES {
            return Ok(());
        }
        self.behind = 0;
        self.file.write_back()
    }
}

impl Write for PacedWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.append(&[bytes])?;
        self.pace(bytes.len()).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
