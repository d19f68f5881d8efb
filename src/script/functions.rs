//! Function libraries, compiled. The keyspace holds their source, and this follows it.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::errors::{NOT_WHILE_LOADING, internal, raise};
use super::eval::split_shebang;
use super::program::{Program, Traits};
use super::session::{Options, Session};
use super::vm::Vm;
use super::{api, sandbox};
use crate::command::{Error, Result, parse};
use crate::keyspace::Libraries;
use crate::os::lua::{self, Anchor, Arguments, Lua, Table, Value};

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
    engine: Option<Engine>,
    compiled: Compiled,
    /// Functions that have been called, by their own names. It spares a search of every library.
    called: HashMap<Box<[u8]>, Called>,
}

struct Engine {
    vm: Rc<Vm>,
    register_function: Anchor,
}

struct Called {
    program: Rc<Program>,
    library: String,
    source: Rc<[u8]>,
}

struct Loading {
    vm: Rc<Vm>,
    began: Instant,
    functions: BTreeMap<String, Registered>,
}

impl Session for Loading {
    fn call(&mut self, lua: &Lua, _: Arguments) -> lua::Result<Result<()>> {
        Err(raise(lua, NOT_WHILE_LOADING))
    }

    fn pulse(&mut self) -> Result<()> {
        if self.began.elapsed() < LOAD_TIME { Ok(()) } else { Err(Error::fixed("ERR FUNCTION LOAD timeout")) }
    }

    fn register(&mut self, lua: &Lua) -> Result<()> {
        let function = read_registration(&self.vm, lua)?;
        match self.functions.insert(function.program.name.to_ascii_lowercase(), function) {
            Some(_) => Err(Error::fixed("ERR Function already exists in the library")),
            None => Ok(()),
        }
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

impl Engine {
    fn new() -> lua::Result<Self> {
        let vm = Rc::new(Vm::new()?);
        let register_function = vm.interpreter.enter(|lua| Ok(lua.anchor(lua.function(api::register))))?;
        Ok(Self { vm, register_function })
    }
}

impl Functions {
    pub fn memory(&self) -> usize {
        self.engine.as_ref().map_or(0, |engine| engine.vm.interpreter.memory())
    }

    pub fn compiled(&self) -> &Compiled {
        &self.compiled
    }

    pub fn replace(&mut self, compiled: Compiled) {
        self.compiled = compiled;
        self.called.clear();
    }

    /// Compiles whatever has reached the keyspace by other ways than a command: a snapshot, say.
    pub fn follow(&mut self, libraries: &Libraries, memory_limit: usize) {
        let count = self.compiled.len();
        self.compiled.retain(|name, library| {
            libraries.get(name).is_some_and(|source| Rc::ptr_eq(source, &library.source))
        });
        if self.compiled.len() < count {
            self.called.clear();
        }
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
        if let Some(called) = self.called.get(name)
            && libraries.get(&called.library).is_some_and(|source| Rc::ptr_eq(source, &called.source))
        {
            return Ok(called.program.clone());
        }
        self.follow(libraries, memory_limit);
        let name = String::from_utf8_lossy(name).to_ascii_lowercase();
        for (library, Library { source, functions }) in self.compiled.iter().map(|(name, own)| (name, &**own))
        {
            if let Some(Registered { program, .. }) = functions.get(&name) {
                let called =
                    Called { program: program.clone(), library: library.clone(), source: source.clone() };
                self.called.insert(program.name.as_bytes().into(), called);
                return Ok(program.clone());
            }
        }
        Err(Error::fixed("ERR Function not found"))
    }

    /// Runs a library's top level, and gathers what it registers.
    pub fn compile(&mut self, source: Rc<[u8]>, memory_limit: usize) -> Result<Library> {
        let Engine { vm, register_function } = match &mut self.engine {
            Some(engine) => engine,
            none => none.insert(Engine::new().map_err(internal)?),
        };
        vm.interpreter.limit_memory(memory_limit).map_err(internal)?;
        let body = vm
            .compile(read_metadata(&source)?.1, "@user_function")
            .map_err(|error| Error::new(format!("ERR Error compiling function: {}", error.text())))?;
        let mut loading = Loading { vm: vm.clone(), began: Instant::now(), functions: BTreeMap::new() };
        let outcome = vm.interpreter.enter(|lua| {
            lua.set_field(
                sandbox::library(lua, "redis"),
                "register_function",
                lua.anchored(register_function),
            );
            let outcome = vm.call(lua, &body, &mut loading, |_| ());
            lua.set_field(sandbox::library(lua, "redis"), "register_function", Value::Nil);
            Ok(outcome)
        });
        outcome
            .map_err(internal)?
            .map_err(|failure| Error::around("ERR Error registering functions: ", &failure.message, ""))?;
        let functions = loading.functions;
        if functions.is_empty() {
            Err(Error::fixed("ERR No functions registered"))
        } else {
            Ok(Library { source, functions })
        }
    }
}

/// `register_function(name, callback)`, or one table of named arguments.
fn read_registration(vm: &Rc<Vm>, lua: &Lua) -> Result<Registered> {
    let invalid = |problem: &str| Error::new(format!("ERR {problem}"));
    let (name, body, traits, description) = match lua.arguments(0).collect::<Vec<_>>()[..] {
        [Value::String(name), body @ Value::Function(_)] => (name, body, Traits::empty(), None),
        [Value::String(_), _] => {
            return Err(invalid("second argument to redis.register_function must be a function"));
        }
        [_, _] => return Err(invalid("first argument to redis.register_function must be a string")),
        [Value::Table(named)] => {
            let mut name = None;
            let mut body = None;
            let mut traits = Traits::empty();
            let mut description = None;
            for (key, value) in named.pairs() {
                let key = lua.to_bytes(key).ok_or_else(|| {
                    invalid("named argument key given to redis.register_function is not a string")
                })?;
                match (key.to_ascii_lowercase().as_slice(), value) {
                    (b"function_name", Value::String(given)) => name = Some(given),
                    (b"description", Value::String(given)) => description = Some(given.bytes().to_vec()),
                    (b"callback", Value::Function(_)) => body = Some(value),
                    (b"flags", Value::Table(given)) => {
                        traits = read_flags(given).ok_or_else(|| invalid("unknown flag given"))?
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
        body: lua.anchor(body),
        name: check_name(name.bytes())?,
        traits: Some(traits),
        is_function: true,
    };
    Ok(Registered { program: Rc::new(program), description })
}

fn read_flags(flags: Table) -> Option<Traits> {
    flags.items().map(|flag| Traits::from_word(flag.as_bytes()?)).collect()
}
