//! Reads bytes in memory as a log, for the fuzzer.

use std::ops::ControlFlow;

use super::header::{self, Header, Kind, LogId};
use super::replay::replay;
use super::scan::{Found, State, readable_in, walk};
use crate::command::Store;
use crate::os::disk::View;

/// Mends each header's own check, which a fuzzer could not guess, so that its fields can be anything.
fn with_checks_mended(input: &[u8]) -> Vec<u8> {
    let mend = |line: &[u8]| match line.len().checked_sub(11).filter(|_| line.starts_with(header::LEAD)) {
        Some(text) => {
            [&line[..text], format!(" {:08x}\r\n", crc_fast::crc32_iscsi(&line[..text])).as_bytes()].concat()
        }
        None => line.to_vec(),
    };
    input.split_inclusive(|&byte| byte == b'\n').flat_map(mend).collect()
}

/// As the loader and the check tool would: as it is, with mended headers, and as one verified batch.
pub fn read_every_way(input: &[u8], new_store: fn() -> Store) {
    let mut batch = Vec::new();
    let checksum = header::checksum(&[input]);
    Header {
        kind: Kind::Batch,
        id: LogId(1),
        offset: 0,
        len: input.len() as u64,
        synced: 0,
        db: 0,
        position: 0,
        previous: 0,
        checksum,
    }
    .write(&mut batch);
    batch.extend(input);
    for file in [input.to_vec(), with_checks_mended(input), batch].map(View) {
        if let Ok(replayed) = replay(&file, &mut new_store(), |_| ControlFlow::Continue(())) {
            super::marks::of_log(&file, &replayed, None).unwrap();
        }
        let walked = walk(&file, 0..file.0.len() as u64, State::default(), |found| {
            if let Found::Gap(gap) = found {
                readable_in(&file, gap.flaw.offset..gap.end, |_| ())?;
            }
            Ok(ControlFlow::Continue(()))
        });
        walked.unwrap();
    }
}
