//! The snapshot file at start-up: what its header says, and loading it.

use std::io;

use super::loader::{Loader, Refusal};
use crate::aof::{Log, fields, marks};
use crate::command::Store;
use crate::history::{Anchor, Mark, Relation, has_fingerprint};
use crate::os::disk::{Disk, Doing, File, FileReader};
use crate::rdb;

/// What can be known of the snapshot without loading it.
pub struct Head {
    pub mark: Mark,
    header: rdb::Loaded,
}

impl Head {
    /// `None` if there is no snapshot. One that cannot be read must not keep a good log from loading.
    pub fn read(disk: &dyn Disk, name: &str) -> Option<Self> {
        let read = || -> io::Result<Option<Self>> {
            let Some(file) = disk.open_to_read(name)? else { return Ok(None) };
            let header = rdb::Loaded::from_header(FileReader::new(&*file, 0));
            Ok(Some(Self { mark: marks::of_snapshot(&*file)?, header }))
        };
        read().inspect_err(|error| log::warn!("{name} cannot be read: {error}")).ok()?
    }

    pub fn field(&self, name: &str) -> Option<&str> {
        self.header.aux(name)
    }

    pub fn anchor(&self) -> Option<Anchor> {
        Anchor::decode(self.field(fields::ANCHOR)?)
    }

    /// The fingerprint that it has of `log`, if it was saved after that very file was switched off.
    pub fn has_left(&self, log: &dyn File) -> io::Result<Option<&str>> {
        // A plain log that was made later may have come out with the very same bytes.
        if marks::Note::read(log).is_some_and(|note| note.anchor.mark.compare(&self.mark) == Relation::Ahead)
        {
            return Ok(None);
        }
        match self.field(fields::LOG_STATE) {
            Some(print) if has_fingerprint(log, print)? => Ok(Some(print)),
            _ => Ok(None),
        }
    }
}

/// Returns its mark, or `None` if there is none.
pub fn load(log: &mut Log, loader: &mut Loader, store: &mut Store) -> Result<Option<Mark>, Refusal> {
    let name = &loader.config.snapshot_name.0;
    let Some(file) = log.disk.open_to_read(name).doing(format_args!("opening {name}"))? else {
        return Ok(None);
    };
    // Redis passes over whatever follows a snapshot, so only writes in it can be a reason to refuse.
    let config = crate::config::Config { load_truncated: true, ..loader.config.clone() };
    let replayed = Loader { config: &config, progress: loader.progress }.read(name, &*file, store)?;
    if !replayed.has_data() {
        return Err(Refusal::Data(format!(
            "{name}: the snapshot ends too soon, or the RDB signature is missing. Nothing was changed. Restore it \
             from a backup or a replica."
        )));
    }
    log.stream_db = replayed.stream_db(store);
    let mut mark = marks::of_log(&*file, &replayed, None)?.mark;
    match &replayed.flaw {
        Some(flaw) if replayed.commands > 0 && !loader.config.load_truncated => {
            return Err(Refusal::Data(format!(
                "{name} is a log, not a snapshot: {flaw}. Nothing was changed. Run aofd-check --fix {name}, or set \
                 aof-load-truncated yes."
            )));
        }
        Some(flaw) => log::warn!("{name}: {flaw}. Only what comes before is loaded."),
        None => {
            // The next save will know the file only by its two ends.
            let by_ends = marks::of_snapshot(&*file)?;
            if let Some(timeline) = by_ends.timeline().filter(|_| !mark.covers(&by_ends)) {
                mark.add_uncounted(timeline, mark.position().max(by_ends.position()));
            }
        }
    }
    if replayed.commands > 0 {
        log::info!("{name} is a log, and its commands were loaded too.");
    }
    log::info!("Loaded {} keys from {name}.", store.keyspace.key_count());
    Ok(Some(mark))
}
