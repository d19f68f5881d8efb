//! Steps 3 and 4 of a command's [path](super::path): it is run, and its reply is put at the gate.
//!
//! A client's commands come through [`Server::call`]. Those inside a transaction, a script or the primary's
//! stream come through [`Server::perform`], and are gated as one with what they are inside.

use std::time::{Duration, Instant};

use super::clock::STALE_NANOS;
use super::handler::{self, Call};
use super::monitoring::{Given, feed_monitors, note_slow};
use super::state::Server;
use crate::access::Busy;
use crate::command::{self, Command, Flags, Handler, Outcome, Position, Result, Store, table};
use crate::net::Held;
use crate::resp::{Args, Frame, Reply, Written};
use crate::script::Host;
use crate::slot::Slot;

const KEPT_REPLY_CAPACITY: usize = 64 << 10;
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
            let outcome =
                command::execute(&mut self.store, &mut connection.reply(), (command, handler), args, true);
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

        let session = &mut self.sessions[slot];
        let seen = self.store.seen;
        session.profile.db = self.store.selected;
        session.profile.seen = session.profile.seen.max(seen);
        let waits = matches!(outcome, Outcome::Blocked(_)) || session.wait().is_some();
        if !waits || self.net[slot].output().end() > start {
            let kind = if changes != self.store.changes || command.is(Flags::WRITE) {
                Held::Write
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
        let outcome = self.perform(slot, command, args, &mut Reply::new(&mut out, self.net[slot].protocol()));
        let connection = &mut self.net[slot];
        let start = connection.output().end();
        connection.reply().raw(&out);
        connection.set_subscribed(self.sessions[slot].subscriptions().any());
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
            command::execute(&mut self.store, reply, (command, handler), args, false)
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
        let mut host = ScriptHost { server, slot, attended: None };
        let outcome = scripts.execute(command, &mut host, args, reply);
        if host.attended.is_some() && !server.stopping {
            server.access.set_busy(busy);
        }
        server.atomic = atomic;
        outcome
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
