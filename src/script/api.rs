//! The `redis` table.

use mlua::{Lua, LuaString, MultiValue, Table, Value};

use super::errors::{NOT_WHILE_LOADING, raise};
use super::session::{Options, with_session};
use super::values::tagged;
use crate::command::{Error, Result};
use crate::resp::Protocol;

const TO_LOG: i64 = 1;
const CONSTANTS: [(&str, i64); 10] = [
    ("LOG_DEBUG", 0),
    ("LOG_VERBOSE", 1),
    ("LOG_NOTICE", 2),
    ("LOG_WARNING", 3),
    ("REPL_NONE", 0),
    ("REPL_AOF", TO_LOG),
    ("REPL_SLAVE", 2),
    ("REPL_REPLICA", 2),
    ("REPL_ALL", 3),
    ("REDIS_VERSION_NUM", 0x08_02_03),
];

pub fn sha1_hex(bytes: &[u8]) -> String {
    sha1_smol::Sha1::from(bytes).digest().to_string()
}

pub fn library(lua: &Lua) -> mlua::Result<Table> {
    let redis = lua.create_table_from(CONSTANTS)?;
    redis.set("REDIS_VERSION", crate::REDIS_VERSION)?;
    redis.set("call", lua.create_function(|lua, words| call(lua, words)?.map_err(raise))?)?;
    redis.set(
        "pcall",
        lua.create_function(|lua, words| call(lua, words)?.or_else(|error| tagged(lua, "err", error)))?,
    )?;
    redis.set("error_reply", lua.create_function(error_reply)?)?;
    redis.set("status_reply", lua.create_function(status_reply)?)?;
    redis.set("sha1hex", lua.create_function(sha1hex)?)?;
    redis.set("log", lua.create_function(write_log)?)?;
    redis.set("setresp", lua.create_function(set_protocol)?)?;
    redis.set("set_repl", lua.create_function(set_logging)?)?;
    redis.set("acl_check_cmd", lua.create_function(may_run)?)?;
    // It asks for effects to be logged instead of the script, which they always are.
    redis.set("replicate_commands", lua.create_function(|_, ()| Ok(true))?)?;
    // The debugger replaces these. Outside it they do nothing.
    redis.set("breakpoint", lua.create_function(|_, ()| Ok(false))?)?;
    redis.set("debug", lua.create_function(|_, ()| Ok(()))?)?;
    Ok(redis)
}

fn fail<T>(text: &'static str) -> mlua::Result<T> {
    Err(raise(Error::fixed(text)))
}

pub fn call(lua: &Lua, words: MultiValue) -> mlua::Result<Result<Value>> {
    with_session(|session| session.call(lua, words)).unwrap_or(Ok(Err(NOT_WHILE_LOADING)))
}

fn one_string(arguments: &MultiValue) -> Option<&LuaString> {
    arguments.front().filter(|_| arguments.len() == 1)?.as_string()
}

const BAD_ARGUMENTS: &str = "ERR wrong number or type of arguments";

fn error_reply(lua: &Lua, arguments: MultiValue) -> mlua::Result<Value> {
    let Some(text) = one_string(&arguments).map(LuaString::as_bytes) else {
        return tagged(lua, "err", BAD_ARGUMENTS);
    };
    let text = text.strip_prefix(b"-").unwrap_or(&text);
    // A single word is a message, not a code.
    tagged(lua, "err", [if text.contains(&b' ') { &b""[..] } else { b"ERR " }, text].concat())
}

fn status_reply(lua: &Lua, arguments: MultiValue) -> mlua::Result<Value> {
    one_string(&arguments)
        .map_or_else(|| tagged(lua, "err", BAD_ARGUMENTS), |text| tagged(lua, "ok", &*text.as_bytes()))
}

fn sha1hex(lua: &Lua, mut arguments: MultiValue) -> mlua::Result<String> {
    let Some(value) = arguments.pop_front().filter(|_| arguments.is_empty()) else {
        return fail("ERR wrong number of arguments");
    };
    Ok(lua.coerce_string(value)?.map_or_else(|| sha1_hex(b""), |text| sha1_hex(&text.as_bytes())))
}

fn write_log(lua: &Lua, mut arguments: MultiValue) -> mlua::Result<()> {
    use log::Level::{Debug, Info, Trace, Warn};
    let Some(level) = arguments.pop_front().filter(|_| !arguments.is_empty()) else {
        return fail("ERR redis.log() requires two arguments or more.");
    };
    let Some(level) = lua.coerce_integer(level)? else {
        return fail("ERR First argument must be a number (log level).");
    };
    let Some(&level) = [Trace, Debug, Info, Warn].get(level as usize) else {
        return fail("ERR Invalid debug level.");
    };
    let words =
        arguments.into_iter().filter_map(|word| Some(lua.coerce_string(word).ok()??.to_string_lossy()));
    log::log!(level, "{}", words.collect::<Vec<_>>().join(" "));
    Ok(())
}

fn change_options(change: impl FnOnce(&mut Options)) -> mlua::Result<()> {
    with_session(|session| session.options().map(change)).flatten().ok_or_else(|| raise(NOT_WHILE_LOADING))
}

fn set_protocol(_: &Lua, version: Option<i64>) -> mlua::Result<()> {
    match version {
        Some(2) => change_options(|options| options.protocol = Protocol::Resp2),
        Some(3) => change_options(|options| options.protocol = Protocol::Resp3),
        Some(_) => fail("ERR RESP version must be 2 or 3."),
        None => fail("ERR redis.setresp() requires one argument."),
    }
}

fn set_logging(_: &Lua, targets: Option<i64>) -> mlua::Result<()> {
    match targets {
        Some(targets @ 0..=3) => change_options(|options| options.logged = targets & TO_LOG != 0),
        Some(_) => fail("ERR Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE."),
        None => fail("ERR redis.set_repl() requires one argument."),
    }
}

fn may_run(_: &Lua, words: MultiValue) -> mlua::Result<bool> {
    with_session(|session| session.may_run(words)).unwrap_or(Err(NOT_WHILE_LOADING)).map_err(raise)
}
