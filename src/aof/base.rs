//! The base of a new log: the whole keyspace, written from memory by the forked child.

use std::io;

use super::appender::Appender;
use super::base_commands::{self, Sink};
use super::header::{self, Chain, Kind, LogId};
use super::replay::has_preamble;
use super::{Temp, fields};
use crate::history::Mark;
use crate::keyspace::{DbIndex, Keyspace};
use crate::os::disk::{Doing, Handle, PacedWriter, Place, TempFile};
use crate::rdb;
use crate::resp::encode;
use crate::resp::number::Digits;

const BATCH_BYTES: usize = 256 << 10;

/// What parent and child agree on before the fork.
#[derive(Clone)]
pub struct Plan {
    pub(super) place: Place,
    /// Where the data stands at the fork.
    pub(super) mark: Mark,
    pub(super) stream_db: Option<DbIndex>,
    /// `None` for a base of commands.
    pub(super) preamble: Option<rdb::Options>,
    pub(super) id: Option<LogId>,
    pub(super) time: Option<i64>,
}

/// Makes a snapshot's options those of a preamble, after which batches have checksums if there is an `id`.
pub fn preamble_options(mut options: rdb::Options, mark: &Mark, id: Option<LogId>) -> rdb::Options {
    // The mark comes first: it is how a temp file that was cut short is known to be aofd's.
    options.aux.insert(0, (fields::MARK, mark.encode()));
    options.aux.extend(fields::HEADS_A_LOG.map(|field| (field, "1".into())));
    options.aux.extend(id.map(|LogId(id)| (fields::LOG_ID, format!("{id:08x}"))));
    options.checksum |= id.is_some();
    options
}

impl Plan {
    /// Writes and syncs the temp file of process `pid`. `saved` is called after each key.
    pub fn write(&self, keyspace: &Keyspace, pid: u32, saved: impl FnMut()) -> io::Result<()> {
        let mut temp = Temp::Base.of(pid, self.place.disk.clone());
        let file = temp.create()?;
        let written = match &self.preamble {
            Some(options) => {
                let options = preamble_options(options.clone(), &self.mark, self.id);
                rdb::save(keyspace, PacedWriter::new(&*file), &options, saved)
            }
            None => {
                // Plain commands have nothing else to show that the temp file is not Redis's.
                file.set_note("unfinished");
                self.write_commands(keyspace, &file, saved)
            }
        };
        written.and_then(|()| file.sync()).doing(format_args!("writing {}", temp.name()))?;
        temp.keep();
        Ok(())
    }

    fn write_commands(&self, keyspace: &Keyspace, file: &Handle, mut saved: impl FnMut()) -> io::Result<()> {
        let mut out = Batches {
            appender: Appender::new(file.clone(), 0, self.id.map(Chain::start)),
            pacer: PacedWriter::new(&**file),
            buffer: self.time.map(header::stamp).unwrap_or_default(),
            db_at_start: DbIndex::default(),
            db: DbIndex::default(),
        };
        // Even with no keys there is a command: an empty log would give way to an old snapshot.
        out.select(keyspace.in_use().next().map_or(DbIndex::default(), |(index, _)| index));
        for source in keyspace.libraries.values() {
            out.command(&[b"FUNCTION", b"LOAD", source])?;
        }
        for (index, db) in keyspace.in_use() {
            if index != out.db {
                out.select(index);
            }
            for entry in db.table().iter() {
                base_commands::write_key(&mut out, entry)?;
                saved();
            }
        }
        // A replica that starts from this file goes on in the database that it leaves selected.
        if let Some(db) = self.stream_db.filter(|db| *db != out.db) {
            out.select(db);
        }
        out.flush()
    }

    /// Takes up the temp file where the child left it.
    pub(super) fn reopen(&self, temp: &TempFile) -> io::Result<Appender> {
        let file = self.place.disk.open(temp.name())?;
        let file = file.ok_or_else(|| io::Error::other(format!("{} is gone", temp.name())))?;
        file.try_lock()?;
        let is_preamble = has_preamble(&*file)?;
        Appender::after_base(file, is_preamble, self.id)
    }
}

struct Batches<'a> {
    appender: Appender,
    pacer: PacedWriter<'a>,
    buffer: Vec<u8>,
    db_at_start: DbIndex,
    db: DbIndex,
}

impl Batches<'_> {
    fn select(&mut self, db: DbIndex) {
        encode(&mut self.buffer, &[b"SELECT", &*Digits::integer(db.number())]);
        self.db = db;
    }

    fn flush(&mut self) -> io::Result<()> {
        self.appender.append(Kind::Rewritten, self.db_at_start.number(), [&[], &self.buffer], None)?;
        self.pacer.pace(self.buffer.len())?;
        self.buffer.clear();
        self.db_at_start = self.db;
        Ok(())
    }
}

impl Sink for Batches<'_> {
    fn command(&mut self, words: &[&[u8]]) -> io::Result<()> {
        encode(&mut self.buffer, words);
        if self.buffer.len() < BATCH_BYTES { Ok(()) } else { self.flush() }
    }
}
