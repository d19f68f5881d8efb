//! Syncing, off the loop. One sync is in flight at a time, and covers all that was written before
//! it began, so the slower the disk, the more writers share each one.

use std::io;
use std::time::{Duration, Instant};

use super::flight::Flight;
use super::state::{Log, Mode};
use crate::aof::record::Record;
use crate::command::Position;
use crate::config::FsyncPolicy;
use crate::keyspace::Now;
use crate::os::disk::{Disk, Doing, File};
use crate::os::workers::Lane;

/// Less than a second, since the loop looks only ten times a second when it is idle.
const EVERYSEC: Duration = Duration::from_millis(900);
/// Under `no`, a checksummed log is still synced about as often as the kernel would write it.
/// Otherwise no header could call any of it synced, and all damage would pass for a crash.
const UNHURRIED: Duration = Duration::from_secs(30);
const PROBE: Duration = Duration::from_millis(400);
const SLOW: Duration = Duration::from_secs(2);
const HUNG: Duration = Duration::from_secs(15);

/// A sync of a file that was deleted, replaced or cut protects nothing.
fn confirm_place(disk: &dyn Disk, name: &str, file: &dyn File, len: u64) -> io::Result<()> {
    let own = file.stat().doing(format_args!("checking {name}"))?;
    match disk.stat(name).doing(format_args!("checking {name}"))? {
        Some(named) if named.identity == own.identity && named.len >= len => Ok(()),
        Some(_) => Err(io::Error::other(format!("{name} was replaced or cut by another process"))),
        None => Err(io::Error::other(format!("{name} was removed or renamed by another process"))),
    }
}

impl Log {
    pub(super) fn note_write(&mut self, now: Instant) {
        self.syncs.oldest_write.get_or_insert(now);
        self.call_standby(now);
    }

    pub(super) fn call_standby(&mut self, now: Instant) {
        let is_needed = self.settings.policy == FsyncPolicy::EverySec && !self.syncs_paused;
        if let (true, false, Mode::On(appender)) = (is_needed, self.syncs.has_standby, &self.mode) {
            self.syncs.syncer.stand_by(&appender.file, &*self.workers, now);
            self.syncs.has_standby = true;
        }
    }

    /// Has everything up to `position` synced as soon as it can be, whatever the policy.
    pub fn request_sync(&mut self, position: Position) {
        self.syncs.requested = self.syncs.requested.max(position);
    }

    /// Under `always`, a batch that is written while a sync is in flight gains nothing by it, and
    /// contends with the sync. So effects are better gathered until that ends.
    pub fn is_gathering(&mut self, now: Instant) -> bool {
        self.waits_for_sync() && !self.is_committing() && !self.collect_sync(now) && self.syncs.is_syncing()
    }

    /// Whether the disk has stopped answering, without any error.
    pub fn is_hung(&self, now: Instant) -> bool {
        self.syncs.flight.is_some() && now - self.syncs.last_probe >= HUNG
    }

    /// Returns whether none is left in flight.
    pub(super) fn collect_sync(&mut self, now: Instant) -> bool {
        if let Some(outcome) = self.syncs.flight.as_ref().and_then(|flight| flight.task.poll()) {
            self.land(outcome, now);
        }
        self.syncs.flight.is_none()
    }

    pub(super) fn advance_syncs(&mut self, now: Instant) {
        if self.syncs.flight.is_some() || self.writing.is_some() {
            return;
        }
        let Some(appender) = self.appender().filter(|_| !self.is_lost()) else { return };
        let awaited =
            self.written > self.synced && (self.waits_for_sync() || self.syncs.requested > self.synced);
        let period = match self.settings.policy {
            _ if self.syncs_paused => Duration::MAX,
            FsyncPolicy::Always | FsyncPolicy::EverySec => EVERYSEC,
            FsyncPolicy::No if appender.is_checksummed() => UNHURRIED,
            FsyncPolicy::No => Duration::MAX,
        };
        if awaited || (appender.len > appender.synced && now - self.syncs.last_sync >= period) {
            self.launch(true, now);
        } else if now - self.syncs.last_probe >= PROBE {
            self.launch(false, now);
        }
    }

