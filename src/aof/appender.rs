//! Appends batches to one file, with headers or without, and knows how far the file is synced.

use std::io;

use super::header::{self, Chain, Header, Kind, LogId};
use crate::os::disk::Handle;

#[derive(Clone)]
pub struct Appender {
    pub file: Handle,
    /// The end of the last whole batch.
    pub len: u64,
    pub synced: u64,
    /// `None` while batches are plain.
    chain: Option<Chain>,
    /// Where the last bytes end that no header has yet called synced.
    unattested: Option<u64>,
    /// A failed write has left bytes past `len`.
    torn: bool,
    line: Vec<u8>,
}

impl Appender {
    /// For a file of `len` bytes that is synced, or will be before it gets the log's name.
    pub fn new(file: Handle, len: u64, chain: Option<Chain>) -> Self {
        Self { file, len, synced: len, chain, unattested: None, torn: false, line: Vec::new() }
    }

    pub fn is_checksummed(&self) -> bool {
        self.chain.is_some()
    }

    /// Whether the file is as long as this appender left it.
    pub fn has_own_length(&self, len: u64) -> bool {
        len == self.len || (self.torn && len > self.len)
    }

    /// Appends the whole batch or, as far as the disk allows, none of it.
    pub fn append(&mut self, kind: Kind, db: u32, [stamp, effects]: [&[u8]; 2]) -> io::Result<()> {
        self.cut_torn_bytes()?;
        let len = (stamp.len() + effects.len()) as u64;
        self.line.clear();
        let chain = self.chain.map(|Chain { id, previous }| {
            let synced = if kind == Kind::Rewritten { self.len } else { self.synced };
            let checksum = header::checksum(&[stamp, effects]);
            let header = Header { kind, id, offset: self.len, len, synced, db, previous, checksum };
            Chain { id, previous: header.write(&mut self.line) }
        });
        if let Err(error) = self.file.append(&[&self.line, stamp, effects]) {
            self.torn = true;
            _ = self.cut_torn_bytes();
            return Err(error);
        }
        self.len += self.line.len() as u64 + len;
        self.chain = chain;
        self.unattested =
            if len > 0 { Some(self.len) } else { self.unattested.filter(|&end| end > self.synced) };
        Ok(())
    }

    pub fn cut_torn_bytes(&mut self) -> io::Result<()> {
        if self.torn {
            self.file.truncate(self.len)?;
            self.torn = false;
        }
        Ok(())
    }

    /// Until a later header calls a batch synced, damage to it cannot be told from a crash.
    pub fn needs_seal(&self) -> bool {
        self.chain.is_some() && self.unattested.is_some_and(|end| end <= self.synced)
    }

    /// Appends an empty batch, whose header says how far the file is synced.
    pub fn seal(&mut self) -> io::Result<()> {
        if self.chain.is_some() { self.append(Kind::Batch, 0, [&[], &[]]) } else { Ok(()) }
    }

    /// Ends a file that is not yet the log, and syncs it.
    pub fn finish(&mut self) -> io::Result<()> {
        self.synced = self.len;
        self.seal()?;
        self.file.sync()?;
        self.synced = self.len;
        Ok(())
    }

    /// Makes the batches from here on checksummed, or plain.
    pub fn set_checksummed(&mut self, wanted: bool) -> io::Result<()> {
        match (self.chain, wanted) {
            (None, true) => {
                self.chain = Some(Chain::start(LogId::random()));
                self.seal().inspect_err(|_| self.chain = None)
            }
            (Some(_), false) => {
                self.append(Kind::Plain, 0, [&[], &[]])?;
                // If the one line that ends the checksums were damaged, all that follows would pass
                // for a crash's garbage. So it is said twice.
                let repeated = self.append(Kind::Plain, 0, [&[], &[]]);
                self.chain = None;
                repeated
            }
            _ => Ok(()),
        }
    }
}
