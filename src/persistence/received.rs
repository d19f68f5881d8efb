//! A primary's snapshot, on its way to becoming this server's data.
//!
//! 1. It is read whole. Either it is loaded beside the old data, or, to spare memory, the load is rehearsed.
//! 2. Old data that it does not cover is set aside, and it takes the place of the log or the snapshot.
//! 3. If the load was only rehearsed, the caller frees the old data and loads it.
//!
//! A sync that fails before the end of step 2 leaves the data and the files as they were.

use std::io::{self, Read};
use std::ops::ControlFlow;

use super::displaced;
use super::recovery::Progress;
use super::snapshot::Snapshot;
use super::state::{Data, Persistence};
use crate::aof::{Temp, fields, marks};
use crate::config::Config;
use crate::history::{Holds, Mark, Offset, SetAside, Timeline, unused_tagged_name};
use crate::keyspace::{DbIndex, Keyspace, Now};
use crate::os::disk::{Doing, FileReader, Handle, PacedWriter, Place, TempFile};
use crate::rdb;

const UNLOADABLE: &str = "the primary's snapshot cannot be loaded";

pub type Attend<'a> = &'a mut dyn FnMut(Progress) -> ControlFlow<()>;

pub struct Received {
    pub mark: Mark,
    /// The database that the stream has selected where the snapshot ends.
    pub db: DbIndex,
    loaded: rdb::Loaded,
    contents: Contents,
    temp: Option<TempFile>,
}

pub enum Contents {
    Loaded(Keyspace),
    /// It is known to load, from the first so many bytes of this file.
    Rehearsed(Handle, u64),
}

fn new_keyspace(config: &Config) -> Keyspace {
    let mut keyspace = Keyspace::new(config.databases.0 as usize);
    keyspace.usage = config.into();
    keyspace
}

fn stream_db(loaded: &rdb::Loaded, keyspace: &Keyspace) -> io::Result<DbIndex> {
    match loaded.aux(fields::STREAM_DB).map(str::parse::<u32>) {
        Some(Ok(number)) => keyspace.index_of(number).ok_or_else(ends_wrongly),
        _ => Ok(DbIndex::default()),
    }
}

fn ends_wrongly() -> io::Error {
    io::Error::other("the primary's snapshot does not end as it should")
}

impl Received {
    /// Reads a snapshot that was sent as being at `offset` in the history `id`. Unless it `is_kept` in memory,
    /// the load is a rehearsal.
    pub fn from_file(
        temp: TempFile,
        (id, offset): (&str, Offset),
        is_kept: bool,
        config: &Config,
        attend: Attend,
    ) -> io::Result<Self> {
        let file = temp.open()?.ok_or(io::ErrorKind::NotFound)?;
        let total = file.stat()?.len;
        let mut keyspace = new_keyspace(config);
        let source = FileReader::new(&*file, 0);
        let progress = |done| attend(Progress { done, total });
        let loaded = if is_kept {
            rdb::load(source, &mut keyspace, progress)
        } else {
            rdb::rehearse(source, &keyspace, progress)
        };
        let loaded = loaded.map_err(io::Error::other).doing(UNLOADABLE)?;
        if loaded.bytes != total {
            return Err(ends_wrongly());
        }
        let db = stream_db(&loaded, &keyspace)?;
        let mut mark = marks::of_snapshot(&*file)?;
        if loaded.aux(fields::MARK).is_none() {
            mark.add_uncounted(Timeline::named(id), offset.0);
        }
        let contents = if is_kept { Contents::Loaded(keyspace) } else { Contents::Rehearsed(file, total) };
        Ok(Self { mark, db, loaded, contents, temp: Some(temp) })
    }

    /// As [`from_file`](Self::from_file), straight from a `source` that ends where the snapshot does.
    pub fn from_wire(
        mut source: impl Read,
        (id, offset): (&str, Offset),
        config: &Config,
    ) -> io::Result<Self> {
        let mut keyspace = new_keyspace(config);
        let loaded = rdb::load(&mut source, &mut keyspace, |_| ControlFlow::Continue(()));
        let loaded = loaded.map_err(io::Error::other).doing(UNLOADABLE)?;
        if source.read(&mut [0])? > 0 {
            return Err(ends_wrongly());
        }
        let mark = loaded.aux(fields::MARK).and_then(Mark::decode).unwrap_or_else(|| {
            let mut mark = Mark::default();
            mark.add_uncounted(Timeline::named(id), offset.0);
            mark
        });
        let db = stream_db(&loaded, &keyspace)?;
        Ok(Self { mark, db, loaded, contents: Contents::Loaded(keyspace), temp: None })
    }
}

/// Step 3.
pub fn load_rehearsed(file: &Handle, total: u64, config: &Config, attend: Attend) -> io::Result<Keyspace> {
    let mut keyspace = new_keyspace(config);
    let loaded =
        rdb::load(FileReader::new(&**file, 0), &mut keyspace, |done| attend(Progress { done, total }));
    loaded.map_err(io::Error::other).doing(UNLOADABLE)?;
    Ok(keyspace)
}

impl Persistence {
    /// Where to receive one. It will be renamed to the log or the snapshot, so must be on the same volume.
    pub fn temp_for_received(&self, config: &Config) -> TempFile {
        let name = if self.log.is_enabled() { &config.log_name } else { &config.snapshot_name };
        Temp::Received
            .own(Place::of(&self.log.disk, &name.0).map_or(self.log.disk.clone(), |place| place.disk))
    }

