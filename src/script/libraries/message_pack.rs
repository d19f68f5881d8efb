//! `cmsgpack`: MessagePack, for the types that Lua has.

use super::buffer::Buffer;
use super::shared::{MOST_RESULTS, integer_keys, table_of};
use crate::os::lua::{List, Lua, Result, Table, Value, fail};

/// A table nested deeper is packed as nil, which is also what ends a cycle.
const DEEPEST_PACKED: usize = 16;
const DEEPEST_UNPACKED: usize = 1000;
const NIL: u8 = 0xc0;

pub fn library(lua: &Lua) -> Table<'_> {
    table_of(
        lua,
        [
            ("pack", lua.function(pack)),
            ("unpack", lua.function(|lua| unpack(lua, &mut lua.bytes_at(0)?, usize::MAX))),
            ("unpack_one", lua.function(|lua| unpack_some(lua, lua.bytes_at(0)?, 1, 1))),
            (
                "unpack_limit",
                lua.function(|lua| unpack_some(lua, lua.bytes_at(0)?, lua.number_at(1)? as i64, 2)),
            ),
        ],
    )
}

fn pack(lua: &mut Lua) -> Result<usize> {
    if lua.len() == 0 {
        return fail("bad argument #0 to 'pack' (MessagePack pack needs input.)");
    }
    let mut out = Buffer::new(lua);
    for value in lua.arguments(0) {
        write(&mut out, value, 0)?;
    }
    lua.give(lua.string(out))
}

fn write_sized(out: &mut Buffer, marker: u8, value: u64, width: usize) -> Result<()> {
    out.push(marker)?;
    out.extend(&value.to_be_bytes()[8 - width..])
}

/// A length in the marker itself if it is below `few`, or after the marker for 16 or 32 bits.
#[inline(always)]
fn write_length(out: &mut Buffer, len: usize, (short, few): (u8, usize), marker16: u8) -> Result<()> {
    match len {
        _ if len < few => out.push(short | len as u8),
        0..=0xffff => write_sized(out, marker16, len as u64, 2),
        _ => write_sized(out, marker16 + 1, len as u64, 4),
    }
}

fn write_number(out: &mut Buffer, number: f64) -> Result<()> {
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
    write_sized(out, first + width.ilog2() as u8, integer as u64, width as usize)
}

#[inline(always)]
fn write(out: &mut Buffer, value: Value, depth: usize) -> Result<()> {
    match value {
        Value::Boolean(truth) => out.push(0xc2 + u8::from(truth)),
        Value::Number(number) => write_number(out, number),
        Value::String(text) => {
            match text.bytes().len() {
                len @ 32..=0xff => write_sized(out, 0xd9, len as u64, 1)?,
                len => write_length(out, len, (0xa0, 32), 0xda)?,
            }
            out.extend(text.bytes())
        }
        Value::Table(table) if depth < DEEPEST_PACKED => write_table(out, table, depth + 1),
        _ => out.push(NIL),
    }
}

fn write_table(out: &mut Buffer, table: Table, depth: usize) -> Result<()> {
    if let Some((count, _)) = integer_keys(table).filter(|(count, largest)| count == largest) {
        write_length(out, count, (0x90, 16), 0xdc)?;
        for place in 1..=count {
            write(out, table.item(place), depth)?;
        }
    } else {
        write_length(out, table.pairs().count(), (0x80, 16), 0xde)?;
        for (key, value) in table.pairs() {
            write(out, key, depth)?;
            write(out, value, depth)?;
        }
    }
    Ok(())
}

/// Pushes the values, and returns how many they are.
fn unpack(lua: &Lua, input: &mut &[u8], most: usize) -> Result<usize> {
    let mut count = 0;
    while !input.is_empty() && count < most {
        if count == MOST_RESULTS {
            return fail("too many return values at once; use unpack_one or unpack_limit instead.");
        }
        lua.push(read(lua, input, 0)?);
        count += 1;
    }
    Ok(count)
}

/// Gives the offset to go on from, or -1 at the end, and then the values.
fn unpack_some(lua: &Lua, bytes: &[u8], most: i64, offset_index: usize) -> Result<usize> {
    let offset = lua.optional_number_at(offset_index)?.unwrap_or(0.0) as i64;
    if most < 0 || offset < 0 {
        return fail(format!("Invalid request to unpack with offset of {offset} and limit of {most}."));
    }
    let Some(mut input) = bytes.get(offset as usize..) else {
        return fail(format!("Start offset {offset} greater than input length {}.", bytes.len()));
    };
    let first = lua.len();
    lua.push(Value::Number(-1.0));
    let count = unpack(lua, &mut input, most as usize)?;
    if !input.is_empty() {
        lua.replace(first, Value::Number((bytes.len() - input.len()) as f64));
    }
    Ok(1 + count)
}

#[inline(always)]
fn take<'a>(input: &mut &'a [u8], len: u64) -> Result<&'a [u8]> {
    input.split_off(..len as usize).map_or_else(|| fail("Missing bytes in input."), Ok)
}

fn take_unsigned(input: &mut &[u8], width: u8) -> Result<u64> {
    Ok(take(input, width.into())?.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)))
}

fn read<'a>(lua: &'a Lua, input: &mut &[u8], depth: usize) -> Result<Value<'a>> {
    let marker = take(input, 1)?[0];
    let len = match marker {
        0x00..=0x7f | 0xe0..=0xff => return Ok(Value::Number((marker as i8).into())),
        NIL => return Ok(Value::Nil),
        0xc2 | 0xc3 => return Ok(Value::Boolean(marker == 0xc3)),
        0xca => return Ok(Value::Number(f32::from_bits(take_unsigned(input, 4)? as u32).into())),
        0xcb => return Ok(Value::Number(f64::from_bits(take_unsigned(input, 8)?))),
        0xcc..=0xcf => return Ok(Value::Number(take_unsigned(input, 1 << (marker - 0xcc))? as f64)),
        0xd0..=0xd3 => {
            let width = 1 << (marker - 0xd0);
            let unused = 64 - (8 << (marker - 0xd0));
            return Ok(Value::Number((((take_unsigned(input, width)? << unused) as i64) >> unused) as f64));
        }
        0x80..=0x9f => (marker & 0x0f).into(),
        0xa0..=0xbf => (marker & 0x1f).into(),
        0xd9..=0xdb => take_unsigned(input, 1 << (marker - 0xd9))?,
        0xdc..=0xdf => take_unsigned(input, 2 << (marker & 1))?,
        _ => return fail("Bad data format in input."),
    };
    if let 0xa0..=0xbf | 0xd9..=0xdb = marker {
        return Ok(lua.string(take(input, len)?));
    } else if depth == DEEPEST_UNPACKED {
        return fail("Bad data format in input.");
    }
    if let 0x90..=0x9f | 0xdc | 0xdd = marker {
        let mut list = List::new(lua, 0);
        for _ in 0..len {
            list.push(read(lua, input, depth + 1)?);
        }
        return Ok(list.finish());
    }
    let table = lua.table();
    for _ in 0..len {
        let key = read(lua, input, depth + 1)?;
        lua.set(table, key, read(lua, input, depth + 1)?);
    }
    Ok(Value::Table(table))
}
