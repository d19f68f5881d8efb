//! Steps 3 and 4 of a command's [path](super::path): it is run, and its reply is put at the gate.
//!
//! A client's commands come through [`Server::call`]. Those inside a transaction, a script or the primary's
//! stream come through [`Server::perform`], and are gated as one with what they are inside.

use std::io;
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use super::clock::STALE_NANOS;
use super::handler::{self, Call};
use super::invalidation;
use super::monitoring::{Given, feed_monitors, log_command, note_slow};
use super::permits::Origin;
use super::state::Server;
use crate::access::Busy;
use crate::command::{self, Command, Error, Flags, Handler, Outcome, Position, Result, Store, table};
use crate::metrics::Measure;
use crate::net::{Held, Life};
use crate::os::child::Child;
use crate::resp::{Args, Frame, Reply, Written};
use crate::script::{DebugMode, Host, Scripts};
use crate::slot::Slot;

const KEPT_REPLY_CAPACITY: usize = 64 << 10;
/// Each is a forked child, whose copy of memory grows as the data changes.
const MOST_DEBUGGERS: usize = 4;
const ATTEND_EVERY: Duration = Duration::from_millis(2);

impl Server {
    /// Runs a top-level command, whose time began with the clock's last lap.
    #[inline(always)]
    pub fn call(&mut self, slot: Slot, command: &'static Command, args: Args) -> Outcome {
        let profile = &self.sessions[slot].profile;
        self.store.selected = profile.db;
        self.store.seen = Position::default();
        self.store.track_usage =
            !self.persistence.has_child() && (!profile.no_touch || command.is(Flags::TOUCHES));
        let changes = self.store.changes;
        let touches = self.store.observed.touches.len();

        let (start, outcome) = if let Handler::Data(handler) = command.handler {
            let given = Given { slot, command, args, by_script: false };
            if !self.sessions.monitors().is_empty() && self.sessions[slot].wait().is_none() {
                feed_monitors(
                    given,
                    self.store.selected,
                    &self.sessions,
                    &mut self.net,
                    self.clock.now.instant,
                );
            }
            let connection = &mut self.net[slot];
            let start = connection.output().end();
            let mut reply = connection.reply();
            let outcome = command::execute(&mut self.store, &mut reply, (command, handler), args, true);
            if reply.is_overflowed() {
                self.net.close_overflowed(slot);
            }
            let nanos = self.clock.lap();
            self.count(given, &outcome, nanos);
            if nanos > STALE_NANOS {
                self.clock.read(&mut self.store);
            }
            (start, outcome)
        } else {
            self.call_hosted(slot, command, args)
        };
        // Otherwise this is a client being attended to in the middle of another's script.
        if !self.atomic {
            self.store.effects.end_group();
        }
        if self.sessions.tracking().is_on() {
            invalidation::note_command(slot, command, args, touches, &mut self.store, &mut self.sessions);
            if !matches!(outcome, Outcome::Blocked(_)) {
                invalidation::end_caching(slot, command, &mut self.sessions);
            }
        }
        let reply_bytes = self.net[slot].output().end().saturating_sub(start);
        if self.metrics.is_large(reply_bytes.max(args.frame().len())) {
            let given = Given { slot, command, args, by_script: false };
            for size in [(Measure::Request, args.frame().len() as u64), (Measure::Reply, reply_bytes as u64)]
            {
                log_command(given, size, &mut self.metrics, &self.sessions, &self.net, self.clock.now.wall);
            }
        }

        let session = &mut self.sessions[slot];
        let seen = self.store.seen;
        session.profile.db = self.store.selected;
        session.profile.seen = session.profile.seen.max(seen);
        let waits = matches!(outcome, Outcome::Blocked(_)) || session.wait().is_some();
        if (!waits || reply_bytes > 0) && self.net[slot].life() != Life::Dead {
            let kind = if changes != self.store.changes || command.is(Flags::WRITE) {
                Held::Write
            } else if command.is(Flags::CONFIRMS) && matches!(outcome, Outcome::Done) {
                Held::Message
            } else {
                Held::Read
            };
            self.net.end_reply(slot, start, seen, self.safe(), kind, self.clock.now.instant);
        }
        outcome
    }

