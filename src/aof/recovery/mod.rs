//! Start-up: decides which file holds the newest data, loads it, and readies the log.
//!
//! It never starts with less than the files hold. Where the files and the configuration disagree it
//! does the one safe thing, or refuses and names the choice; a refusal changes nothing.
//!
//! | `appendonly` | files | what happens |
//! |---|---|---|
//! | yes | a log | it is loaded, unless the snapshot says that it was taken after the log was switched off |
//! | yes | Redis 7's folder of parts | they are loaded and become the log |
//! | yes | only a snapshot | it is loaded and becomes the log's base |
//! | no | a snapshot, and no log with more | the snapshot is loaded |
//! | no | a log with data that the snapshot lacks | refused |

mod log_file;
mod parts;
mod snapshot;

use std::io;
use std::ops::ControlFlow;

pub(super) use parts::Manifest;
pub(super) use snapshot::remedy;

use super::log::{Log, Now, fingerprint};
use crate::command::Store;
use crate::config::Config;
use crate::os::disk::{Disk, Doing, Handle};
use crate::rdb;
use parts::Parts;

/// A snapshot's field for the log at the time: `on`, `off`, or off with this fingerprint.
pub const LOG_STATE_FIELD: &str = "aofd-log";

#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    /// Starting again will not help until someone has seen to the files.
    #[error("{0}")]
    Data(String),
    #[error("{0}")]
    Io(#[from] io::Error),
    #[error("loading was interrupted")]
    Interrupted,
}

#[derive(Clone, Copy)]
pub struct Progress {
    pub done: u64,
    pub total: u64,
}

struct Recovery<'a> {
    disk: &'a dyn Disk,
    config: &'a Config,
    progress: &'a mut dyn FnMut(Progress) -> ControlFlow<()>,
}

/// Loads the data, and leaves `log` on if the configuration says so.
pub fn recover(
    log: &mut Log,
    config: &Config,
    now: Now,
    progress: &mut dyn FnMut(Progress) -> ControlFlow<()>,
) -> Result<Store, Refusal> {
    let disk = log.disk.clone();
    let mut recovery = Recovery { disk: &*disk, config, progress };
    let store =
        if config.append_only { recovery.with_log(log, now)? } else { recovery.without_log(log, now)? };
    super::temp::remove_stale(&*disk);
    Ok(store)
}

/// Loads one log or snapshot, and changes nothing.
pub fn load_file(disk: &dyn Disk, config: &Config, name: &str) -> Result<Store, Refusal> {
    let mut recovery = Recovery { disk, config, progress: &mut |_| ControlFlow::Continue(()) };
    let file = disk.open_to_read(name)?.ok_or_else(|| io::Error::other(format!("{name} is missing")))?;
    let mut store = recovery.new_store();
    recovery.read_log(name, &file, &mut store)?;
    Ok(store)
}

impl Recovery<'_> {
    fn new_store(&self) -> Store {
        let mut store = Store::new(self.config.databases.0 as usize);
        store.keyspace.usage = self.config.into();
        store
    }

    fn with_log(&mut self, log: &mut Log, now: Now) -> Result<Store, Refusal> {
        let name = &self.config.log_name.0;
        let (file, parts) = (self.lock_log()?, Parts::find(self.disk, self.config)?);
        let (mut store, mut plan) = (self.new_store(), log.plan(now));
        if let Some(file) = &file {
            if self.snapshot_supersedes(file)? {
                log::warn!(
                    "{} was saved after {name} was switched off, so it has the newer data.",
                    self.config.snapshot_name.0
                );
            } else if let Some(appender) = self.load_log(file, parts.as_ref(), &mut store)? {
                parts.map(|parts| parts.retire(self.disk)).transpose()?;
                log.adopt(appender);
                return Ok(store);
            }
        }
        // The commit must be able to lock it.
        drop(file);
        let parts_are_newest = parts
            .as_ref()
            .map(|parts| Ok::<_, Refusal>(self.snapshot_state() != Some(parts.fingerprint(self.disk)?)));
        let loaded = match (&parts, parts_are_newest.transpose()?) {
            (Some(parts), Some(true)) => self.load_parts(parts, &mut store).map(|()| true)?,
            _ => self.load_snapshot(&mut store)?,
        };
        if let Some(parts) = &parts {
            let options = plan.preamble.get_or_insert(rdb::Options { checksum: true, ..Default::default() });
            options.aux.push((parts::IMPORTED_FIELD, parts.fingerprint(self.disk)?));
        }
        log.enable()?;
        let base = (loaded || parts.is_some()).then_some(&store.keyspace);
        log.establish(plan, base, now).doing(format_args!("creating {name}"))?;
        if loaded {
            log::info!("Created {name} from the loaded data.");
        }
        parts.map(|parts| parts.retire(self.disk)).transpose()?;
        Ok(store)
    }

    fn without_log(&mut self, log: &mut Log, now: Now) -> Result<Store, Refusal> {
        let (name, snapshot) = (&self.config.log_name.0, &self.config.snapshot_name.0);
        let mut store = self.new_store();
        self.load_snapshot(&mut store)?;
        // A log that is locked is another server's, which shares the folder.
        let file = self.disk.open_to_read(name).doing(format_args!("opening {name}"))?;
        let (file, parts) =
            (file.filter(|file| file.try_lock().unwrap_or(true)), Parts::find(self.disk, self.config)?);
        let (mark, modified, shown) = match (&file, &parts) {
            (Some(file), _) => (fingerprint(&**file)?, file.stat()?.modified, name),
            (None, Some(parts)) => {
                (parts.fingerprint(self.disk)?, parts.modified(self.disk)?, &self.config.parts_folder.0)
            }
            (None, None) => return Ok(store),
        };
        // A snapshot taken beside a live log may lack writes that were made before it was finished.
        let state = self.snapshot_state();
        let saved_later = self.disk.stat(snapshot)?.is_some_and(|stat| stat.modified > modified)
            && state.as_deref() != Some("on");
        if state.as_ref() != Some(&mark) && !saved_later {
            let mut logged = self.new_store();
            let has_data = match (&file, &parts) {
                (Some(file), _) => self.read_log(name, file, &mut logged).map(|replayed| replayed.has_data()),
                (None, parts) => {
                    parts.iter().try_for_each(|parts| self.load_parts(parts, &mut logged)).map(|()| true)
                }
            };
            let same = |logged: &Store| {
                rdb::digest(&logged.keyspace, now.wall) == rdb::digest(&store.keyspace, now.wall)
            };
            match has_data {
                Ok(has_data) if !has_data || same(&logged) => {}
                Err(Refusal::Interrupted) => return Err(Refusal::Interrupted),
                _ => {
                    return Err(Refusal::Data(format!(
                        "appendonly is no, but {shown} has writes that {snapshot} lacks, and starting would drop \
                         them. Nothing was changed. To keep them, start with --appendonly yes. To start without \
                         them, move {shown} away."
                    )));
                }
            }
        }
        log.superseded = Some(mark);
        Ok(store)
    }

    fn snapshot_supersedes(&self, file: &Handle) -> io::Result<bool> {
        Ok(self.snapshot_state() == Some(fingerprint(&**file)?))
    }
}
