//! The last step of a rewrite: the new file takes the log's name.

use std::io;

use super::buffer::Portion;
use super::replaced;
use crate::aof::appender::Appender;
use crate::history::{Holds, Mark, has_fingerprint, make_way};
use crate::os::disk::{Doing, File, Place, TempFile};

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
    fn is_open_as(&self, found: &dyn File) -> io::Result<bool> {
        let Self::InUse(own, _) = self else { return Ok(false) };
        Ok(own.file.stat()?.identity == found.stat()?.identity)
    }

    /// Anything but that very file, unchanged, is someone else's.
    fn holds(&self, found: &dyn File) -> io::Result<Holds> {
        Ok(match self {
            Self::InUse(own, holds) if self.is_open_as(found)? && own.has_own_length(found.stat()?.len) => {
                *holds
            }
            Self::Left(left) if has_fingerprint(found, &left.fingerprint)? => left.holds,
            _ => Holds::Unknown,
        })
    }
}

pub struct Commit {
    pub place: Place,
    pub temp: TempFile,
    pub appender: Appender,
    pub rest: Portion,
    /// Where the new file's data ends.
    pub mark: Mark,
    pub predecessor: Predecessor,
    pub keep_replaced: usize,
}

/// The new file has the name.
pub struct Committed {
    pub appender: Appender,
    pub mark: Mark,
    /// If not, a crash may yet bring the old file back.
    pub name_is_durable: io::Result<()>,
    pub has_set_aside: bool,
}

impl Commit {
    /// On an error the old file is still the log.
    pub fn run(mut self) -> io::Result<Committed> {
        let (disk, name, temp) = (&*self.place.disk, &self.place.name, self.temp.name());
        let finished =
            self.rest.append_to(&mut self.appender).and_then(|()| self.appender.finish(&self.mark));
        finished.doing(format_args!("writing {temp}"))?;
        let new = self.appender.file.stat()?.identity;
        let (mut aside, mut kept) = (None, None);
        let renamed = match disk.open(name).doing(format_args!("opening {name}"))? {
            None => disk.rename_to_new(temp, name),
            Some(old) => {
                if !self.predecessor.is_open_as(&*old)? && !old.try_lock()? {
                    return Err(io::Error::other(format!("{name} is in use by another process")));
                }
                let holds = self.predecessor.holds(&*old)?;
                aside = make_way(&self.place, &*old, &holds, &self.mark)?;
                if let (None, 1.., Holds::UpTo(mark)) = (&aside, self.keep_replaced, holds) {
                    kept = replaced::keep(&self.place, mark);
                }
                disk.rename(temp, name)
            }
        };
        // A rename that reports an error may have happened all the same.
        let name_is_durable = match renamed.doing(format_args!("renaming {temp} to {name}")) {
            Ok(()) => disk.sync_names().doing("syncing the directory"),
            Err(error) => match disk.stat(name) {
                Ok(named) if named.is_none_or(|named| named.identity != new) => {
                    // That is a second name for the log, which was not replaced after all.
                    if let (Some(kept), Some(_)) = (kept, named) {
                        _ = disk.remove(&kept);
                    }
                    if let Some(aside) = aside {
                        aside.withdraw(&self.place);
                    }
                    return Err(error);
                }
                _ => Err(error),
            },
        };
        let mut has_set_aside = aside.inspect(|aside| log::warn!("{aside}")).is_some();
        if self.keep_replaced > 0 && name_is_durable.is_ok() {
            has_set_aside |= replaced::prune(&self.place, self.keep_replaced, &self.mark);
        }
        Ok(Committed { appender: self.appender, mark: self.mark, name_is_durable, has_set_aside })
    }
}