    /// The handler may touch the connection, so the reply is written elsewhere first. Returns where it starts.
    #[inline(never)]
    fn call_hosted(&mut self, slot: Slot, command: &'static Command, args: Args) -> (usize, Outcome) {
        let mut out = std::mem::take(&mut self.scratch.reply);
        let mut reply = Reply::limited(&mut out, self.net[slot].protocol(), self.net.room_for(slot));
        let outcome = self.perform(slot, command, args, &mut reply);
        if reply.is_overflowed() {
            self.net.close_overflowed(slot);
        }
        let connection = &mut self.net[slot];
        let start = connection.output().end();
        connection.set_subscribed(self.sessions[slot].subscriptions().any());
        self.net.write(slot, |reply| reply.raw(&out));
        out.clear();
        out.shrink_to(KEPT_REPLY_CAPACITY);
        self.scratch.reply = out;
        self.clock.read(&mut self.store);
        (start, outcome)
    }

    /// Runs a command with its reply going to `reply`. It does not block.
    pub fn perform(
        &mut self,
        slot: Slot,
        command: &'static Command,
        args: Args,
        reply: &mut Reply,
    ) -> Outcome {
        let given = Given { slot, command, args, by_script: self.in_script };
        let start = reply.mark();
        let began = self.clock.nanos();
        // Monitors see a transaction's commands between its MULTI and its EXEC.
        if !self.sessions.monitors().is_empty() && !command.is(Flags::COMMITS) {
            feed_monitors(given, self.store.selected, &self.sessions, &mut self.net, self.clock.now.instant);
        }
        let outcome = if let Handler::Data(handler) = command.handler {
            let touches = self.store.observed.touches.len();
            let outcome = command::execute(&mut self.store, reply, (command, handler), args, false);
            if self.sessions.tracking().is_on() {
                invalidation::note_command(slot, command, args, touches, &mut self.store, &mut self.sessions);
            }
            outcome
        } else if let Some(handler) = command.hosted::<handler::Handler>() {
            let call = Call { me: slot, args, reply, now: self.clock.now, atomic: self.atomic };
            Outcome::of(handler.run(self, call), start, reply)
        } else {
            Outcome::of(ScriptHost::run(self, slot, command, args, reply), start, reply)
        };
        if !self.sessions.monitors().is_empty() && command.is(Flags::COMMITS) {
            feed_monitors(given, self.store.selected, &self.sessions, &mut self.net, self.clock.now.instant);
        }
        self.count(given, &outcome, self.clock.nanos().saturating_sub(began));
        outcome
    }

    #[inline(always)]
    fn count(&mut self, given: Given, outcome: &Outcome, nanos: u64) {
        self.metrics.counters().count_call(given.command, outcome, nanos);
        if self.metrics.is_remarkable(nanos) {
            note_slow(given, nanos, &mut self.metrics, &self.sessions, &self.net, self.clock.now.wall);
        }
    }
}

struct ScriptHost<'a> {
    server: &'a mut Server,
    slot: Slot,
    /// It is part of a transaction, or of the primary's stream.
    is_nested: bool,
    /// When other clients were last told to wait, if they have been.
    attended: Option<Instant>,
}

