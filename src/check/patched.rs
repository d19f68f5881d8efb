//! The file as the check tool sees it: a page that the disk cannot read is zeros, damage can
//! be put right, and an end can be left off. The file itself is not changed.

use std::collections::BTreeSet;
use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::os::disk::{Handle, Source, Stat};
use crate::rdb::parity::xor;

/// The kernel reads, and fails, this much at a time.
const PAGE: u64 = 4096;

#[derive(Clone)]
pub struct Patched {
    file: Handle,
    /// Where each page starts that has failed. A bad sector may take many seconds, so it is tried once.
    unreadable: Arc<Mutex<BTreeSet<u64>>>,
    /// An offset, and the bits to flip in the bytes from there on.
    pub mend: Option<(u64, Vec<u8>)>,
    pub end: Option<u64>,
}

fn is_bad_sector(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::EIO | libc::EBADMSG | libc::EUCLEAN))
}

impl Patched {
    pub fn new(file: Handle) -> Self {
        Self { file, unreadable: Arc::default(), mend: None, end: None }
    }

    fn pages(&self) -> MutexGuard<'_, BTreeSet<u64>> {
        self.unreadable.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The stretches that have been found unreadable so far.
    pub fn unreadable(&self) -> Vec<Range<u64>> {
        let mut ranges: Vec<Range<u64>> = Vec::new();
        for &page in self.pages().iter() {
            match ranges.last_mut() {
                Some(last) if last.end == page => last.end += PAGE,
                _ => ranges.push(page..page + PAGE),
            }
        }
        ranges
    }

    pub fn is_readable(&self, range: &Range<u64>) -> bool {
        self.pages().range(range.start - range.start % PAGE..range.end).next().is_none()
    }

    fn read_past_faults(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let page = offset - offset % PAGE;
        let in_page = buffer.len().min((page + PAGE - offset) as usize);
        let next_bad = self.pages().range(page..).next().copied();
        if next_bad != Some(page) {
            let before_bad = next_bad.map_or(buffer.len(), |bad| buffer.len().min((bad - offset) as usize));
            for len in [before_bad, in_page] {
                match self.file.read_at(&mut buffer[..len], offset) {
                    Err(error) if is_bad_sector(&error) => {}
                    read => return read,
                }
            }
            self.pages().insert(page);
        }
        let len = in_page.min(self.file.stat()?.len.saturating_sub(offset) as usize);
        buffer[..len].fill(0);
        Ok(len)
    }
}

impl Source for Patched {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let room = self.end.map_or(u64::MAX, |end| end.saturating_sub(offset)).min(buffer.len() as u64);
        let read = self.read_past_faults(&mut buffer[..room as usize], offset)?;
        if let Some((start, bits)) = &self.mend
            && let Some(bytes) = buffer[..read].get_mut(start.saturating_sub(offset) as usize..)
        {
            xor(bytes, bits.get(offset.saturating_sub(*start) as usize..).unwrap_or_default());
        }
        Ok(read)
    }

    fn stat(&self) -> io::Result<Stat> {
        let stat = self.file.stat()?;
        Ok(Stat { len: stat.len.min(self.end.unwrap_or(u64::MAX)), ..stat })
    }

    fn note(&self) -> Option<String> {
        self.file.note()
    }
}
