//! The running log: a state machine that the loop feeds with batches and with time.
//!
//! It never blocks on a sync. Its one promise is [`Log::safe`]: every effect up to that position
//! is in the kernel's hands, or on the disk under `always`.
//!
//! - [`mod@write`] gets batches into the file, by way of a worker when the loop might be held up.
//! - [`sync`] decides when to sync, and checks that the file is still the log. The [`standby`] syncs
//!   when the loop cannot.
//! - [`fault`] is what happens when the disk says no.
//! - [`rewrite`] replaces the file, by way of its [`buffer`] and its final [`commit`].
//!   [`replaced`] keeps the old ones.
//! - [`switch`] takes up a loaded file, and switches the log on and off.

mod buffer;
mod commit;
mod fault;
mod replaced;
mod rewrite;
mod standby;
mod switch;
mod sync;
mod write;

use std::io;
use std::rc::Rc;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use super::appender::Appender;
use super::marks::Note;
use super::unsettled::Unsettled;
use super::{fields, header};
use crate::command::{EffectBatch, Position};
use crate::config::{Config, FsyncPolicy};
use crate::history::{Anchor, Mark, Span, Unsure};
use crate::keyspace::{Keyspace, UnixMillis};
use crate::os::disk::{Disk, File, Handle, Place};
use crate::os::workers::Workers;
use buffer::Piece;
use fault::Fault;
use rewrite::Rewrite;
use sync::Syncs;
use write::{Writing, write};

pub use commit::Left;
pub use replaced::newest_marks as newest_replaced_marks;
pub use switch::Imported;

/// Writers wait while this much is not yet safe.
const MOST_PENDING: u64 = 64 << 20;

#[derive(Clone, Copy)]
pub struct Now {
    pub instant: Instant,
    pub wall: UnixMillis,
}

impl Now {
    pub fn read() -> Self {
        Self { instant: Instant::now(), wall: UnixMillis::now() }
    }
}

#[derive(Clone)]
pub struct Settings {
    pub name: String,
    pub policy: FsyncPolicy,
    pub checksum: bool,
    pub timestamps: bool,
    pub preamble: bool,
    pub compress: bool,
    pub preamble_checksum: bool,
    pub buffer_max: usize,
    pub keep_replaced: usize,
}

impl From<&Config> for Settings {
    fn from(config: &Config) -> Self {
        Self {
            name: config.log_name.0.clone(),
            policy: config.fsync,
            checksum: config.checksum,
            timestamps: config.timestamps,
            preamble: config.preamble,
            compress: config.compress,
            preamble_checksum: config.snapshot_checksum,
            buffer_max: config.rewrite_buffer_max.0 as usize,
            keep_replaced: config.keep_replaced.0 as usize,
        }
    }
}

