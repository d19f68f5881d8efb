//! The two interpreters, one for scripts and one for functions, and the way into them.

use std::cell::RefCell;

use super::debugger::Debugger;
use super::errors::internal;
use super::eval::Cache;
use super::functions::Functions;
use super::host::{DebugMode, Host};
use super::program::Traits;
use super::run::{Runner, key_count};
use crate::command::{Command, Error, Flags, Outcome, Result, Store, parse};
use crate::keyspace::Libraries;
use crate::resp::{Args, Reply, Written};

/// The handler of a command that this module declares.
pub enum Handler {
    /// Runs the script that argument 1 is the source of.
    Source,
    /// Runs the cached script that argument 1 names.
    Cached,
    /// Runs the function that argument 1 names.
    Function,
    /// Switches the debugger on or off.
    Debug,
    Manage(fn(&Scripts, &mut Store, Args, &mut Reply) -> Result<Written>),
}

#[inline]
pub fn handles(command: &Command) -> bool {
    command.hosted::<Handler>().is_some()
}

/// The parts are borrowed only briefly, since KILL and STATS arrive while a script runs.
pub struct Scripts {
    pub(super) cache: RefCell<Cache>,
    pub(super) functions: RefCell<Functions>,
    pub(super) runner: Runner,
}

/// For INFO.
pub struct Usage {
    pub scripts: usize,
    pub source_bytes: usize,
    pub script_memory: usize,
    pub function_memory: usize,
}

impl Scripts {
    pub fn new(memory_limit: usize) -> Self {
        Self { cache: RefCell::default(), functions: RefCell::default(), runner: Runner::new(memory_limit) }
    }

    pub(super) fn memory_limit(&self) -> usize {
        self.runner.memory_limit.get()
    }

    pub fn set_memory_limit(&self, bytes: usize) {
        self.runner.memory_limit.set(bytes);
    }

    pub fn usage(&self) -> Usage {
        let cache = self.cache.borrow();
        Usage {
            scripts: cache.len(),
            source_bytes: cache.source_bytes(),
            script_memory: cache.memory(),
            function_memory: self.functions.borrow().memory(),
        }
    }

    /// Whether the command would run a script or a function that has declared that it writes nothing.
    pub fn declares_no_writes(&self, command: &Command, libraries: &Libraries, args: Args) -> bool {
        let traits = match command.hosted() {
            Some(Handler::Source) => self.cache.borrow().traits(args.at(1), false),
            Some(Handler::Cached) => self.cache.borrow().traits(args.at(1), true),
            Some(Handler::Function) => {
                let program = self.functions.borrow_mut().program(libraries, args.at(1), self.memory_limit());
                program.ok().and_then(|program| program.traits)
            }
            Some(Handler::Debug | Handler::Manage(_)) | None => None,
        };
        traits.is_some_and(|traits| traits.contains(Traits::NO_WRITES))
    }

    /// Runs a command that this module [`handles`].
    pub fn execute(
        &self,
        command: &Command,
        host: &mut dyn Host,
        args: Args,
        reply: &mut Reply,
    ) -> Result<Written> {
        let limit = self.memory_limit();
        let read_only = command.is(Flags::READONLY);
        match command.hosted().expect("the command is a script's") {
            handler @ (Handler::Source | Handler::Cached) => {
                let keys = key_count(args)?;
                let by_name = matches!(handler, Handler::Cached);
                let program = self.cache.borrow_mut().program(args.at(1), by_name, limit)?;
                self.runner.run(&program, read_only, host, (args, keys), reply)
            }
            Handler::Function => {
                host.store().see_libraries();
                let libraries = &host.store().keyspace.libraries;
                let program = self.functions.borrow_mut().program(libraries, args.at(1), limit)?;
                self.runner.run(&program, read_only, host, (args, key_count(args)?), reply)
            }
            Handler::Debug => {
                let modes =
                    [("yes", Some(DebugMode::Forked)), ("sync", Some(DebugMode::InPlace)), ("no", None)];
                let mode = parse::keyword(args.at(2), &modes)
                    .map_err(|_| Error::fixed("ERR Use SCRIPT DEBUG YES/SYNC/NO"))?;
                host.set_debug_mode(mode).map(|()| reply.ok())
            }
            Handler::Manage(manage) => manage(self, host.store(), args, reply),
        }
    }

    /// Whether the command is one that a client in the debugger steps through. An error if it cannot be.
    pub fn is_debugged(command: &Command) -> Result<bool> {
        match command.hosted() {
            Some(Handler::Cached) => {
                Err(Error::fixed("ERR Please use EVAL instead of EVALSHA for debugging"))
            }
            handler => Ok(matches!(handler, Some(Handler::Source))),
        }
    }

    /// Runs EVAL in the debugger. The reply is the debugger's last lines, and then the script's own.
    pub fn debug(&self, command: &Command, host: &mut dyn Host, args: Args, reply: &mut Reply) -> Written {
        let debugger = Debugger::new(args.at(1));
        let mut result = Vec::new();
        let mut run = |result: &mut Reply| {
            let keys = key_count(args)?;
            // An interpreter of its own, since the debugger changes it.
            let program = Cache::default().program(args.at(1), false, self.memory_limit())?;
            debugger.attach(&program.vm).map_err(internal)?;
            self.runner.run(&program, command.is(Flags::READONLY), host, (args, keys), result)
        };
        let own = &mut Reply::new(&mut result, reply.protocol);
        let start = own.mark();
        Outcome::of(run(own), start, own);
        reply.raw(&debugger.last_words());
        reply.raw(&result)
    }
}

pub fn check_flush_mode(args: Args) -> Result<()> {
    parse::optional(args.rest())?.map_or(Ok(()), |mode| parse::keyword(mode, &[("sync", ()), ("async", ())]))
}
