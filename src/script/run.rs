//! One run of a script: what it may do, its calls into the host, and stopping it.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Duration;

use super::convert;
use super::errors::{NO_MEMORY, busy, internal};
use super::host::Host;
use super::program::{Program, Traits};
use super::session::{Options, Session, pulse_of};
use crate::command::{Error, Flags, Result, parse, table};
use crate::os::lua::{self, Arguments, List, Lua, Value};
use crate::os::stopwatch::Stopwatch;
use crate::resp::number::Digits;
use crate::resp::{ArgList, Args, Frame, Protocol, Reply, Written};

/// The host hears from a running script no more often than this.
const NANOS_PER_PULSE: u64 = 100_000;
/// Buffers that have held more than this are not kept for the next script.
const LARGEST_KEPT: usize = 64 << 10;

/// What other clients can learn of a running script, and do to it.
pub struct Running {
    pub program: Rc<Program>,
    /// Kept only for a function, from its first pulse on.
    pub command: Option<Frame>,
    /// As of its last pulse.
    pub duration: Duration,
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
    spare: Cell<Option<Box<Exchange>>>,
}

/// A script's last command, and the reply to it.
#[derive(Default)]
struct Exchange {
    frame: Frame,
    reply: Vec<u8>,
    longest_frame: usize,
}

struct Run<'a> {
    runner: &'a Runner,
    host: &'a mut dyn Host,
    /// The FCALL, if this is a function.
    fcall: Option<Args<'a>>,
    stopwatch: Stopwatch,
    began: u64,
    pulsed: u64,
    memory_limit: usize,
    read_only: bool,
    /// Its first write decides whether it may write. Stopping it later would leave half its work.
    admitted: bool,
    options: Options,
    exchange: &'a mut Exchange,
}

