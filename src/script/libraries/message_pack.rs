//! `cmsgpack`: MessagePack, for the types that Lua has.

use mlua::{Lua, LuaString, MultiValue, Table, Value};

use super::shared::{fail, integer_keys};
use crate::script::values::{check_size, number_in};

/// A table nested deeper is packed as nil, which is also what ends a cycle.
const DEEPEST_PACKED: usize = 16;
const DEEPEST_UNPACKED: usize = 1000;
const NIL: u8 = 0xc0;

pub fn library(lua: &Lua) -> mlua::Result<Table> {
    lua.create_table_from([
        ("pack", lua.create_function(pack)?),
        (
            "unpack",
            lua.create_function(|lua, text: LuaString| unpack(lua, &mut &text.as_bytes()[..], usize::MAX))?,
        ),
        ("unpack_one", lua.create_function(|lua, (text, offset)| unpack_some(lua, (text, 1, offset)))?),
        ("unpack_limit", lua.create_function(unpack_some)?),
    ])
}

fn pack(lua: &Lua, values: MultiValue) -> mlua::Result<LuaString> {
    if values.is_empty() {
        return fail("bad argument #0 to 'pack' (MessagePack pack needs input.)");
    }
    let mut out = Vec::new();
    for value in &values {
        write(lua, &mut out, value, 0)?;
    }
    lua.create_string(out)
}

fn write_sized(out: &mut Vec<u8>, marker: u8, value: u64, width: usize) {
    out.push(marker);
    out.extend(&value.to_be_bytes()[8 - width..]);
}

/// A length in the marker itself if it is below `few`, or after the marker for 16 or 32 bits.
fn write_length(out: &mut Vec<u8>, len: usize, (short, few): (u8, usize), marker16: u8) {
    match len {
        _ if len < few => out.push(short | len as u8),
        0..=0xffff => write_sized(out, marker16, len as u64, 2),
        _ => write_sized(out, marker16 + 1, len as u64, 4),
    }
}

fn write_number(out: &mut Vec<u8>, number: f64) {
    let integer = number as i64;
    if integer as f64 != number || integer == i64::MAX {
        return match number as f32 {
            narrow if f64::from(narrow) == number => write_sized(out, 0xca, narrow.to_bits().into(), 4),
            _ => write_sized(out, 0xcb, number.to_bits(), 8),
        };
    } else if (-32..128).contains(&integer) {
        return out.push(integer as u8);
    }
    let (first, bits) =
        if integer < 0 { (0xd0, 65 - integer.leading_ones()) } else { (0xcc, 64 - integer.leading_zeros()) };
    let width = bits.div_ceil(8).next_power_of_two();
    write_sized(out, first + width.ilog2() as u8, integer as u64, width as usize);
}

fn write(lua: &Lua, out: &mut Vec<u8>, value: &Value, depth: usize) -> mlua::Result<()> {
    check_size(lua, out.len())?;
    match value {
        Value::Boolean(truth) => out.push(0xc2 + u8::from(*truth)),
        Value::String(text) => {
            let bytes = text.as_bytes();
            match bytes.len() {
                len @ 32..=0xff => write_sized(out, 0xd9, len as u64, 1),
                len => write_length(out, len, (0xa0, 32), 0xda),
            }
            out.extend_from_slice(&bytes);
        }
        Value::Table(table) if depth < DEEPEST_PACKED => match integer_keys(table)? {
            Some((count, largest)) if count == largest => {
                write_length(out, count, (0x90, 16), 0xdc);
                for index in 1..=count {
                    write(lua, out, &table.raw_get(index)?, depth + 1)?;
                }
            }
            _ => {
                write_length(out, table.pairs::<Value, Value>().count(), (0x80, 16), 0xde);
                table.for_each(|key: Value, value: Value| {
                    write(lua, out, &key, depth + 1)?;
                    write(lua, out, &value, depth + 1)
                })?;
            }
        },
        _ => match number_in(value) {
            Some(number) => write_number(out, number),
            None => out.push(NIL),
        },
    }
    Ok(())
}

fn unpack(lua: &Lua, input: &mut &[u8], most: usize) -> mlua::Result<MultiValue> {
    // Lua cannot take more results than this.
    const MOST_RESULTS: usize = 7000;
    let mut values = MultiValue::new();
    while !input.is_empty() && values.len() < most {
        if values.len() == MOST_RESULTS {
            return fail("too many return values at once; use unpack_one or unpack_limit instead.");
        }
        values.push_back(read(lua, input, 0)?);
    }
    Ok(values)
}

/// Returns the offset to go on from, or -1 at the end, and then the values.
fn unpack_some(
    lua: &Lua,
    (text, most, offset): (LuaString, i64, Option<i64>),
) -> mlua::Result<(i64, MultiValue)> {
    let bytes = text.as_bytes();
    let offset = offset.unwrap_or(0);
    if most < 0 || offset < 0 {
        return fail(format!("Invalid request to unpack with offset of {offset} and limit of {most}."));
    }
    let Some(mut input) = bytes.get(offset as usize..) else {
        return fail(format!("Start offset {offset} greater than input length {}.", bytes.len()));
    };
    let values = unpack(lua, &mut input, most as usize)?;
    Ok((if input.is_empty() { -1 } else { (bytes.len() - input.len()) as i64 }, values))
}

fn take<'a>(input: &mut &'a [u8], len: u64) -> mlua::Result<&'a [u8]> {
    input.split_off(..len as usize).map_or_else(|| fail("Missing bytes in input."), Ok)
}

fn take_unsigned(input: &mut &[u8], width: u8) -> mlua::Result<u64> {
    Ok(take(input, width.into())?.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)))
}

fn read(lua: &Lua, input: &mut &[u8], depth: usize) -> mlua::Result<Value> {
    let marker = take(input, 1)?[0];
    let len = match marker {
        0x00..=0x7f | 0xe0..=0xff => return Ok(Value::Integer((marker as i8).into())),
        NIL => return Ok(Value::Nil),
        0xc2 | 0xc3 => return Ok(Value::Boolean(marker == 0xc3)),
        0xca => return Ok(Value::Number(f32::from_bits(take_unsigned(input, 4)? as u32).into())),
        0xcb => return Ok(Value::Number(f64::from_bits(take_unsigned(input, 8)?))),
        0xcc..=0xcf => return Ok(Value::Number(take_unsigned(input, 1 << (marker - 0xcc))? as f64)),
        0xd0..=0xd3 => {
            let width = 1 << (marker - 0xd0);
            let unused = 64 - (8 << (marker - 0xd0));
            return Ok(Value::Integer(((take_unsigned(input, width)? << unused) as i64) >> unused));
        }
        0x80..=0x9f => (marker & 0x0f).into(),
        0xa0..=0xbf => (marker & 0x1f).into(),
        0xd9..=0xdb => take_unsigned(input, 1 << (marker - 0xd9))?,
        0xdc..=0xdf => take_unsigned(input, 2 << (marker & 1))?,
        _ => return fail("Bad data format in input."),
    };
    if let 0xa0..=0xbf | 0xd9..=0xdb = marker {
        return lua.create_string(take(input, len)?).map(Value::String);
    } else if depth == DEEPEST_UNPACKED {
        return fail("Bad data format in input.");
    }
    let table = lua.create_table()?;
    let is_map = matches!(marker, 0x80..=0x8f | 0xde | 0xdf);
    for index in 1..=len {
        let key = if is_map { read(lua, input, depth + 1)? } else { Value::Integer(index as i64) };
        table.raw_set(key, read(lua, input, depth + 1)?)?;
    }
    Ok(Value::Table(table))
}
