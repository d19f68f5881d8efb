//! Making Lua's values and reading them.

use mlua::{Lua, LuaString, Value};

/// What Lua's memory limit is, for buffers that Rust fills on a script's behalf.
#[derive(Clone, Copy)]
pub struct MemoryLimit(pub usize);

pub fn check_size(lua: &Lua, bytes: usize) -> mlua::Result<()> {
    let within = lua.app_data_ref::<MemoryLimit>().is_some_and(|limit| bytes <= limit.0);
    if within { Ok(()) } else { Err(mlua::Error::runtime("not enough memory")) }
}

/// `{ok = text}` or the like.
pub fn tagged(lua: &Lua, tag: &str, text: impl AsRef<[u8]>) -> mlua::Result<Value> {
    lua.create_table_from([(tag, LuaString::wrap(text))]).map(Value::Table)
}

/// Lua 5.1 has one type of number, which `mlua` shows as two.
pub fn number_in(value: &Value) -> Option<f64> {
    match *value {
        Value::Integer(number) => Some(number as f64),
        Value::Number(number) => Some(number),
        _ => None,
    }
}
