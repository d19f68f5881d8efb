//! The last step of a rewrite: the new file takes the log's name.

use std::io;
use std::sync::Arc;

use super::buffer::Portion;
use crate::aof::appender::Appender;
use crate::os::disk::{Disk, Doing, File, FileReader, Identity, TempFile, unused_name};

const REPLACED: &str = "replaced";

/// Tells one state of a log from another, wherever the file is copied to.
pub fn fingerprint(file: &dyn File) -> io::Result<String> {
    const SAMPLE: u64 = 4096;
    let len = file.stat()?.len;
    let tail = FileReader::new(file, len.saturating_sub(SAMPLE)).bytes(SAMPLE)?;
    Ok(format!("{len}:{:08x}", crc_fast::crc32_iscsi(&tail)))
}

pub struct Commit {
    pub disk: Arc<dyn Disk>,
    pub name: String,
    pub temp: TempFile,
    pub appender: Appender,
    pub rest: Portion,
    /// The file being replaced, if it is ours: open, or closed with this fingerprint.
    pub current: Option<Identity>,
    pub superseded: Option<String>,
    pub keep_replaced: usize,
}

/// The new file has the name.
pub struct Committed {
    pub appender: Appender,
    /// If not, a crash may yet bring the old file back.
    pub name_is_durable: io::Result<()>,
}

impl Commit {
    /// On an error the old file is still the log.
    pub fn run(mut self) -> io::Result<Committed> {
        let (disk, name, temp) = (&*self.disk, &self.name, self.temp.name());
        let finished = self.rest.append_to(&mut self.appender).and_then(|()| self.appender.finish());
        finished.doing(format_args!("writing {temp}"))?;
        let new = self.appender.file.stat()?.identity;
        let renamed = match disk.open(name).doing(format_args!("opening {name}"))? {
            None => disk.rename_to_new(temp, name),
            Some(old) => {
                let is_current = Some(old.stat()?.identity) == self.current;
                if !is_current && !old.try_lock()? {
                    return Err(io::Error::other(format!("{name} is in use by another process")));
                } else if !is_current && old.stat()?.len > 0 && Some(fingerprint(&*old)?) != self.superseded {
                    keep_stranger(disk, name).doing(format_args!("setting {name} aside"))?;
                } else if self.keep_replaced > 0 {
                    let kept = unused_name(disk, name, REPLACED).and_then(|kept| disk.link(name, &kept));
                    kept.unwrap_or_else(|error| log::warn!("Cannot keep the replaced {name}: {error}"));
                }
                disk.rename(temp, name)
            }
        };
        // A rename that reports an error may have happened all the same.
        let name_is_durable = match renamed.doing(format_args!("renaming {temp} to {name}")) {
            Ok(()) => disk.sync_names().doing("syncing the directory"),
            Err(error) => match disk.stat(name) {
                Ok(named) if named.is_none_or(|named| named.identity != new) => {
                    forget_replaced(disk, name, usize::MAX, self.current);
                    return Err(error);
                }
                _ => Err(error),
            },
        };
        if self.keep_replaced > 0 && name_is_durable.is_ok() {
            forget_replaced(disk, name, self.keep_replaced, None);
        }
        Ok(Committed { appender: self.appender, name_is_durable })
    }
}

/// Someone else's file stands at the log's path. It gets another name, for good.
fn keep_stranger(disk: &dyn Disk, name: &str) -> io::Result<()> {
    let aside = unused_name(disk, name, "found")?;
    disk.link(name, &aside).or_else(|_| disk.rename(name, &aside))?;
    log::warn!("{name} was not this server's log. It is kept as {aside}.");
    disk.sync_names()
}

/// Removes all but the newest `keep` replaced logs, and any that is the `live` file after all.
fn forget_replaced(disk: &dyn Disk, name: &str, keep: usize, live: Option<Identity>) {
    let prefix = format!("{name}.{REPLACED}-");
    let mut kept: Vec<String> =
        disk.names().into_iter().flatten().filter(|other| other.starts_with(&prefix)).collect();
    kept.sort_unstable();
    for (age, old) in kept.iter().rev().enumerate() {
        if age >= keep
            || disk.stat(old).is_ok_and(|stat| stat.is_some_and(|stat| Some(stat.identity) == live))
        {
            disk.remove(old).unwrap_or_else(|error| log::warn!("Cannot remove {old}: {error}"));
        }
    }
}
