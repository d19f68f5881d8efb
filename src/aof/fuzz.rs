//! Reads bytes in memory as a log, for the fuzzer.

use std::io;
use std::ops::ControlFlow;

use super::header::{self, Header, Kind, LogId};
use super::replay::replay;
use super::scan::{Found, State, readable_in, walk};
use crate::command::Store;
use crate::os::disk::{File, Identity, Stat};

struct Bytes(Vec<u8>);

impl File for Bytes {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        io::Read::read(&mut self.0.get(offset as usize..).unwrap_or_default(), buffer)
    }

    fn append(&self, _: &[&[u8]]) -> io::Result<()> {
        unreachable!("reading changes nothing")
    }

    fn overwrite(&self, _: &[u8], _: u64) -> io::Result<()> {
        unreachable!("reading changes nothing")
    }

    fn truncate(&self, _: u64) -> io::Result<()> {
        unreachable!("reading changes nothing")
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn stat(&self) -> io::Result<Stat> {
        Ok(Stat { identity: Identity(0, 0), len: self.0.len() as u64, modified: std::time::UNIX_EPOCH })
    }

    fn try_lock(&self) -> io::Result<bool> {
        Ok(true)
    }
}

/// Mends each header's own check, which a fuzzer could not guess, so that its fields can be anything.
fn with_checks_mended(input: &[u8]) -> Vec<u8> {
    let mend = |line: &[u8]| match line.len().checked_sub(11).filter(|_| line.starts_with(header::MARK)) {
        Some(text) => {
            [&line[..text], format!(" {:08x}\r\n", crc_fast::crc32_iscsi(&line[..text])).as_bytes()].concat()
        }
        None => line.to_vec(),
    };
    input.split_inclusive(|&byte| byte == b'\n').flat_map(mend).collect()
}

/// As the loader and the check tool would: as it is, with mended headers, and as one verified batch.
pub fn read_every_way(input: &[u8], new_store: fn() -> Store) {
    let (mut batch, checksum) = (Vec::new(), header::checksum(&[input]));
    Header {
        kind: Kind::Batch,
        id: LogId(1),
        offset: 0,
        len: input.len() as u64,
        synced: 0,
        db: 0,
        previous: 0,
        checksum,
    }
    .write(&mut batch);
    batch.extend(input);
    for file in [input.to_vec(), with_checks_mended(input), batch].map(Bytes) {
        _ = replay(&file, &mut new_store(), |_| ControlFlow::Continue(()));
        let walked = walk(&file, 0..file.0.len() as u64, State::default(), |found| {
            if let Found::Gap(gap) = found {
                readable_in(&file, gap.flaw.offset..gap.end, |_| ())?;
            }
            Ok(ControlFlow::Continue(()))
        });
        walked.unwrap();
    }
}
