//! What is known of the files, and the way to the running log.

use std::io;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::attempts::Attempts;
use super::child::OnlyChild;
use super::recovery::Progress;
use super::scrub::Scrubber;
use super::watch::Watch;
use crate::aof::{Log, Settings};
use crate::command::{EffectBatch, Error, Position, Result, Store};
use crate::config::Config;
use crate::history::Mark;
use crate::keyspace::{DbIndex, Keyspace, Now};
use crate::os::disk::{Disk, Folder};
use crate::os::workers::Workers;

const SNAPSHOT_FAILED: Error = Error::fixed(
    "MISCONF Redis is configured to save RDB snapshots, but it's currently unable to persist to disk. Commands that \
     may modify the data set are disabled, because this instance is configured to report errors during writes if \
     RDB snapshotting fails (stop-writes-on-bgsave-error option). Please check the Redis logs for details about the \
     RDB error.",
);

/// The folder that `dir` names now.
fn data_folder(config: &Config) -> io::Result<Arc<dyn Disk>> {
    let names = [&config.log_name, &config.snapshot_name, &config.parts_folder];
    Ok(Arc::new(Folder::new(&config.dir, names.map(|name| name.0.clone()).into())?))
}

/// The data between two commands, with all its effects flushed.
#[derive(Clone, Copy)]
pub struct Data<'a> {
    pub keyspace: &'a Keyspace,
    /// How many changes there have ever been.
    pub changes: u64,
    pub mark: &'a Mark,
}

impl<'a> Data<'a> {
    pub fn new(store: &'a Store, mark: &'a Mark) -> Self {
        Self { keyspace: &store.keyspace, changes: store.changes, mark }
    }
}

pub struct Persistence {
    pub(super) log: Log,
    pub(super) scrubber: Scrubber,
    pub(super) watch: Watch,
    pub(super) child: OnlyChild,
    pub(super) saves: Attempts,
    pub(super) rewrites: Attempts,
    /// How many changes the snapshot has, and when it was saved.
    pub(super) saved_changes: u64,
    pub(super) last_save: Now,
    pub(super) has_saved: bool,
    /// When the load that is under way began, and how far it is.
    pub(super) loading: Option<(Now, Progress)>,
    /// The old data is served during that load.
    pub(super) is_swapping: bool,
    pub(super) is_loaded: bool,
}

impl Persistence {
    /// The log is off until [`start_from`](Self::start_from).
    pub fn new(config: &Config, workers: Rc<dyn Workers>, now: Now) -> io::Result<Self> {
        Ok(Self {
            log: Log::new(data_folder(config)?, workers, config.into(), now),
            scrubber: Scrubber::new(now.instant),
            watch: Watch::new(now.instant),
            child: OnlyChild::default(),
            saves: Attempts::default(),
            rewrites: Attempts::default(),
            saved_changes: 0,
            last_save: now,
            has_saved: false,
            loading: None,
            is_swapping: false,
            is_loaded: false,
        })
    }

    pub fn configure(&mut self, config: &Config) {
        self.log.settings =
            Settings { notes_each_batch: self.log.settings.notes_each_batch, ..config.into() };
        self.log.syncs_paused = config.no_fsync_on_rewrite && self.has_child();
    }

    /// Goes on with the log that [recovery](super::recover) has readied.
    pub fn start_from(&mut self, log: Log, config: &Config, now: Instant) {
        self.log = log;
        self.is_loaded = true;
        self.scrubber = Scrubber::new(now);
        self.watch.recount(&self.log.disk, config);
    }

    /// Whether the files have been loaded, so that memory may be saved over them.
    pub fn is_loaded(&self) -> bool {
        self.is_loaded
    }

    pub fn note_loading(&mut self, loading: Option<(Now, Progress)>, is_swapping: bool) {
        self.loading = loading;
        self.is_swapping = is_swapping;
    }

    pub fn loaded_percent(&self) -> Option<u64> {
        self.loading.map(|(_, progress)| progress.done * 100 / progress.total.max(1))
    }

    #[inline]
    pub fn log(&self) -> &Log {
        &self.log
    }

    /// Takes one turn's effects, which bring the data to `mark`. `is_copying` if they are all a primary's.
    pub fn append(&mut self, batch: EffectBatch, mark: &Mark, is_copying: bool, now: Now) {
        self.log.is_copying = is_copying;
        self.log.append(batch, mark, now);
    }

    /// What the files must say for replication to resume from them: the stream's database, and if it
    /// `has_peers`, the mark of every batch.
    pub fn follow_stream(&mut self, db: DbIndex, has_peers: bool) {
        self.log.stream_db = Some(db);
        self.log.settings.notes_each_batch = has_peers;
    }

    /// Why this server should not be relied on to keep writes, if it should not.
    pub fn disk_trouble(&self, now: Instant) -> Option<String> {
        self.log.fault().or_else(|| self.log.is_hung(now).then(|| "the disk does not answer".into()))
    }

    /// Whether effects are better kept back until the sync in flight has ended.
    pub fn is_gathering(&mut self, now: Instant) -> bool {
        self.log.is_gathering(now)
    }

    pub fn request_sync(&mut self, position: Position) {
        self.log.request_sync(position);
    }

    /// Lets the log write and sync from inside long work. A rewrite stays where it is.
    pub fn advance_log(&mut self, now: Now) {
        self.log.advance_file(now);
    }

    pub fn sync_now(&mut self, now: Now) -> io::Result<()> {
        self.log.sync_now(now)
    }

    /// Puts every acknowledged write on the disk. It blocks, and no child may be rewriting.
    pub fn make_durable(&mut self, data: Data, now: Now) -> io::Result<()> {
        self.log.make_durable(data.keyspace, data.mark, now)
    }

    /// The log has no file until a rewrite succeeds.
    pub fn switch_log_on(&mut self) -> io::Result<()> {
        self.log.enable()
    }

    /// Follows a change of `dir`. The log must be off, and no child running.
    pub fn move_to(&mut self, config: &Config) -> io::Result<()> {
        self.log.move_to(data_folder(config)?);
        self.watch.recount(&self.log.disk, config);
        Ok(())
    }

    /// How long some finished step took, by the name that LATENCY has for it.
    pub fn take_timing(&mut self) -> Option<(&'static str, Duration)> {
        self.log.timings.pop()
    }

    #[inline]
    pub fn has_child(&self) -> bool {
        self.child.running().is_some()
    }

    pub fn child_id(&self) -> Option<u32> {
        self.child.running().map(|running| running.child.pid())
    }

    pub fn is_saving(&self) -> bool {
        self.child.is_saving()
    }

    /// Whether a child is running, or a rewrite is finishing without one.
    pub fn is_occupied(&self) -> bool {
        self.has_child() || self.log.is_rewriting()
    }

    pub fn last_save(&self) -> Now {
        self.last_save
    }

    /// An error if the files could not take a write.
    #[inline]
    pub fn admit_write(&self, config: &Config) -> Result<()> {
        match self.log.fault() {
            Some(fault) => Err(Error::new(format!("MISCONF Errors writing to the AOF file: {fault}"))),
            None => self.check_snapshots(config),
        }
    }

    #[inline]
    pub fn check_snapshots(&self, config: &Config) -> Result<()> {
        let relied_on = config.stop_writes_on_save_error && !config.save_points.is_empty();
        if self.saves.failures > 0 && relied_on { Err(SNAPSHOT_FAILED) } else { Ok(()) }
    }
}
