//! Function libraries, compiled. The keyspace holds their source, and this follows it.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::{Duration, Instant};

use mlua::{Lua, LuaString, MultiValue, Table, Value};

use super::errors::{NOT_WHILE_LOADING, internal, raise};
use super::eval::split_shebang;
use super::program::{Program, Traits};
use super::session::{Options, Session, in_session};
use super::vm::{Vm, compile};
use crate::command::{Error, Result, parse};
use crate::keyspace::Libraries;

/// A library's top level only registers functions. Nobody can kill it, so it has a time limit.
const LOAD_TIME: Duration = Duration::from_millis(500);

pub struct Registered {
    pub program: Rc<Program>,
    pub description: Option<Vec<u8>>,
}

pub struct Library {
    pub source: Rc<[u8]>,
    /// By name in lower case.
    pub functions: BTreeMap<String, Registered>,
}

pub type Compiled = BTreeMap<String, Rc<Library>>;

#[derive(Default)]
pub struct Functions {
    vm: Option<Rc<Vm>>,
    pub compiled: Compiled,
}

struct Loading(Instant);

impl Session for Loading {
    fn call(&mut self, _: &Lua, _: MultiValue) -> mlua::Result<Result<Value>> {
        Err(raise(NOT_WHILE_LOADING))
    }

    fn pulse(&mut self) -> Result<()> {
        if self.0.elapsed() < LOAD_TIME { Ok(()) } else { Err(Error::fixed("ERR FUNCTION LOAD timeout")) }
    }

    fn options(&mut self) -> Option<&mut Options> {
        None
    }
}

fn check_name(name: &[u8]) -> Result<String> {
    if name.is_empty() || !name.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_') {
        return Err(Error::fixed(
            "ERR Library names can only contain letters, numbers, or underscores(_) and must be at least one character long",
        ));
    }
    Ok(String::from_utf8_lossy(name).into_owned())
}

/// A library's name and its code.
pub fn read_metadata(source: &[u8]) -> Result<(String, &[u8])> {
    if !source.starts_with(b"#!") {
        return Err(Error::fixed("ERR Missing library metadata"));
    }
    let (words, code) = split_shebang(source).ok_or(Error::fixed("ERR Invalid library metadata"))?;
    let mut name = None;
    for word in &words[1..] {
        match word.split_at_checked(5).filter(|(key, _)| parse::is(key, "name=")) {
            None => return Err(Error::around("ERR Invalid metadata value given: ", word, "")),
            Some(_) if name.is_some() => {
                return Err(Error::fixed(
                    "ERR Invalid metadata value, name argument was given multiple times",
                ));
            }
            Some((_, given)) => name = Some(given),
        }
    }
    let name = check_name(name.ok_or(Error::fixed("ERR Library name was not given"))?)?;
    if parse::is(&words[0], "#!lua") {
        Ok((name, code))
    } else {
        Err(Error::around("ERR Engine '", &words[0][2..], "' not found"))
    }
}

impl Functions {
    pub fn memory(&self) -> usize {
        self.vm.as_ref().map_or(0, |vm| vm.lua.used_memory())
    }

    /// Compiles whatever has reached the keyspace by other ways than a command: a snapshot, say.
    pub fn follow(&mut self, libraries: &Libraries, memory_limit: usize) {
        self.compiled.retain(|name, library| {
            libraries.get(name).is_some_and(|source| Rc::ptr_eq(source, &library.source))
        });
        for (name, source) in libraries {
            if !self.compiled.contains_key(name) {
                let library = self.compile(source.clone(), memory_limit).unwrap_or_else(|error| {
                    log::error!("The library {name} is kept, but its functions cannot be called: {error}");
                    Library { source: source.clone(), functions: BTreeMap::new() }
                });
                self.compiled.insert(name.clone(), Rc::new(library));
            }
        }
    }

    pub fn program(
        &mut self,
        libraries: &Libraries,
        name: &[u8],
        memory_limit: usize,
    ) -> Result<Rc<Program>> {
        self.follow(libraries, memory_limit);
        let name = String::from_utf8_lossy(name).to_ascii_lowercase();
        let found = self.compiled.values().find_map(|library| library.functions.get(&name));
        found.map(|function| function.program.clone()).ok_or(Error::fixed("ERR Function not found"))
    }

