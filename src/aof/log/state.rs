//! What the log knows, and what can be asked of it.

use std::io;
use std::rc::Rc;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use super::buffer::{self, Piece};
use super::flight::{Syncs, Writing};
use super::predecessor::Left;
use super::rewrite::Rewrite;
use super::settings::Settings;
use crate::aof::appender::Appender;
use crate::aof::unsettled::Unsettled;
use crate::command::Position;
use crate::config::FsyncPolicy;
use crate::history::{Holds, Mark, Span, Unsure};
use crate::keyspace::{DbIndex, Now};
use crate::os::disk::{Disk, File, Handle, Place};
use crate::os::workers::Workers;

/// Writers wait while this much is not yet safe.
const MOST_PENDING: u64 = 64 << 20;

/// Redis 7's parts, which the data has taken over from. Every later base and snapshot says so.
#[derive(Clone)]
pub struct Imported {
    pub fingerprint: String,
    /// Their folder, while it still has the name under which Redis would load it.
    pub folder: Option<String>,
}

pub enum Fault {
    Stalled { error: io::Error, since: Instant },
    Lost { error: io::Error },
}

pub enum Mode {
    Off,
    /// Switched on, and waiting for the rewrite that makes the file.
    Starting,
    On(Box<Appender>),
}

pub struct Log {
    pub disk: Arc<dyn Disk>,
    pub workers: Rc<dyn Workers>,
    pub settings: Settings,
    /// Set by `no-appendfsync-on-rewrite` while a child runs.
    pub syncs_paused: bool,
    /// Set while the effects are a primary's stream, with no write of this server's own.
    pub is_copying: bool,
    /// The database that the replication stream has selected where the data stands, if that is known.
    pub stream_db: Option<DbIndex>,
    /// How long finished steps took, by the names that LATENCY has for them. The server takes these.
    pub timings: Vec<(&'static str, Duration)>,

    pub(super) mode: Mode,
    /// Where the file is, which is elsewhere if its name is a link.
    pub(super) place: Place,
    /// A file that was loaded, and for which the disk has had no room to make it ready. With the
    /// time of the last attempt.
    pub(super) unsettled: Option<(Unsettled, Instant)>,
    /// The file is known to have lost bytes that it once had.
    pub(super) is_damaged: bool,
    /// Where the data stands after the effects received.
    pub(super) mark: Mark,
    /// For a plain log that has had no write since it was loaded: the last mark that it is known to have
    /// reached, if the rest came from a primary.
    pub(super) copied_since: Option<Mark>,
    pub(super) fault: Option<Fault>,
    pub(super) rewrite: Rewrite,
    pub(super) syncs: Syncs,
    /// Batches that could not be written yet: the disk refused, or the file is being synced or replaced.
    pub(super) backlog: Vec<Piece>,
    /// Batches from before the backlog, which a worker is writing.
    pub(super) writing: Option<Writing>,

    pub(super) received: Position,
    pub(super) written: Position,
    pub(super) synced: Position,
    pub(super) safe: Position,

    pub(super) last_stamp: i64,
    /// The file's size after it was loaded or last rewritten.
    pub(super) base_len: u64,
    /// While the log is off: a file at its path that the data has moved on from.
    pub(super) left: Option<Left>,
    /// There is such a file, but the disk failed when it was to be told from others.
    pub(super) left_unread: Option<Unsure>,
    pub(super) imported: Option<Imported>,
    /// Something was set aside since the server last asked.
    pub(super) has_set_aside: bool,
    pub(super) last_error: Option<String>,
}

/// What a scrub needs to read the file back.
pub struct Written {
    /// Weak, since a log that is closed must give up its lock and its space.
    pub file: Weak<dyn File>,
    pub preamble_len: u64,
    pub len: u64,
    pub plain: Option<Span>,
}

/// For INFO.
pub struct Status<'a> {
    pub len: u64,
    pub synced_len: u64,
    pub base_len: u64,
    pub checksummed: bool,
    pub backlog_bytes: usize,
    pub rewrite_buffer_bytes: usize,
    pub rewrite_spilled_bytes: u64,
    pub syncing: bool,
    pub syncs: u64,
    pub slow_syncs: u64,
    pub oldest_unsynced: Option<Duration>,
    pub last_error: Option<&'a str>,
}

impl Log {
    /// A log that is off.
    pub fn new(disk: Arc<dyn Disk>, workers: Rc<dyn Workers>, settings: Settings, now: Now) -> Self {
        Self {
            place: Place { disk: disk.clone(), name: settings.name.clone() },
            unsettled: None,
            is_damaged: false,
            mark: Mark::default(),
            disk,
            workers,
            settings,
            syncs_paused: false,
            is_copying: false,
            stream_db: None,
            copied_since: None,
            timings: Vec::new(),
            mode: Mode::Off,
            fault: None,
            rewrite: Rewrite::Idle,
            syncs: Syncs::new(now.instant),
            backlog: Vec::new(),
            writing: None,
            received: Position::LOADED,
            written: Position::LOADED,
            synced: Position::LOADED,
            safe: Position::LOADED,
            last_stamp: 0,
            base_len: 0,
            left: None,
            left_unread: None,
            imported: None,
            has_set_aside: false,
            last_error: None,
        }
    }

