//! Lua scripts and functions. They reach the data only through a [`Host`], which runs their commands
//! through the ordinary table, so what is logged is the commands' effects and never the script.
//!
//! The interpreter is stock Lua 5.1, which is what scripts are written for. `sandbox.lua` decides what
//! they can reach, and `docs/scripting.md` goes through Redis's advisories one by one.

mod api;
mod convert;
mod eval;
mod function_commands;
mod functions;
mod libraries;
mod run;
mod vm;

use std::cell::{Cell, RefCell};
use std::time::Duration;

pub use run::busy;

use crate::command::{Command, Error, Flags, Result, Script, Store, parse, table};
use crate::keyspace::Libraries;
use crate::resp::{Args, Frame, Reply, Written};

/// Whoever runs a script: the server, or a replay.
pub trait Host {
    fn store(&mut self) -> &mut Store;

    /// The command that `args` name and, if it has been renamed, the same call by its own name.
    fn translate(&self, args: Args) -> (Option<&'static Command>, Option<Frame>) {
        (table::find(args.name()), None)
    }

    /// Whether the data is fresh enough for a command with these flags.
    fn admit_read(&self, _: Flags) -> Result<()> {
        Ok(())
    }

    /// Whether a script may do what `flags` say, given that it has changed nothing yet.
    fn admit(&mut self, flags: Flags) -> Result<()>;

    fn call(&mut self, command: &'static Command, args: Args, reply: &mut Reply);

    /// Called often while a script runs. `kind` is `SCRIPT` or `FUNCTION`. Returns false to stop the
    /// script, whatever it has done.
    fn pulse(&mut self, running_for: Duration, kind: &'static str) -> bool;
}

/// The parts are borrowed only briefly, since KILL and STATS arrive while a script runs.
pub struct Scripts {
    cache: RefCell<eval::Cache>,
    functions: RefCell<functions::Functions>,
    running: RefCell<Option<run::Running>>,
    pub memory_limit: Cell<usize>,
}

/// For INFO.
pub struct Usage {
    pub scripts: usize,
    pub script_memory: usize,
    pub function_memory: usize,
}

impl Scripts {
    pub fn new(memory_limit: usize) -> Self {
        let (cache, functions, running) = Default::default();
        Self { cache, functions, running, memory_limit: Cell::new(memory_limit) }
    }

    pub fn usage(&self) -> Usage {
        let cache = self.cache.borrow();
        Usage {
            scripts: cache.len(),
            script_memory: cache.memory(),
            function_memory: self.functions.borrow().memory(),
        }
    }

    /// Whether the script or function that a command would run has declared that it writes nothing.
    pub fn declares_no_writes(&self, script: Script, libraries: &Libraries, args: Args) -> bool {
        let traits = match script {
            Script::Eval | Script::EvalSha => {
                self.cache.borrow().traits(args.at(1), script == Script::EvalSha)
            }
            Script::Call => {
                let program =
                    self.functions.borrow_mut().program(libraries, args.at(1), self.memory_limit.get());
                program.ok().and_then(|program| program.traits)
            }
            _ => None,
        };
        traits.is_some_and(|traits| traits.contains(run::Traits::NO_WRITES))
    }

    pub fn execute(
        &self,
        script: Script,
        host: &mut dyn Host,
        args: Args,
        reply: &mut Reply,
    ) -> Result<Written> {
        let limit = self.memory_limit.get();
        match script {
            Script::Eval | Script::EvalReadOnly | Script::EvalSha | Script::EvalShaReadOnly => {
                let keys = run::key_count(args)?;
                let by_name = matches!(script, Script::EvalSha | Script::EvalShaReadOnly);
                let program = self.cache.borrow_mut().program(args.at(1), by_name, limit)?;
                self.run(
                    &program,
                    matches!(script, Script::EvalReadOnly | Script::EvalShaReadOnly),
                    host,
                    (args, keys),
                    reply,
                )
            }
            Script::Call | Script::CallReadOnly => {
                host.store().see_libraries();
                let program = self.functions.borrow_mut().program(
                    &host.store().keyspace.libraries,
                    args.at(1),
                    limit,
                )?;
                self.run(&program, script == Script::CallReadOnly, host, (args, run::key_count(args)?), reply)
            }
            Script::Load => Ok(reply.bulk(&self.cache.borrow_mut().program(args.at(2), false, limit)?.name)),
            Script::Exists => {
                reply.array(args.rest().len());
                args.rest().for_each(|name| _ = reply.flag(self.cache.borrow().contains(name)));
                Ok(Written)
            }
            Script::Flush => {
                check_flush_mode(args)
                    .map_err(|_| Error::fixed("ERR SCRIPT FLUSH only support SYNC|ASYNC option"))?;
                self.cache.take();
                Ok(reply.ok())
            }
            Script::Kill | Script::FunctionKill => {
                self.kill(script == Script::FunctionKill).map(|()| reply.ok())
            }
            Script::FunctionStats => Ok(self.function_stats(host.store(), reply)),
            _ => self.manage_functions(script, host.store(), args, reply),
        }
    }
}

fn check_flush_mode(args: Args) -> Result<()> {
    parse::optional(args.rest())?.map_or(Ok(()), |mode| parse::keyword(mode, &[("sync", ()), ("async", ())]))
}
