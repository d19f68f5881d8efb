//! Guards those of Lua's own functions that could harm the server, and then has `sandbox.lua` do the rest.

use super::errors::{SANDBOX, error_in};
use super::session::check_not_ending;
use super::{api, libraries};
use crate::os::lua::{Ending, Lua, Result, Table, Value, fail};

/// The matcher recurses once for each item of a pattern, with no limit of its own.
const LONGEST_PATTERN: usize = 16 << 10;

pub fn build(lua: &mut Lua) -> Result<()> {
    let globals = lua.globals();
    let strings = library(lua, "string");
    check_before(lua, globals, "collectgarbage", check_collection);
    check_before(lua, strings, "find", check_search);
    for name in ["gfind", "gmatch", "gsub", "match"] {
        check_before(lua, strings, name, check_pattern);
    }
    check_after(lua, globals, "pcall", finish_pcall);
    check_after(lua, globals, "xpcall", check_not_ending);
    check_after(lua, library(lua, "coroutine"), "resume", check_not_ending);
    lua.set_field(globals, "loadstring", lua.function(loadstring));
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

fn check_before(lua: &Lua, library: Table, name: &str, check: impl Fn(&Lua) -> Result<()> + 'static) {
    lua.set_field(library, name, lua.before(lua.field(library, name), check));
}

fn check_after(lua: &Lua, library: Table, name: &str, check: impl Fn(&Lua) -> Result<()> + 'static) {
    lua.set_field(library, name, lua.after(lua.field(library, name), check));
}

fn freeze(lua: &mut Lua) -> Result<usize> {
    if let Value::Table(table) = lua.get(0) {
        table.freeze();
    }
    Ok(0)
}

/// Stopping or tuning the collector would outlast the script.
fn check_collection(lua: &Lua) -> Result<()> {
    let option = lua.get(0);
    if !option.is_nil() && !matches!(option.as_bytes(), Some(b"collect" | b"count" | b"step")) {
        return fail("collectgarbage: only 'collect', 'count' and 'step' are allowed");
    }
    // So would a step of the script's own size.
    if lua.len() > 1 {
        lua.replace(1, Value::Nil);
    }
    Ok(())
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

fn check_pattern(lua: &Lua) -> Result<()> {
    let is_long = lua.get(1).as_bytes().is_some_and(|pattern| pattern.len() > LONGEST_PATTERN);
    if is_long { fail("pattern too complex") } else { Ok(()) }
}

fn check_search(lua: &Lua) -> Result<()> {
    let is_plain = lua.get(3).is_true();
    if is_plain { Ok(()) } else { check_pattern(lua) }
}

/// As in Redis, it gives an error reply as its text.
fn finish_pcall(lua: &Lua) -> Result<()> {
    check_not_ending(lua)?;
    if !lua.get(0).is_true()
        && let Some(text) = error_in(lua, lua.get(1))
    {
        lua.replace(1, lua.string(text));
    }
    Ok(())
}
