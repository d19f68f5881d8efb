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

use mlua::debug::{Debug, DebugEvent};
use mlua::{HookTriggers, Lua, MultiValue, Table, VmState};

use super::errors::raise;
use super::values::tagged;
use super::vm::Vm;
use super::{api, session};
use crate::command::Error;
use state::{SCRIPT, State};

const INSTRUCTIONS_PER_PULSE: u32 = 50_000;
/// A script that runs this long without a stop is stopped, so that its client can end it.
const LONGEST_RUN: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub struct Debugger(Rc<RefCell<State>>);

fn is_in_script(frame: &Debug) -> bool {
    frame.source().source.is_some_and(|source| source.as_bytes() == SCRIPT.to_bytes())
}

impl Debugger {
    pub fn new(source: &[u8]) -> Self {
        Self(Rc::new(RefCell::new(State::new(source))))
    }

    /// The interpreter is fit for nothing else afterwards.
    pub fn attach(&self, vm: &Vm) -> mlua::Result<()> {
        let Vm { lua, redis, globals, .. } = vm;
        for (name, raises) in [("call", true), ("pcall", false)] {
            let Self(state) = self.clone();
            let call = move |lua: &Lua, words| {
                let outcome = api::call(lua, words)?;
                if state.borrow().is_stepping {
                    orders::note_call(&state, outcome.as_ref().err());
                }
                outcome.or_else(|error| if raises { Err(raise(error)) } else { tagged(lua, "err", error) })
            };
            redis.set(name, lua.create_function(call)?)?;
        }
        let Self(state) = self.clone();
        let stop = move |_: &Lua, ()| {
            state.borrow_mut().is_asked_to_stop = true;
            Ok(true)
        };
        redis.set("breakpoint", lua.create_function(stop)?)?;
        let Self(state) = self.clone();
        let say = move |_: &Lua, values: MultiValue| {
            let mut state = state.borrow_mut();
            let line = format!("<debug> line {}: {}", state.line, shown::values(&values));
            state.note(line);
            Ok(())
        };
        redis.set("debug", lua.create_function(say)?)?;

        let debugger = self.clone();
        let globals = globals.clone();
        let triggers = HookTriggers::EVERY_LINE.every_nth_instruction(INSTRUCTIONS_PER_PULSE);
        lua.set_global_hook(triggers, move |lua, frame| {
            debugger.hook(lua, frame, &globals).map(|()| VmState::Continue)
        })
    }

    fn hook(&self, lua: &Lua, frame: &Debug, globals: &Table) -> mlua::Result<()> {
        let is_line = frame.event() == DebugEvent::Line;
        if !is_line {
            session::pulse()?;
        }
        let mut state = self.0.borrow_mut();
        let is_late = !is_line && state.resumed.elapsed() > LONGEST_RUN;
        if state.is_stopped && is_late {
            return Err(raise(Error::fixed("ERR this has run too long")));
        } else if state.is_stopped || !(is_line || is_late) || !is_in_script(frame) {
            return Ok(());
        }
        state.line = frame.current_line().unwrap_or(0);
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

        let outcome = orders::obey(&self.0, lua, globals);
        let mut state = self.0.borrow_mut();
        state.is_stopped = false;
        state.resumed = Instant::now();
        outcome.map_err(session::end_for_good)
    }

    /// What is left to tell, as a reply.
    pub fn last_words(&self) -> Vec<u8> {
        let mut state = self.0.borrow_mut();
        state.lines.push("<endsession>".into());
        state.take_lines()
    }
}
