//! Writing the snapshot file, on the loop or in a child.

use std::io;
use std::sync::Arc;

use super::Server;
use crate::aof::{Now, Temp};
use crate::keyspace::Keyspace;
use crate::os::disk::{Disk, PacedWriter};
use crate::rdb;

pub struct Snapshot {
    disk: Arc<dyn Disk>,
    name: String,
    options: rdb::Options,
}

impl Snapshot {
    /// `saved` is called after each key.
    pub fn write(&self, keyspace: &Keyspace, saved: impl FnMut()) -> io::Result<()> {
        let temp = Temp::Snapshot.own(self.disk.clone());
        temp.replace(&self.name, |file| rdb::save(keyspace, PacedWriter::new(&**file), &self.options, saved))
    }

    /// As [`write`](Self::write), for replicas: the temp file is left for the parent to send.
    pub fn write_for_replicas(
        mut self,
        fields: Vec<(&'static str, String)>,
        keyspace: &Keyspace,
        saved: impl FnMut(),
    ) -> io::Result<()> {
        (self.options.aux, self.options.checksum) = (fields, true);
        let mut temp = Temp::Snapshot.own(self.disk);
        rdb::save(keyspace, PacedWriter::new(&*temp.create()?), &self.options, saved)?;
        temp.keep();
        Ok(())
    }
}

impl Server {
    pub(super) fn plan_snapshot(&self) -> Snapshot {
        let aux = vec![("aof-preamble", "0".into()), self.log.snapshot_field()];
        let options =
            rdb::Options { compress: self.config.compress, checksum: self.config.snapshot_checksum, aux };
        Snapshot { disk: self.log.disk.clone(), name: self.config.snapshot_name.0.clone(), options }
    }

    /// Blocks until the snapshot is on disk. No child may be saving.
    pub(super) fn save_now(&mut self) -> io::Result<()> {
        let _long_work = self.supervisor.long_work();
        let saved = self.plan_snapshot().write(&self.store.keyspace, || ());
        self.set_clock(Now::read());
        match &saved {
            Ok(()) => {
                self.background.note_saved(self.store.changes, self.now);
                log::info!("DB saved on disk");
            }
            Err(error) => log::error!("Saving the snapshot failed: {error}"),
        }
        saved
    }

    /// As in Redis, FLUSHALL also empties the snapshot, so that a restart does not bring the keys back.
    pub(super) fn save_after_flush(&mut self) {
        self.stop_saving();
        if !self.config.save_points.is_empty() {
            _ = self.save_now();
        }
    }
}
