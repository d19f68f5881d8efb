//! Appends batches to one file, with headers or without, and knows how far the file is synced.

use std::io;

use super::header::{self, Chain, Header, Kind, LogId};
use super::marks::Note;
use super::record::Record;
use super::space::{self, Space};
use crate::history::{Anchor, Mark, Span, Timeline};
use crate::os::disk::Handle;

/// A plain log's running checksum takes in this much of the base, which the parent did not write.
const BASE_SAMPLE: u64 = 4096;

/// The error of an append that met another process's bytes.
#[derive(Debug, thiserror::Error)]
#[error("it was changed by another process")]
pub struct Intruded;

#[derive(Clone)]
pub struct Appender {
    pub file: Handle,
    /// The end of the last whole batch.
    pub len: u64,
    pub synced: u64,
    /// How far a write that failed may have got. A power cut can bring back bytes that were cut off.
    pub failed_reach: u64,
    /// Where the commands begin.
    pub preamble_len: u64,
    /// Where the last batch ends that is more than a seal.
    pub data_end: u64,
    pub record: Option<Record>,
    /// Whether the file's note may say that it is a replica's copy.
    pub is_noted_as_copy: bool,
    /// While batches are plain: the running checksum of the file's last bytes.
    pub plain: Option<Span>,
    pub space: Space,
    /// `None` while batches are plain.
    chain: Option<Chain>,
    /// The timeline of the last mark line that this appender wrote.
    timeline: Option<Timeline>,
    /// Where the last bytes end that no header has yet called synced.
    unattested: Option<u64>,
    /// There are bytes past `len` that must be cut before the next write.
    torn: bool,
    /// Whether checksums were wanted for the last batch that was tried.
    tried_checksums: bool,
    line: Vec<u8>,
}

impl Appender {
    /// For a file of `len` bytes that is synced, or will be before it gets the log's name.
    pub fn new(file: Handle, len: u64, chain: Option<Chain>) -> Self {
        Self {
            file,
            len,
            synced: len,
            failed_reach: 0,
            preamble_len: 0,
            data_end: 0,
            record: None,
            is_noted_as_copy: false,
            plain: None,
            space: Space::default(),
            chain,
            timeline: None,
            unattested: None,
            torn: false,
            tried_checksums: chain.is_some(),
            line: Vec::new(),
        }
    }

    /// For a new log whose base another process has written.
    pub fn after_base(file: Handle, is_preamble: bool, id: Option<LogId>) -> io::Result<Self> {
        let len = file.stat()?.len;
        let plain =
            if id.is_none() { Some(Span::read(&*file, len.saturating_sub(BASE_SAMPLE)..len)?) } else { None };
        let preamble_len = if is_preamble { len } else { 0 };
        Ok(Self { plain, preamble_len, ..Self::new(file, len, id.map(Chain::start)) })
    }

    /// Whether the base has no checksum but the one that [`cover_base`](Self::cover_base) would give it.
    pub fn has_bare_base(&self) -> bool {
        self.plain.is_some_and(|plain| self.preamble_len == 0 && plain.range().start > 0)
    }

    /// Reads a plain base of commands back, so that a scrub has a checksum to hold it to.
    pub fn cover_base(&mut self) -> io::Result<()> {
        if self.has_bare_base() {
            self.plain = Some(Span::read(&*self.file, 0..self.len)?);
        }
        Ok(())
    }

    pub fn is_checksummed(&self) -> bool {
        self.chain.is_some()
    }

    /// Whether the file is as long as this appender left it.
    pub fn has_own_length(&self, len: u64) -> bool {
        len == self.file_len() || (self.torn && len >= self.len)
    }

    fn file_len(&self) -> u64 {
        self.len.max(self.space.end)
    }

    /// The longest that the file could be after a power cut, if that is more than was appended.
    pub fn reach(&self) -> u64 {
        self.failed_reach.max(self.space.reach)
    }

    /// The file has just been synced, as it stands.
    pub fn note_all_synced(&mut self) {
        if !self.torn && self.file_len() == self.len {
            self.space.reach = 0;
        }
    }

    /// Appends the whole batch or, as far as the disk allows, none of it. `mark` is where it ends.
    pub fn append(&mut self, kind: Kind, db: u32, parts: [&[u8]; 2], mark: Option<&Mark>) -> io::Result<()> {
        let mark = mark.filter(|_| self.chain.is_some());
        let mark_line = match mark {
            Some(mark) if self.timeline.is_none() || self.timeline != mark.timeline() => {
                header::mark_line(mark)
            }
            _ => Vec::new(),
        };
        let batch = [&mark_line[..], parts[0], parts[1]];
        let len = batch.iter().map(|part| part.len() as u64).sum();
        self.line.clear();
        let chain = self.chain.map(|Chain { id, previous }| {
            let synced = if kind == Kind::Rewritten { self.len } else { self.synced };
            let checksum = if kind == Kind::Record { 0 } else { header::checksum(&batch) };
            let position = mark.map_or(0, Mark::position);
            let header = Header { kind, id, offset: self.len, len, synced, db, position, previous, checksum };
            Chain { id, previous: header.write(&mut self.line) }
        });
        self.write(batch, self.line.len() as u64 + len)?;
        self.chain = chain;
        if let Some(mark) = mark {
            self.timeline = mark.timeline();
        }
        if len > 0 && kind != Kind::Record {
            self.unattested = Some(self.len);
            self.data_end = self.len;
        } else {
            self.unattested.take_if(|end| *end <= self.synced);
        }
        Ok(())
    }

