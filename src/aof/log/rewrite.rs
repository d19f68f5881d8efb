//! The rewrite, from the fork to the rename. This file has its steps in the order that they happen.
//!
//! 1. **Fork.** Between commands, with the effects flushed. The child walks its copy-on-write view of the
//!    keyspace into a temp file: the base.
//! 2. **Buffer.** Meanwhile each batch goes to the old log and to the rewrite buffer.
//! 3. **SIGCHLD.** The child has synced the base and left. The parent takes up the temp file.
//! 4. **Append.** A worker appends the buffer to it, a portion at a time, while batches go on arriving.
//!    Writers are held to half its pace, so the buffer must shrink.
//! 5. **Rename.** When little is left, the old log stops. A worker appends the rest, syncs, renames and
//!    syncs the directory. New batches wait in the log's backlog, and their writers with them; reads go on.
//!
//! The backlog then goes to the new file, or to the old one if step 5 failed. The old file gives way only
//! by the [rule](crate::history::make_way).
//!
//! Until the rename the old log has every acknowledged write, and no write is acknowledged against
//! the new one until its name is durable.

use std::io;
use std::sync::Arc;
use std::time::Instant;

use super::buffer::{Buffer, Piece, Portion};
use super::predecessor::Predecessor;
use super::replaced;
use crate::aof::Temp;
use crate::aof::appender::Appender;
use crate::aof::base::Plan;
use crate::command::Position;
use crate::history::{Holds, Mark, make_way_tagged};
use crate::keyspace::{DbIndex, Keyspace};
use crate::os::child::Child;
use crate::os::disk::{Disk, Doing, Place, TempFile};
use crate::os::workers::{Lane, Task, Workers};

const LARGEST_PORTION: usize = 16 << 20;

#[derive(Default)]
pub enum Rewrite {
    #[default]
    Idle,
    /// Steps 1 and 2.
    Dumping { plan: Box<Plan>, temp: TempFile, buffer: Buffer },
    /// Step 4.
    Draining { temp: TempFile, buffer: Buffer, drain: Drain },
    /// Step 5.
    Committing { task: Task<io::Result<Committed>>, handover: Handover },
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

/// Where the old log stopped.
pub struct Handover {
    /// The new file has all up to here, and so has made the `earlier` backlog needless.
    pub position: Position,
    pub earlier: Vec<Piece>,
    pub began: Instant,
}

#[expect(clippy::large_enum_variant, reason = "it is returned, and never stored")]
pub enum Progress {
    Going,
    /// So little is left that the old log may stop, and [`Rewrite::commit`] be called.
    Drained,
    Ended(io::Result<Committed>, Handover),
    /// The child may still be at work.
    Failed(io::Error),
}

impl Rewrite {
    /// Step 1.
    pub fn fork(plan: Plan, keyspace: &Keyspace) -> io::Result<(Self, Child)> {
        let forked = Child::spawn(c"aofd-rewrite", |report| {
            plan.write(keyspace, std::process::id(), report.key_counter())
        });
        let child = forked.doing("fork")?;
        Ok((Self::dumped_by(child.pid(), plan), child))
    }

    /// Process `pid` is carrying out `plan`.
    pub fn dumped_by(pid: u32, plan: Plan) -> Self {
        let temp = Temp::Base.of(pid, plan.place.disk.clone());
        Self::Dumping { plan: Box::new(plan), temp, buffer: Buffer::default() }
    }

    /// Step 2, for each batch until step 5.
    pub fn buffer_batch(&mut self, db: DbIndex, parts: [&[u8]; 2], limit: usize) {
        if let Self::Dumping { buffer, .. } | Self::Draining { buffer, .. } = self {
            buffer.push(db, parts, limit);
        }
    }

    /// Step 3, once the child is known to have ended well. On an error the rewrite is over.
    pub fn on_sigchld(&mut self, workers: &dyn Workers) -> io::Result<()> {
        let Self::Dumping { plan, temp, buffer } = std::mem::take(self) else {
            unreachable!("a child was dumping")
        };
        let mut appender = Box::new(plan.reopen(&temp)?);
        let drain = if appender.has_bare_base() {
            let task = workers.spawn(Lane::Bulk, move || appender.cover_base().map(|()| appender));
            Drain::Busy { task, memory_bytes: 0, ceiling: u64::MAX }
        } else {
            Drain::Ready(appender)
        };
        *self = Self::Draining { drain, temp, buffer };
        Ok(())
    }

