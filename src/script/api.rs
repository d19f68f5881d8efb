//! The `redis` table.

use super::errors::{NOT_WHILE_LOADING, raise, tagged};
use super::session::{Options, with_session};
use crate::command::{self, Error};
use crate::os::lua::{Arguments, Lua, Result, Table, Value};
use crate::resp::Protocol;

/// A longer line of `redis.log` is cut.
const LONGEST_LOGGED: usize = 1 << 20;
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

pub fn library(lua: &Lua) -> Table<'_> {
    let redis = lua.table();
    for (name, number) in CONSTANTS {
        lua.set_field(redis, name, Value::Number(number as f64));
    }
    for (name, value) in [
        ("REDIS_VERSION", lua.string(crate::REDIS_VERSION)),
        ("call", lua.function(|lua| give_or_raise(lua, call(lua, lua.arguments(0))?))),
        ("pcall", lua.function(|lua| give_either(lua, call(lua, lua.arguments(0))?))),
        ("error_reply", lua.function(error_reply)),
        ("status_reply", lua.function(status_reply)),
        ("sha1hex", lua.function(sha1hex)),
        ("log", lua.function(write_log)),
        ("setresp", lua.function(set_protocol)),
        ("set_repl", lua.function(set_logging)),
        ("acl_check_cmd", lua.function(may_run)),
        // It asks for effects to be logged instead of the script, which they always are.
        ("replicate_commands", lua.function(|lua| lua.give(Value::Boolean(true)))),
        // The debugger replaces these. Outside it they do nothing.
        ("breakpoint", lua.function(|lua| lua.give(Value::Boolean(false)))),
        ("debug", lua.function(|_| Ok(0))),
    ] {
        lua.set_field(redis, name, value);
    }
    redis
}

fn fail<T>(lua: &Lua, text: &'static str) -> Result<T> {
    Err(raise(lua, Error::fixed(text)))
}

/// Pushes the command's reply, unless that is an error.
#[inline]
pub fn call(lua: &Lua, words: Arguments) -> Result<command::Result<()>> {
    with_session(|session| session.call(lua, words)).unwrap_or(Ok(Err(NOT_WHILE_LOADING)))
}

/// How `redis.call` ends.
#[inline]
pub fn give_or_raise(lua: &Lua, outcome: command::Result<()>) -> Result<usize> {
    outcome.map(|()| 1).map_err(|error| raise(lua, error))
}

/// How `redis.pcall` ends.
#[inline]
pub fn give_either(lua: &Lua, outcome: command::Result<()>) -> Result<usize> {
    outcome.map(|()| 1).or_else(|error| lua.give(tagged(lua, "err", error)))
}

/// `redis.register_function`, which is there only while a library loads.
pub fn register(lua: &mut Lua) -> Result<usize> {
    with_session(|session| session.register(lua)).transpose().map_err(|error| raise(lua, error))?;
    Ok(0)
}

fn one_string(lua: &Lua) -> Option<&[u8]> {
    lua.get(0).as_bytes().filter(|_| lua.len() == 1)
}

const BAD_ARGUMENTS: &str = "ERR wrong number or type of arguments";

fn error_reply(lua: &mut Lua) -> Result<usize> {
    let Some(text) = one_string(lua) else { return lua.give(tagged(lua, "err", BAD_ARGUMENTS)) };
    let text = text.strip_prefix(b"-").unwrap_or(text);
    // A single word is a message, not a code.
    let code = if text.contains(&b' ') { &b""[..] } else { b"ERR " };
    lua.give(tagged(lua, "err", [code, text].concat()))
}

fn status_reply(lua: &mut Lua) -> Result<usize> {
    lua.give(
        one_string(lua).map_or_else(|| tagged(lua, "err", BAD_ARGUMENTS), |text| tagged(lua, "ok", text)),
    )
}

fn sha1hex(lua: &mut Lua) -> Result<usize> {
    if lua.len() != 1 {
        return fail(lua, "ERR wrong number of arguments");
    }
    lua.give(lua.string(sha1_hex(lua.to_bytes(lua.get(0)).unwrap_or_default())))
}

fn write_log(lua: &mut Lua) -> Result<usize> {
    use log::Level::{Debug, Info, Trace, Warn};
    if lua.len() < 2 {
        return fail(lua, "ERR redis.log() requires two arguments or more.");
    }
    let Some(level) = lua.get(0).to_number() else {
        return fail(lua, "ERR First argument must be a number (log level).");
    };
    let Some(&level) = [Trace, Debug, Info, Warn].get(level as i64 as usize) else {
        return fail(lua, "ERR Invalid log level.");
    };
    if log::log_enabled!(level) {
        let words = lua.arguments(1).filter_map(|word| lua.to_bytes(word));
        let spaced = words.flat_map(|word| b" ".iter().chain(word)).skip(1);
        let line: Vec<u8> = spaced.take(LONGEST_LOGGED).copied().collect();
        log::log!(level, "{}", String::from_utf8_lossy(&line));
    }
    Ok(0)
}

fn change_options(lua: &Lua, change: impl FnOnce(&mut Options)) -> Result<usize> {
    let changed = with_session(|session| session.options().map(change)).flatten();
    changed.map(|()| 0).ok_or_else(|| raise(lua, NOT_WHILE_LOADING))
}

fn set_protocol(lua: &mut Lua) -> Result<usize> {
    match lua.optional_number_at(0)?.map(|version| version as i64) {
        Some(2) => change_options(lua, |options| options.protocol = Protocol::Resp2),
        Some(3) => change_options(lua, |options| options.protocol = Protocol::Resp3),
        Some(_) => fail(lua, "ERR RESP version must be 2 or 3."),
        None => fail(lua, "ERR redis.setresp() requires one argument."),
    }
}

fn set_logging(lua: &mut Lua) -> Result<usize> {
    match lua.optional_number_at(0)?.map(|targets| targets as i64) {
        Some(targets @ 0..=3) => change_options(lua, |options| options.logged = targets & TO_LOG != 0),
        Some(_) => {
            fail(lua, "ERR Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.")
        }
        None => fail(lua, "ERR redis.set_repl() requires one argument."),
    }
}

fn may_run(lua: &mut Lua) -> Result<usize> {
    let answer = with_session(|session| session.may_run(lua.arguments(0))).unwrap_or(Err(NOT_WHILE_LOADING));
    lua.give(Value::Boolean(answer.map_err(|error| raise(lua, error))?))
}
