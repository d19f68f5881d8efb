//! The debugger that `redis-cli --ldb` talks to. Each time the script stops, the client is sent what has been
//! noted since, as an array of lines, and answers with a command.
//!
//! | part | job |
//! |---|---|
//! | [`shown`] | values and replies, for a person to read |
//! | [`state`] | the source, the breakpoints and the lines to be sent |
//! | [`orders`] | the client's commands |
//! | this file | the hooks into the interpreter |

mod orders;
mod shown;
mod state;

use std::cell::RefCell;
use std::rc::Rc;
use std::time::{Duration, Instant};

use super::vm::{INSTRUCTIONS_PER_PULSE, Vm};
use super::{api, sandbox, session};
use crate::os::lua::{Lua, Result, Value};
use state::{SCRIPT, State};

/// A script that runs this long without a stop is stopped, so that its client can end it.
const LONGEST_RUN: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub struct Debugger(Rc<RefCell<State>>);

impl Debugger {
    pub fn new(source: &[u8]) -> Self {
        Self(Rc::new(RefCell::new(State::new(source))))
    }

    /// The interpreter is fit for nothing else afterwards.
    pub fn attach(&self, vm: &Vm) -> Result<()> {
        vm.interpreter.enter(|lua| {
            self.replace_functions(lua);
            let debugger = self.clone();
            lua.on_line(move |lua| debugger.hook(lua, true));
            let debugger = self.clone();
            lua.on_count(INSTRUCTIONS_PER_PULSE, move |lua| debugger.hook(lua, false));
            Ok(())
        })
    }

    fn replace_functions(&self, lua: &Lua) {
        let redis = sandbox::library(lua, "redis");
        for (name, raises) in [("call", true), ("pcall", false)] {
            let Self(state) = self.clone();
            let call = move |lua: &mut Lua| {
                let outcome = api::call(lua, lua.arguments(0))?;
                if state.borrow().is_stepping {
                    orders::note_call(&state, outcome.as_ref().err());
                }
                if raises { api::give_or_raise(lua, outcome) } else { api::give_either(lua, outcome) }
            };
            lua.set_field(redis, name, lua.function(call));
        }
        let Self(state) = self.clone();
        let stop = move |lua: &mut Lua| {
            state.borrow_mut().is_asked_to_stop = true;
            lua.give(Value::Boolean(true))
        };
        lua.set_field(redis, "breakpoint", lua.function(stop));
        let Self(state) = self.clone();
        let say = move |lua: &mut Lua| {
            let mut state = state.borrow_mut();
            let line = format!("<debug> line {}: {}", state.line, shown::values(lua.arguments(0)));
            state.note(line);
            Ok(0)
        };
        lua.set_field(redis, "debug", lua.function(say));
    }

    fn hook(&self, lua: &mut Lua, is_line: bool) -> Result<()> {
        if is_line {
            session::check_not_ending(lua)?;
        } else {
            session::pulse(lua)?;
        }
        let mut state = self.0.borrow_mut();
        let is_late = !is_line && state.resumed.elapsed() > LONGEST_RUN;
        if state.is_stopped && is_late {
            return Err(lua.abort(lua.string("ERR this has run too long")));
        } else if state.is_stopped || !(is_line || is_late) {
            return Ok(());
        }
        let Some(frame) = lua.frames(1).find(|frame| frame.source() == SCRIPT) else { return Ok(()) };
        state.line = frame.line();
        let reason = if std::mem::take(&mut state.is_asked_to_stop) {
            "redis.breakpoint() called"
        } else if state.breakpoints.contains(&state.line) {
            "break point"
        } else if is_late {
            "timeout reached, infinite loop?"
        } else if state.is_stepping {
            "step over"
        } else {
            return Ok(());
        };
        state.note_stop(reason);
        state.is_stopped = true;
        drop(state);

        let outcome = orders::obey(&self.0, lua);
        let mut state = self.0.borrow_mut();
        state.is_stopped = false;
        state.resumed = Instant::now();
        outcome.map_err(|error| session::end_for_good(lua, error))
    }

    /// What is left to tell, as a reply.
    pub fn last_words(&self) -> Vec<u8> {
        let mut state = self.0.borrow_mut();
        state.lines.push("<endsession>".into());
        state.take_lines()
    }
}
