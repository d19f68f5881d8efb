//! The way from Lua's calls back to the run that they belong to.

use std::cell::Cell;

use mlua::{Lua, MultiValue, Value};

use super::errors::{NOT_WHILE_LOADING, raise};
use super::host::Host;
use crate::command::{Error, Result};
use crate::resp::{Frame, Protocol};

/// What Lua's calls into Rust are made against.
pub trait Session {
    /// Runs a command. The reply is Lua's form of it, or the error.
    fn call(&mut self, lua: &Lua, words: MultiValue) -> mlua::Result<Result<Value>>;

    /// An error if the script must stop.
    fn pulse(&mut self) -> Result<()>;

    /// Whether the script's user may give the command.
    fn may_run(&mut self, _: MultiValue) -> Result<bool> {
        Err(NOT_WHILE_LOADING)
    }

    /// For a debugger: whoever runs the script, and the last command with its reply.
    fn inspect(&mut self) -> Option<(&mut dyn Host, &Frame, &[u8])> {
        None
    }

    /// `None` where there is no script to have them.
    fn options(&mut self) -> Option<&mut Options>;
}

pub struct Options {
    pub protocol: Protocol,
    pub logged: bool,
}

scoped_tls_hkt::scoped_thread_local!(static mut SESSION: for<'a> &'a mut (dyn Session + 'a));

thread_local! {
    static KILLED: Cell<bool> = const { Cell::new(false) };
}

pub fn in_session<R>(session: &mut dyn Session, act: impl FnOnce() -> R) -> R {
    KILLED.set(false);
    SESSION.set(session, act)
}

pub fn with_session<R>(act: impl FnOnce(&mut dyn Session) -> R) -> Option<R> {
    SESSION.is_set().then(|| SESSION.with(act))
}

pub fn is_killed() -> bool {
    KILLED.get()
}

pub fn pulse() -> mlua::Result<()> {
    with_session(pulse_of).unwrap_or(Ok(()))
}

/// An error if the script must stop, which no `pcall` may then catch.
pub fn pulse_of(session: &mut dyn Session) -> mlua::Result<()> {
    session.pulse().map_err(end_for_good)
}

pub fn end_for_good(error: Error) -> mlua::Error {
    KILLED.set(true);
    raise(error)
}
