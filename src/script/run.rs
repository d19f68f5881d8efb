//! One run of a script: what it may do, its calls into the host, and stopping it.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Instant;

use mlua::{Lua, MultiValue, Value};

use super::convert;
use super::errors::{busy, internal};
use super::host::Host;
use super::program::{Program, Traits};
use super::session::{Options, Session, in_session, pulse_of};
use super::vm::Vm;
use crate::command::{Error, Flags, Result, parse, table};
use crate::resp::number::Digits;
use crate::resp::{ArgList, Args, Frame, Protocol, Reply, Written};

/// What other clients can learn of a running script, and do to it.
pub struct Running {
    pub program: Rc<Program>,
    /// Kept only for a function.
    pub command: Option<Frame>,
    pub began: Instant,
    wrote: bool,
    killed: bool,
}

pub fn key_count(args: Args) -> Result<usize> {
    match parse::integer(args.at(2))? {
        ..0 => Err(Error::fixed("ERR Number of keys can't be negative")),
        count if count as usize > args.len() - 3 => {
            Err(Error::fixed("ERR Number of keys can't be greater than number of args"))
        }
        count => Ok(count as usize),
    }
}

/// Runs one script at a time.
pub struct Runner {
    pub running: RefCell<Option<Running>>,
    pub memory_limit: Cell<usize>,
}

struct Run<'a> {
    runner: &'a Runner,
    host: &'a mut dyn Host,
    began: Instant,
    kind: &'static str,
    read_only: bool,
    /// Its first write decides whether it may write. Stopping it later would leave half its work.
    admitted: bool,
    options: Options,
    frame: Frame,
    reply: Vec<u8>,
}

impl Runner {
    pub fn run(
        &self,
        program: &Rc<Program>,
        read_only: bool,
        host: &mut dyn Host,
        (args, keys): (Args, usize),
        reply: &mut Reply,
    ) -> Result<Written> {
        let declares_writes = program.traits.is_some_and(|traits| !traits.contains(Traits::NO_WRITES));
        if !program.traits.is_some_and(|traits| traits.contains(Traits::ALLOW_STALE)) {
            host.admit_read(Flags::empty())?;
        }
        if declares_writes && read_only {
            return Err(Error::fixed("ERR Can not execute a script with write flag using *_ro command."));
        } else if let Some(traits) = program.traits.filter(|_| declares_writes) {
            host.admit(if traits.contains(Traits::ALLOW_OOM) {
                Flags::WRITE
            } else {
                Flags::WRITE | Flags::DENYOOM
            })?;
        }
        let vm = &program.vm;
        let began = Instant::now();
        let selected = host.store().selected;
        let [keys, arguments] =
            Self::bind(program, args.from(3), keys, self.memory_limit.get()).map_err(internal)?;
        let body = vm.lua.registry_value(&program.body).map_err(internal)?;
        let command = program.is_function.then(|| args.to_frame());
        self.running.replace(Some(Running {
            program: program.clone(),
            command,
            began,
            wrote: false,
            killed: false,
        }));
        let mut run = Run {
            runner: self,
            host,
            began,
            kind: if program.is_function { "FUNCTION" } else { "SCRIPT" },
            read_only: read_only || (program.traits.is_some() && !declares_writes),
            admitted: declares_writes,
            options: Options { protocol: Protocol::Resp2, logged: true },
            frame: Frame::default(),
            reply: Vec::with_capacity(256),
        };
        let outcome = in_session(&mut run, || vm.call(&body, (keys, arguments)));
        self.running.take();
        run.host.store().selected = selected;
        match outcome {
            Ok(value) => convert::write_value(&vm.lua, &value, run.options.protocol, reply),
            Err(failure) => {
                let place = failure
                    .position
                    .map_or(String::new(), |place| format!(" script: {}, on {place}.", program.name));
                Err(Error::new([failure.message, place.into_bytes()].concat()))
            }
        }
    }

    /// A function gets its keys and arguments as parameters, and a script as globals.
    fn bind(program: &Program, mut words: ArgList, keys: usize, limit: usize) -> mlua::Result<[Value; 2]> {
        let Vm { lua, globals, .. } = &*program.vm;
        program.vm.limit_memory(limit)?;
        let others = words.len() - keys;
        let mut list = |count: usize| {
            let list = lua.create_table_with_capacity(count, 0)?;
            for (index, word) in (1..=count).zip(&mut words) {
                list.raw_seti(index, mlua::LuaString::wrap(word))?;
            }
            Ok::<_, mlua::Error>(Value::Table(list))
        };
        let keys = list(keys)?;
        let arguments = list(others)?;
        if program.is_function {
            return Ok([keys, arguments]);
        }
        globals.raw_set("KEYS", keys).and_then(|()| globals.raw_set("ARGV", arguments))?;
        Ok([Value::Nil, Value::Nil])
    }

