//! Errors on their way into Lua and out of it.

use crate::command::Error;
use crate::os::lua::{self, Lua, Value};

pub const NOT_WHILE_LOADING: Error =
    Error::fixed("ERR This function can not be called while a library is loading");
pub const NO_MEMORY: Error = Error::fixed("ERR not enough memory");

/// The name of the chunk that builds the sandbox.
pub const SANDBOX: &str = "@sandbox";

/// How a script ended in error.
pub struct Failure {
    /// With a code at its start.
    pub message: Vec<u8>,
    /// Such as `@user_script:3`.
    pub position: Option<String>,
}

/// `{ok = text}` or the like.
#[inline]
pub fn tagged<'a>(lua: &'a Lua, tag: &str, text: impl AsRef<[u8]>) -> Value<'a> {
    lua.record(tag, lua.string(text))
}

/// The text of `{err = text}`.
#[inline]
pub fn error_in<'a>(lua: &'a Lua, value: Value<'a>) -> Option<&'a [u8]> {
    lua.field(value.as_table()?, "err").as_bytes()
}

/// Raises an error reply in Lua. A script that catches it sees `{err = text}`.
pub fn raise(lua: &Lua, error: Error) -> lua::Error {
    lua.raise(tagged(lua, "err", error))
}

/// An error of the interpreter's own, as a reply.
pub fn internal(error: lua::Error) -> Error {
    Error::new(format!("ERR {}", error.text()))
}

/// The innermost line of a script's own code.
pub fn position(lua: &Lua) -> Option<String> {
    let frame = lua.frames(20).find(|frame| frame.source() != SANDBOX.as_bytes())?;
    Some(format!("{}:{}", String::from_utf8_lossy(frame.source()), frame.line()))
}

/// The reply that other clients get while a `SCRIPT` or a `FUNCTION` runs long.
pub fn busy(kind: &str) -> Error {
    Error::new(format!(
        "BUSY Redis is busy running a script. You can only call {kind} KILL or SHUTDOWN NOSAVE."
    ))
}
