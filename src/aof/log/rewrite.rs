//! The parent's side of a rewrite.
//!
//! 1. The server flushes its effects, asks for a [`Plan`] and forks. The child writes the base.
//! 2. *Dumping.* Each batch goes to the old log and to the rewrite buffer.
//! 3. *Draining.* On SIGCHLD, a worker appends the buffer to the new file, a portion at a time, while
//!    batches go on arriving. Writers are held to half the drain's pace, so the buffer must shrink.
//! 4. *Committing.* When little is left, the old log stops. A worker appends the rest, syncs,
//!    renames and syncs the directory. New batches wait in the backlog, and their writers with them;
//!    reads go on.
//! 5. The backlog goes to the new file, or to the old one if step 4 failed.
//!
//! The old file gives way only by the [rule](crate::history::make_way).
//!
//! Until the rename the old log has every acknowledged write, and no write is acknowledged against
//! the new one until its name is durable.

use std::io;
use std::time::Instant;

use super::buffer::{Buffer, Piece};
use super::commit::{Commit, Committed, Predecessor};
use super::{Log, Mode, Now};
use crate::aof::appender::Appender;
use crate::aof::base::Plan;
use crate::aof::header::LogId;
use crate::aof::{Temp, fields};
use crate::command::Position;
use crate::history::{Holds, Mark};
use crate::keyspace::Keyspace;
use crate::os::disk::{Doing, Place, TempFile};
use crate::os::workers::{Lane, Task};
use crate::rdb;

const LARGEST_PORTION: usize = 16 << 20;

pub enum Rewrite {
    Idle,
    Dumping {
        plan: Box<Plan>,
        temp: TempFile,
        buffer: Buffer,
    },
    Draining {
        temp: TempFile,
        buffer: Buffer,
        drain: Drain,
    },
    /// The new file has all up to `position`, and so has the `earlier` backlog made needless.
    Committing {
        task: Task<io::Result<Committed>>,
        position: Position,
        earlier: Vec<Piece>,
        began: Instant,
    },
}

pub enum Drain {
    Ready(Box<Appender>),
    Busy {
        task: Task<io::Result<Box<Appender>>>,
        memory_bytes: usize,
        /// Writers wait once the buffer has grown to this.
        ceiling: u64,
    },
}

impl Rewrite {
    pub fn buffer(&self) -> Option<&Buffer> {
        match self {
            Self::Dumping { buffer, .. } | Self::Draining { buffer, .. } => Some(buffer),
            Self::Idle | Self::Committing { .. } => None,
        }
    }

    /// Memory that is not the buffer's contents.
    pub fn overhead(&self) -> usize {
        match self {
            Self::Committing { earlier, .. } => Piece::allocated(earlier),
            _ => self.buffer().map_or(0, Buffer::spare_bytes),
        }
    }

    pub fn buffer_mut(&mut self) -> Option<&mut Buffer> {
        match self {
            Self::Dumping { buffer, .. } | Self::Draining { buffer, .. } => Some(buffer),
            Self::Idle | Self::Committing { .. } => None,
        }
    }
}

impl Log {
    pub fn is_rewriting(&self) -> bool {
        !matches!(self.rewrite, Rewrite::Idle)
    }

