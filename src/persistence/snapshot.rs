//! Writing the snapshot file, on the loop or in a child. Nothing here logs, since a child may not.

use std::io;

use crate::aof::{Log, Temp, fields, marks};
use crate::config::Config;
use crate::history::{Holds, Mark, SetAside, make_way};
use crate::keyspace::Keyspace;
use crate::os::disk::{Doing, Identity, PacedWriter, Place, TempFile};
use crate::rdb;

pub struct Snapshot {
    place: Place,
    mark: Mark,
    options: rdb::Options,
    /// A file that a scrub found damaged.
    damaged: Option<Identity>,
    /// Data that has been set aside, so that a file with no more need not be.
    kept: Mark,
}

impl Snapshot {
    /// For data that stands at `mark`, with all its effects flushed to `log`.
    pub fn plan(config: &Config, log: &Log, mark: &Mark, damaged: Option<Identity>) -> io::Result<Self> {
        let mut aux = vec![(fields::MARK, mark.encode()), ("aof-preamble", "0".into())];
        aux.extend(log.snapshot_fields(mark)?);
        Ok(Self {
            place: Place::of(&log.disk, &config.snapshot_name.0)?,
            mark: *mark,
            options: rdb::Options { compress: config.compress, checksum: config.snapshot_checksum, aux },
            damaged,
            kept: Mark::default(),
        })
    }

    pub fn after_setting_aside(self, kept: &Mark) -> Self {
        Self { kept: *kept, ..self }
    }

    /// Takes charge of the temp file that process `pid` writes.
    pub fn temp_of(&self, pid: u32) -> TempFile {
        Temp::Snapshot.of(pid, self.place.disk.clone())
    }

    /// Returns what became of the old snapshot, if it had to be kept. `saved` is called after each key.
    pub fn write(&self, keyspace: &Keyspace, pid: u32, saved: impl FnMut()) -> io::Result<Option<SetAside>> {
        let mut temp = self.temp_of(pid);
        temp.fill(|file| rdb::save(keyspace, PacedWriter::new(&**file), &self.options, saved))?;
        self.put_in_place(temp)
    }

    /// Makes `temp`, which is synced and holds the data at the planned mark, the snapshot.
    pub fn put_in_place(&self, temp: TempFile) -> io::Result<Option<SetAside>> {
        let Place { disk, name } = &self.place;
        let mut aside = None;
        if let Some(old) = disk.open_to_read(name).doing(format_args!("opening {name}"))? {
            let holds = if Some(old.stat()?.identity) == self.damaged {
                Holds::Damage
            } else {
                marks::of_snapshot(&*old).map_or(Holds::Unknown, Holds::UpTo)
            };
            let is_kept = matches!(&holds, Holds::UpTo(mark) if self.kept.covers(mark));
            aside = make_way(&self.place, &*old, &holds, if is_kept { &self.kept } else { &self.mark })?;
        }
        if let Err(error) = temp.replace(name) {
            if let Some(aside) = aside {
                aside.withdraw(&self.place);
            }
            return Err(error);
        }
        Ok(aside)
    }
}
