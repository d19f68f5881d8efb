//! A primary's snapshot.
//!
//! It is received whole, then loaded beside the old data, and only then does it become the
//! log and the keyspace. A sync that fails at any step leaves both as they were.

use std::io;
use std::ops::ControlFlow;

use super::recovery::Progress;
use super::snapshot::Snapshot;
use super::state::Persistence;
use crate::aof::{Temp, fields, marks};
use crate::config::Config;
use crate::history::{Mark, Offset, Timeline};
use crate::keyspace::{DbIndex, Keyspace, Now};
use crate::os::disk::{Doing, FileReader, Handle, Place, TempFile};
use crate::rdb;

pub struct Received {
    pub mark: Mark,
    /// The database that the stream has selected where the snapshot ends.
    pub db: DbIndex,
    keyspace: Keyspace,
    temp: TempFile,
    file: Handle,
    loaded: rdb::Loaded,
}

impl Received {
    /// Loads a snapshot that was sent as being at `offset` in the history `id`.
    pub fn load(
        temp: TempFile,
        id: &str,
        offset: Offset,
        config: &Config,
        mut progress: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> io::Result<Self> {
        let file = temp.open()?.ok_or(io::ErrorKind::NotFound)?;
        let total = file.stat()?.len;
        let mut keyspace = Keyspace::new(config.databases.0 as usize);
        keyspace.usage = config.into();
        let loaded =
            rdb::load(FileReader::new(&*file, 0), &mut keyspace, |done| progress(Progress { done, total }));
        let loaded = loaded.map_err(io::Error::other).doing("the primary's snapshot cannot be loaded")?;
        let number = loaded.aux("repl-stream-db").and_then(|db| db.parse().ok()).unwrap_or(0u32);
        let Some(db) = keyspace.index_of(number).filter(|_| loaded.bytes == total) else {
            return Err(io::Error::other("the primary's snapshot does not end as it should"));
        };
        let mut mark = marks::of_snapshot(&*file)?;
        if loaded.aux(fields::MARK).is_none() {
            mark.add_uncounted(Timeline::named(id), offset.0);
        }
        Ok(Self { mark, db, keyspace, temp, file, loaded })
    }
}

impl Persistence {
    /// Where to receive one. It will be renamed to the log or the snapshot, so must be on the same volume.
    pub fn temp_for_received(&self, config: &Config) -> TempFile {
        let name = if self.log.is_enabled() { &config.log_name } else { &config.snapshot_name };
        Temp::Received
            .own(Place::of(&self.log.disk, &name.0).map_or(self.log.disk.clone(), |place| place.disk))
    }

    /// Makes it this server's own file. The effects must have been flushed, and any child stopped. The
    /// caller must then put the keyspace in use.
    pub fn adopt(&mut self, received: Received, config: &Config, now: Now) -> io::Result<Keyspace> {
        let Received { mark, keyspace, temp, file, loaded, .. } = received;
        if self.log.is_enabled() {
            self.log.replace_with(temp, &mark, now).doing("making the primary's snapshot the log")?;
            // As it stands the log is the primary's own file, in the primary's version of the format.
            self.rewrites.scheduled |=
                !config.preamble || !loaded.checksummed || loaded.version > rdb::NEWEST_WRITTEN;
        } else if !config.save_points.is_empty() {
            let own = Snapshot::plan(config, &self.log, &mark, self.scrubber.damaged_snapshot())?;
            if let Some(aside) = own.put_in_place(temp).doing("making the primary's snapshot ours")? {
                self.note_set_aside(aside, config);
            }
            self.scrubber.note_saved();
        } else {
            drop(temp);
        }
        self.log.workers.discard(file);
        log::info!("Loaded {} keys from the primary.", loaded.keys);
        Ok(keyspace)
    }
}