    pub(super) fn is_committing(&self) -> bool {
        matches!(self.rewrite, Rewrite::Committing { .. })
    }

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
                .collect(),
        };
        // Only a preamble can say that the log has taken over from the parts that are still beside it.
        let needs_preamble = imported.is_some_and(|imported| imported.folder.is_some());
        Ok(Plan {
            place: self.place.clone(),
            mark: *mark,
            preamble: (settings.preamble || needs_preamble).then_some(options),
            id: settings.checksum.then(LogId::random),
            time: settings.timestamps.then(|| now.wall.seconds()),
        })
    }

    /// Process `pid` is carrying out `plan`. The next batch must begin with a SELECT.
    pub fn begin_rewrite(&mut self, plan: Plan, pid: u32) {
        assert!(!self.is_rewriting());
        let temp = Temp::Base.of(pid, self.place.disk.clone());
        self.mark = plan.mark;
        self.rewrite = Rewrite::Dumping { plan: Box::new(plan), temp, buffer: Buffer::default() };
        self.last_stamp = 0;
    }

    /// The child has written the base. On an error the rewrite is over.
    pub fn base_written(&mut self) -> io::Result<()> {
        let Rewrite::Dumping { plan, temp, buffer } = std::mem::replace(&mut self.rewrite, Rewrite::Idle)
        else {
            unreachable!("a child was dumping")
        };
        let mut appender = Box::new(plan.reopen(&temp)?);
        let drain = if appender.has_bare_base() {
            let task = self.workers.spawn(Lane::Bulk, move || appender.cover_base().map(|()| appender));
            Drain::Busy { task, memory_bytes: 0, ceiling: u64::MAX }
        } else {
            Drain::Ready(appender)
        };
        self.rewrite = Rewrite::Draining { drain, temp, buffer };
        Ok(())
    }

    /// Gives the rewrite up, after its child has ended. A commit is past giving up, and is waited for.
    pub fn abort_rewrite(&mut self, now: Now) {
        self.await_commit(now);
        if let Rewrite::Dumping { temp, buffer, .. } | Rewrite::Draining { temp, buffer, .. } =
            std::mem::replace(&mut self.rewrite, Rewrite::Idle)
        {
            self.discard(temp, buffer);
        }
    }

    /// Waits for a commit that is under way, and returns the rewrite's outcome. A snapshot that is taken
    /// meanwhile would describe a log that is about to be replaced.
    pub fn await_commit(&mut self, now: Now) -> Option<io::Result<()>> {
        match std::mem::replace(&mut self.rewrite, Rewrite::Idle) {
            Rewrite::Committing { task, position, earlier, began } => {
                Some(self.end_commit(self.workers.wait(&task), position, earlier, began, now.instant))
            }
            other => {
                self.rewrite = other;
                None
            }
        }
    }

    fn discard(&self, temp: TempFile, buffer: Buffer) {
        self.workers.discard((temp.unlink(), buffer));
    }

    /// A whole rewrite on this thread, for start-up and shutdown.
    pub fn rewrite_now(&mut self, keyspace: &Keyspace, mark: &Mark, now: Now) -> io::Result<()> {
        let plan = self.plan(mark, now)?;
        let temp = Temp::Base.own(self.place.disk.clone());
        plan.write(keyspace, std::process::id(), || ())?;
        self.mark = *mark;
        self.commit_now(&plan, temp, now)
    }

    /// Makes a log that has no base, for a server that has no data.
    pub fn create_empty(&mut self, now: Now) -> io::Result<()> {
        let plan = self.plan(&Mark::default(), now)?;
        let mut temp = Temp::Base.own(self.place.disk.clone());
        drop(temp.create()?);
        self.commit_now(&plan, temp, now)
    }

    fn commit_now(&mut self, plan: &Plan, temp: TempFile, now: Now) -> io::Result<()> {
        self.await_write(now.instant);
        let mut appender = plan.reopen(&temp)?;
        appender.cover_base()?;
        let commit = self.commit(appender, temp, Buffer::default(), plan.mark);
        let earlier = std::mem::take(&mut self.backlog);
        self.end_commit(commit.run(), self.received, earlier, now.instant, now.instant)
    }

    /// Makes a primary's snapshot, which is at `mark`, the whole log, on this thread. On an error the
    /// old log is still in use; otherwise the caller must put the snapshot's data in memory.
    pub fn replace_with(&mut self, snapshot: TempFile, mark: &Mark, now: Now) -> io::Result<()> {
        let plan = self.plan(mark, now)?;
        let identity = self.place.disk.stat(snapshot.name())?.map(|stat| stat.identity);
        let own_mark = self.mark;
        // A plain log cannot say how far it copied its primary's stream before a crash. If that is all it
        // has past a mark, then a primary that has the mark stands for the rest.
        self.mark = self.copied_since.unwrap_or(own_mark);
        self.last_stamp = 0;
        let outcome = self.commit_now(&plan, snapshot, now);
        // A name that may not be durable is a fault, and heals as any other does.
        let is_in_use =
            self.appender().and_then(|appender| appender.file.stat().ok()).map(|stat| stat.identity)
                == identity;
        self.mark = if is_in_use { *mark } else { own_mark };
        self.copied_since.take_if(|_| is_in_use);
        if is_in_use { Ok(()) } else { outcome }
    }

    pub(super) fn rewrite_memory(&self) -> usize {
        match &self.rewrite {
            Rewrite::Draining { buffer, drain: Drain::Busy { memory_bytes, .. }, .. } => {
                buffer.memory_bytes() + memory_bytes
            }
            rewrite => rewrite.buffer().map_or(0, Buffer::memory_bytes),
        }
    }

    pub(super) fn rewrite_allowance(&self) -> usize {
        let room = self.settings.buffer_max.saturating_sub(self.rewrite_memory());
        match &self.rewrite {
            Rewrite::Idle | Rewrite::Committing { .. } => usize::MAX,
            Rewrite::Draining { buffer, drain: Drain::Busy { ceiling, .. }, .. } => {
                room.min(ceiling.saturating_sub(buffer.total_bytes()) as usize)
            }
            Rewrite::Dumping { .. } | Rewrite::Draining { .. } => room,
        }
    }

    pub(super) fn advance_rewrite(&mut self, now: Instant) -> Option<io::Result<()>> {
        let settled = match self.rewrite.buffer_mut().map(Buffer::collect_spill) {
            None if !self.is_rewriting() => return None,
            settled => settled.unwrap_or(Ok(true)),
        };
        let outcome = match (std::mem::replace(&mut self.rewrite, Rewrite::Idle), settled) {
            (failed, Err(error)) => {
                self.rewrite = failed;
                Some(Err(error))
            }
            (Rewrite::Draining { temp, buffer, drain }, Ok(true)) => {
                self.drain(temp, buffer, drain, now).err().map(Err)
            }
            (Rewrite::Committing { task, position, earlier, began }, _) => match task.poll() {
                Some(committed) => Some(self.end_commit(committed, position, earlier, began, now)),
                None => {
                    self.rewrite = Rewrite::Committing { task, position, earlier, began };
                    None
                }
            },
            (unchanged, _) => {
                self.rewrite = unchanged;
                None
            }
        };
        if let Some(buffer) = self.rewrite.buffer_mut() {
            buffer.spill_if_due(self.settings.buffer_max, &self.place.disk, &*self.workers);
        }
        outcome
    }

    fn drain(&mut self, temp: TempFile, mut buffer: Buffer, drain: Drain, now: Instant) -> io::Result<()> {
        let mut appender = match drain {
            Drain::Ready(appender) => appender,
            Drain::Busy { ref task, .. } => match task.poll() {
                Some(Ok(appender)) => appender,
                Some(Err(error)) => {
                    self.discard(temp, buffer);
                    return Err(error);
                }
                None => {
                    self.rewrite = Rewrite::Draining { temp, buffer, drain };
                    return Ok(());
                }
            },
        };
        let (largest, total) =
            (LARGEST_PORTION.min(self.settings.buffer_max / 4) as u64, buffer.total_bytes());
        let is_little = total <= largest / 8;
        self.rewrite = if is_little && self.writing.is_some() {
            // If the commit fails, the backlog has to follow that write.
            Rewrite::Draining { temp, buffer, drain: Drain::Ready(appender) }
        } else if is_little {
            let commit = self.commit(*appender, temp, buffer, self.mark);
            let (task, earlier) =
                (self.workers.spawn(Lane::Bulk, || commit.run()), std::mem::take(&mut self.backlog));
            Rewrite::Committing { task, position: self.received, earlier, began: now }
        } else {
            let (portion, name) = (buffer.take(largest), temp.name().to_owned());
            let (memory_bytes, ceiling) = (portion.memory_bytes(), (total + buffer.total_bytes()) / 2);
            let task = self.workers.spawn(Lane::Bulk, move || {
                // The second call waits for the first, which leaves the commit little to sync.
                let drained = portion
                    .append_to(&mut appender)
                    .and_then(|()| (0..2).try_for_each(|_| appender.file.write_back()));
                drained.doing(format_args!("writing {name}")).map(|()| appender)
            });
            Rewrite::Draining { temp, buffer, drain: Drain::Busy { task, memory_bytes, ceiling } }
        };
        Ok(())
    }

    /// `mark` is where the new file's data ends.
    fn commit(&self, appender: Appender, temp: TempFile, mut buffer: Buffer, mark: Mark) -> Commit {
        let predecessor = match (&self.mode, &self.left) {
            (Mode::On(own), _) => Predecessor::InUse(own.clone(), self.own_holds()),
            (_, Some(left)) => Predecessor::Left(left.clone()),
            (_, None) => Predecessor::None,
        };
        let rest = buffer.take(u64::MAX);
        let keep_replaced = self.settings.keep_replaced;
        Commit { place: self.place.clone(), temp, appender, rest, mark, predecessor, keep_replaced }
    }

    /// What the file in use has, if nobody else has changed it.
    pub(super) fn own_holds(&self) -> Holds {
        if self.is_damaged { Holds::Damage } else { Holds::UpTo(self.mark) }
    }

    fn end_commit(
        &mut self,
        committed: io::Result<Committed>,
        position: Position,
        earlier: Vec<Piece>,
        began: Instant,
        now: Instant,
    ) -> io::Result<()> {
        let outcome = committed.and_then(|Committed { appender, mark, name_is_durable, has_set_aside }| {
            self.has_set_aside |= has_set_aside;
            if let Mode::Off = self.mode {
                self.leave_own(&appender, true, Holds::UpTo(mark));
                return name_is_durable;
            }
            self.adopt(appender);
            self.syncs.start_over((!self.backlog.is_empty()).then_some(began));
            name_is_durable.inspect_err(|error| self.lose(io::Error::other(error.to_string())))?;
            (self.written, self.synced) = (position, position);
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
