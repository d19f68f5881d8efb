//! `struct`: packs values as a format string says, like C structures.

use super::buffer::Buffer;
use super::shared::{MOST_RESULTS, table_of};
use crate::os::lua::{Lua, Result, Table, Value, fail};

const WIDEST_INTEGER: usize = 32;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Signed,
    Unsigned,
    Float,
    Padding,
    /// A size of zero means the string's own length, or the number just read.
    Characters,
    ZeroEnded,
}

struct Field {
    kind: Kind,
    size: usize,
    big_endian: bool,
    alignment: usize,
}

impl Field {
    /// Writes a number's low bytes, and zeros if the field is wider.
    fn write(&self, out: &mut Buffer, bits: u64) -> Result<()> {
        let mut bytes = [0; WIDEST_INTEGER];
        bytes[..8].copy_from_slice(&bits.to_le_bytes());
        let bytes = &mut bytes[..self.size];
        if self.big_endian {
            bytes.reverse();
        }
        out.extend(bytes)
    }

    /// The low 64 bits.
    fn read(&self, bytes: &[u8]) -> u64 {
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        if self.big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rev().fold(0, append) }
    }
}

fn take_number(format: &mut &[u8], default: usize) -> Result<usize> {
    if !format.first().is_some_and(u8::is_ascii_digit) {
        return Ok(default);
    }
    let digits = format
        .split_off(..format.iter().take_while(|byte| byte.is_ascii_digit()).count())
        .unwrap_or_default();
    match String::from_utf8_lossy(digits).parse::<i32>() {
        Ok(number) => Ok(number as usize),
        Err(_) => fail("integral size overflow"),
    }
}

/// Calls `visit` with each field of a format.
fn each_field(mut format: &[u8], mut visit: impl FnMut(Field) -> Result<()>) -> Result<()> {
    let mut big_endian = cfg!(target_endian = "big");
    let mut most_alignment = 1;
    while let Some(&letter) = format.split_off_first() {
        let integer = if letter.is_ascii_lowercase() { Kind::Signed } else { Kind::Unsigned };
        let (kind, size) = match letter {
            b'b' | b'B' => (integer, 1),
            b'h' | b'H' => (integer, 2),
            b'l' | b'L' | b'T' => (integer, 8),
            b'i' | b'I' => match take_number(&mut format, 4)? {
                size @ 0..=WIDEST_INTEGER => (integer, size),
                size => {
                    return fail(format!("integral size {size} is larger than limit of {WIDEST_INTEGER}"));
                }
            },
            b'f' => (Kind::Float, 4),
            b'd' => (Kind::Float, 8),
            b'x' => (Kind::Padding, 1),
            b'c' => (Kind::Characters, take_number(&mut format, 1)?),
            b's' => (Kind::ZeroEnded, 0),
            _ => {
                match letter {
                    b' ' => {}
                    b'<' | b'>' => big_endian = letter == b'>',
                    b'!' => most_alignment = take_number(&mut format, 8)?,
                    _ => return fail(format!("invalid format option '{}'", letter.escape_ascii())),
                }
                if !most_alignment.is_power_of_two() {
                    return fail(format!("alignment {most_alignment} is not a power of 2"));
                }
                continue;
            }
        };
        let alignment = if kind == Kind::Characters { 1 } else { size.clamp(1, most_alignment) };
        visit(Field { kind, size, big_endian, alignment })?;
    }
    Ok(())
}

pub fn library(lua: &Lua) -> Table<'_> {
    table_of(
        lua,
        [("pack", lua.function(pack)), ("unpack", lua.function(unpack)), ("size", lua.function(size))],
    )
}

fn pack(lua: &mut Lua) -> Result<usize> {
    let mut out = Buffer::new(lua);
    let mut index = 0;
    each_field(lua.bytes_at(0)?, |field| {
        out.align(field.alignment)?;
        index += usize::from(field.kind != Kind::Padding);
        match field.kind {
            Kind::Padding => out.push(0),
            Kind::Float if field.size == 4 => {
                field.write(&mut out, (lua.number_at(index)? as f32).to_bits().into())
            }
            Kind::Float => field.write(&mut out, lua.number_at(index)?.to_bits()),
            Kind::Signed | Kind::Unsigned => field.write(&mut out, lua.number_at(index)? as i128 as u64),
            Kind::Characters | Kind::ZeroEnded => {
                let text = lua.bytes_at(index)?;
                let Some(bytes) = text.get(..if field.size == 0 { text.len() } else { field.size }) else {
                    return fail("string too short");
                };
                out.extend(bytes)?;
                if field.kind == Kind::ZeroEnded { out.push(0) } else { Ok(()) }
            }
        }
    })?;
    lua.give(lua.string(out))
}

/// Gives the values, and then the position after them.
fn unpack(lua: &mut Lua) -> Result<usize> {
    let format = lua.bytes_at(0)?;
    let data = lua.bytes_at(1)?;
    let position = lua.optional_number_at(2)?.map(|position| position as i64);
    let mut values = Vec::new();
    let Ok(mut at) = usize::try_from(position.unwrap_or(1).saturating_sub(1)) else {
        return fail("offset must be 1 or greater");
    };
    each_field(format, |field| {
        at = at.next_multiple_of(field.alignment);
        let rest = data.get(at..).unwrap_or_default();
        let size = match (field.kind, field.size) {
            (Kind::ZeroEnded, _) => {
                memchr::memchr(0, rest).map_or_else(|| fail("unfinished string in data"), Ok)?
            }
            (Kind::Characters, 0) => match values.pop() {
                Some(Value::Number(size)) => size as i64 as usize,
                _ => return fail("format 'c0' needs a previous size"),
            },
            (_, size) => size,
        };
        let Some(bytes) = rest.get(..size).filter(|_| values.len() < MOST_RESULTS) else {
            return fail("data string too short");
        };
        at += size + usize::from(field.kind == Kind::ZeroEnded);
        let bits = || field.read(bytes);
        let unused = 64 - 8 * size.clamp(1, 8);
        values.extend(match field.kind {
            Kind::Padding => None,
            Kind::Unsigned => Some(Value::Number(bits() as f64)),
            Kind::Signed => Some(Value::Number((((bits() << unused) as i64) >> unused) as f64)),
            Kind::Float => Some(Value::Number(if size == 4 {
                f32::from_bits(bits() as u32).into()
            } else {
                f64::from_bits(bits())
            })),
            Kind::Characters | Kind::ZeroEnded => Some(lua.string(bytes)),
        });
        Ok(())
    })?;
    for &value in &values {
        lua.push(value);
    }
    lua.push(Value::Number(at as f64 + 1.0));
    Ok(values.len() + 1)
}

fn size(lua: &mut Lua) -> Result<usize> {
    let mut total = 0usize;
    each_field(lua.bytes_at(0)?, |field| {
        if matches!((field.kind, field.size), (Kind::ZeroEnded, _) | (Kind::Characters, 0)) {
            return fail("options 'c0' - 's' have undefined sizes");
        }
        total = total.next_multiple_of(field.alignment) + field.size;
        Ok(())
    })?;
    lua.give(Value::Number(total as f64))
}