    /// Collects what the worker has finished and gives it more. Called each turn. `limit` is the buffer's.
    pub fn advance(&mut self, limit: usize, disk: &Arc<dyn Disk>, workers: &dyn Workers) -> Progress {
        let is_spilling = match self {
            Self::Idle => return Progress::Going,
            Self::Committing { .. } => return self.collect_commit(Task::poll),
            Self::Dumping { buffer, .. } | Self::Draining { buffer, .. } => match buffer.collect_spill() {
                Ok(is_settled) => !is_settled,
                Err(error) => return Progress::Failed(error),
            },
        };
        let progress = if is_spilling { Progress::Going } else { self.append_portion(limit, workers) };
        if let (Progress::Going, Self::Dumping { buffer, .. } | Self::Draining { buffer, .. }) =
            (&progress, self)
        {
            buffer.spill_if_due(limit, disk, workers);
        }
        progress
    }

    /// Step 4.
    fn append_portion(&mut self, limit: usize, workers: &dyn Workers) -> Progress {
        let Self::Draining { temp, buffer, drain } = self else { return Progress::Going };
        if let Drain::Busy { task, .. } = drain {
            match task.poll() {
                Some(Ok(appender)) => *drain = Drain::Ready(appender),
                Some(Err(error)) => {
                    self.abandon(workers);
                    return Progress::Failed(error);
                }
                None => return Progress::Going,
            }
        }
        let largest = LARGEST_PORTION.min(limit / 4) as u64;
        let total = buffer.total_bytes();
        if total <= largest / 8 {
            return Progress::Drained;
        }
        let doing = format!("writing {}", temp.name());
        let (temp, mut buffer, mut appender) = self.take_ready();
        let portion = buffer.take(largest);
        let memory_bytes = portion.memory_bytes();
        let ceiling = (total + buffer.total_bytes()) / 2;
        let task = workers.spawn(Lane::Bulk, move || {
            portion.append_to(&mut appender).doing(&doing)?;
            // The second call waits for the first, which leaves the commit little to sync.
            appender.file.write_back().doing(&doing)?;
            appender.file.write_back().doing(&doing)?;
            Ok(appender)
        });
        *self = Self::Draining { temp, buffer, drain: Drain::Busy { task, memory_bytes, ceiling } };
        Progress::Going
    }

    fn take_ready(&mut self) -> (TempFile, Buffer, Box<Appender>) {
        match std::mem::take(self) {
            Self::Draining { temp, buffer, drain: Drain::Ready(appender) } => (temp, buffer, appender),
            _ => unreachable!("the worker has given the file back"),
        }
    }

    /// Starts step 5, which goes on in [`Commit::run`].
    pub fn commit(&mut self, terms: Terms, handover: Handover, workers: &dyn Workers) {
        let (temp, mut buffer, appender) = self.take_ready();
        let commit = Commit { temp, appender: *appender, rest: buffer.take(u64::MAX), terms };
        *self = Self::Committing { task: workers.spawn(Lane::Bulk, || commit.run()), handover };
    }

    /// Ends a commit that is under way, if `collect` gets its outcome.
    pub fn collect_commit(
        &mut self,
        collect: impl FnOnce(&Task<io::Result<Committed>>) -> Option<io::Result<Committed>>,
    ) -> Progress {
        let Self::Committing { task, .. } = self else { return Progress::Going };
        let Some(committed) = collect(task) else { return Progress::Going };
        let Self::Committing { handover, .. } = std::mem::take(self) else {
            unreachable!("it was committing")
        };
        Progress::Ended(committed, handover)
    }