enum Mode {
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
    /// How long finished steps took, by the names that LATENCY has for them. The server takes these.
    pub timings: Vec<(&'static str, Duration)>,

    mode: Mode,
    /// Where the file is, which is elsewhere if its name is a link.
    place: Place,
    /// A file that was loaded, and for which the disk has had no room to make it ready. With the
    /// time of the last attempt.
    unsettled: Option<(Unsettled, Instant)>,
    /// The file is known to have lost bytes that it once had.
    is_damaged: bool,
    /// Where the data stands after the effects received.
    mark: Mark,
    /// For a plain log that has had no write since it was loaded: the last mark that it is known to have
    /// reached, if the rest came from a primary.
    copied_since: Option<Mark>,
    fault: Option<Fault>,
    rewrite: Rewrite,
    syncs: Syncs,
    /// Batches that could not be written yet: the disk refused, or the file is being synced or replaced.
    backlog: Vec<Piece>,
    /// Batches from before the backlog, which a worker is writing.
    writing: Option<Writing>,

    received: Position,
    written: Position,
    synced: Position,
    safe: Position,

    last_stamp: i64,
    /// The file's size after it was loaded or last rewritten.
    base_len: u64,
    /// While the log is off: a file at its path that the data has moved on from.
    left: Option<Left>,
    /// There is such a file, but the disk failed when it was to be told from others.
    left_unread: Option<Unsure>,
    imported: Option<Imported>,
    /// Something was set aside since the server last asked.
    has_set_aside: bool,
    last_error: Option<String>,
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
            copied_since: None,
            timings: Vec::new(),
            mode: Mode::Off,
            fault: None,
            rewrite: Rewrite::Idle,
            syncs: Syncs::new(now.instant),
            backlog: Vec::new(),
            writing: None,
            received: Position::default(),
            written: Position::default(),
            synced: Position::default(),
            safe: Position::default(),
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

    fn appender(&self) -> Option<&Appender> {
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

    fn update_safe(&mut self) {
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
        (MOST_PENDING.saturating_sub(pending) as usize).min(self.rewrite_allowance())
    }

    /// What its buffers have allocated, which may be more than they hold.
    pub fn memory_bytes(&self) -> usize {
        let writing = self.writing.as_ref().map_or(0, |writing| writing.allocated);
        Piece::allocated(&self.backlog) + writing + self.rewrite_memory() + self.rewrite.overhead()
    }

    fn backlog_bytes(&self) -> usize {
        let queued: usize = self.backlog.iter().map(|piece| piece.bytes.len()).sum();
        queued + self.writing.as_ref().map_or(0, |writing| writing.bytes)
    }

    /// Takes one turn's effects, which bring the data to `mark`.
    pub fn append(&mut self, batch: EffectBatch, mark: &Mark, now: Now) {
        if self.appender().is_some_and(|own| own.plain.is_some() && own.is_noted_as_copy != self.is_copying) {
            self.attach_note();
        }
        self.mark = *mark;
        self.copied_since = None;
        self.received = batch.position;
        let stamp = self.stamp(now.wall);
        let parts = [&stamp[..], batch.bytes];
        if let Some(buffer) = self.rewrite.buffer_mut() {
            buffer.push(batch.db, parts, self.settings.buffer_max);
        }
        if self.is_enabled() {
            self.note_write(now.instant);
        }
        if self.must_queue() {
            Piece::push(&mut self.backlog, batch.db, parts, usize::MAX);
        } else if let (false, Mode::On(appender)) = (self.is_lost(), &mut self.mode) {
            match write(appender, &self.settings, batch.db, parts, Some(mark)) {
                Ok(()) => self.written = batch.position,
                Err(error) => {
                    Piece::push(&mut self.backlog, batch.db, parts, usize::MAX);
                    self.stall(error, now.instant);
                }
            }
        }
        self.update_safe();
    }

    /// Tells the next start where a plain log stands, and whose writes come after.
    fn attach_note(&mut self) {
        if let (Some(span), Mode::On(own)) = (self.plain_span(), &mut self.mode) {
            Note { anchor: Anchor::new(&span, self.mark), is_copying: self.is_copying }.attach(&*own.file);
            own.is_noted_as_copy = self.is_copying;
        }
    }

    fn stamp(&mut self, now: UnixMillis) -> Vec<u8> {
        // Stamps follow a clock that is set back. Otherwise, after one that ran ahead, every write would
        // pass for later than it was, and nothing would show it.
        if !self.settings.timestamps || now.seconds() == self.last_stamp {
            return Vec::new();
        }
        self.last_stamp = now.seconds();
        header::stamp(self.last_stamp)
    }

    /// Collects what the workers have finished and gives them more. Returns the outcome of a
    /// rewrite that has just ended. After a failure, the caller stops any child and then calls
    /// [`abort_rewrite`](Self::abort_rewrite).
    pub fn advance(&mut self, now: Now) -> Option<io::Result<()>> {
        self.collect_write(now.instant);
        let rewritten = self.advance_rewrite(now.instant);
        self.advance_file(now);
        rewritten
    }

    /// As [`advance`](Self::advance), but a rewrite stays where it is.
    pub fn advance_file(&mut self, now: Now) {
        self.collect_write(now.instant);
        if !self.is_committing() {
            self.collect_sync(now.instant);
            self.advance_writes(now.instant);
            self.advance_syncs(now.instant);
        }
        self.update_safe();
    }

    /// The work that is due about ten times a second.
    pub fn tick(&mut self, now: Now) {
        if let Some(writing) = &mut self.writing {
            writing.check_is_due = true;
        }
        if self.is_committing() || self.is_lost() || self.writing.is_some() {
            return;
        }
        if self.is_stalled() && !self.rests_from_settling(now.instant) {
            self.write_backlog(now.instant);
        }
        self.check_length();
        if let (false, Mode::On(appender)) = (self.is_lost(), &mut self.mode)
            && appender.needs_seal()
        {
            // Nothing depends on a seal. If the disk refuses it, the next write will say so.
            _ = appender.seal();
        }
    }

    /// Puts every acknowledged write on the disk, rewriting from memory if nothing less will do.
    /// It blocks, and any child must have been stopped.
    pub fn make_durable(&mut self, keyspace: &Keyspace, mark: &Mark, now: Now) -> io::Result<()> {
        self.abort_rewrite(now);
        let synced = self.sync_now(now);
        if self.is_lost() || self.is_damaged || matches!(self.mode, Mode::Starting) {
            self.rewrite_now(keyspace, mark, now)
        } else {
            if self.fault.is_none() {
                self.attach_note();
            }
            synced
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
        added.extend(self.left_mark().map(|left| (fields::LEFT, left.encode())));
        added.extend(self.plain_span().map(|span| (fields::ANCHOR, Anchor::new(&span, *mark).encode())));
        added.extend(self.imported.as_ref().map(|imported| (fields::IMPORTED, imported.fingerprint.clone())));
        Ok(added)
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
            rewrite_buffer_bytes: self.rewrite_memory(),
            rewrite_spilled_bytes: buffer.map_or(0, buffer::Buffer::spilled_bytes),
            syncing: self.syncs.is_syncing(),
            syncs: self.syncs.completed,
            slow_syncs: self.syncs.slow,
            oldest_unsynced: self.syncs.oldest_unsynced().map(|since| now - since),
            last_error: self.last_error.as_deref(),
        }
    }
}
