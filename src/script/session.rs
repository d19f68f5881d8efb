//! The way from Lua's calls back to the run that they belong to.

use std::cell::{Cell, RefCell};

use super::errors::{Failure, NOT_WHILE_LOADING, position};
use super::host::Host;
use crate::command::{Error, Result};
use crate::os::lua::{self, Arguments, Lua, Value};
use crate::resp::{Frame, Protocol};

/// What Lua's calls into Rust are made against.
pub trait Session {
    /// Runs a command, and pushes its reply. The inner error is the command's.
    fn call(&mut self, lua: &Lua, words: Arguments) -> lua::Result<Result<()>>;

    /// An error if the script must stop.
    fn pulse(&mut self) -> Result<()>;

    /// Whether the script's user may give the command.
    fn may_run(&mut self, _: Arguments) -> Result<bool> {
        Err(NOT_WHILE_LOADING)
    }

    /// Takes the arguments of `redis.register_function`.
    fn register(&mut self, _: &Lua) -> Result<()> {
        Err(Error::fixed("ERR redis.register_function can only be called on FUNCTION LOAD command"))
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
    static IS_ENDING: Cell<bool> = const { Cell::new(false) };
    /// Why the script is being ended, and where it was.
    static REASON: RefCell<Option<Failure>> = const { RefCell::new(None) };
}

/// The error is why the script was ended from outside, if it was.
#[inline]
pub fn in_session<R>(session: &mut dyn Session, act: impl FnOnce() -> R) -> std::result::Result<R, Failure> {
    let outcome = SESSION.set(session, act);
    if IS_ENDING.replace(false)
        && let Some(failure) = REASON.take()
    {
        return Err(failure);
    }
    Ok(outcome)
}

#[inline]
pub fn with_session<R>(act: impl FnOnce(&mut dyn Session) -> R) -> Option<R> {
    SESSION.is_set().then(|| SESSION.with(act))
}

/// Whatever catches errors asks this afterwards, so that a script cannot outlive its end.
#[inline]
pub fn check_not_ending(lua: &Lua) -> lua::Result<()> {
    if IS_ENDING.get() { Err(lua.abort(Value::Nil)) } else { Ok(()) }
}

pub fn pulse(lua: &Lua) -> lua::Result<()> {
    with_session(|session| pulse_of(lua, session)).unwrap_or(Ok(()))
}

/// An error if the script must stop.
#[inline]
pub fn pulse_of(lua: &Lua, session: &mut (impl Session + ?Sized)) -> lua::Result<()> {
    check_not_ending(lua)?;
    session.pulse().map_err(|error| end_for_good(lua, error))
}

#[cold]
pub fn end_for_good(lua: &Lua, error: Error) -> lua::Error {
    IS_ENDING.set(true);
    REASON.set(Some(Failure { message: error.as_ref().into(), position: position(lua) }));
    lua.abort(Value::Nil)
}
