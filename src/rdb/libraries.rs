//! Function libraries, in snapshots and in the payloads of FUNCTION DUMP.

use std::io::Write;

use super::format::op;
use super::payload::{PayloadError, seal, unseal};
use super::reader::Reader;
use super::writer::Writer;
use crate::keyspace::Libraries;

/// The first version that has them.
pub const VERSION: u16 = 10;

pub fn write<W: Write>(out: &mut Writer<W>, libraries: &Libraries) {
    for source in libraries.values() {
        out.byte(op::FUNCTION);
        out.string(source);
    }
}

pub fn dump_libraries(libraries: &Libraries) -> Vec<u8> {
    let mut out = Writer::new(Vec::new(), true);
    write(&mut out, libraries);
    seal(out, VERSION)
}

/// The source of each library in a payload.
pub fn restore_libraries(payload: &[u8]) -> Result<Vec<Vec<u8>>, PayloadError> {
    let body = unseal(payload).ok_or(PayloadError::Envelope)?;
    let mut input = Reader::new(body);
    let mut sources = Vec::new();
    while input.offset() < body.len() as u64 {
        let Ok(op::FUNCTION) = input.byte() else { return Err(PayloadError::Malformed) };
        sources.push(input.string().map_err(|_| PayloadError::Malformed)?.to_vec());
    }
    Ok(sources)
}
