//! Runs one command from a client, and everything that follows from it.
//!
//! 1. Look it up and [admit](super::admission) it; queue it if a transaction is open.
//! 2. Run it. Its effects become one group.
//! 3. Hold its reply until what it saw is safe.
//! 4. Publish its messages, tell watchers, and serve the clients that it unblocked.

use std::time::{Duration, Instant};

use super::Server;
use super::blocking::Wait;
use super::client::{Life, Replies, Role, Slot};
use super::output::Held;
use crate::command::{self, Admin, Command, Error, Flags, Handler, Outcome, Position, parse, table};
use crate::keyspace::Now;
use crate::resp::{Args, Frame, Reply};

/// The wall clock is read once for several commands, unless one of them takes this long.
pub const STALE_CLOCK: Duration = Duration::from_micros(200);
const KEPT_REPLY_CAPACITY: usize = 64 << 10;

/// What to do after a command.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Next {
    Go,
    /// The command was taken, and the client's later ones must wait.
    Stop,
    /// The command was not taken, and is to be offered again.
    Retry,
}

impl Server {
    /// `found` is what the command's name means, if anything.
    #[inline]
    pub(super) fn dispatch(&mut self, slot: Slot, found: Option<&'static Command>, args: Args) -> Next {
        if self.clients[slot].role == Role::Primary {
            return self.apply_from_primary(slot, found, args);
        } else if self.renames.is_empty() {
            return self.dispatch_by_own_name(slot, found, args);
        }
        let (found, frame) = self.renames.translate(args);
        self.dispatch_by_own_name(slot, found, frame.as_ref().map_or(args, Frame::args))
    }

    fn dispatch_by_own_name(&mut self, slot: Slot, found: Option<&'static Command>, args: Args) -> Next {
        let command = match table::complete(found, args) {
            Ok(command) => command,
            Err(error) => return self.reject(slot, found, args, error),
        };
        let client = &mut self.clients[slot];
        client.last_command = Some(command);
        let (flags, queues) = match (&client.transaction, command.handler) {
            (Some(queued), Handler::Admin(Admin::Exec)) => (queued.flags_with(command.flags), false),
            (
                _,
                Handler::Admin(Admin::Discard | Admin::Multi | Admin::Watch | Admin::Quit | Admin::Reset),
            ) => (command.flags, false),
            (transaction, _) => (command.flags, transaction.is_some()),
        };
        self.make_room();
        if let Err(error) = self.admit(slot, command, flags) {
            return self.reject(slot, Some(command), args, error);
        } else if self.must_postpone(flags) && self.clients[slot].role != Role::Replica {
            let only_reads = !queues && self.is_read_only_script(command, args);
            let flags = if only_reads { flags - Flags::MAY_REPLICATE } else { flags };
            if self.must_postpone(flags) {
                self.start_waiting(slot, Wait::Postponed(flags));
                return Next::Retry;
            }
        }
        if queues {
            self.enqueue(slot, command, args);
        } else if let Outcome::Blocked(block) = self.call(slot, command, args) {
            self.block_on_keys(slot, command, args, *block);
        }
        self.conclude(slot)
    }

    /// Sees to what follows from a client's command, and says whether its next may run.
    #[inline]
    pub(super) fn conclude(&mut self, slot: Slot) -> Next {
        if self.has_consequences() && !self.atomic && !self.stopping {
            self.follow_up();
        }
        let client = &self.clients[slot];
        if client.life == Life::Open && client.wait.is_none() && !self.stopping {
            Next::Go
        } else {
            Next::Stop
        }
    }

    #[cold]
    fn reject(
        &mut self,
        slot: Slot,
        command: Option<&'static Command>,
        args: Args,
        mut error: Error,
    ) -> Next {
        // A web page can make a browser send a request here, with commands in its body.
        if parse::is(args.name(), "post") || parse::is(args.name(), "host:") {
            log::debug!("Closing client {}: it is speaking HTTP.", self.clients[slot].id);
            self.clients.kill(slot);
            return Next::Stop;
        }
        if command.is_some_and(|command| matches!(command.handler, Handler::Admin(Admin::Exec))) {
            self.end_transaction(slot);
            let text = error.to_string();
            let reason = text.strip_prefix("ERR ").unwrap_or(&text);
            error = Error::new(format!("EXECABORT Transaction discarded because of: {reason}"));
        }
        command.into_iter().for_each(|command| self.stats.commands[command.id].rejected += 1);
        self.clients[slot].transaction.iter_mut().for_each(|transaction| transaction.failed = true);
        self.stats.count_errors(error.code(), 1);
        self.answer(slot, |reply| reply.error(&error));
        Next::Go
    }

    /// Gives a reply that depends on no write.
    pub(super) fn answer<T>(&mut self, slot: Slot, write: impl FnOnce(&mut Reply) -> T) {
        self.answer_after(slot, Position::default(), write);
    }

    pub(super) fn answer_after<T>(
        &mut self,
        slot: Slot,
        seen: Position,
        write: impl FnOnce(&mut Reply) -> T,
    ) {
        let start = self.clients[slot].output.buffer.len();
        write(&mut self.clients[slot].reply());
        self.end_reply(slot, start, seen, Held::Read);
        self.clients.note_output(slot);
    }

