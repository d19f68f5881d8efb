//! The log's side of a [`rewrite`](super::rewrite): planning the new file, and going on in it.

use std::io;
use std::time::Instant;

use super::buffer::Buffer;
use super::predecessor::Predecessor;
use super::rewrite::{Commit, Committed, Handover, Progress, Rewrite, Terms};
use super::state::{Log, Mode};
use crate::aof::base::Plan;
use crate::aof::header::LogId;
use crate::aof::{Temp, fields};
use crate::history::{Holds, Mark};
use crate::keyspace::{Keyspace, Now};
use crate::os::child::Child;
use crate::os::disk::{Place, TempFile};
use crate::rdb;

impl Log {
    /// For a base of the data as it stands at `mark`. No rewrite may be under way.
    pub fn plan(&mut self, mark: &Mark, now: Now) -> io::Result<Plan> {
        self.place = Place::of(&self.disk, &self.settings.name)?;
        let settings = &self.settings;
        let imported = self.imported.as_ref();
        let options = rdb::Options {
            compress: settings.compress,
            checksum: settings.preamble_checksum,
            aux: imported
                .map(|imported| (fields::IMPORTED, imported.fingerprint.clone()))
                .into_iter()
                .chain(fields::for_stream_db(self.stream_db))
                .collect(),
        };
        // Only a preamble can say that the log has taken over from the parts that are still beside it.
        let needs_preamble = imported.is_some_and(|imported| imported.folder.is_some());
        Ok(Plan {
            place: self.place.clone(),
            mark: *mark,
            stream_db: self.stream_db,
            preamble: (settings.preamble || needs_preamble).then_some(options),
            id: settings.checksum.then(LogId::random),
            time: settings.timestamps.then(|| now.wall.seconds()),
        })
    }

    /// Starts a rewrite by `plan`. The next batch must begin with a SELECT.
    pub fn fork_rewrite(&mut self, plan: Plan, keyspace: &Keyspace) -> io::Result<Child> {
        let mark = plan.mark;
        let (rewrite, child) = Rewrite::fork(plan, keyspace)?;
        self.begin(rewrite, mark);
        Ok(child)
    }

    /// As [`fork_rewrite`](Self::fork_rewrite), with the simulation playing process `pid`.
    #[cfg(test)]
    pub fn begin_rewrite(&mut self, plan: Plan, pid: u32) {
        let mark = plan.mark;
        self.begin(Rewrite::dumped_by(pid, plan), mark);
    }

    fn begin(&mut self, rewrite: Rewrite, mark: Mark) {
        assert!(!self.is_rewriting());
        self.rewrite = rewrite;
        self.mark = mark;
        self.last_stamp = 0;
    }

    /// The child has written the base. On an error the rewrite is over.
    pub fn base_written(&mut self) -> io::Result<()> {
        self.rewrite.on_sigchld(&*self.workers)
    }

    /// Gives the rewrite up, after its child has ended. A commit is past giving up, and is waited for.
    pub fn abort_rewrite(&mut self, now: Now) {
        self.await_commit(now);
        self.rewrite.abandon(&*self.workers);
    }

    /// Waits for a commit that is under way, and returns the rewrite's outcome. A snapshot that is taken
    /// meanwhile would describe a log that is about to be replaced.
    pub fn await_commit(&mut self, now: Now) -> Option<io::Result<()>> {
        match self.rewrite.collect_commit(|task| Some(self.workers.wait(task))) {
            Progress::Ended(committed, handover) => Some(self.end_commit(committed, handover, now.instant)),
            _ => None,
        }
    }

    /// A whole rewrite on this thread, for start-up and shutdown.
    pub fn rewrite_now(&mut self, keyspace: &Keyspace, mark: &Mark, now: Now) -> io::Result<()> {
        let plan = self.plan(mark, now)?;
        let temp = Temp::Base.own(self.place.disk.clone());
        plan.write(keyspace, std::process::id(), || ())?;
        self.mark = *mark;
        self.commit_now(&plan, temp, "", now)
    }

    /// Makes a log that has no base, for a server that has no data.
    pub fn create_empty(&mut self, now: Now) -> io::Result<()> {
        let plan = self.plan(&Mark::default(), now)?;
        let mut temp = Temp::Base.own(self.place.disk.clone());
        drop(temp.create()?);
        self.commit_now(&plan, temp, "", now)
    }