    /// Step 2. Any child must have been stopped. The caller must then put the contents in use, and until
    /// [`note_installed`](Self::note_installed) nothing is saved.
    pub fn adopt(
        &mut self,
        received: Received,
        old: Data,
        config: &Config,
        now: Now,
    ) -> io::Result<Contents> {
        let Received { mark, loaded, contents, temp, .. } = received;
        let is_displaced = !mark.covers(old.mark);
        let tag = if is_displaced { displaced::tag_for(old.keyspace) } else { String::new() };
        let log_has_it = is_displaced
            && self.log.is_established()
            && self.log.sync_now(now).is_ok()
            && self.log.fault().is_none();
        let written = if log_has_it { None } else { self.write_aside(old, &mark, &tag, config)? };

        let placed = self.put_in_place(temp, &mark, old.mark, &tag, config, now);
        match (&placed, written) {
            (Ok(()), Some((_, aside))) => log::warn!("{aside}"),
            // The data stays, and each attempt would leave another copy of it.
            (Err(_), Some((place, aside))) => _ = place.disk.remove(&aside.kept_as),
            (_, None) => {}
        }
        placed?;
        self.is_loaded = false;
        // As it stands the log is the primary's own file, in the primary's version of the format.
        let is_foreign = !config.preamble || !loaded.checksummed || loaded.version > rdb::NEWEST_USUAL;
        self.rewrites.scheduled |= is_foreign && self.log.is_enabled();
        if is_displaced && let Err(error) = self.tidy(&mark, old.mark, config) {
            log::warn!("What earlier full syncs set aside cannot be tidied: {error}");
        }
        self.watch.recount(&self.log.disk, config);
        log::info!("Took {} keys from the primary.", loaded.keys);
        Ok(contents)
    }

    /// Step 3 has ended. If it failed, memory is empty and the file that could not be read is written again.
    pub fn note_installed(&mut self, has_failed: bool) {
        self.is_loaded = true;
        if let Some(file) =
            self.log.written().and_then(|written| written.file.upgrade()).filter(|_| has_failed)
        {
            self.log.distrust(&file);
        }
    }

    /// Saves data that is in no file, if the `replacement` does not cover it.
    fn write_aside(
        &self,
        old: Data,
        replacement: &Mark,
        tag: &str,
        config: &Config,
    ) -> io::Result<Option<(Place, SetAside)>> {
        let Some(label) = Holds::UpTo(*old.mark).label(replacement).filter(|_| !old.keyspace.is_empty())
        else {
            return Ok(None);
        };
        let write = || {
            let place = Place::of(&self.log.disk, &config.snapshot_name.0)?;
            let name = unused_tagged_name(&*place.disk, &place.name, label.word(), tag)?;
            let mut aux = vec![(fields::MARK, old.mark.encode())];
            aux.extend(fields::for_stream_db(self.log.stream_db));
            let options = rdb::Options { compress: config.compress, checksum: true, aux };
            let mut temp = Temp::Snapshot.own(place.disk.clone());
            temp.fill(|file| rdb::save(old.keyspace, PacedWriter::new(&**file), &options, || ()))?;
            temp.replace(&name)?;
            Ok(Some((place, SetAside::of_memory(name, label))))
        };
        write().doing("this server may hold the only copy of some writes, and cannot set them aside")
    }

    fn put_in_place(
        &mut self,
        temp: Option<TempFile>,
        mark: &Mark,
        old: &Mark,
        tag: &str,
        config: &Config,
        now: Now,
    ) -> io::Result<()> {
        match temp {
            Some(temp) if self.log.is_enabled() => {
                self.log.replace_with(temp, mark, tag, now).doing("making the primary's snapshot the log")
            }
            None if self.log.is_enabled() => Err(io::Error::other("the log was switched on during the sync")),
            Some(temp) if !config.save_points.is_empty() => {
                let damaged = self.scrubber.damaged_snapshot();
                let own = Snapshot::plan(config, &self.log, mark, damaged)?.after_setting_aside(old);
                if let Some(aside) = own.put_in_place(temp).doing("making the primary's snapshot ours")? {
                    self.note_set_aside(aside, config);
                }
                self.scrubber.note_saved();
                Ok(())
            }
            _ => {
                self.saves.scheduled |= !config.save_points.is_empty();
                Ok(())
            }
        }
    }

    /// The data at `old` has been set aside for that at `new`.
    fn tidy(&mut self, new: &Mark, old: &Mark, config: &Config) -> io::Result<()> {
        let log = Place::of(&self.log.disk, &config.log_name.0)?;
        let snapshot = Place::of(&self.log.disk, &config.snapshot_name.0)?;
        // The next save would set aside a snapshot that has nothing more, and out of the bound's reach.
        if !config.save_points.is_empty()
            && let Some(file) = snapshot.disk.open_to_read(&snapshot.name)?
        {
            let saved = marks::of_snapshot(&*file)?;
            if old.covers(&saved) && !new.covers(&saved) {
                snapshot.disk.remove(&snapshot.name)?;
                self.saves.scheduled = true;
            }
            self.log.workers.discard(file);
        }
        displaced::prune(&[log, snapshot], config.keep_set_aside.0 as usize)
    }
}
