//! What modules leave in a snapshot. aofd has none, so it can only name their data, or pass over it.

use std::io::Read;

use super::format::Fault;
use super::reader::{Reader, Result};

const LETTERS: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";

/// A type's id is nine letters of six bits each, and then ten bits of version.
pub fn read_name<R: Read>(input: &mut Reader<R>) -> Result<String> {
    let id = input.length()?;
    Ok((0..9).map(|place| char::from(LETTERS[(id >> (58 - 6 * place)) as usize % 64])).collect())
}

/// Passes over a module's own data, which belongs to no key. Returns the module's name.
pub fn skip_aux<R: Read>(input: &mut Reader<R>) -> Result<String> {
    const END: u64 = 0;
    const SIGNED: u64 = 1;
    const UNSIGNED: u64 = 2;
    const FLOAT: u64 = 3;
    const DOUBLE: u64 = 4;
    const STRING: u64 = 5;
    let name = read_name(input)?;
    loop {
        match input.length()? {
            END => return Ok(name),
            SIGNED | UNSIGNED => _ = input.length()?,
            FLOAT => _ = input.bytes(size_of::<f32>())?,
            DOUBLE => _ = input.bytes(size_of::<f64>())?,
            STRING => _ = input.string()?,
            _ => return Err(Fault::Malformed("damaged module data")),
        }
    }
}
