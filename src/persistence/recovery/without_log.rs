//! A start under `appendonly no`. A log in the folder is not changed, but may have the newer data.

use std::io::{self, ErrorKind::PermissionDenied, ErrorKind::ReadOnlyFilesystem};

use super::loader::{Loader, Refusal};
use super::parts::Parts;
use super::snapshot::{self, Head};
use super::succession::{log_had_stopped, witnesses};
use crate::aof::replay::Replayed;
use crate::aof::{Left, Log, fields, marks, probe, remove_stale_beside, write_again};
use crate::command::Store;
use crate::history::{Holds, Mark, Relation, fingerprint};
use crate::keyspace::Keyspace;
use crate::keyspace::Now;
use crate::os::disk::{Disk, Doing, FileReader, Handle, Place, is_full};
use crate::rdb;

/// The snapshot, as loaded.
struct Saved<'a> {
    head: Option<&'a Head>,
    keyspace: &'a Keyspace,
    mark: Mark,
    now: Now,
}

pub fn start(
    log: &mut Log,
    loader: &mut Loader,
    head: Option<&Head>,
    store: &mut Store,
    now: Now,
) -> Result<Mark, Refusal> {
    let config = loader.config;
    let disk = log.disk.clone();
    let name = &config.log_name.0;
    let mark = snapshot::load(log, loader, store)?.unwrap_or_default();
    let saved = Saved { head, keyspace: &store.keyspace, mark, now };

    // A log that is locked is another server's, which shares the folder.
    let file = disk.open_to_read(name).doing(format_args!("opening {name}"))?;
    let file = file.filter(|file| file.try_lock().unwrap_or(true));
    let preamble = file.as_ref().map(|file| rdb::Loaded::from_header(FileReader::new(&**file, 0)));
    if let Some(file) = file {
        log.leave(saved.leave(loader, &*disk, file)?);
    }
    if let Some(parts) = Parts::find_new(log, config, head, preamble.as_ref())? {
        let mut logged = loader.new_store();
        let shown = &config.parts_folder.0;
        parts.load(&*disk, loader, &mut logged).map_err(|cause| refusal(loader, shown, Some(cause)))?;
        saved.weigh_data(loader, shown, logged, &parts.open(&*disk)?)?;
        log.note_imported(parts.as_imported());
    }
    remove_stale_beside(&*disk, [name, &config.snapshot_name.0]);
    if !config.save_points.is_empty() {
        probe::try_for_snapshots(&Place::of(&disk, &config.snapshot_name.0)?)?;
    }
    Ok(mark)
}

impl Saved<'_> {
    fn leave(&self, loader: &mut Loader, disk: &dyn Disk, file: Handle) -> Result<Left, Refusal> {
        if let Some(head) = self.head
            && let Some(print) = head.has_left(&*file)?
        {
            let holds = head.field(fields::LEFT).and_then(Mark::decode).map_or(Holds::Unknown, Holds::UpTo);
            return Ok(Left { fingerprint: print.into(), holds });
        }
        let (holds, replayed) = self.weigh_log(loader, &file)?;
        let name = &loader.config.log_name.0;
        make_lasting(disk, name, &replayed).doing(format_args!("syncing {name}"))?;
        Ok(Left { fingerprint: fingerprint(&*file)?, holds })
    }

    /// What the log holds, if the server may start without it.
    fn weigh_log(&self, loader: &mut Loader, file: &Handle) -> Result<(Holds, Replayed), Refusal> {
        let name = &loader.config.log_name.0;
        let mut logged = loader.new_store();
        let replayed =
            loader.read(name, &**file, &mut logged).map_err(|cause| refusal(loader, name, Some(cause)))?;
        let mark = marks::of_log(&**file, &replayed, self.head.and_then(Head::anchor))?.mark;
        let holds = match mark.compare(&self.mark) {
            _ if !replayed.has_data() => Holds::UpTo(Mark::default()),
            Relation::Same | Relation::Behind => Holds::UpTo(mark),
            Relation::Ahead | Relation::Diverged if !self.has_data_of(&logged) => {
                return Err(refusal(loader, name, None));
            }
            _ => self.weigh_data(loader, name, logged, std::slice::from_ref(file))?,
        };
        // Nothing vouches for the bytes that were not loaded.
        Ok((if replayed.covers(&**file)? { holds } else { Holds::Unknown }, replayed))
    }

    fn has_data_of(&self, logged: &Store) -> bool {
        logged.keyspace.libraries == self.keyspace.libraries
            && rdb::digest(&logged.keyspace, self.now.wall) == rdb::digest(self.keyspace, self.now.wall)
    }

    /// For a log that marks say nothing of, and which has loaded as `logged`.
    fn weigh_data(
        &self,
        loader: &Loader,
        shown: &str,
        logged: Store,
        files: &[Handle],
    ) -> Result<Holds, Refusal> {
        if self.has_data_of(&logged) {
            return Ok(Holds::UpTo(self.mark));
        }
        // aofd's own snapshots say whether the log was on.
        let from_redis = self.head.filter(|head| head.field(fields::LOG_STATE).is_none());
        let saved_at = from_redis.and_then(|head| head.field("ctime")?.parse().ok());
        let witnesses = witnesses(self.keyspace, &logged.keyspace);
        drop(logged);
        match saved_at {
            Some(saved_at) if log_had_stopped(files, loader.new_store(), witnesses, saved_at)? => {
                let snapshot = &loader.config.snapshot_name.0;
                log::warn!(
                    "{shown} is passed over, and left as it is: it had stopped before {snapshot} was saved."
                );
                Ok(Holds::Unknown)
            }
            _ => Err(refusal(loader, shown, None)),
        }
    }
}

/// Snapshots will name the log by its last bytes, which a power cut must not change. A log that cannot be
/// written to is no reason not to start.
fn make_lasting(disk: &dyn Disk, name: &str, replayed: &Replayed) -> io::Result<()> {
    let synced = disk.open(name).and_then(|file| {
        let Some(file) = file else { return Ok(()) };
        write_again(&*file, &replayed.state, file.stat()?.len)?;
        file.sync()
    });
    match synced {
        Err(error) if is_full(&error) || matches!(error.kind(), PermissionDenied | ReadOnlyFilesystem) => {
            Ok(())
        }
        synced => synced,
    }
}

/// `cause` is why the log could not be loaded to see what it has.
fn refusal(loader: &Loader, shown: &str, cause: Option<Refusal>) -> Refusal {
    let snapshot = &loader.config.snapshot_name.0;
    match cause {
        Some(cause @ (Refusal::Interrupted | Refusal::Io(_))) => cause,
        _ => Refusal::Data(format!(
            "appendonly is no, but {shown} has writes that {snapshot} lacks, and starting would drop them. Nothing \
             was changed. To keep them, start with --appendonly yes. To start without them, move {shown} away."
        )),
    }
}
