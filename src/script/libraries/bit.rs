//! `bit`: operations on 32-bit integers.

use crate::os::lua::{Lua, Result, Table, Value};

/// The low 32 bits of the nearest integer. Adding this constant leaves them in the float's own.
fn bits(number: f64) -> i32 {
    (number + (3u64 << 51) as f64).to_bits() as i32
}

#[inline(always)]
fn bits_at(lua: &Lua, index: usize) -> Result<i32> {
    lua.number_at(index).map(bits)
}

#[inline(always)]
fn give(lua: &Lua, bits: i32) -> Result<usize> {
    lua.give(Value::Number(bits.into()))
}

type Unary = fn(i32) -> i32;
type Binary = fn(i32, i32) -> i32;

pub fn library(lua: &Lua) -> Table<'_> {
    let unary: [(&str, Unary); 3] = [("tobit", |a| a), ("bnot", |a| !a), ("bswap", i32::swap_bytes)];
    let folds: [(&str, Binary); 3] = [("band", |a, b| a & b), ("bor", |a, b| a | b), ("bxor", |a, b| a ^ b)];
    let shifts: [(&str, Binary); 5] = [
        ("lshift", |a, by| a << by),
        ("rshift", |a, by| (a as u32 >> by) as i32),
        ("arshift", |a, by| a >> by),
        ("rol", |a, by| a.rotate_left(by as u32)),
        ("ror", |a, by| a.rotate_right(by as u32)),
    ];
    let bit = lua.table();
    for (name, operation) in unary {
        lua.set_field(bit, name, lua.function(move |lua| give(lua, operation(bits_at(lua, 0)?))));
    }
    for (name, operation) in folds {
        let fold = move |lua: &mut Lua| {
            let mut result = bits_at(lua, 0)?;
            for index in 1..lua.len() {
                result = operation(result, bits_at(lua, index)?);
            }
            give(lua, result)
        };
        lua.set_field(bit, name, lua.function(fold));
    }
    for (name, operation) in shifts {
        let shift = move |lua: &mut Lua| give(lua, operation(bits_at(lua, 0)?, bits_at(lua, 1)? & 31));
        lua.set_field(bit, name, lua.function(shift));
    }
    lua.set_field(bit, "tohex", lua.function(to_hex));
    bit
}

/// A negative width asks for capitals.
fn to_hex(lua: &mut Lua) -> Result<usize> {
    let number = bits_at(lua, 0)?;
    let width = lua.optional_number_at(1)?.map_or(8, bits);
    let alphabet = if width < 0 { b"0123456789ABCDEF" } else { b"0123456789abcdef" };
    let digits = [28, 24, 20, 16, 12, 8, 4, 0].map(|shift| alphabet[(number >> shift & 15) as usize]);
    lua.give(lua.string(&digits[8 - width.unsigned_abs().min(8) as usize..]))
}
