//! `struct`: packs values as a format string says, like C structures.

use mlua::{FromLua, Lua, LuaString, MultiValue, Table, Value};

use super::shared::fail;
use crate::script::values::{check_size, number_in};

const WIDEST_INTEGER: usize = 32;
const MOST_RESULTS: usize = 7000;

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
    /// Turns the field's bytes from or into little-endian order.
    fn ordered(&self, mut bytes: Vec<u8>) -> Vec<u8> {
        if self.big_endian {
            bytes.reverse();
        }
        bytes
    }
}

fn take_number(format: &mut &[u8], default: usize) -> mlua::Result<usize> {
    let digits = format
        .split_off(..format.iter().take_while(|byte| byte.is_ascii_digit()).count())
        .unwrap_or_default();
    match String::from_utf8_lossy(digits).parse::<i32>() {
        Ok(number) => Ok(number as usize),
        Err(_) if digits.is_empty() => Ok(default),
        Err(_) => fail("integral size overflow"),
    }
}

/// Calls `visit` with each field of a format.
fn each_field(format: &LuaString, mut visit: impl FnMut(Field) -> mlua::Result<()>) -> mlua::Result<()> {
    let bytes = format.as_bytes();
    let mut format = &bytes[..];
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

pub fn library(lua: &Lua) -> mlua::Result<Table> {
    lua.create_table_from([
        ("pack", lua.create_function(pack)?),
        ("unpack", lua.create_function(unpack)?),
        ("size", lua.create_function(size)?),
    ])
}

fn pack(lua: &Lua, (format, mut values): (LuaString, MultiValue)) -> mlua::Result<LuaString> {
    let mut out = Vec::new();
    each_field(&format, |field| {
        out.resize(out.len().next_multiple_of(field.alignment), 0);
        let mut next = || values.pop_front().unwrap_or(Value::Nil);
        match field.kind {
            Kind::Padding => out.push(0),
            Kind::Float => {
                let number = f64::from_lua(next(), lua)?;
                out.extend(field.ordered(if field.size == 4 {
                    (number as f32).to_le_bytes().into()
                } else {
                    number.to_le_bytes().into()
                }));
            }
            Kind::Signed | Kind::Unsigned => {
                let mut bytes = (f64::from_lua(next(), lua)? as i128 as u64).to_le_bytes().to_vec();
                bytes.resize(field.size, 0);
                out.extend(field.ordered(bytes));
            }
            Kind::Characters | Kind::ZeroEnded => {
                let text = LuaString::from_lua(next(), lua)?.as_bytes();
                let Some(bytes) = text.get(..if field.size == 0 { text.len() } else { field.size }) else {
                    return fail("string too short");
                };
                out.extend(bytes.iter().chain((field.kind == Kind::ZeroEnded).then_some(&0)));
            }
        }
        check_size(lua, out.len())
    })?;
    lua.create_string(out)
}

/// Returns the values, and then the position after them.
fn unpack(
    lua: &Lua,
    (format, data, position): (LuaString, LuaString, Option<i64>),
) -> mlua::Result<MultiValue> {
    let data = data.as_bytes();
    let mut values = MultiValue::new();
    let Ok(mut at) = usize::try_from(position.unwrap_or(1).saturating_sub(1)) else {
        return fail("offset must be 1 or greater");
    };
    each_field(&format, |field| {
        at = at.next_multiple_of(field.alignment);
        let rest = data.get(at..).unwrap_or_default();
        let size = match (field.kind, field.size) {
            (Kind::ZeroEnded, _) => {
                memchr::memchr(0, rest).map_or_else(|| fail("unfinished string in data"), Ok)?
            }
            (Kind::Characters, 0) => match values.pop_back().as_ref().and_then(number_in) {
                Some(size) => size as i64 as usize,
                None => return fail("format 'c0' needs a previous size"),
            },
            (_, size) => size,
        };
        let Some(bytes) = rest.get(..size).filter(|_| values.len() < MOST_RESULTS) else {
            return fail("data string too short");
        };
        at += size + usize::from(field.kind == Kind::ZeroEnded);
        let bits = || {
            field
                .ordered(bytes.to_vec())
                .iter()
                .take(8)
                .rev()
                .fold(0, |bits, &byte| bits << 8 | u64::from(byte))
        };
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
            Kind::Characters | Kind::ZeroEnded => Some(Value::String(lua.create_string(bytes)?)),
        });
        Ok(())
    })?;
    values.push_back(Value::Number(at as f64 + 1.0));
    Ok(values)
}

fn size(_: &Lua, format: LuaString) -> mlua::Result<usize> {
    let mut total = 0usize;
    each_field(&format, |field| {
        if matches!((field.kind, field.size), (Kind::ZeroEnded, _) | (Kind::Characters, 0)) {
            return fail("options 'c0' - 's' have undefined sizes");
        }
        total = total.next_multiple_of(field.alignment) + field.size;
        Ok(())
    })?;
    Ok(total)
}
