//! Giving the data to persistence, between commands, and taking loaded data from it.

use std::io;
use std::sync::Arc;

use super::monitoring::note_timings;
use super::pipe::{EndMark, Pipe};
use super::state::Server;
use crate::aof::fields;
use crate::command::Expiry;
use crate::keyspace::Keyspace;
use crate::os::disk::{FileReader, Handle};
use crate::persistence::{Data, Job};
use crate::rdb;
use crate::replication::{Filter, Snapshot};

struct SnapshotFile {
    file: Handle,
    size: u64,
}

impl Snapshot for SnapshotFile {
    fn size(&self) -> u64 {
        self.size
    }

    fn read(&self, start: u64, most: u64) -> io::Result<Vec<u8>> {
        FileReader::new(&*self.file, start).bytes(most)
    }
}

pub fn for_replicas(file: Handle) -> io::Result<Arc<dyn Snapshot>> {
    Ok(Arc::new(SnapshotFile { size: file.stat()?.len, file }))
}

/// Whether memory has writes that the log may never have.
pub fn is_in_doubt(server: &Server) -> bool {
    server.persistence.log().in_doubt_after().is_some_and(|safe| server.store.effects.latest() > safe)
}

fn start_full_sync(server: &mut Server) -> io::Result<()> {
    let is_in_doubt = is_in_doubt(server);
    let Server { replication, persistence, store, config, .. } = server;
    let Some(form) = replication.primary().snapshot_due(is_in_doubt, config, server.clock.now.instant) else {
        return Ok(());
    };
    let place = replication.begin_full_sync(form, store.effects.latest(), is_in_doubt, config);
    let mut aux = Vec::new();
    if form.filter == Filter::Everything {
        aux.push((fields::MARK, replication.stream().mark().encode()));
        // A replica passes its primary's stream on as it is, so cannot add a SELECT to it.
        aux.extend(fields::for_stream_db(Some(replication.stream().db())));
        aux.extend(place);
    }
    let options = rdb::Options { compress: config.compress, checksum: true, aux };
    let mut part = Keyspace::new(1);
    if form.filter == Filter::Functions {
        part.libraries = store.keyspace.libraries.clone();
    }
    let keyspace = if form.filter == Filter::Everything { &store.keyspace } else { &part };
    let data = Data { keyspace, ..Data::new(store, replication.stream().mark()) };
    if !form.is_piped {
        return persistence.start_full_sync(options, data, config);
    }
    let mark = EndMark::random();
    let [head, tail] = mark.frame();
    let reader = persistence.start_piped_sync(options, [&head, &tail], data, config)?;
    server.pipe = Some(Pipe::start(reader, mark, server.net.waker())?);
    Ok(())
}

impl Server {
    /// Forks the child. A failure has been logged.
    pub fn start(&mut self, job: Job) -> io::Result<()> {
        self.flush_effects();
        if job != Job::Save {
            // What follows the child's file must say its database.
            self.store.effects.forget_selection();
        }
        let mark = *self.replication.stream().mark();
        let data = Data::new(&self.store, &mark);
        let now = self.clock.now;
        let started = match job {
            Job::Save => self.persistence.start_save(data, &self.config, now),
            Job::Rewrite => self.persistence.start_rewrite(data, &self.config, now),
            Job::FullSync => {
                if let Err(error) = start_full_sync(self) {
                    self.replication.primary_mut().end_full_sync(Err(error));
                }
                Ok(())
            }
        };
        note_timings(&mut self.persistence, &mut self.metrics, now.wall);
        self.carry_out_events();
        self.review_restrictions();
        started
    }

    /// Flushes the effects, and stops whatever is running.
    pub fn stop_child(&mut self) {
        self.flush_effects();
        if self.persistence.stop_child(self.clock.now) {
            self.replication.primary_mut().end_full_sync(Err(io::ErrorKind::Interrupted.into()));
            self.carry_out_events();
        }
    }

    /// Blocks until the snapshot is on disk. No child may be saving.
    pub fn save_now(&mut self) -> io::Result<()> {
        let _long_work = self.supervisor.long_work();
        self.flush_effects();
        let data = Data::new(&self.store, self.replication.stream().mark());
        let saved = self.persistence.save_now(data, &self.config, self.clock.now);
        self.clock.read(&mut self.store);
        saved
    }

    /// Puts a loaded keyspace in the place of the current one.
    pub fn install(&mut self, keyspace: Keyspace) {
        self.store.replace_keyspace(keyspace);
        self.apply_settings();
        // Keys that expired while the server was down are gone before any client can count them.
        while self.store.expiry == Expiry::Enforced && self.store.expire_some() {}
    }
}
