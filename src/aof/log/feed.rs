//! What the loop gives the log: batches, turns and time.

use std::io;

use super::buffer::Piece;
use super::state::{Log, Mode};
use super::write::write;
use crate::aof::header;
use crate::aof::marks::Note;
use crate::command::EffectBatch;
use crate::history::{Anchor, Mark};
use crate::keyspace::{Keyspace, Now, UnixMillis};

impl Log {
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
        self.rewrite.buffer_batch(batch.db, parts, self.settings.buffer_max);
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
        let (false, Mode::On(appender)) = (self.is_lost(), &mut self.mode) else { return };
        // Nothing depends on either of these. If the disk refuses one, the next write will say so.
        if appender.needs_seal() {
            _ = appender.seal();
        }
        if appender.space.note_tick() && !self.syncs.is_syncing() {
            _ = appender.give_up_space();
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
}