impl Runner {
    pub fn new(memory_limit: usize) -> Self {
        Self { running: RefCell::default(), memory_limit: Cell::new(memory_limit), spare: Cell::default() }
    }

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
        vm.interpreter.limit_memory(self.memory_limit.get()).map_err(internal)?;
        let began = vm.stopwatch.nanos();
        let selected = host.store().selected;
        let mut exchange = self.spare.take().unwrap_or_default();
        self.running.replace(Some(Running {
            program: program.clone(),
            command: None,
            duration: Duration::ZERO,
            wrote: false,
            killed: false,
        }));
        let outcome = vm.interpreter.enter(|lua| {
            let mut run = Run {
                runner: self,
                host,
                fcall: program.is_function.then_some(args),
                stopwatch: vm.stopwatch,
                began,
                pulsed: began,
                memory_limit: lua.memory_limit(),
                read_only: read_only || (program.traits.is_some() && !declares_writes),
                admitted: declares_writes,
                options: Options { protocol: Protocol::Resp2, logged: true },
                exchange: &mut exchange,
            };
            Ok(
                match vm
                    .call(lua, &program.body, &mut run, |lua| Self::bind(lua, program, args.from(3), keys))
                {
                    Ok(()) => convert::write_value(lua, lua.top(), run.options.protocol, reply),
                    Err(failure) => {
                        let place = failure
                            .position
                            .map_or(String::new(), |place| format!(" script: {}, on {place}.", program.name));
                        Err(Error::new([failure.message, place.into_bytes()].concat()))
                    }
                },
            )
        });
        self.running.take();
        host.store().selected = selected;
        if exchange.longest_frame.max(exchange.reply.capacity()) <= LARGEST_KEPT {
            self.spare.set(Some(exchange));
        }
        outcome.map_err(internal)?
    }

    /// A function gets its keys and arguments as parameters, and a script as globals.
    fn bind(lua: &Lua, program: &Program, mut words: ArgList, keys: usize) {
        for (name, count) in [("KEYS", keys), ("ARGV", words.len() - keys)] {
            let mut list = List::new(lua, count);
            for word in words.by_ref().take(count) {
                list.push(lua.string(word));
            }
            if program.is_function {
                lua.push(list.finish());
            } else {
                lua.lend_global(name, list.finish());
            }
        }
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
    fn encode(&mut self, words: Arguments) -> Result<()> {
        if words.len() == 0 {
            return Err(Error::fixed("ERR Please specify at least one argument for this redis lib call"));
        }
        let Exchange { frame, longest_frame, .. } = self.exchange;
        let mut len = 0;
        frame.restart(words.len());
        for word in words {
            match (word, word.as_integer()) {
                (Value::String(text), _) => {
                    // One long string may be given thousands of times.
                    len += text.bytes().len();
                    *longest_frame = len.max(*longest_frame);
                    if len > self.memory_limit {
                        return Err(NO_MEMORY);
                    }
                    frame.push(text.bytes());
                }
                (_, Some(number)) => frame.push(itoa::Buffer::new().format(number).as_bytes()),
                (Value::Number(number), None) => frame.push(&Digits::float(number)),
                _ => {
                    return Err(Error::fixed(
                        "ERR Lua redis lib command arguments must be strings or integers",
                    ));
                }
            }
        }
        Ok(())
    }

    /// Leaves the command's reply in the exchange.
    fn perform(&mut self) -> Result<()> {
        let (found, ref renamed) = self.host.translate(self.exchange.frame.args());
        let args = renamed.as_ref().unwrap_or(&self.exchange.frame).args();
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
        self.exchange.reply.clear();
        let mut reply = Reply::limited(&mut self.exchange.reply, self.options.protocol, self.memory_limit);
        self.host.call(command, args, &mut reply);
        self.host.store().effects.enabled = logging;
        if reply.is_overflowed() { Err(NO_MEMORY) } else { Ok(()) }
    }

    #[cold]
    fn tell_host(&mut self) -> Result<()> {
        let duration = Duration::from_nanos(self.pulsed.saturating_sub(self.began));
        if let Some(running) = self.runner.running.borrow_mut().as_mut() {
            running.duration = duration;
            if running.command.is_none() {
                running.command = self.fcall.map(Args::to_frame);
            }
        }
        let go_on = self.host.pulse(duration, if self.fcall.is_some() { "FUNCTION" } else { "SCRIPT" })
            && !self.runner.running.borrow().as_ref().is_some_and(|running| running.killed);
        if go_on { Ok(()) } else { Err(Error::fixed("ERR Script killed by user with SCRIPT KILL...")) }
    }
}

impl Session for Run<'_> {
    fn call(&mut self, lua: &Lua, words: Arguments) -> lua::Result<Result<()>> {
        // A loop of slow commands takes few instructions, so the hook alone would come too late.
        pulse_of(lua, self)?;
        if let Err(error) = self.encode(words).and_then(|()| self.perform()) {
            return Ok(Err(error));
        } else if let [b'-', error @ .., _, _] = &self.exchange.reply[..] {
            return Ok(Err(Error::new(error)));
        }
        lua.push(convert::read_reply(lua, &mut &self.exchange.reply[..])?);
        Ok(Ok(()))
    }

    #[inline]
    fn pulse(&mut self) -> Result<()> {
        let now = self.stopwatch.nanos();
        if now.abs_diff(self.pulsed) < NANOS_PER_PULSE {
            return Ok(());
        }
        self.pulsed = now;
        self.tell_host()
    }

    fn may_run(&mut self, words: Arguments) -> Result<bool> {
        self.encode(words)?;
        let (found, renamed) = self.host.translate(self.exchange.frame.args());
        let args = renamed.as_ref().unwrap_or(&self.exchange.frame).args();
        let found = found.ok_or(Error::fixed("ERR Invalid command passed to redis.acl_check_cmd()"))?;
        let command = args.get(1).and_then(|name| table::find_subcommand(found, name)).unwrap_or(found);
        Ok(self.host.would_permit(command, args))
    }

    fn inspect(&mut self) -> Option<(&mut dyn Host, &Frame, &[u8])> {
        Some((self.host, &self.exchange.frame, &self.exchange.reply))
    }

    fn options(&mut self) -> Option<&mut Options> {
        Some(&mut self.options)
    }
}