    fn commit_now(&mut self, plan: &Plan, temp: TempFile, tag: &str, now: Now) -> io::Result<()> {
        self.await_write(now.instant);
        let mut appender = plan.reopen(&temp)?;
        appender.cover_base()?;
        let terms = Terms { tag: tag.into(), ..self.terms(plan.mark) };
        let commit = Commit { temp, appender, rest: Buffer::default().take(0), terms };
        let handover = self.hand_over(now.instant);
        self.end_commit(commit.run(), handover, now.instant)
    }

    /// Makes a primary's snapshot, which is at `mark`, the whole log, on this thread. On an error the
    /// old log is still in use; otherwise the caller must put the snapshot's data in memory. If the old log
    /// is set aside, its name gets `tag`.
    pub fn replace_with(&mut self, snapshot: TempFile, mark: &Mark, tag: &str, now: Now) -> io::Result<()> {
        let plan = self.plan(mark, now)?;
        let identity = self.place.disk.stat(snapshot.name())?.map(|stat| stat.identity);
        let own_mark = self.mark;
        // A plain log cannot say how far it copied its primary's stream before a crash. If that is all it
        // has past a mark, then a primary that has the mark stands for the rest.
        self.mark = self.copied_since.unwrap_or(own_mark);
        self.last_stamp = 0;
        let outcome = self.commit_now(&plan, snapshot, tag, now);
        // A name that may not be durable is a fault, and heals as any other does.
        let is_in_use =
            self.appender().and_then(|appender| appender.file.stat().ok()).map(|stat| stat.identity)
                == identity;
        self.mark = if is_in_use { *mark } else { own_mark };
        self.copied_since.take_if(|_| is_in_use);
        if is_in_use { Ok(()) } else { outcome }
    }

    pub(super) fn advance_rewrite(&mut self, now: Instant) -> Option<io::Result<()>> {
        match self.rewrite.advance(self.settings.buffer_max, &self.place.disk, &*self.workers) {
            Progress::Going => None,
            // If the commit fails, the backlog has to follow that write.
            Progress::Drained if self.writing.is_some() => None,
            Progress::Drained => {
                let terms = self.terms(self.mark);
                let handover = self.hand_over(now);
                self.rewrite.commit(terms, handover, &*self.workers);
                None
            }
            Progress::Ended(committed, handover) => Some(self.end_commit(committed, handover, now)),
            Progress::Failed(error) => Some(Err(error)),
        }
    }

    /// `mark` is where the new file's data ends.
    fn terms(&self, mark: Mark) -> Terms {
        let predecessor = match (&self.mode, &self.left) {
            (Mode::On(own), _) => Predecessor::InUse(own.clone(), self.own_holds()),
            (_, Some(left)) => Predecessor::Left(left.clone()),
            (_, None) => Predecessor::None,
        };
        Terms {
            place: self.place.clone(),
            mark,
            predecessor,
            keep_replaced: self.settings.keep_replaced,
            tag: String::new(),
        }
    }

    fn hand_over(&mut self, now: Instant) -> Handover {
        Handover { position: self.received, earlier: std::mem::take(&mut self.backlog), began: now }
    }

    fn end_commit(
        &mut self,
        committed: io::Result<Committed>,
        handover: Handover,
        now: Instant,
    ) -> io::Result<()> {
        let Handover { position, earlier, began } = handover;
        let outcome = committed.and_then(|Committed { appender, mark, name_is_durable, has_set_aside }| {
            self.has_set_aside |= has_set_aside;
            if let Mode::Off = self.mode {
                self.leave_own(&appender, true, Holds::UpTo(mark));
                return name_is_durable;
            }
            self.adopt(appender);
            self.syncs.start_over((!self.backlog.is_empty()).then_some(began));
            name_is_durable.inspect_err(|error| self.lose(io::Error::other(error.to_string())))?;
            self.written = position;
            self.synced = position;
            self.heal();
            self.retire_imported();
            Ok(())
        });
        self.timings.push(("aof-rename", now - began));
        if outcome.is_err() {
            self.backlog.splice(..0, earlier);
        }
        if self.is_established() && !self.is_lost() {
            if !self.backlog.is_empty() {
                self.call_standby(now);
            }
            self.write_backlog(now);
        } else {
            self.backlog.clear();
        }
        self.update_safe();
        outcome
    }
}
