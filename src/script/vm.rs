//! One sandboxed interpreter: compiling in it, and calling into it.

use std::cell::Cell;
use std::rc::Rc;

use super::errors::{Failure, error_in, position};
use super::session::{self, Session, in_session};
use super::{libraries, sandbox};
use crate::os::lua::{self, Anchor, Ending, Interpreter, Lua, Value};
use crate::os::stopwatch::Stopwatch;

pub const INSTRUCTIONS_PER_PULSE: u16 = 50_000;

pub struct Vm {
    pub interpreter: Interpreter,
    pub stopwatch: Stopwatch,
    /// Sees each error that a script does not catch, and notes its position.
    handler: Anchor,
    position: Rc<Cell<Option<String>>>,
}

impl Vm {
    pub fn new() -> lua::Result<Self> {
        let interpreter = Interpreter::new()?;
        let noted = Rc::new(Cell::new(None));
        let handler = interpreter.enter(|lua| {
            sandbox::build(lua)?;
            lua.on_count(INSTRUCTIONS_PER_PULSE, |lua| session::pulse(lua));
            let noted = noted.clone();
            Ok(lua.anchor(lua.function(move |lua| {
                noted.set(position(lua));
                Ok(1)
            })))
        })?;
        Ok(Self { interpreter, stopwatch: Stopwatch::new(), handler, position: noted })
    }

    pub fn compile(&self, source: &[u8], name: &str) -> lua::Result<Anchor> {
        self.interpreter.enter(|lua| {
            lua.load(source, name)?;
            Ok(lua.anchor(lua.top()))
        })
    }

    /// Calls `body` with whatever `push_arguments` pushes, and leaves its result on top of the stack.
    #[inline]
    pub fn call(
        &self,
        lua: &mut Lua,
        body: &Anchor,
        session: &mut dyn Session,
        push_arguments: impl FnOnce(&Lua),
    ) -> Result<(), Failure> {
        libraries::reset();
        let handler = lua.len();
        lua.push(lua.anchored(&self.handler));
        lua.push(lua.anchored(body));
        push_arguments(lua);
        let position = match in_session(session, || lua.call(handler + 1, Some(handler)))? {
            Ending::Returned => return Ok(()),
            Ending::Raised => self.position.take(),
            // That does not reach the handler.
            Ending::Exhausted => None,
        };
        Err(Failure { message: message_of(lua, lua.top()), position })
    }
}

fn message_of(lua: &Lua, problem: Value) -> Vec<u8> {
    match (problem, error_in(lua, problem)) {
        (_, Some(message)) => message.into(),
        (Value::Table(_), None) => "ERR unknown error".into(),
        (other, None) => [b"ERR ", &other.describe()[..]].concat(),
    }
}