    pub fn kill(&self, function: bool) -> Result<()> {
        match &mut *self.running.borrow_mut() {
            None => Err(Error::fixed("NOTBUSY No scripts in execution right now.")),
            Some(running) if running.wrote => Err(Error::fixed(
                "UNKILLABLE Sorry the script already executed write commands against the dataset. You can either wait \
                 the script termination or kill the server in a hard way using the SHUTDOWN NOSAVE command.",
            )),
            Some(running) if running.program.is_function != function => {
                Err(busy(if function { "SCRIPT" } else { "FUNCTION" }))
            }
            Some(running) => {
                running.killed = true;
                Ok(())
            }
        }
    }
}

impl Run<'_> {
    fn encode(&mut self, words: MultiValue) -> Result<()> {
        if words.is_empty() {
            return Err(Error::fixed("ERR Please specify at least one argument for this redis lib call"));
        }
        self.frame.restart(words.len());
        for word in words {
            match word {
                Value::String(text) => self.frame.push(&text.as_bytes()),
                Value::Integer(number) => self.frame.push(&Digits::integer(number)),
                Value::Number(number) => self.frame.push(&Digits::float(number)),
                _ => {
                    return Err(Error::fixed(
                        "ERR Lua redis lib command arguments must be strings or integers",
                    ));
                }
            }
        }
        Ok(())
    }

    /// Leaves the command's reply in `self.reply`.
    fn perform(&mut self) -> Result<()> {
        let (found, renamed) = self.host.translate(self.frame.args());
        let args = renamed.as_ref().unwrap_or(&self.frame).args();
        let command = table::complete(found, args).map_err(|error| {
            match error.as_ref().starts_with(b"ERR wrong number") {
                true => Error::fixed("ERR Wrong number of args calling Redis command from script"),
                false => Error::fixed("ERR Unknown Redis command called from script"),
            }
        })?;
        if command.is(Flags::NOSCRIPT) {
            return Err(Error::fixed("ERR This Redis command is not allowed from script"));
        }
        self.host.permit(command, args)?;
        if self.host.admit_read(command.flags).is_err() {
            return Err(Error::fixed("ERR Can not execute the command on a stale replica"));
        } else if self.read_only && command.is(Flags::WRITE | Flags::MAY_REPLICATE) {
            return Err(Error::fixed("ERR Write commands are not allowed from read-only scripts."));
        } else if command.is(Flags::WRITE) {
            if !self.admitted {
                self.host.admit(command.flags)?;
                self.admitted = true;
            }
            if let Some(running) = self.runner.running.borrow_mut().as_mut() {
                running.wrote = true;
            }
        }
        let logging = self.host.store().effects.enabled;
        self.host.store().effects.enabled = logging && self.options.logged;
        self.reply.clear();
        self.host.call(command, args, &mut Reply::new(&mut self.reply, self.options.protocol));
        self.host.store().effects.enabled = logging;
        Ok(())
    }
}

impl Session for Run<'_> {
    fn call(&mut self, lua: &Lua, words: MultiValue) -> mlua::Result<Result<Value>> {
        // A loop of slow commands takes few instructions, so the hook alone would come too late.
        pulse_of(self)?;
        match (self.encode(words).and_then(|()| self.perform()), &self.reply[..]) {
            (Err(error), _) => Ok(Err(error)),
            (Ok(()), [b'-', error @ .., _, _]) => Ok(Err(Error::new(error))),
            (Ok(()), mut reply) => convert::read_reply(lua, &mut reply).map(Ok),
        }
    }

    fn pulse(&mut self) -> Result<()> {
        let go_on = self.host.pulse(self.began.elapsed(), self.kind)
            && !self.runner.running.borrow().as_ref().is_some_and(|running| running.killed);
        if go_on { Ok(()) } else { Err(Error::fixed("ERR Script killed by user with SCRIPT KILL...")) }
    }

    fn may_run(&mut self, words: MultiValue) -> Result<bool> {
        self.encode(words)?;
        let (found, renamed) = self.host.translate(self.frame.args());
        let args = renamed.as_ref().unwrap_or(&self.frame).args();
        let found = found.ok_or(Error::fixed("ERR Invalid command passed to redis.acl_check_cmd()"))?;
        let command = args.get(1).and_then(|name| table::find_subcommand(found, name)).unwrap_or(found);
        Ok(self.host.would_permit(command, args))
    }

    fn inspect(&mut self) -> Option<(&mut dyn Host, &Frame, &[u8])> {
        Some((self.host, &self.frame, &self.reply))
    }

    fn options(&mut self) -> Option<&mut Options> {
        Some(&mut self.options)
    }
}