    /// A check of the file's place, after a sync if `sync` is set. With `record`, the file's record is
    /// then brought up to date, and the job returns it.
    fn job(&self, sync: bool, record: bool) -> Option<impl FnOnce() -> io::Result<Option<Record>> + use<>> {
        let appender = self.appender()?;
        let file = appender.file.clone();
        let len = appender.len;
        let data_end = appender.data_end;
        let record = appender.record.filter(|own| record && own.synced < data_end);
        let disk = self.disk.clone();
        let name = self.settings.name.clone();
        let syncer = self.syncs.syncer.clone();
        Some(move || {
            if sync {
                syncer.sync(&*file).doing(format_args!("syncing {name}"))?;
            }
            confirm_place(&*disk, &name, &*file, len)?;
            // A record that is behind claims less than it could, and nothing depends on it.
            Ok(record.and_then(|record| record.advance(&*file, data_end).ok()))
        })
    }

    fn launch(&mut self, sync: bool, now: Instant) {
        let record = sync && now - self.syncs.last_record >= EVERYSEC;
        let Some(job) = self.job(sync, record) else { return };
        let covers = self.appender().filter(|_| sync).map(|appender| (self.written, appender.len));
        let oldest_write = self.syncs.oldest_write.take_if(|_| sync && self.backlog.is_empty());
        self.syncs.flight = Some(Flight { task: self.workers.spawn(Lane::Sync, job), covers, oldest_write });
        self.syncs.last_probe = now;
        if record {
            self.syncs.last_record = now;
        }
        if sync {
            self.syncs.last_sync = now;
            self.syncs.syncer.note_begun();
            self.syncs.has_standby = false;
        }
    }

    fn land(&mut self, outcome: io::Result<Option<Record>>, now: Instant) {
        let Some(flight) = self.syncs.flight.take() else { return };
        match (outcome, flight.covers) {
            (Ok(record), Some((position, len))) => {
                let took = now - self.syncs.last_sync;
                let always = self.settings.policy == FsyncPolicy::Always;
                self.syncs.slow += u64::from(took >= SLOW);
                self.timings.push((if always { "aof-fsync-always" } else { "aof-fsync" }, took));
                self.note_synced(position, len, record);
            }
            (Ok(_), None) => {}
            (Err(error), _) => {
                self.syncs.oldest_write = flight.oldest_write.or(self.syncs.oldest_write);
                self.lose(error);
            }
        }
    }

    fn note_synced(&mut self, position: Position, len: u64, record: Option<Record>) {
        if let (false, Mode::On(appender)) = (self.is_lost(), &mut self.mode) {
            self.synced = position;
            appender.synced = len;
            appender.note_record(record);
            self.syncs.completed += 1;
        }
    }

    /// Writes, syncs, seals and records on this thread.
    pub fn sync_now(&mut self, now: Now) -> io::Result<()> {
        // The sync in flight may be the only one to hear of an error.
        if let Some(outcome) = self.syncs.flight.as_ref().map(|flight| self.workers.wait(&flight.task)) {
            self.land(outcome, now.instant);
        }
        self.await_write(now.instant);
        if !self.backlog.is_empty() {
            self.write_backlog(now.instant);
        }
        self.check_length();
        if let (false, Mode::On(appender)) = (self.is_lost(), &mut self.mode) {
            // A log that still has it loads all the same.
            _ = appender.give_up_space();
        }
        // The first sync is followed by a seal and a record, which need another. The record has two tries.
        for may_record in [true, true, false] {
            let Some(job) = self.job(true, may_record).filter(|_| !self.is_lost()) else { break };
            let record = match job() {
                Ok(record) => record,
                Err(error) => {
                    self.lose(error);
                    break;
                }
            };
            self.note_synced(self.written, self.appender().map_or(0, |appender| appender.len), record);
            let sealed = match &mut self.mode {
                Mode::On(appender) => {
                    appender.note_all_synced();
                    appender.needs_seal() && appender.seal().is_ok()
                }
                _ => false,
            };
            if !sealed && record.is_none() {
                break;
            }
        }
        self.update_safe();
        self.fault().filter(|_| self.is_lost()).map_or(Ok(()), |reason| Err(io::Error::other(reason)))
    }
}