    /// Runs a top-level command, and puts its reply at the gate.
    #[inline]
    pub(super) fn call(&mut self, slot: Slot, command: &'static Command, args: Args) -> Outcome {
        (self.store.selected, self.store.seen) = (self.clients[slot].db, Position::default());
        if !self.monitoring.monitors.is_empty()
            && matches!(command.handler, Handler::Data(_))
            && self.clients[slot].wait.is_none()
        {
            self.feed_monitors(slot, command, args);
        }
        let client = &mut self.clients[slot];
        let (mut start, changes) = (client.output.buffer.len(), self.store.changes);
        self.store.track_usage =
            !self.background.has_child() && (!client.no_touch || command.name == "touch");
        let outcome = if let Handler::Data(handler) = command.handler {
            let outcome =
                command::execute(&mut self.store, &mut client.reply(), (command, handler), args, true);
            // One reading of the clock ends this command's time and starts the next one's.
            let ended = Instant::now();
            let duration = ended - std::mem::replace(&mut self.now.instant, ended);
            self.count(slot, command, args, &outcome, duration);
            if duration > STALE_CLOCK {
                self.set_clock(Now::read());
            }
            outcome
        } else {
            // The handler has the whole server, so the reply cannot borrow from the client meanwhile.
            let (mut out, protocol) = (std::mem::take(&mut self.scratch.reply), client.protocol);
            let outcome = self.perform(slot, command, args, &mut Reply::new(&mut out, protocol));
            start = self.clients[slot].output.buffer.len();
            self.clients[slot].output.buffer.append(&mut out);
            out.shrink_to(KEPT_REPLY_CAPACITY);
            self.scratch.reply = out;
            self.set_clock(Now::read());
            outcome
        };
        // Otherwise this is a client being attended to in the middle of another's script.
        if !self.atomic {
            self.store.effects.end_group();
        }
        let (client, seen) = (&mut self.clients[slot], self.store.seen);
        (client.db, client.seen) = (self.store.selected, client.seen.max(seen));
        if client.wait.is_none() && !matches!(outcome, Outcome::Blocked(_))
            || client.output.buffer.len() > start
        {
            self.end_reply(slot, start, seen, Held::reply_to(command, changes != self.store.changes));
        }
        outcome
    }

    /// Runs a command with its reply going to `reply`: an admin command, or any inside another.
    pub(super) fn perform(
        &mut self,
        slot: Slot,
        command: &'static Command,
        args: Args,
        reply: &mut Reply,
    ) -> Outcome {
        let (start, began) = (reply.mark(), self.stopwatch.nanos());
        // Monitors see a transaction's commands between its MULTI and its EXEC.
        let shown_after = matches!(command.handler, Handler::Admin(Admin::Exec));
        if !self.monitoring.monitors.is_empty() && !shown_after {
            self.feed_monitors(slot, command, args);
        }
        let outcome = match command.handler {
            Handler::Data(handler) => {
                command::execute(&mut self.store, reply, (command, handler), args, false)
            }
            Handler::Admin(admin) => Outcome::of(self.administer(admin, slot, args, reply), start, reply),
            Handler::Script(script) => Outcome::of(self.run_script(script, slot, args, reply), start, reply),
            Handler::Container => unreachable!("a container resolves to a subcommand"),
        };
        if !self.monitoring.monitors.is_empty() && shown_after {
            self.feed_monitors(slot, command, args);
        }
        self.count(
            slot,
            command,
            args,
            &outcome,
            Duration::from_nanos(self.stopwatch.nanos().saturating_sub(began)),
        );
        outcome
    }

    #[inline]
    fn count(&mut self, slot: Slot, command: &Command, args: Args, outcome: &Outcome, duration: Duration) {
        self.stats.count_call(command, outcome, duration.as_nanos() as u64);
        self.note_if_slow(slot, command, args, duration);
    }

    #[inline]
    fn end_reply(&mut self, slot: Slot, start: usize, seen: Position, kind: Held) {
        let client = &mut self.clients[slot];
        let seen = seen.max(client.unheard.take().unwrap_or_default());
        match client.replies {
            Replies::On if seen > self.log.safe() => client.output.hold(start, seen, kind),
            Replies::On => {}
            muted => {
                client.output.buffer.truncate(start);
                client.unheard = Some(seen);
                if let Replies::Skip(left) = muted {
                    client.replies = if left > 1 { Replies::Skip(left - 1) } else { Replies::On };
                }
            }
        }
        self.enforce_output_limit(slot);
    }

    #[inline]
    pub(super) fn has_consequences(&self) -> bool {
        self.store.has_news() || self.pubsub.has_outgoing() || self.replication.reconfigured
    }

    /// Serving one blocked client may unblock another, so this goes on until nothing is left.
    pub(super) fn follow_up(&mut self) {
        while self.has_consequences() {
            if self.replication.reconfigured {
                self.assume_role();
            }
            self.deliver_messages();
            let touches = std::mem::take(&mut self.store.observed.touches);
            touches.iter().for_each(|touch| self.tell_watchers(touch.db, &touch.key, touch.expired));
            touches.iter().for_each(|touch| self.serve_waiters(touch.db, &touch.key));
            if std::mem::take(&mut self.store.flushed_all) {
                self.save_after_flush();
            }
        }
    }
}
