//! The libraries that Redis adds to Lua. Redis's are C, and the source of most of its advisories.

mod bit;
mod json;
mod json_decode;
mod message_pack;
mod random;
mod structs;

use mlua::{Lua, Table, Value};

pub use random::replace_random;

pub fn all(lua: &Lua) -> mlua::Result<Table> {
    lua.create_table_from([
        ("bit", bit::library(lua)?),
        ("cjson", json::library(lua)?),
        ("cmsgpack", message_pack::library(lua)?),
        ("struct", structs::library(lua)?),
    ])
}

/// Undoes the settings that the last script made.
pub fn reset(lua: &Lua) {
    lua.set_app_data(json::Settings::default());
}

/// Lua 5.1 has one type of number, which `mlua` shows as two.
pub fn number_in(value: &Value) -> Option<f64> {
    match *value {
        Value::Integer(number) => Some(number as f64),
        Value::Number(number) => Some(number),
        _ => None,
    }
}

/// If every key of the table is a positive integer: how many there are, and the largest.
fn integer_keys(table: &Table) -> mlua::Result<Option<(usize, usize)>> {
    let (mut count, mut largest) = (0, 0);
    for pair in table.pairs::<Value, Value>() {
        let Some(index @ 1..) = pair?.0.as_integer() else { return Ok(None) };
        (count, largest) = (count + 1, largest.max(index as usize));
    }
    Ok(Some((count, largest)))
}

fn fail<T>(message: impl std::fmt::Display) -> mlua::Result<T> {
    Err(mlua::Error::runtime(message))
}
