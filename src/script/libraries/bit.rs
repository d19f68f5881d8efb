//! `bit`: operations on 32-bit integers.

use mlua::{Lua, Table, Variadic};

/// The low 32 bits of the nearest integer. Adding this constant leaves them in the float's own.
fn bits(number: f64) -> i32 {
    (number + (3u64 << 51) as f64).to_bits() as i32
}

type Unary = fn(i32) -> i32;
type Binary = fn(i32, i32) -> i32;

pub fn library(lua: &Lua) -> mlua::Result<Table> {
    let unary: [(&str, Unary); 3] = [("tobit", |a| a), ("bnot", |a| !a), ("bswap", i32::swap_bytes)];
    let folds: [(&str, Binary); 3] = [("band", |a, b| a & b), ("bor", |a, b| a | b), ("bxor", |a, b| a ^ b)];
    let shifts: [(&str, Binary); 5] = [
        ("lshift", |a, by| a << by),
        ("rshift", |a, by| (a as u32 >> by) as i32),
        ("arshift", |a, by| a >> by),
        ("rol", |a, by| a.rotate_left(by as u32)),
        ("ror", |a, by| a.rotate_right(by as u32)),
    ];
    let bit = lua.create_table()?;
    for (name, operation) in unary {
        bit.set(name, lua.create_function(move |_, a: f64| Ok(operation(bits(a))))?)?;
    }
    for (name, operation) in folds {
        let fold = move |_: &Lua, (first, rest): (f64, Variadic<f64>)| {
            Ok(rest.into_iter().map(bits).fold(bits(first), operation))
        };
        bit.set(name, lua.create_function(fold)?)?;
    }
    for (name, operation) in shifts {
        bit.set(
            name,
            lua.create_function(move |_, (a, by): (f64, f64)| Ok(operation(bits(a), bits(by) & 31)))?,
        )?;
    }
    bit.set("tohex", lua.create_function(to_hex)?)?;
    Ok(bit)
}

/// A negative width asks for capitals.
fn to_hex(_: &Lua, (number, width): (f64, Option<f64>)) -> mlua::Result<String> {
    let number = bits(number);
    let width = width.map_or(8, bits);
    let digits = if width < 0 { format!("{number:08X}") } else { format!("{number:08x}") };
    Ok(digits[8 - width.unsigned_abs().min(8) as usize..].into())
}
