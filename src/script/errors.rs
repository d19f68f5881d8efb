//! Errors on their way into Lua and out of it.

use crate::command::Error;

pub const NOT_WHILE_LOADING: Error =
    Error::fixed("ERR This function can not be called while a library is loading");

/// An error reply that is raised in Lua. A script that catches it sees `{err = text}`.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Raised(pub Error);

pub fn raise(error: Error) -> mlua::Error {
    mlua::Error::external(Raised(error))
}

pub fn root_of(error: &mlua::Error) -> &mlua::Error {
    if let mlua::Error::CallbackError { cause, .. } = error { root_of(cause) } else { error }
}

pub fn text_of(error: &mlua::Error) -> String {
    match root_of(error) {
        mlua::Error::SyntaxError { message, .. } | mlua::Error::RuntimeError(message) => message.clone(),
        mlua::Error::MemoryError(_) => "not enough memory".into(),
        other => other.to_string(),
    }
}

/// An error of the interpreter's own, as a reply.
pub fn internal(error: mlua::Error) -> Error {
    Error::new(format!("ERR {}", text_of(&error)))
}

/// The reply that other clients get while a `SCRIPT` or a `FUNCTION` runs long.
pub fn busy(kind: &str) -> Error {
    Error::new(format!(
        "BUSY Redis is busy running a script. You can only call {kind} KILL or SHUTDOWN NOSAVE."
    ))
}
