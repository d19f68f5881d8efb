//! Writing batches: on the loop, or by a worker while a sync is in flight.
//!
//! A write to the page cache is quick, so the loop does it. But a sync takes locks that a write to the
//! same file needs, and may hold them for as long as the disk takes. Batches that come meanwhile go to
//! the backlog, and from there to a worker, with a copy of the appender. Their writers wait at the gate,
//! and reads go on. Until the copy is back nothing else touches the file, and no sync or commit begins.

use std::io;
use std::time::Instant;

use super::buffer::Piece;
use super::flight::{Writing, Written};
use super::settings::Settings;
use super::state::{Log, Mode};
use crate::aof::appender::{Appender, Intruded};
use crate::aof::header::Kind;
use crate::aof::marks::Note;
use crate::config::FsyncPolicy;
use crate::history::{Anchor, Mark, Span};
use crate::keyspace::DbIndex;
use crate::os::disk::Doing;
use crate::os::workers::Lane;

/// `mark` is where the data stands after the batch, if that is known.
pub fn write(
    appender: &mut Appender,
    settings: &Settings,
    db: DbIndex,
    parts: [&[u8]; 2],
    mark: Option<&Mark>,
) -> io::Result<()> {
    let allowed =
        if settings.checksum && settings.policy == FsyncPolicy::Always { settings.space_ahead } else { 0 };
    appender.space.note_batch(parts[1].len() as u64, allowed);
    let written = appender
        .set_checksummed(settings.checksum)
        .and_then(|()| appender.append(Kind::Batch, db.number(), parts, mark));
    if let (Ok(()), true, Some(span), Some(mark)) =
        (&written, settings.notes_each_batch, appender.plain, mark)
    {
        Note { anchor: Anchor::new(&span, *mark), is_copying: appender.is_noted_as_copy }
            .attach(&*appender.file);
    }
    match written {
        // Its type is what tells it from an error that is worth another try.
        Err(error) if error.get_ref().is_some_and(|cause| cause.is::<Intruded>()) => Err(error),
        written => written.doing(format_args!("writing {}", settings.name)),
    }
}

/// Leaves in `pieces` those that were not written. The last of them ends at `mark`.
fn write_pieces(
    appender: &mut Appender,
    settings: &Settings,
    pieces: &mut Vec<Piece>,
    mark: &Mark,
) -> io::Result<()> {
    while let Some(piece) = pieces.first() {
        write(appender, settings, piece.db, [&[], &piece.bytes], Some(mark).filter(|_| pieces.len() == 1))?;
        pieces.remove(0);
    }
    Ok(())
}

impl Log {
    /// Whether a batch has to go to the backlog: others are ahead of it, or the file is busy.
    pub(super) fn must_queue(&self) -> bool {
        self.is_committing()
            || (self.unsettled.is_some() && !self.is_lost())
            || (!self.is_lost()
                && (!self.backlog.is_empty() || self.writing.is_some() || self.syncs.is_syncing()))
    }

    /// Sends the backlog on its way. One that the disk has refused is left for the next tick.
    pub(super) fn advance_writes(&mut self, now: Instant) {
        if self.backlog.is_empty() || self.writing.is_some() || self.fault.is_some() {
            return;
        }
        let Some(mut appender) = self.appender().filter(|_| self.syncs.is_syncing()).cloned() else {
            return self.write_backlog(now);
        };
        let bytes = self.backlog_bytes();
        let settings = self.settings.clone();
        let mark = self.mark;
        let plain = self.plain_span();
        let allocated = Piece::allocated(&self.backlog);
        let mut unwritten = std::mem::take(&mut self.backlog);
        let task = self.workers.spawn(Lane::Write, move || {
            let outcome = write_pieces(&mut appender, &settings, &mut unwritten, &mark);
            Written { appender, outcome, unwritten }
        });
        self.writing =
            Some(Writing { task, position: self.received, plain, bytes, allocated, check_is_due: false });
    }

    /// The running checksum that a plain log will have, once all that was received is in it.
    pub(super) fn plain_span(&self) -> Option<Span> {
        let own = self.appender().filter(|_| !self.is_lost())?;
        let mut span = self.writing.as_ref().map_or(own.plain, |writing| writing.plain)?;
        for piece in &self.backlog {
            span.extend(&piece.bytes);
        }
        Some(span)
    }

    /// Writes the backlog on this thread.
    pub(super) fn write_backlog(&mut self, now: Instant) {
        assert!(self.writing.is_none(), "the batches that a worker has come first");
        if let Err(error) = self.settle(now) {
            return self.stall(error, now);
        }
        let Mode::On(appender) = &mut self.mode else { return };
        match write_pieces(appender, &self.settings, &mut self.backlog, &self.mark) {
            Ok(()) => {
                self.written = self.received;
                self.heal();
            }
            Err(error) => self.stall(error, now),
        }
    }

    pub(super) fn collect_write(&mut self, now: Instant) {
        if let Some(written) = self.writing.as_ref().and_then(|writing| writing.task.poll()) {
            self.end_write(written, now);
        }
    }

    pub(super) fn await_write(&mut self, now: Instant) {
        if let Some(written) = self.writing.as_ref().map(|writing| self.workers.wait(&writing.task)) {
            self.end_write(written, now);
        }
    }

    fn end_write(&mut self, Written { mut appender, outcome, unwritten }: Written, now: Instant) {
        let (Some(writing), false, Mode::On(own)) = (self.writing.take(), self.is_lost(), &mut self.mode)
        else {
            return;
        };
        appender.synced = own.synced;
        appender.note_record(own.record);
        appender.is_noted_as_copy = own.is_noted_as_copy;
        **own = appender;
        match outcome {
            Ok(()) => self.written = writing.position,
            Err(error) => {
                self.backlog.splice(..0, unwritten);
                self.stall(error, now);
            }
        }
        if writing.check_is_due {
            self.check_length();
        }
    }

    /// Loses a file that another process has added to or cut.
    pub(super) fn check_length(&mut self) {
        let Some(own) = self.appender().filter(|_| self.unsettled.is_none() && !self.is_lost()) else {
            return;
        };
        if own.file.stat().is_ok_and(|stat| !own.has_own_length(stat.len)) {
            self.lose_to_intruder();
        }
    }
}
