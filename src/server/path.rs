//! The one path of a client's command.
//!
//! 1. **Parse.** The [`pipeline`](super::pipeline) has its frame. Its name and arity give its declaration.
//! 2. **Admit.** It is refused, postponed, queued in a transaction, or let through.
//! 3. **Run.** Its effects become one group. See [`run`](super::run).
//! 4. **Gate.** Its reply is held until what it saw is safe.
//!
//! Then whatever [follows](super::follow_up) from it is seen to.

use std::rc::Rc;

use super::memory;
use super::permits::Origin;
use super::state::Server;
use crate::access::{Caller, Clearance, Rights};
use crate::command::{Command, Error, Flags, Handler, Outcome, Position, parse, table};
use crate::net::{Life, Role};
use crate::resp::{Args, Frame, Protocol};
use crate::session::Wait;
use crate::slot::Slot;

/// What to do after a command.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Next {
    Go,
    /// The command was taken, and the client's later ones must wait.
    Stop,
    /// The command was not taken, and is to be offered again.
    Retry,
}

/// What one client may do, for as long as nothing runs but its own data commands. None of those can change
/// it, except by using memory. This is what makes admission cheap.
pub struct Pass {
    clearance: Clearance,
    /// Its user's, if they are limited.
    rights: Option<Rc<Rights>>,
    memory_ceiling: Option<usize>,
}

impl Server {
    /// `found` is what the command's name means in the table. `pass` is kept from the client's last command.
    #[inline(always)]
    pub fn take(
        &mut self,
        slot: Slot,
        found: Option<&'static Command>,
        args: Args,
        pass: &mut Option<Pass>,
    ) -> Next {
        let renamed;
        let (found, args) = match self.access.translate(found, args) {
            None => (found, args),
            Some((meant, frame)) => {
                renamed = frame;
                (meant, renamed.as_ref().map_or(args, Frame::args))
            }
        };
        let command = match table::complete(found, args) {
            Ok(command) => command,
            Err(error) => return self.reject(slot, found, args, error, pass),
        };

        let session = &mut self.sessions[slot];
        session.profile.last_command = Some(command);
        session.profile.commands += 1;
        let queues = session.transaction().is_some() && !command.is(Flags::UNQUEUED);
        let flags = match session.transaction() {
            Some(transaction) if command.is(Flags::COMMITS) => transaction.flags_with(command.flags),
            _ => command.flags,
        };
        let valid = match pass {
            Some(valid) if !memory::is_past(valid.memory_ceiling) => valid,
            _ => pass.insert(self.issue_pass(slot)),
        };
        let is_doubtful =
            |rights: &Rc<Rights>| rights.check(command, args).is_err() || command.is(Flags::TAKES_PATTERNS);
        if valid.rights.as_ref().is_some_and(is_doubtful)
            && let Err(error) =
                self.permits().check(slot, command, args, if queues { Origin::Queue } else { Origin::Client })
        {
            return self.reject(slot, Some(command), args, error, pass);
        } else if let Err(error) = valid.clearance.check(command, flags) {
            return self.reject(slot, Some(command), args, error, pass);
        } else if self.must_postpone(flags) && self.postpone(slot, (!queues).then_some(command), flags, args)
        {
            return Next::Retry;
        }

        if queues {
            if let Some(transaction) = self.sessions[slot].transaction_mut() {
                transaction.push(command, args);
            }
            let safe = self.safe();
            self.net.answer(slot, Position::default(), safe, self.clock.now.instant, |reply| {
                reply.raw(b"+QUEUED\r\n")
            });
        } else if let Outcome::Blocked(block) = self.call(slot, command, args) {
            self.sessions.block(slot, command, args, *block, &mut self.store);
        }

        let has_consequences = self.has_consequences();
        if has_consequences && !self.atomic && !self.stopping {
            self.follow_up();
        }
        if has_consequences || !(queues || matches!(command.handler, Handler::Data(_))) {
            *pass = None;
        }
        let goes_on =
            self.net[slot].life() == Life::Open && self.sessions[slot].wait().is_none() && !self.stopping;
        if goes_on { Next::Go } else { Next::Stop }
    }

    #[inline(never)]
    fn issue_pass(&mut self, slot: Slot) -> Pass {
        let memory_ceiling = self.make_room();
        self.net.review_reply_limit(slot);
        let connection = &self.net[slot];
        let session = &self.sessions[slot];
        let profile = &session.profile;
        let caller = Caller {
            is_authenticated: connection.is_authenticated(),
            in_transaction: session.transaction().is_some(),
            only_listens: session.subscriptions().any() && connection.protocol() == Protocol::Resp2,
            redirection: self.config.primary.as_ref().filter(|_| profile.takes_redirects).map(|primary| {
                let flags =
                    if profile.reads_from_replica { Flags::WRITE } else { Flags::WRITE | Flags::READONLY };
                (flags, primary.to_string())
            }),
        };
        let clearance = self.access.clear(caller, self.objections());
        let rights = profile
            .rights
            .as_ref()
            .filter(|rights| rights.is_limited() && !clearance.is_for_stranger())
            .cloned();
        // Whatever ran since the last pass is not the next command's time.
        self.clock.lap();
        Pass { clearance, rights, memory_ceiling }
    }

    /// Makes the client wait, unless it is exempt. `running` is the command, if it would run and not be queued.
    #[cold]
    fn postpone(&mut self, slot: Slot, running: Option<&Command>, flags: Flags, args: Args) -> bool {
        if self.net[slot].role() == Role::Replica {
            return false;
        }
        let libraries = &self.store.keyspace.libraries;
        let only_reads =
            running.is_some_and(|command| self.scripts.declares_no_writes(command, libraries, args));
        let flags = if only_reads { flags - Flags::MAY_REPLICATE } else { flags };
        let must_wait = self.must_postpone(flags);
        if must_wait {
            self.sessions.start_waiting(slot, Wait::Postponed(flags), &mut self.store.observed);
        }
        must_wait
    }

    #[cold]
    fn reject(
        &mut self,
        slot: Slot,
        command: Option<&'static Command>,
        args: Args,
        mut error: Error,
        pass: &mut Option<Pass>,
    ) -> Next {
        // A web page can make a browser send a request here, with commands in its body.
        if parse::is(args.name(), "post") || parse::is(args.name(), "host:") {
            log::debug!("Closing client {}: it is speaking HTTP.", self.net[slot].id());
            self.net.kill(slot);
            return Next::Stop;
        }
        if command.is_some_and(|command| command.is(Flags::COMMITS)) {
            self.sessions.end_transaction(slot, &mut self.store.observed);
            *pass = None;
            let text = error.to_string();
            let reason = text.strip_prefix("ERR ").unwrap_or(&text);
            error = Error::new(format!("EXECABORT Transaction discarded because of: {reason}"));
        }
        if let Some(command) = command {
            self.metrics.counters().count_rejection(command);
        }
        if let Some(transaction) = self.sessions[slot].transaction_mut() {
            transaction.fail();
        }
        self.metrics.counters().count_errors(error.code(), 1);
        let safe = self.safe();
        self.net.answer(slot, Position::default(), safe, self.clock.now.instant, |reply| reply.error(&error));
        Next::Go
    }
}
