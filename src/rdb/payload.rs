//! The payloads of DUMP and RESTORE: `| type | value | version: 2 bytes | CRC-64 |`.

use crc_fast::CrcAlgorithm;

use super::format::{BASE_VERSION, Fault, NEWEST_REDIS_VERSION, VALKEY_VERSION, tag};
use super::read_value::read_value;
use super::reader::Reader;
use super::stream::{needs_counters, write_stream};
use super::write_value::{tag_for, version_needed, write_value};
use super::writer::Writer;
use crate::keyspace::stream::Contents;
use crate::keyspace::{Entry, UnixMillis, Value};

pub enum PayloadError {
    /// The version or the checksum is wrong.
    Envelope,
    Unsupported(Fault),
    Malformed,
    NoRoom,
}

pub fn dump(value: Value) -> Vec<u8> {
    let mut out = Writer::new(Vec::new(), true);
    let tag = tag_for(&out, value);
    out.byte(tag);
    write_value(&mut out, tag, value).expect("memory takes every write");
    seal(out, version_needed(value))
}

/// As [`dump`], for a stream that has no key and whose counters a loader can derive.
pub fn dump_stream(stream: &Contents) -> Vec<u8> {
    assert!(!needs_counters(stream));
    let mut out = Writer::new(Vec::new(), true);
    out.byte(tag::STREAM);
    write_stream(&mut out, stream).expect("memory takes every write");
    seal(out, BASE_VERSION)
}

pub(super) fn seal(mut out: Writer<Vec<u8>>, version: u16) -> Vec<u8> {
    out.raw(&version.to_le_bytes());
    out.finish(true).expect("memory takes every write")
}

/// What lies before the version and the checksum, if both are good.
pub(super) fn unseal(payload: &[u8]) -> Option<&[u8]> {
    let (covered, checksum) = payload.split_last_chunk()?;
    let (body, version) = covered.split_last_chunk()?;
    let known = matches!(u16::from_le_bytes(*version), 0..=NEWEST_REDIS_VERSION | VALKEY_VERSION);
    (known && crc_fast::checksum(CrcAlgorithm::Crc64Redis, covered).to_le_bytes() == *checksum)
        .then_some(body)
}

/// If it `is_cautious`, a payload that expands to more than memory holds is refused.
pub fn restore(
    payload: &[u8],
    key: &[u8],
    expiry: Option<UnixMillis>,
    is_cautious: bool,
) -> Result<Entry, PayloadError> {
    let mut input = Reader::new(unseal(payload).ok_or(PayloadError::Envelope)?);
    input.clients_len = is_cautious.then_some(payload.len());
    input.is_valkeys = payload[..payload.len() - size_of::<u64>()].ends_with(&VALKEY_VERSION.to_le_bytes());
    match input.byte().and_then(|tag| read_value(&mut input, tag, key, expiry, &mut Default::default())) {
        Ok(Some(entry)) => Ok(entry),
        Err(fault @ (Fault::Unsupported(_) | Fault::Module(_))) => Err(PayloadError::Unsupported(fault)),
        // Reading from memory fails in no other way.
        Err(Fault::Io(_)) => Err(PayloadError::NoRoom),
        _ => Err(PayloadError::Malformed),
    }
}
