//! Lets anything that can be read at an offset stand where a [`File`] is only read.

use std::io;

use super::{File, Stat};

pub trait Source: Send + Sync {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;

    fn stat(&self) -> io::Result<Stat>;

    fn note(&self) -> Option<String> {
        None
    }
}

pub struct View<S>(pub S);

fn refused<T>() -> io::Result<T> {
    Err(io::Error::other("the file is open only for reading"))
}

impl<S: Source> File for View<S> {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.0.read_at(buffer, offset)
    }

    fn stat(&self) -> io::Result<Stat> {
        self.0.stat()
    }

    fn note(&self) -> Option<String> {
        self.0.note()
    }

    fn append(&self, _: &[&[u8]]) -> io::Result<()> {
        refused()
    }

    fn overwrite(&self, _: &[u8], _: u64) -> io::Result<()> {
        refused()
    }

    fn truncate(&self, _: u64) -> io::Result<()> {
        refused()
    }

    fn sync(&self) -> io::Result<()> {
        refused()
    }

    fn try_lock(&self) -> io::Result<bool> {
        refused()
    }
}

/// Reads a file with [`File::read_back`].
pub struct ReadBack<'a>(pub &'a dyn File);

impl Source for ReadBack<'_> {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.0.read_back(buffer, offset)
    }

    fn stat(&self) -> io::Result<Stat> {
        self.0.stat()
    }
}

#[cfg(any(test, fuzzing))]
impl Source for Vec<u8> {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        io::Read::read(&mut self.get(offset as usize..).unwrap_or_default(), buffer)
    }

    fn stat(&self) -> io::Result<Stat> {
        Ok(Stat { identity: super::Identity(0, 0), len: self.len() as u64 })
    }
}