    /// Writes the header in `line` and then `batch`, which together have `len` bytes.
    fn write(&mut self, batch: [&[u8]; 3], len: u64) -> io::Result<()> {
        self.cut_torn_bytes()?;
        // Behind another process's bytes a batch would never be loaded. The first look keeps it from
        // being written there, and the second from being acknowledged if they came in between.
        self.expect_end(self.file_len())?;
        let is_in_space = self.make_space_for(len)?;
        let parts = [&self.line[..], batch[0], batch[1], batch[2]];
        let written = if is_in_space {
            self.file.overwrite(&parts.concat(), self.len)
        } else {
            self.file.append(&parts)
        };
        if let Err(error) = written {
            self.torn = true;
            self.failed_reach = self.failed_reach.max(self.len + len);
            _ = self.cut_torn_bytes();
            return Err(error);
        }
        self.expect_end(self.space.end.max(self.len + len))?;
        self.len += len;
        if let Some(plain) = &mut self.plain {
            for part in [&self.line, batch[0], batch[1], batch[2]] {
                plain.extend(part);
            }
        }
        Ok(())
    }

    /// Returns whether the next `len` bytes go into the space. If not, there is none.
    fn make_space_for(&mut self, len: u64) -> io::Result<bool> {
        let needed = len + space::SHORTEST as u64;
        // Only the record tells a copy that overtook the writer from damage.
        let wanted = if self.record.is_some() { self.space.wanted } else { 0 };
        if wanted > 0 && self.len + needed <= self.space.end {
            return Ok(true);
        } else if wanted < needed {
            return self.cut_space().map(|()| false);
        }
        let end = self.len + wanted;
        self.space.reach = self.space.reach.max(end);
        if self.file.append(&[&vec![space::FILLER; (end - self.file_len()) as usize]]).is_err() {
            // There may still be room for the batch itself.
            self.space.end_streak();
            self.torn = true;
            return self.cut_torn_bytes().map(|()| false);
        }
        self.space.end = end;
        self.expect_end(end).map(|()| true)
    }

    fn cut_space(&mut self) -> io::Result<()> {
        self.torn |= self.space.end > self.len;
        self.cut_torn_bytes()
    }

    /// Leaves the file with nothing past its last batch, unless another process has changed it.
    pub fn give_up_space(&mut self) -> io::Result<()> {
        self.space.end_streak();
        if self.torn || self.space.end <= self.len {
            return Ok(());
        }
        self.expect_end(self.space.end)?;
        self.cut_space()
    }

    fn expect_end(&self, end: u64) -> io::Result<()> {
        match self.file.end() {
            Ok(found) if found != end => Err(io::Error::other(Intruded)),
            // A file that cannot be asked is still checked after each sync.
            _ => Ok(()),
        }
    }

    pub fn cut_torn_bytes(&mut self) -> io::Result<()> {
        if self.torn {
            self.file.truncate(self.len)?;
            self.torn = false;
            self.space.end = 0;
        }
        Ok(())
    }

    /// Until a later header calls a batch synced, damage to it cannot be told from a crash.
    pub fn needs_seal(&self) -> bool {
        self.chain.is_some() && self.unattested.is_some_and(|end| end <= self.synced)
    }

    /// Appends an empty batch, whose header says how far the file is synced.
    pub fn seal(&mut self) -> io::Result<()> {
        if self.chain.is_some() { self.append(Kind::Batch, 0, [&[], &[]], None) } else { Ok(()) }
    }

    /// Appends a record, if the file has checksums and none yet.
    fn add_record(&mut self) -> io::Result<()> {
        if let (Some(Chain { id, .. }), None) = (self.chain, self.record) {
            let slots = Record::blank(id);
            self.append(Kind::Record, 0, [&[], &slots], None)?;
            self.record = Record::read(id, self.len - slots.len() as u64, &slots);
        }
        Ok(())
    }

    /// Takes the record as a sync has left it, unless the file has moved on to another.
    pub fn note_record(&mut self, latest: Option<Record>) {
        if let (Some(own), Some(latest)) = (&mut self.record, latest)
            && own.is(&latest)
        {
            *own = latest;
        }
    }

    /// Ends a file that is not yet the log, whose data has reached `mark`, and syncs it.
    pub fn finish(&mut self, mark: &Mark) -> io::Result<()> {
        if let Some(plain) = self.plain.filter(|_| self.len > 0) {
            Note { anchor: Anchor::new(&plain, *mark), is_copying: false }.attach(&*self.file);
        } else if self.chain.is_some() && self.len > 0 {
            self.append(Kind::Rewritten, 0, [&[], &[]], Some(mark))?;
        }
        self.synced = self.len;
        self.add_record()?;
        self.synced = self.len;
        self.seal()?;
        self.file.sync()?;
        self.synced = self.len;
        Ok(())
    }

    /// Makes the batches from here on checksummed, or plain.
    pub fn set_checksummed(&mut self, wanted: bool) -> io::Result<()> {
        // A power cut can mix the bytes of a failed write with those of its retry, so both take one form.
        if self.failed_reach <= self.len {
            self.tried_checksums = wanted;
        }
        match (self.chain, self.tried_checksums) {
            (None, true) => {
                self.chain = Some(Chain::start(LogId::random()));
                self.record = None;
                self.add_record().inspect_err(|_| self.chain = None)?;
                self.plain = None;
                self.timeline = None;
                Ok(())
            }
            (Some(_), true) => self.add_record(),
            (Some(_), false) => {
                self.append(Kind::Plain, 0, [&[], &[]], None)?;
                self.plain = Some(Span::starting_at(self.len));
                // If the one line that ends the checksums were damaged, all that follows would pass
                // for a crash's garbage. So it is said twice.
                let repeated = self.append(Kind::Plain, 0, [&[], &[]], None);
                self.chain = None;
                self.record = None;
                repeated
            }
            (None, false) => Ok(()),
        }
    }
}