    /// Another log that is off, with the same folder, workers and settings.
    pub fn fresh(&self, now: Now) -> Self {
        Self::new(self.disk.clone(), self.workers.clone(), self.settings.clone(), now)
    }

    pub fn is_enabled(&self) -> bool {
        !matches!(self.mode, Mode::Off)
    }

    /// Whether the file exists and has all that came before.
    pub fn is_established(&self) -> bool {
        self.appender().is_some()
    }

    pub fn wants_effects(&self) -> bool {
        self.is_enabled() || self.is_rewriting()
    }

    pub fn is_rewriting(&self) -> bool {
        !matches!(self.rewrite, Rewrite::Idle)
    }

    pub(super) fn is_committing(&self) -> bool {
        matches!(self.rewrite, Rewrite::Committing { .. })
    }

    /// What the file in use has, if nobody else has changed it.
    pub(super) fn own_holds(&self) -> Holds {
        if self.is_damaged { Holds::Damage } else { Holds::UpTo(self.mark) }
    }

    pub(super) fn is_stalled(&self) -> bool {
        matches!(self.fault, Some(Fault::Stalled { .. }))
    }

    pub(super) fn is_lost(&self) -> bool {
        matches!(self.fault, Some(Fault::Lost { .. }))
    }

    pub(super) fn appender(&self) -> Option<&Appender> {
        if let Mode::On(appender) = &self.mode { Some(appender) } else { None }
    }

    /// Replies that depend on nothing later may leave.
    pub fn safe(&self) -> Position {
        self.safe
    }

    pub fn synced(&self) -> Position {
        self.synced
    }

    pub fn waits_for_sync(&self) -> bool {
        self.settings.policy == FsyncPolicy::Always && !self.syncs_paused
    }

    pub(super) fn update_safe(&mut self) {
        self.safe = self.safe.max(match self.mode {
            // Once the file exists, it must have every write that was acknowledged.
            Mode::Starting if self.is_committing() => self.safe,
            Mode::Off | Mode::Starting => self.received,
            Mode::On(_) if self.is_lost() => self.safe,
            Mode::On(_) if self.waits_for_sync() => self.synced,
            Mode::On(_) => self.written,
        });
    }

    /// How many more bytes of effects may be made before writers must wait.
    pub fn allowance(&self) -> usize {
        let unsynced =
            self.appender().filter(|_| self.waits_for_sync()).map_or(0, |file| file.len - file.synced);
        let pending = unsynced + self.backlog_bytes() as u64;
        (MOST_PENDING.saturating_sub(pending) as usize).min(self.rewrite.allowance(self.settings.buffer_max))
    }

    /// What its buffers have allocated, which may be more than they hold.
    pub fn memory_bytes(&self) -> usize {
        let writing = self.writing.as_ref().map_or(0, |writing| writing.allocated);
        Piece::allocated(&self.backlog) + writing + self.rewrite.buffered_bytes() + self.rewrite.overhead()
    }

    pub(super) fn backlog_bytes(&self) -> usize {
        let queued: usize = self.backlog.iter().map(|piece| piece.bytes.len()).sum();
        queued + self.writing.as_ref().map_or(0, |writing| writing.bytes)
    }

    /// `None` if the file is not in a state to be judged.
    pub fn written(&self) -> Option<Written> {
        let own = self.appender().filter(|_| self.fault.is_none() && !self.is_damaged)?;
        Some(Written {
            file: Arc::downgrade(&own.file),
            preamble_len: own.preamble_len,
            len: own.len,
            plain: own.plain,
        })
    }

    /// A scrub has found `file` damaged. If that is still the log, it is rewritten, and set aside.
    pub fn distrust(&mut self, file: &Handle) {
        self.is_damaged |= self.appender().is_some_and(|own| Arc::ptr_eq(&own.file, file));
    }

    /// Whether anything has been set aside since the last call.
    pub fn take_has_set_aside(&mut self) -> bool {
        std::mem::take(&mut self.has_set_aside)
    }

    pub fn status(&self, now: Instant) -> Status<'_> {
        let buffer = self.rewrite.buffer();
        Status {
            len: self.appender().map_or(0, |appender| appender.len),
            synced_len: self.appender().map_or(0, |appender| appender.synced),
            base_len: self.base_len,
            checksummed: self.appender().is_some_and(Appender::is_checksummed),
            backlog_bytes: self.backlog_bytes(),
            rewrite_buffer_bytes: self.rewrite.buffered_bytes(),
            rewrite_spilled_bytes: buffer.map_or(0, buffer::Buffer::spilled_bytes),
            syncing: self.syncs.is_syncing(),
            syncs: self.syncs.completed,
            slow_syncs: self.syncs.slow,
            oldest_unsynced: self.syncs.oldest_unsynced().map(|since| now - since),
            last_error: self.last_error.as_deref(),
        }
    }
}
