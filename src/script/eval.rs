//! The cache of scripts, by the SHA-1 of their source. As in Redis it does not survive a restart.

use std::collections::VecDeque;
use std::rc::Rc;

use foldhash::HashMap;

use super::api::sha1_hex;
use super::errors::internal;
use super::program::{Program, Traits};
use super::vm::Vm;
use crate::command::{Error, Result};
use crate::resp::split_words;

/// Of the scripts that came only by EVAL. A client that meets NOSCRIPT sends its script again.
const MOST_UNLOADED: usize = 500;

/// A SHA-1 in hexadecimal, in lower case.
type Name = [u8; 40];

struct Cached {
    source: Rc<[u8]>,
    /// Dropped when the interpreter's memory runs short, and compiled again when it is needed.
    program: Option<Rc<Program>>,
    /// It has run again since eviction last passed over it.
    is_in_use: bool,
}

#[derive(Default)]
pub struct Cache {
    vm: Option<Rc<Vm>>,
    scripts: HashMap<Name, Cached>,
    /// Finding a source here costs far less than its SHA-1 does.
    names: HashMap<Rc<[u8]>, Name>,
    /// The names that SCRIPT LOAD has not given, in the order in which eviction looks at them.
    unloaded: VecDeque<Name>,
}

/// Text of the wrong length gives a name that no script has.
fn normalized(name: &[u8]) -> Name {
    let mut name = Name::try_from(name).unwrap_or([0; _]);
    name.make_ascii_lowercase();
    name
}

impl Cache {
    pub fn len(&self) -> usize {
        self.scripts.len()
    }

    pub fn memory(&self) -> usize {
        self.vm.as_ref().map_or(0, |vm| vm.interpreter.memory())
    }

    pub fn contains(&self, name: &[u8]) -> bool {
        self.scripts.contains_key(&normalized(name))
    }

    pub fn source(&self, name: &[u8]) -> Option<&[u8]> {
        self.scripts.get(&normalized(name)).map(|script| &*script.source)
    }

    pub fn source_bytes(&self) -> usize {
        self.scripts.values().map(|script| script.source.len()).sum()
    }

    /// What a script declares, without compiling it.
    pub fn traits(&self, given: &[u8], by_name: bool) -> Option<Traits> {
        let source = if by_name { &self.scripts.get(&normalized(given))?.source } else { given };
        read_traits(source).ok()?.0
    }

    /// The script that `given` names, or whose source it is.
    pub fn program(&mut self, given: &[u8], by_name: bool, memory_limit: usize) -> Result<Rc<Program>> {
        let name = if by_name { normalized(given) } else { self.name_of(given) };
        let source = match self.scripts.get_mut(&name) {
            Some(Cached { program: Some(program), is_in_use, .. }) => {
                *is_in_use = true;
                return Ok(program.clone());
            }
            Some(Cached { source, .. }) => source.clone(),
            None if by_name => return Err(Error::fixed("NOSCRIPT No matching script. Please use EVAL.")),
            None => given.into(),
        };
        if self.memory() > memory_limit / 2 {
            for script in self.scripts.values_mut() {
                script.program = None;
            }
        }
        let vm = match &self.vm {
            Some(vm) => vm.clone(),
            None => self.vm.insert(Rc::new(Vm::new().map_err(internal)?)).clone(),
        };
        vm.interpreter.limit_memory(memory_limit).map_err(internal)?;
        let (traits, code) = read_traits(&source)?;
        let body = vm.compile(code, "@user_script").map_err(|error| {
            Error::new(format!("ERR Error compiling script (new function): {}", error.text()))
        })?;
        let shown = String::from_utf8_lossy(&name).into_owned();
        let program = Rc::new(Program { vm, body, name: shown, traits, is_function: false });
        self.names.insert(source.clone(), name);
        let cached = Cached { source, program: Some(program.clone()), is_in_use: false };
        if self.scripts.insert(name, cached).is_none() {
            self.make_room();
            self.unloaded.push_back(name);
        }
        Ok(program)
    }

    fn name_of(&self, source: &[u8]) -> Name {
        self.names.get(source).copied().unwrap_or_else(|| normalized(sha1_hex(source).as_bytes()))
    }

    /// Compiles a script that then stays until the cache is flushed.
    pub fn load(&mut self, source: &[u8], memory_limit: usize) -> Result<Rc<Program>> {
        let program = self.program(source, false, memory_limit)?;
        self.unloaded.retain(|name| name != program.name.as_bytes());
        Ok(program)
    }

    fn make_room(&mut self) {
        while self.unloaded.len() >= MOST_UNLOADED
            && let Some(name) = self.unloaded.pop_front()
        {
            if self.scripts.get_mut(&name).is_some_and(|script| std::mem::take(&mut script.is_in_use)) {
                self.unloaded.push_back(name);
            } else if let Some(script) = self.scripts.remove(&name) {
                self.names.remove(&script.source);
            }
        }
    }
}

/// Splits off a `#!` line. The code keeps the line's end, so that its line numbers stay right.
pub fn split_shebang(source: &[u8]) -> Option<(Vec<Vec<u8>>, &[u8])> {
    let (line, code) = source.split_at(memchr::memchr(b'\n', source)?);
    Some((split_words(line)?, code))
}

fn read_traits(source: &[u8]) -> Result<(Option<Traits>, &[u8])> {
    if !source.starts_with(b"#!") {
        return Ok((None, source));
    }
    let (words, code) = split_shebang(source).ok_or(Error::fixed("ERR Invalid script shebang"))?;
    if words[0] != b"#!lua" {
        return Err(Error::around("ERR Unexpected engine in script shebang: ", &words[0], ""));
    }
    let mut traits = Traits::empty();
    for word in &words[1..] {
        let flags = word
            .strip_prefix(b"flags=")
            .ok_or_else(|| Error::around("ERR Unknown lua shebang option: ", word, ""))?;
        for flag in flags.split(|&byte| byte == b',').filter(|_| !flags.is_empty()) {
            traits |= Traits::from_word(flag)
                .ok_or_else(|| Error::around("ERR Unexpected flag in script shebang: ", flag, ""))?;
        }
    }
    Ok((Some(traits), code))
}
