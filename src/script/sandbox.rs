//! Guards those of Lua's own functions that could harm the server, and then has `sandbox.lua` do the rest.

use super::errors::{SANDBOX, error_in};
use super::session::check_not_ending;
use super::{api, libraries};
use crate::os::lua::{Ending, Lua, Result, Table, Value, fail};

/// The matcher recurses once for each item of a pattern, with no limit of its own.
const LONGEST_PATTERN: usize = 16 << 10;
/// Lua's `unpack` overflows an int when its indexes are far apart.
const FARTHEST_INDEX: f64 = (1 << 30) as f64;

pub fn build(lua: &mut Lua) -> Result<()> {
    let globals = lua.globals();
    guard(lua, globals, "collectgarbage", collectgarbage);
    guard(lua, globals, "loadstring", loadstring);
    guard(lua, globals, "pcall", pcall);
    guard(lua, globals, "unpack", unpack);
    guard(lua, globals, "xpcall", catch);
    guard(lua, library(lua, "coroutine"), "resume", catch);
    let strings = library(lua, "string");
    guard(lua, strings, "find", find);
    for name in ["gfind", "gmatch", "gsub", "match"] {
        guard(lua, strings, name, with_pattern);
    }
    libraries::replace_random(lua, library(lua, "math"));

    lua.load(include_bytes!("sandbox.lua"), SANDBOX)?;
    let added = libraries::all(lua);
    lua.set_field(added, "redis", Value::Table(api::library(lua)));
    lua.push(Value::Table(added));
    lua.push(lua.function(freeze));
    match lua.call(0, None) {
        Ending::Returned => Ok(()),
        Ending::Raised | Ending::Exhausted => fail(String::from_utf8_lossy(&lua.top().describe())),
    }
}

pub fn library<'a>(lua: &'a Lua, name: &str) -> Table<'a> {
    lua.field(lua.globals(), name).as_table().expect("scripts cannot remove a library")
}

fn guard(lua: &Lua, library: Table, name: &str, body: impl Fn(&mut Lua) -> Result<usize> + 'static) {
    lua.set_field(library, name, lua.stand_in(lua.field(library, name), body));
}

fn freeze(lua: &mut Lua) -> Result<usize> {
    if let Value::Table(table) = lua.get(0) {
        table.freeze();
    }
    Ok(0)
}

/// Stopping or tuning the collector would outlast the script.
fn collectgarbage(lua: &mut Lua) -> Result<usize> {
    let option = lua.get(0);
    if !option.is_nil() && !matches!(option.as_bytes(), Some(b"collect" | b"count" | b"step")) {
        return fail("collectgarbage: only 'collect', 'count' and 'step' are allowed");
    }
    // So would a step of the script's own size.
    if lua.len() > 1 {
        lua.replace(1, Value::Nil);
    }
    lua.delegate()
}

/// Lua's own would load bytecode.
fn loadstring(lua: &mut Lua) -> Result<usize> {
    let source = lua.bytes_at(0)?.to_vec();
    let name = if lua.get(1).is_nil() { b"=(load)" } else { lua.bytes_at(1)? };
    let name = String::from_utf8_lossy(name).into_owned();
    let Err(error) = lua.load(&source, &name) else { return Ok(1) };
    lua.push(Value::Nil);
    lua.push(lua.string(error.text()));
    Ok(2)
}

fn unpack(lua: &mut Lua) -> Result<usize> {
    let first = lua.get(1).to_number();
    let last = lua.get(2).to_number();
    if [first, last].iter().flatten().all(|index| index.abs() < FARTHEST_INDEX) {
        lua.delegate()
    } else if first.unwrap_or(1.0) > last.unwrap_or(0.0) {
        Ok(0)
    } else {
        fail("too many results to unpack")
    }
}

fn with_pattern(lua: &mut Lua) -> Result<usize> {
    if lua.get(1).as_bytes().is_some_and(|pattern| pattern.len() > LONGEST_PATTERN) {
        return fail("pattern too complex");
    }
    lua.delegate()
}

fn find(lua: &mut Lua) -> Result<usize> {
    let is_plain = lua.get(3).is_true();
    if is_plain { lua.delegate() } else { with_pattern(lua) }
}

/// A script that is being killed may not catch that.
fn catch(lua: &mut Lua) -> Result<usize> {
    let results = lua.delegate()?;
    check_not_ending(lua)?;
    Ok(results)
}

/// As in Redis, it gives an error reply as its text.
fn pcall(lua: &mut Lua) -> Result<usize> {
    let results = catch(lua)?;
    if !lua.get(0).is_true()
        && let Some(text) = error_in(lua, lua.get(1))
    {
        lua.replace(1, lua.string(text));
    }
    Ok(results)
}
