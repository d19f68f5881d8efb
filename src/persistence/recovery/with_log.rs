//! A start under `appendonly yes`.

use std::io;
use std::time::{Duration, Instant};

use super::loader::{Loader, Refusal};
use super::parts::Parts;
use super::snapshot::{self, Head};
use crate::aof::replay::Replayed;
use crate::aof::scan::Reason;
use crate::aof::{Left, Log, Unsettled, marks, probe, remove_stale_beside};
use crate::command::Store;
use crate::history::{Holds, Mark, Relation, fingerprint};
use crate::keyspace::Now;
use crate::os::disk::{Disk, Doing, FileReader, Handle, Place};
use crate::rdb;

/// A server that was just killed, or its child, may hold the lock a moment longer.
const LOCK_PATIENCE: Duration = Duration::from_millis(500);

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
    let snapshot_name = &config.snapshot_name.0;
    let file = lock(&*disk, name)?;
    let preamble = file.as_ref().map(|file| rdb::Loaded::from_header(FileReader::new(&**file, 0)));
    let parts = Parts::find_new(log, config, head, preamble.as_ref())?;

    // The file is closed after this, unless it is taken up: a commit must be able to lock it.
    if let Some(file) = file {
        if let Some(head) = head
            && head.has_left(&*file)?.is_some()
        {
            log::warn!("{snapshot_name} was saved after {name} was switched off, so it has the newer data.");
        } else {
            let replayed = loader.read(name, &*file, store)?;
            let holding = marks::of_log(&*file, &replayed, head.and_then(Head::anchor))?;
            if let Some(parts) = parts.as_ref().filter(|parts| parts.are_in(&holding.mark)) {
                log.note_imported(parts.as_imported());
            } else if replayed.has_data() && parts.is_some() {
                return Err(Refusal::Data(format!(
                    "Both {name} and {} hold a log, and aofd cannot tell which is current. Nothing was changed. \
                     Move away the one that is out of date.",
                    config.parts_folder.0
                )));
            }
            report_lost_end(name, &replayed);
            // A log with no data gives way to a file that has some.
            if replayed.has_data() || (parts.is_none() && disk.stat(snapshot_name)?.is_none()) {
                remove_stale_beside(&*disk, [name, snapshot_name]);
                let place = Place::of(&disk, name)?;
                probe::try_for_log(&place)?;
                log.stream_db = replayed.stream_db(store);
                log.take_up(Unsettled::new(place, file, &replayed, &holding), &holding, now)?;
                log::info!("Loaded {} keys from {name}.", store.keyspace.key_count());
                report_snapshot(snapshot_name, head, name, &holding.mark);
                return Ok(holding.mark);
            } else if replayed.covers(&*file)? {
                log.leave(Left { fingerprint: fingerprint(&*file)?, holds: Holds::UpTo(Mark::default()) });
            }
        }
    }

    let loaded = match &parts {
        Some(parts) => {
            let mark = parts.load(&*disk, loader, store)?;
            report_snapshot(snapshot_name, head, &config.parts_folder.0, &mark);
            log.note_imported(parts.as_imported());
            Some(mark)
        }
        None => snapshot::load(log, loader, store)?,
    };
    remove_stale_beside(&*disk, [name, snapshot_name]);
    log.enable()?;
    match &loaded {
        Some(mark) => log.rewrite_now(&store.keyspace, mark, now),
        None => log.create_empty(now),
    }
    .doing(format_args!("creating {name}"))?;
    if loaded.is_some() {
        log::info!("Created {name} from the loaded data.");
    }
    Ok(loaded.unwrap_or_default())
}

fn lock(disk: &dyn Disk, name: &str) -> io::Result<Option<Handle>> {
    let began = Instant::now();
    while let Some(file) = disk.open(name).doing(format_args!("opening {name}"))? {
        // Its owner may have replaced it between the open and the lock.
        let identity = file.stat()?.identity;
        let is_locked = file.try_lock().doing(format_args!("locking {name}"))?;
        if is_locked && disk.stat(name)?.is_some_and(|named| named.identity == identity) {
            return Ok(Some(file));
        } else if began.elapsed() > LOCK_PATIENCE {
            return Err(io::Error::other(format!(
                "{name} is in use by another process. Give each server its own dir or appendfilename."
            )));
        }
        std::thread::sleep(LOCK_PATIENCE / 50);
    }
    Ok(None)
}

fn report_lost_end(name: &str, replayed: &Replayed) {
    if let Some(flaw) = replayed.flaw.as_ref().filter(|flaw| matches!(flaw.reason, Reason::LostEnd { .. })) {
        log::warn!(
            "{name}: {flaw}. The writes in them are missing. Unless you cut the file yourself, stop the server and \
             look for a whole copy."
        );
    }
}

/// Says so if the snapshot, which was not loaded, is not known to be behind what was.
fn report_snapshot(name: &str, head: Option<&Head>, loaded: &str, mark: &Mark) {
    let (level, has) = match head.map(|head| head.mark.compare(mark)) {
        None | Some(Relation::Same | Relation::Behind) => return,
        Some(Relation::Ahead | Relation::Diverged) => (log::Level::Warn, "has"),
        Some(Relation::Unknown) => (log::Level::Info, "may have"),
    };
    log::log!(
        level,
        "{name} {has} writes that {loaded} lacks. The log wins, and the next save will set {name} aside. To start \
         from {name} instead, stop the server with SHUTDOWN NOSAVE, and move the log away."
    );
}
