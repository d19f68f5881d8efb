//! Switching the log on and off, and what a snapshot must say of it.

use std::io;
use std::sync::Arc;

use super::flight::Syncs;
use super::state::{Log, Mode};
use crate::aof::{fields, probe};
use crate::history::{Anchor, Holds, Mark};
use crate::keyspace::Now;
use crate::os::disk::{Disk, Place};

impl Log {
    /// Switches the log on. It has no file until a rewrite succeeds.
    pub fn enable(&mut self) -> io::Result<()> {
        probe::try_for_log(&Place::of(&self.disk, &self.settings.name)?)?;
        if let Some(file) = self.disk.open(&self.settings.name)?
            && !self.is_rewriting()
            && !file.try_lock()?
        {
            return Err(io::Error::other(format!("{} is in use by another process", self.settings.name)));
        }
        self.mode = Mode::Starting;
        Ok(())
    }

    /// Switches the log off. It blocks on the disk.
    pub fn disable(&mut self, now: Now) {
        self.abort_rewrite(now);
        let synced = self.sync_now(now).inspect_err(|error| log::warn!("Switching the log off: {error}"));
        if let Mode::On(own) = std::mem::replace(&mut self.mode, Mode::Off) {
            let is_unchanged = own.file.stat().is_ok_and(|stat| own.has_own_length(stat.len));
            let holds = if is_unchanged { self.own_holds() } else { Holds::Unknown };
            self.leave_own(&own, synced.is_ok() && self.fault.is_none() && own.synced == own.len, holds);
        }
        self.fault = None;
        self.unsettled = None;
        self.is_damaged = false;
        self.backlog = Vec::new();
        self.syncs = Syncs::new(now.instant);
        self.update_safe();
    }

    /// The folder changes while the log is off. What was known of the old one's files says nothing here.
    pub fn move_to(&mut self, disk: Arc<dyn Disk>) {
        self.disk = disk;
        self.left = None;
        self.left_unread = None;
        if let Some(imported) = &mut self.imported {
            imported.folder = None;
        }
    }

    /// Fields for a snapshot at `mark`, from which a later start can tell how it stands to the log.
    /// The effects must have been flushed.
    pub fn snapshot_fields(&self, mark: &Mark) -> io::Result<Vec<(&'static str, String)>> {
        let state = if self.is_established() {
            "on".into()
        } else {
            self.left_fingerprint()?.unwrap_or("off".into())
        };
        let mut added = vec![(fields::LOG_STATE, state)];
        added.extend(fields::for_stream_db(self.stream_db));
        added.extend(self.left_mark().map(|left| (fields::LEFT, left.encode())));
        added.extend(self.plain_span().map(|span| (fields::ANCHOR, Anchor::new(&span, *mark).encode())));
        added.extend(self.imported.as_ref().map(|imported| (fields::IMPORTED, imported.fingerprint.clone())));
        Ok(added)
    }
}