impl ScriptHost<'_> {
    fn run(
        server: &mut Server,
        slot: Slot,
        command: &Command,
        args: Args,
        reply: &mut Reply,
    ) -> Result<Written> {
        let scripts = server.scripts.clone();
        let atomic = std::mem::replace(&mut server.atomic, true);
        let busy = server.access.busy();
        let debug_mode = server.sessions[slot].profile.debug_mode.filter(|_| !atomic);
        let mut host = ScriptHost { server, slot, is_nested: atomic, attended: None };
        let outcome = match debug_mode.map(|mode| (mode, Scripts::is_debugged(command))) {
            Some((mode, Ok(true))) => host.debug(mode, command, args, reply),
            Some((_, Err(error))) => Err(error),
            _ => scripts.execute(command, &mut host, args, reply),
        };
        if host.attended.is_some() && !server.stopping {
            server.access.set_busy(busy);
        }
        server.atomic = atomic;
        outcome
    }

    /// The connection ends with the session, as `redis-cli --ldb` expects.
    fn debug(
        &mut self,
        mode: DebugMode,
        command: &Command,
        args: Args,
        reply: &mut Reply,
    ) -> Result<Written> {
        let scripts = self.server.scripts.clone();
        let slot = self.slot;
        self.server.net.send_replies(self.server.safe(), self.server.clock.now.instant);
        if mode == DebugMode::InPlace {
            log::warn!(
                "Client {} debugs a script, and every other waits meanwhile.",
                self.server.net[slot].id()
            );
            let _long_work = self.server.supervisor.long_work();
            scripts.debug(command, self, args, reply);
            self.server.net.finish(slot);
            return Ok(Written);
        }
        self.server.debuggers.retain_mut(|child| child.try_reap().is_none());
        if self.server.debuggers.len() >= MOST_DEBUGGERS {
            return Err(Error::new(format!("ERR there are {MOST_DEBUGGERS} debugging sessions already")));
        }
        let descriptor = self.server.net[slot].socket().descriptor().as_raw_fd();
        let child = Child::spawn_with(c"aofd-debugger", descriptor, || {
            // It has no loop and no files, and another thread may have held the logger's lock.
            log::set_max_level(log::LevelFilter::Off);
            self.server.config.busy_after.0 = None;
            self.server.store.effects.enabled = false;
            let mut last = Vec::new();
            scripts.debug(command, self, args, &mut Reply::new(&mut last, reply.protocol));
            self.converse(&last, &mut Vec::new())
        });
        self.server.debuggers.push(child.map_err(|error| Error::new(format!("ERR Fork() failed: {error}")))?);
        self.server.net.give_away(slot);
        Ok(Written)
    }
}

impl Host for ScriptHost<'_> {
    fn store(&mut self) -> &mut Store {
        &mut self.server.store
    }

    fn translate(&self, args: Args) -> (Option<&'static Command>, Option<Frame>) {
        let found = table::find(args.name());
        self.server.access.translate(found, args).unwrap_or((found, None))
    }

    fn admit_read(&self, flags: Flags) -> Result<()> {
        self.server.replication.admit_read(flags, &self.server.config)
    }

    fn admit(&mut self, flags: Flags) -> Result<()> {
        self.server.objections().check_write(flags)
    }

    fn permit(&mut self, command: &'static Command, args: Args) -> Result<()> {
        self.server.permits().check(self.slot, command, args, Origin::Script)
    }

    fn would_permit(&self, command: &Command, args: Args) -> bool {
        let rights = self.server.sessions[self.slot].profile.rights.as_ref();
        // The keys of a call with too few arguments cannot be told.
        rights.is_none_or(|rights| {
            !rights.is_limited() || (command.takes(args.len()) && rights.check(command, args).is_ok())
        })
    }

    fn set_debug_mode(&mut self, mode: Option<DebugMode>) -> Result<()> {
        if self.is_nested {
            return Err(Error::fixed("ERR SCRIPT DEBUG must be called outside a pipeline"));
        }
        self.server.sessions[self.slot].profile.debug_mode = mode;
        Ok(())
    }

    fn converse(&mut self, said: &[u8], heard: &mut Vec<u8>) -> io::Result<()> {
        let mut client = self.server.net.direct(self.slot);
        if said.is_empty() { client.listen(heard) } else { client.say(said) }
    }

    fn call(&mut self, command: &'static Command, args: Args, reply: &mut Reply) {
        self.server.in_script = true;
        self.server.perform(self.slot, command, args, reply);
        self.server.in_script = false;
    }

    fn pulse(&mut self, running_for: Duration, kind: &'static str) -> bool {
        let server = &mut *self.server;
        let overdue = server.config.busy_after.0.is_some_and(|limit| running_for > limit);
        if overdue
            && !server.stopping
            && self.attended.is_none_or(|attended| attended.elapsed() > ATTEND_EVERY)
        {
            if self.attended.is_none() {
                let millis = running_for.as_millis();
                log::warn!(
                    "A script is still running after {millis} ms. It can be stopped with {kind} KILL."
                );
            }
            server.access.set_busy(Some(Busy::Script(kind)));
            // The commands that may run meanwhile touch no key, but they do set these.
            let Store { selected, seen, now, track_usage, .. } = server.store;
            (server.attend)(server);
            server.store.selected = selected;
            server.store.seen = seen;
            server.store.now = now;
            server.store.track_usage = track_usage;
            self.attended = Some(Instant::now());
        }
        !server.stopping
    }
}
