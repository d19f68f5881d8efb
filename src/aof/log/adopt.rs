//! Taking up a file, which was loaded or rewritten, and leaving one.

use std::io;
use std::time::{Duration, Instant};

use super::predecessor::Left;
use super::state::{Imported, Log, Mode};
use crate::aof::appender::Appender;
use crate::aof::marks::Holding;
use crate::aof::unsettled::Unsettled;
use crate::history::{Holds, Label, Mark, Unsure, fingerprint, unused_name};
use crate::keyspace::Now;
use crate::os::disk::{Doing, Place, is_full};

/// Each attempt copies the tail again, on the loop.
const SETTLE_EVERY: Duration = Duration::from_secs(1);

impl Log {
    /// Goes on from a file that is loaded and locked. If the disk has no
    /// room for that, writes are refused until it has.
    pub fn take_up(&mut self, mut loaded: Unsettled, holding: &Holding, now: Now) -> io::Result<()> {
        self.place = Place::of(&self.disk, &self.settings.name)?;
        self.mark = holding.mark;
        self.copied_since = holding.copied_since;
        match loaded.settle() {
            Ok(appender) => {
                self.adopt(appender);
                self.retire_imported();
            }
            Err(error) if is_full(&error) => {
                self.adopt(loaded.appender());
                self.unsettled = Some((loaded, now.instant));
                self.stall(error, now.instant);
                log::error!(
                    "The data is loaded, and can be read. Free some space on the disk: no restart is needed."
                );
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }

    pub(super) fn rests_from_settling(&self, now: Instant) -> bool {
        self.unsettled.as_ref().is_some_and(|(_, tried)| now - *tried < SETTLE_EVERY)
    }

    pub(super) fn settle(&mut self, now: Instant) -> io::Result<()> {
        let Some((loaded, tried)) = &mut self.unsettled else { return Ok(()) };
        *tried = now;
        let appender = loaded.settle()?;
        self.adopt(appender);
        self.has_set_aside = true;
        self.retire_imported();
        Ok(())
    }

    /// Goes on from a file that is locked and synced.
    pub(super) fn adopt(&mut self, appender: Appender) {
        self.base_len = appender.len;
        if let Mode::On(old) = std::mem::replace(&mut self.mode, Mode::On(Box::new(appender))) {
            self.workers.discard((old, self.unsettled.take()));
        }
        self.left = None;
        self.left_unread = None;
        self.is_damaged = false;
    }

    /// For a start with the log off, beside a file that the loaded data has moved on from.
    pub fn leave(&mut self, left: Left) {
        self.left = Some(left);
    }

    /// Closes `own`. Unless it `is_synced` to its end, a power cut may yet change that end.
    pub(super) fn leave_own(&mut self, own: &Appender, is_synced: bool, holds: Holds) {
        let lasting = own.record.map_or(0, |record| record.end())..own.synced;
        let unsure = Unsure { lasting, longest: own.reach() };
        let is_sure = is_synced && own.reach() <= own.len;
        let print = if is_sure { fingerprint(&*own.file) } else { unsure.fingerprint(&*own.file) };
        self.left = print.ok().map(|fingerprint| Left { fingerprint, holds });
        self.left_unread = self.left.is_none().then_some(unsure);
    }

    /// A snapshot that lacked it would lose to that file at the next start.
    pub(super) fn left_fingerprint(&self) -> io::Result<Option<String>> {
        let Some(unsure) = &self.left_unread else {
            return Ok(self.left.as_ref().map(|left| left.fingerprint.clone()));
        };
        let name = &self.settings.name;
        let file = self.disk.open_to_read(name).doing(format_args!("opening {name}"))?;
        file.map(|file| unsure.fingerprint(&*file)).transpose().doing(format_args!("reading {name}"))
    }

    /// The mark of that file, if it is known.
    pub fn left_mark(&self) -> Option<Mark> {
        if let Holds::UpTo(mark) = self.left.as_ref()?.holds { Some(mark) } else { None }
    }

    pub fn note_imported(&mut self, imported: Imported) {
        self.imported = Some(imported);
    }

    /// Once the log is durable the parts are renamed, because a Redis started here later would load them
    /// in preference, and serve the data of the day they were left.
    pub(super) fn retire_imported(&mut self) {
        let Some(imported) = &mut self.imported else { return };
        let Some(folder) = &imported.folder else { return };
        let retired = unused_name(&*self.disk, folder, Label::Imported.word()).and_then(|retired| {
            self.disk.rename(folder, &retired)?;
            Ok(retired)
        });
        match retired {
            Ok(retired) => {
                log::info!("{folder} is imported. Its files are unchanged, in {retired}.");
                self.has_set_aside = true;
                // Until the rename is durable, each base must go on naming the parts.
                if self.disk.sync_names().is_ok() {
                    imported.folder = None;
                }
            }
            Err(error) => log::warn!(
                "{folder} is imported, but cannot be renamed: {error}. aofd passes over it. Move it away before \
                 starting Redis here, which would load it."
            ),
        }
    }
}
