//! The file at the log's name, which a rewrite is about to replace.

use std::io;

use crate::aof::appender::Appender;
use crate::history::{Holds, has_fingerprint};
use crate::os::disk::File;

/// A log that is off, and whose file the data has moved on from.
#[derive(Clone)]
pub struct Left {
    pub fingerprint: String,
    pub holds: Holds,
}

/// What the server knows of the file at the log's name.
pub enum Predecessor {
    None,
    InUse(Box<Appender>, Holds),
    Left(Left),
}

impl Predecessor {
    pub fn is_open_as(&self, found: &dyn File) -> io::Result<bool> {
        let Self::InUse(own, _) = self else { return Ok(false) };
        Ok(own.file.stat()?.identity == found.stat()?.identity)
    }

    /// Anything but that very file, unchanged, is someone else's.
    pub fn holds(&self, found: &dyn File) -> io::Result<Holds> {
        Ok(match self {
            Self::InUse(own, holds) if self.is_open_as(found)? && own.has_own_length(found.stat()?.len) => {
                *holds
            }
            Self::Left(left) if has_fingerprint(found, &left.fingerprint)? => left.holds,
            _ => Holds::Unknown,
        })
    }
}
