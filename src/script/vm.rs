//! One sandboxed interpreter: compiling in it, calling into it, and its errors.

use mlua::chunk::ChunkMode;
use mlua::{Function, HookTriggers, IntoLuaMulti, Lua, LuaOptions, LuaString, StdLib, Table, Value, VmState};

use super::errors::{Raised, internal, root_of, text_of};
use super::values::{MemoryLimit, check_size, tagged};
use super::{api, libraries, session};

const INSTRUCTIONS_PER_PULSE: u32 = 50_000;
/// Lua's lexer counts the length of a token in an int.
const LONGEST_SOURCE: usize = 256 << 20;
const SANDBOX: &str = "@sandbox";
const ENVIRONMENT: &str = "environment";

pub struct Vm {
    pub lua: Lua,
    pub globals: Table,
    pub redis: Table,
    run: Function,
}

/// How a script ended in error.
pub struct Failure {
    /// With a code at its start.
    pub message: Vec<u8>,
    /// Such as `@user_script:3`.
    pub position: Option<String>,
}

impl Vm {
    pub fn new() -> mlua::Result<Self> {
        let lua = Lua::new_with(StdLib::STRING | StdLib::TABLE | StdLib::MATH, LuaOptions::new())?;
        let libraries = libraries::all(&lua)?;
        libraries.set("redis", api::library(&lua)?)?;
        libraries::replace_random(&lua)?;
        let host = lua.create_table_from([
            ("plain_error", lua.create_function(plain_error)?),
            ("position", lua.create_function(|lua, ()| Ok(position(lua)))?),
            ("is_killed", lua.create_function(|_, ()| Ok(session::is_killed()))?),
            ("loadstring", lua.create_function(loadstring)?),
        ])?;
        let _anchor = lua.create_string(SANDBOX)?;
        let sandbox = lua.load(include_str!("sandbox.lua")).set_name(SANDBOX);
        let (environment, run, globals, redis): (Table, _, _, _) = sandbox.call((libraries, host))?;
        lua.set_named_registry_value(ENVIRONMENT, environment)?;
        let pulse = HookTriggers::new().every_nth_instruction(INSTRUCTIONS_PER_PULSE);
        lua.set_global_hook(pulse, |_, _| session::pulse().map(|()| VmState::Continue))?;
        Ok(Self { lua, globals, redis, run })
    }

    /// Lua 5.1 does not collect when it runs out, so that is done here, well before.
    pub fn limit_memory(&self, limit: usize) -> mlua::Result<()> {
        self.lua.set_app_data(MemoryLimit(limit));
        if self.lua.used_memory() > limit / 2 {
            self.lua.set_memory_limit(0)?;
            self.lua.gc_collect()?;
        }
        self.lua.set_memory_limit(limit).map(drop)
    }

    /// Calls `body` with no arguments or with two tables.
    pub fn call(&self, body: &Function, arguments: impl IntoLuaMulti) -> Result<Value, Failure> {
        libraries::reset(&self.lua);
        let outcome =
            self.run.call::<(bool, Value)>((body, arguments)).and_then(|(ok, result)| match result {
                _ if ok => Ok(Ok(result)),
                Value::Table(located) => Ok(Err((located.raw_get(1)?, located.raw_get(2)?))),
                // Running out of memory does not reach the handler.
                other => Ok(Err((other, None))),
            });
        match outcome {
            Ok(Ok(result)) => Ok(result),
            Ok(Err((problem, position))) => Err(Failure { message: self.message_of(problem), position }),
            Err(error) => Err(Failure { message: internal(error).as_ref().into(), position: None }),
        }
    }

    fn message_of(&self, problem: Value) -> Vec<u8> {
        let text = match &problem {
            Value::Table(table) => match table.raw_get::<LuaString>("err") {
                Ok(message) => return message.as_bytes().to_vec(),
                Err(_) => b"unknown error".to_vec(),
            },
            Value::String(text) => text.as_bytes().to_vec(),
            other => other.to_string().unwrap_or_default().into_bytes(),
        };
        [b"ERR ", &text[..]].concat()
    }
}

/// Compiles text, never bytecode. The error is Lua's message.
pub fn compile(lua: &Lua, source: &[u8], name: &str) -> Result<Function, String> {
    let compiled = || {
        check_size(lua, if source.len() > LONGEST_SOURCE { usize::MAX } else { 0 })?;
        // The parser does not protect the chunk's name from the collector (CVE-2025-49844). Strings
        // are interned, so holding an equal one does.
        let _anchor = lua.create_string(name)?;
        let chunk = lua.load(source).set_name(name).set_mode(ChunkMode::Text);
        chunk.set_environment(lua.named_registry_value(ENVIRONMENT)?).into_function()
    };
    if source.starts_with(b"\x1b") {
        Err("attempt to load a binary chunk".into())
    } else {
        compiled().map_err(|error| text_of(&error))
    }
}

fn loadstring(
    lua: &Lua,
    (source, name): (LuaString, Option<LuaString>),
) -> mlua::Result<(Option<Function>, Option<String>)> {
    let name = name.map_or("=(load)".into(), |name| name.to_string_lossy().replace('\0', " "));
    Ok(compile(lua, &source.as_bytes(), &name)
        .map_or_else(|message| (None, Some(message)), |function| (Some(function), None)))
}

/// Errors from Rust travel through Lua as opaque objects. This gives what a script expects.
fn plain_error(lua: &Lua, problem: Value) -> mlua::Result<Value> {
    let placed = |text: &[u8]| {
        let place =
            position(lua).map_or(String::new(), |place| format!("{}: ", place.trim_start_matches('@')));
        lua.create_string([place.as_bytes(), text].concat()).map(Value::String)
    };
    match &problem {
        Value::Error(error) => match root_of(error).downcast_ref::<Raised>() {
            Some(Raised(reply)) => tagged(lua, "err", reply),
            None => placed(text_of(error).as_bytes()),
        },
        Value::String(text) => after_sandbox_line(&text.as_bytes()).map_or(Ok(problem.clone()), placed),
        _ => Ok(problem),
    }
}

/// A built-in function that the sandbox wraps blames the wrapper's line for a bad argument.
fn after_sandbox_line(text: &[u8]) -> Option<&[u8]> {
    let line = text.strip_prefix(&SANDBOX.as_bytes()[1..])?.strip_prefix(b":")?;
    line[line.iter().take_while(|byte| byte.is_ascii_digit()).count()..].strip_prefix(b": ")
}

/// The innermost line of a script's own code.
fn position(lua: &Lua) -> Option<String> {
    let frames = (1..20).map_while(|level| {
        lua.inspect_stack(level, |frame| {
            let source = frame.source().source.filter(|source| source != SANDBOX)?.into_owned();
            Some(format!("{source}:{}", frame.current_line()?))
        })
    });
    frames.flatten().next()
}
