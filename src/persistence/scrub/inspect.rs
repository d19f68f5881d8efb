//! Reads one file back, and says whether it is as it was written.

use std::io::{self, ErrorKind};

use super::slow::Slow;
use crate::aof::scan::{Scanner, State, Stop};
use crate::aof::{Written, fields};
use crate::history::Span;
use crate::os::disk::{Disk, File, FileReader, Identity, View};
use crate::rdb;

pub struct Damage {
    pub identity: Identity,
    pub what: String,
}

/// `is_wanted` turns false when the answer no longer matters.
pub fn log(
    disk: &dyn Disk,
    name: &str,
    written: &Written,
    is_wanted: &(dyn Fn() -> bool + Sync),
) -> io::Result<Option<Damage>> {
    // The advice that goes past the cache is for the descriptor, so this one is not the log's own.
    let Some(file) = disk.open_to_read(name)? else { return Ok(None) };
    let identity = file.stat()?.identity;
    let is_the_log = |own: std::sync::Arc<dyn File>| own.stat().is_ok_and(|stat| stat.identity == identity);
    if !written.file.upgrade().is_some_and(is_the_log) {
        return Ok(None);
    }
    let goes_on = || is_wanted() && written.file.strong_count() > 0;
    conclude(identity, find_in_log(&View(Slow::new(file, &goes_on)), written))
}

fn find_in_log(file: &dyn File, written: &Written) -> io::Result<Option<String>> {
    if written.preamble_len > 0 && rdb::is_damaged(file, written.preamble_len)? {
        return Ok(Some("the checksum of its base fails".into()));
    }
    if let Some(plain) = written.plain
        && Span::read(file, plain.range())?.checksum() != plain.checksum()
    {
        return Ok(Some("its commands are not the ones that were written".into()));
    }
    if written.plain.is_some_and(|plain| plain.range().start <= written.preamble_len) {
        return Ok(None);
    }
    let mut scanner = Scanner::new(file, written.preamble_len..written.len, State::default());
    loop {
        match scanner.next_run() {
            Ok(Some(_)) => {}
            Ok(None) => break,
            Err(Stop::Flaw(flaw)) => return Ok(Some(flaw.to_string())),
            Err(Stop::Io(error)) => return Err(error),
        }
    }
    // Batches that the disk dropped leave the space that they were written over.
    let end = scanner.offset();
    Ok((end < written.len).then(|| format!("the writes from byte {end} on are missing")))
}

pub fn snapshot(
    disk: &dyn Disk,
    name: &str,
    is_wanted: &(dyn Fn() -> bool + Sync),
) -> io::Result<Option<Damage>> {
    let Some(file) = disk.open_to_read(name)? else { return Ok(None) };
    let stat = file.stat()?;
    let found = find_in_snapshot(&View(Slow::new(file, is_wanted)), stat.len);
    // One that a save has replaced meanwhile is nobody's concern.
    let is_current = disk.stat(name)? == Some(stat);
    if is_current { conclude(stat.identity, found) } else { Ok(None) }
}

fn find_in_snapshot(file: &dyn File, len: u64) -> io::Result<Option<String>> {
    let head = FileReader::new(file, 0).bytes(4096)?;
    let header = rdb::Loaded::from_header(&head[..]);
    // A log that was restored under this name does not end with a checksum.
    let is_log = fields::heads_a_log(&header) || head.starts_with(b"*") || head.starts_with(b"#AOF");
    let is_damaged = len > 0 && !is_log && header.may_have_checksum() && rdb::is_damaged(file, len)?;
    Ok(is_damaged.then(|| "its checksum fails".into()))
}

fn conclude(identity: Identity, found: io::Result<Option<String>>) -> io::Result<Option<Damage>> {
    let what = match found {
        Ok(what) => what,
        // File systems with checksums of their own report a mismatch with one of these.
        Err(error) if matches!(error.raw_os_error(), Some(libc::EIO | libc::EBADMSG | libc::EUCLEAN)) => {
            Some(format!("it cannot be read: {error}"))
        }
        Err(error) if error.kind() == ErrorKind::ConnectionAborted => None,
        Err(error) => return Err(error),
    };
    Ok(what.map(|what| Damage { identity, what }))
}
