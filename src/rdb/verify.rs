//! Tests a snapshot against its CRC-64 without decoding it, and finds a single flipped bit.

use std::io::{self, BufReader, Read};

use crc_fast::{CrcAlgorithm, Digest};

use super::format::op;
use crate::os::disk::{File, FileReader};

/// The polynomial of Redis's CRC-64, with its lowest term in the highest bit.
const POLYNOMIAL: u64 = 0x95ac_9329_ac4b_c9b5;
const CHECKSUM_BYTES: u64 = 8;

/// How the checksum of a snapshot of `len` bytes differs from the one that it ends with. `None` if
/// it was written without one.
fn difference(file: &dyn File, len: u64) -> io::Result<Option<u64>> {
    let Some(body) = len.checked_sub(CHECKSUM_BYTES).filter(|&body| body > 0) else {
        return Ok(Some(u64::MAX));
    };
    let mut ending = [0; 1 + CHECKSUM_BYTES as usize];
    FileReader::new(file, body - 1).read_exact(&mut ending)?;
    let [marker, stored @ ..] = ending;
    let stored = u64::from_le_bytes(stored);
    if marker == op::END && stored == 0 {
        return Ok(None);
    }
    let mut digest = Digest::new(CrcAlgorithm::Crc64Redis);
    io::copy(&mut BufReader::with_capacity(256 << 10, FileReader::new(file, 0).take(body)), &mut digest)?;
    // A run of zeros has the checksum zero, and is no snapshot.
    Ok(Some(if stored == 0 && digest.finalize() == 0 { u64::MAX } else { digest.finalize() ^ stored }))
}

/// Whether the snapshot in a file's first `len` bytes fails its checksum.
pub fn is_damaged(file: &dyn File, len: u64) -> io::Result<bool> {
    Ok(difference(file, len)?.is_some_and(|difference| difference != 0))
}

/// The byte, and the bit in it, whose flip explains why the checksum fails.
///
/// A CRC is linear: a flipped bit changes it by an amount that depends only on the bit's distance
/// from the end. Other damage passes for such a flip about once in 2^31 times, for a gigabyte.
pub fn find_flipped_bit(file: &dyn File, len: u64) -> io::Result<Option<(u64, u8)>> {
    let Some(wanted) = difference(file, len)?.filter(|&difference| difference != 0) else { return Ok(None) };
    let body = len.saturating_sub(CHECKSUM_BYTES);
    if wanted.is_power_of_two() {
        let bit = wanted.trailing_zeros();
        return Ok(Some((body + u64::from(bit / 8), 1 << (bit % 8))));
    }
    let mut change = 1u64;
    for bit in (0..body * 8).rev() {
        change = (change >> 1) ^ if change & 1 == 1 { POLYNOMIAL } else { 0 };
        if change == wanted {
            return Ok(Some((bit / 8, 1 << (bit % 8))));
        }
    }
    Ok(None)
}
