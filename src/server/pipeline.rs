//! Turns a client's bytes into commands, a few at a time, so that their keys can be fetched ahead.

use super::path::{Next, Pass};
use super::state::{Commands, Server};
use crate::command::{Error, LOOKAHEAD, table};
use crate::net::{Activity, Consumed, Ending, Role};
use crate::resp::{Frame, ProtocolError, parse_inline};
use crate::session::{Session, Wait};
use crate::slot::Slot;

/// One client's share of a turn, so that a long pipeline does not starve the others.
const TURN_COMMANDS: usize = 1024;

/// Where the commands that were taken end, or `None` if none is whole.
type Step = Result<Option<(usize, Next)>, ProtocolError>;

fn activity(session: &Session) -> Activity {
    match session.wait() {
        None => Activity::Free,
        Some(Wait::Postponed(_)) => Activity::Postponed,
        Some(_) => Activity::Blocked,
    }
}

impl Server {
    /// Gives a client its share of the turn.
    pub fn serve(&mut self, slot: Slot) {
        if !self.net[slot].can_be_served() {
            return;
        }
        if let Some(requests) = self.net.receive(slot, activity(&self.sessions[slot]), self.clock.now.instant)
        {
            let consumed = self.run_requests(slot, requests.bytes());
            self.net.take_back(slot, requests, consumed);
        }
        // A stop may have cut this client's transaction short, and taken its effects back.
        if !self.stopping {
            self.net.send_if_bulky(slot, self.safe(), self.clock.now.instant);
        }
        let session = &self.sessions[slot];
        match self.net.after_serving(slot, activity(session), session.queued_bytes(), self.access.is_paused())
        {
            None => {}
            Some(Ending::HungUp) => {
                self.stop_waiting(slot);
                self.net.finish(slot);
            }
            Some(Ending::PastQueryLimit) => {
                self.refuse(slot, &Error::fixed("ERR the request is larger than client-query-buffer-limit"));
            }
            Some(Ending::OutOfMemory) => {
                self.refuse(slot, &Error::fixed("OOM there is no memory for a request of this size"));
            }
        }
    }

    /// Runs whole commands from the start of `input`.
    fn run_requests(&mut self, slot: Slot, input: &[u8]) -> Consumed {
        let mut commands = self.scratch.commands.take().unwrap_or_default();
        let mut pass = None;
        let mut used = 0;
        let mut ran = 0;
        let has_more = loop {
            if used == input.len() || ran >= TURN_COMMANDS {
                break used < input.len();
            }
            self.clock.read(&mut self.store);
            let is_inline = input[used] != b'*';
            ran += if is_inline { 1 } else { LOOKAHEAD };
            let step = if is_inline {
                self.run_inline(slot, input, used, &mut pass)
            } else {
                self.run_frames(slot, input, used, &mut commands, &mut pass)
            };
            match step {
                Ok(Some((end, next))) => {
                    used = end;
                    if next != Next::Go {
                        break used < input.len();
                    }
                }
                Ok(None) => break false,
                Err(error) => {
                    log::debug!("Protocol error from client {}: {error}", self.net[slot].id());
                    self.refuse(slot, &Error::new(format!("ERR Protocol error: {error}")));
                    used = input.len();
                }
            }
        };
        self.scratch.commands = Some(commands);
        Consumed { bytes: used, has_more }
    }

    #[inline(never)]
    fn run_inline(&mut self, slot: Slot, input: &[u8], start: usize, pass: &mut Option<Pass>) -> Step {
        let Some((len, frame)) = parse_inline(&input[start..])? else { return Ok(None) };
        let Some(args) = frame.as_ref().map(Frame::args) else { return Ok(Some((start + len, Next::Go))) };
        let found = table::find(args.name());
        self.clock.lap();
        let next = match self.net[slot].role() {
            Role::Primary => self.take_from_primary(slot, found, args),
            Role::Ordinary | Role::Replica => self.take(slot, found, args, pass),
        };
        Ok(Some((if next == Next::Retry { start } else { start + len }, next)))
    }

    #[inline]
    fn run_frames(
        &mut self,
        slot: Slot,
        input: &[u8],
        start: usize,
        commands: &mut Commands,
        pass: &mut Option<Pass>,
    ) -> Step {
        let Commands { batch, found, prefetcher } = commands;
        let Some(end) = self.net.parse(slot, input, start, batch, LOOKAHEAD)? else { return Ok(None) };
        // A lone command has no other to overlap its misses with.
        let is_lone = batch.len() == 1 && end == input.len();
        found.clear();
        for index in 0..batch.len() {
            let args = batch.args(index, input);
            let command = table::find(args.name());
            if let Some(command) = command.filter(|_| !is_lone) {
                prefetcher.note(command, args);
            }
            found.push(command);
        }
        prefetcher.fetch(&self.store.keyspace[self.sessions[slot].profile.db]);

        // Otherwise the lap starts when the pass is issued.
        if pass.is_some() {
            self.clock.lap();
        }
        let role = self.net[slot].role();
        for (index, &found) in found.iter().enumerate() {
            let args = batch.args(index, input);
            let next = match role {
                Role::Primary => self.take_from_primary(slot, found, args),
                Role::Ordinary | Role::Replica => self.take(slot, found, args, pass),
            };
            match next {
                Next::Go => {}
                Next::Stop => return Ok(Some((batch.range(index).end, next))),
                Next::Retry => return Ok(Some((batch.range(index).start, next))),
            }
        }
        Ok(Some((end, Next::Go)))
    }

    /// Closes a connection whose requests cannot be read on.
    fn refuse(&mut self, slot: Slot, error: &Error) {
        if self.net[slot].role() == Role::Primary {
            self.replication.halt(error, self.clock.now.instant);
            return self.carry_out_events();
        }
        self.metrics.counters().count_errors(error.code(), 1);
        self.stop_waiting(slot);
        self.net.refuse(slot, error);
    }
}