    /// Runs a library's top level, and gathers what it registers.
    pub fn compile(&mut self, source: Rc<[u8]>, memory_limit: usize) -> Result<Library> {
        let vm = match &self.vm {
            Some(vm) => vm.clone(),
            None => self.vm.insert(Rc::new(Vm::new().map_err(internal)?)).clone(),
        };
        // The functions of libraries that were replaced or deleted.
        vm.lua.expire_registry_values();
        vm.limit_memory(memory_limit).map_err(internal)?;
        let body = compile(&vm.lua, read_metadata(&source)?.1, "@user_function")
            .map_err(|message| Error::new(format!("ERR Error compiling function: {message}")))?;
        let functions = RefCell::new(BTreeMap::new());
        let register = |_: &Lua, arguments| {
            let function = read_registration(&vm, arguments).map_err(raise)?;
            let repeated =
                functions.borrow_mut().insert(function.program.name.to_ascii_lowercase(), function).is_some();
            if repeated {
                Err(raise(Error::fixed("ERR Function already exists in the library")))
            } else {
                Ok(())
            }
        };
        let outcome = vm.lua.scope(|scope| {
            vm.redis.raw_set("register_function", scope.create_function(register)?)?;
            let outcome = in_session(&mut Loading(Instant::now()), || vm.call(&body, ()));
            vm.redis.raw_set("register_function", Value::Nil).map(|()| outcome)
        });
        outcome
            .map_err(internal)?
            .map_err(|failure| Error::around("ERR Error registering functions: ", &failure.message, ""))?;
        let functions = functions.into_inner();
        if functions.is_empty() {
            Err(Error::fixed("ERR No functions registered"))
        } else {
            Ok(Library { source, functions })
        }
    }
}

/// `register_function(name, callback)`, or one table of named arguments.
fn read_registration(vm: &Rc<Vm>, arguments: MultiValue) -> Result<Registered> {
    let invalid = |problem: &str| Error::new(format!("ERR {problem}"));
    let (name, body, traits, description) = match &arguments.into_vec()[..] {
        [Value::String(name), Value::Function(body)] => (name.clone(), body.clone(), Traits::empty(), None),
        [Value::String(_), _] => {
            return Err(invalid("second argument to redis.register_function must be a function"));
        }
        [_, _] => return Err(invalid("first argument to redis.register_function must be a string")),
        [Value::Table(named)] => {
            let mut name = None;
            let mut body = None;
            let mut traits = Traits::empty();
            let mut description = None;
            for pair in named.pairs::<LuaString, Value>() {
                let (key, value) = pair.map_err(|_| {
                    invalid("named argument key given to redis.register_function is not a string")
                })?;
                match (key.as_bytes().to_ascii_lowercase().as_slice(), value) {
                    (b"function_name", Value::String(given)) => name = Some(given),
                    (b"description", Value::String(given)) => description = Some(given.as_bytes().to_vec()),
                    (b"callback", Value::Function(given)) => body = Some(given),
                    (b"flags", Value::Table(given)) => {
                        traits = read_flags(&given).ok_or_else(|| invalid("unknown flag given"))?
                    }
                    (known @ (b"function_name" | b"description" | b"callback" | b"flags"), _) => {
                        let kind = if known == b"callback" {
                            "function"
                        } else if known == b"flags" {
                            "table representing function flags"
                        } else {
                            "string"
                        };
                        return Err(Error::around(
                            "ERR ",
                            known,
                            &format!(" argument given to redis.register_function must be a {kind}"),
                        ));
                    }
                    _ => return Err(invalid("unknown argument given to redis.register_function")),
                }
            }
            let name =
                name.ok_or_else(|| invalid("redis.register_function must get a function name argument"))?;
            (
                name,
                body.ok_or_else(|| invalid("redis.register_function must get a callback argument"))?,
                traits,
                description,
            )
        }
        [_] => {
            return Err(invalid(
                "calling redis.register_function with a single argument is only applicable to Lua table (representing named arguments).",
            ));
        }
        _ => return Err(invalid("wrong number of arguments to redis.register_function")),
    };
    let program = Program {
        vm: vm.clone(),
        body: vm.lua.create_registry_value(body).map_err(internal)?,
        name: check_name(&name.as_bytes())?,
        traits: Some(traits),
        is_function: true,
    };
    Ok(Registered { program: Rc::new(program), description })
}

fn read_flags(flags: &Table) -> Option<Traits> {
    flags.sequence_values::<LuaString>().map(|flag| Traits::from_word(&flag.ok()?.as_bytes())).collect()
}
