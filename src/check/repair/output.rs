//! Writes the repaired file.

use std::io::{self, BufReader, Read};

use crate::aof::appender::Appender;
use crate::aof::base::preamble_options;
use crate::aof::fields;
use crate::aof::header::{self, Kind, LogId};
use crate::check::subject::Subject;
use crate::history::Mark;
use crate::keyspace::Keyspace;
use crate::os::disk::{FileReader, Handle, PacedWriter};
use crate::rdb::{self, Salvaged};

const BATCH_BYTES: usize = 64 << 10;
/// The fields that are still true of a snapshot that has lost keys.
const LASTING_FIELDS: [&str; 4] = ["ctime", fields::LOG_STATE, fields::LEFT, fields::IMPORTED];

pub struct Target {
    pub file: Handle,
    /// Whether the commands get checksums, where the preamble leaves that open.
    pub checksummed: bool,
}

pub struct Output {
    appender: Appender,
    is_snapshot: bool,
    batch: Vec<u8>,
    db_at_start: u32,
    time: Option<i64>,
}

impl Output {
    /// Begins with the subject's own snapshot, byte for byte.
    pub fn after_whole_base(target: Target, subject: &Subject) -> io::Result<Self> {
        let base = FileReader::new(&subject.file, 0).take(subject.start);
        io::copy(&mut BufReader::with_capacity(BATCH_BYTES, base), &mut PacedWriter::new(&*target.file))?;
        let id = subject.state.chain.map(|chain| chain.id).or(target.checksummed.then(LogId::random));
        Self::new(target.file, subject, id)
    }

    /// Begins with a new snapshot, of the keys that were salvaged.
    pub fn after_salvage(
        target: Target,
        subject: &Subject,
        salvaged: &Salvaged,
        keyspace: &Keyspace,
        mark: &Mark,
    ) -> io::Result<Self> {
        let lasting = |field| Some((field, salvaged.header.aux(field)?.to_owned()));
        let aux = LASTING_FIELDS.into_iter().filter_map(lasting).collect();
        let mut options = rdb::Options { compress: true, checksum: true, aux };
        let id = (target.checksummed || salvaged.header.aux(fields::LOG_ID).is_some()).then(LogId::random);
        if subject.is_snapshot() {
            options.aux.push((fields::MARK, mark.encode()));
        } else {
            options = preamble_options(options, mark, id);
        }
        rdb::save(keyspace, PacedWriter::new(&*target.file), &options, || ())?;
        Self::new(target.file, subject, id)
    }

    fn new(file: Handle, subject: &Subject, id: Option<LogId>) -> io::Result<Self> {
        let appender = Appender::after_base(file, subject.start > 0, id)?;
        Ok(Self {
            appender,
            is_snapshot: subject.is_snapshot(),
            batch: Vec::new(),
            db_at_start: 0,
            time: None,
        })
    }

    pub fn stamp(&mut self, time: Option<i64>) {
        if time != self.time {
            self.time = time;
            self.batch.extend(time.map(header::stamp).unwrap_or_default());
        }
    }

    pub fn push(&mut self, frame: &[u8]) {
        self.batch.extend_from_slice(frame);
    }

    /// Called between transactions, with the database that is selected there.
    pub fn flush_if_full(&mut self, db: u32) -> io::Result<()> {
        if self.batch.len() >= BATCH_BYTES {
            self.flush()?;
            self.db_at_start = db;
        }
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.appender.append(Kind::Rewritten, self.db_at_start, [&[], &self.batch], None)?;
        self.batch.clear();
        Ok(())
    }

    pub fn finish(mut self, mark: &Mark) -> io::Result<()> {
        if self.is_snapshot {
            return self.appender.file.sync();
        }
        self.flush()?;
        self.appender.finish(mark)
    }
}