    /// Gives up before step 5. The child must have ended.
    pub fn abandon(&mut self, workers: &dyn Workers) {
        if let Self::Dumping { temp, buffer, .. } | Self::Draining { temp, buffer, .. } = std::mem::take(self)
        {
            workers.discard((temp.unlink(), buffer));
        }
    }
}

/// What the log says of the name that the new file is to take.
pub struct Terms {
    pub place: Place,
    /// Where the new file's data ends.
    pub mark: Mark,
    pub predecessor: Predecessor,
    pub keep_replaced: usize,
    /// For the name of the old file, if that has to be set aside.
    pub tag: String,
}

pub struct Commit {
    pub temp: TempFile,
    pub appender: Appender,
    pub rest: Portion,
    pub terms: Terms,
}

/// The new file has the name.
pub struct Committed {
    pub appender: Appender,
    pub mark: Mark,
    /// If not, a crash may yet bring the old file back.
    pub name_is_durable: io::Result<()>,
    pub has_set_aside: bool,
}

impl Commit {
    /// Step 5. On an error the old file is still the log.
    pub fn run(mut self) -> io::Result<Committed> {
        let Terms { place, mark, predecessor, keep_replaced, tag } = self.terms;
        let Place { disk, name } = &place;
        let temp = self.temp.name();
        let finished = self.rest.append_to(&mut self.appender).and_then(|()| self.appender.finish(&mark));
        finished.doing(format_args!("writing {temp}"))?;
        let new = self.appender.file.stat()?.identity;
        let mut aside = None;
        let mut kept = None;
        let renamed = match disk.open(name).doing(format_args!("opening {name}"))? {
            None => disk.rename_to_new(temp, name),
            Some(old) => {
                if !predecessor.is_open_as(&*old)? && !old.try_lock()? {
                    return Err(io::Error::other(format!("{name} is in use by another process")));
                }
                let holds = predecessor.holds(&*old)?;
                aside = make_way_tagged(&place, &*old, &holds, &mark, &tag)?;
                if let (None, 1.., Holds::UpTo(mark)) = (&aside, keep_replaced, holds) {
                    kept = replaced::keep(&place, mark);
                }
                disk.rename(temp, name)
            }
        };
        // A rename that reports an error may have happened all the same.
        let name_is_durable = match renamed.doing(format_args!("renaming {temp} to {name}")) {
            Ok(()) => disk.sync_names().doing("syncing the directory"),
            Err(error) => match disk.stat(name) {
                Ok(named) if named.is_none_or(|named| named.identity != new) => {
                    // That is a second name for the log, which was not replaced after all.
                    if let (Some(kept), Some(_)) = (kept, named) {
                        _ = disk.remove(&kept);
                    }
                    if let Some(aside) = aside {
                        aside.withdraw(&place);
                    }
                    return Err(error);
                }
                _ => Err(error),
            },
        };
        let mut has_set_aside = aside.inspect(|aside| log::warn!("{aside}")).is_some();
        if keep_replaced > 0 && name_is_durable.is_ok() {
            has_set_aside |= replaced::prune(&place, keep_replaced, &mark);
        }
        Ok(Committed { appender: self.appender, mark, name_is_durable, has_set_aside })
    }
}

/// What the rewrite holds in memory, and the room that it leaves writers.
impl Rewrite {
    pub fn buffer(&self) -> Option<&Buffer> {
        match self {
            Self::Dumping { buffer, .. } | Self::Draining { buffer, .. } => Some(buffer),
            Self::Idle | Self::Committing { .. } => None,
        }
    }

    pub fn buffered_bytes(&self) -> usize {
        match self {
            Self::Draining { buffer, drain: Drain::Busy { memory_bytes, .. }, .. } => {
                buffer.memory_bytes() + memory_bytes
            }
            _ => self.buffer().map_or(0, Buffer::memory_bytes),
        }
    }

    /// Memory that is not the buffer's contents.
    pub fn overhead(&self) -> usize {
        match self {
            Self::Committing { handover, .. } => Piece::allocated(&handover.earlier),
            _ => self.buffer().map_or(0, Buffer::spare_bytes),
        }
    }

    pub fn allowance(&self, limit: usize) -> usize {
        let room = limit.saturating_sub(self.buffered_bytes());
        match self {
            Self::Idle | Self::Committing { .. } => usize::MAX,
            Self::Draining { buffer, drain: Drain::Busy { ceiling, .. }, .. } => {
                room.min(ceiling.saturating_sub(buffer.total_bytes()) as usize)
            }
            Self::Dumping { .. } | Self::Draining { .. } => room,
        }
    }
}
