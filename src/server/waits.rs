//! Ending a client's wait, other than by serving it.

use super::durability::Reached;
use super::state::Server;
use crate::command::{Error, Flags, Position};
use crate::net::Role;
use crate::session::Wait;
use crate::slot::Slot;

impl Server {
    /// Ends the client's wait, with no reply, and lets its later commands run.
    pub fn stop_waiting(&mut self, slot: Slot) {
        if self.sessions.stop_waiting(slot, &mut self.store.observed) {
            self.net.make_runnable(slot);
        }
    }

    /// Ends a wait as its timeout would, or with an error. False if the client is in no such wait.
    pub fn interrupt_wait(&mut self, slot: Slot, error: Option<Error>) -> bool {
        let log = self.persistence.log();
        let safe = self.safe();
        let now = self.clock.now.instant;
        match (self.sessions[slot].wait(), error) {
            (None | Some(Wait::Postponed(_)), _) | (Some(Wait::Shutdown), None) => return false,
            (_, Some(error)) => {
                self.metrics.counters().count_errors(error.code(), 1);
                self.net.answer(slot, Position::default(), safe, now, |reply| reply.error(error));
            }
            (Some(&Wait::Keys { command, seen, .. }), None) => {
                self.metrics.counters().count_timeout(command);
                self.net.answer(slot, seen, safe, now, |reply| reply.null_array());
            }
            (Some(&Wait::Durability(wanted)), None) => {
                let reached = Reached::of(wanted, log, &self.replication);
                self.net.answer(slot, Position::default(), safe, now, |reply| reached.write(reply));
            }
        }
        self.stop_waiting(slot);
        true
    }

    /// The primary waits, like any writer, for the disk to catch up. It also waits where others are refused.
    pub fn must_postpone_primary(&self) -> bool {
        self.must_postpone(Flags::WRITE)
            || self.persistence.log().in_doubt_after().is_some()
            || self.access.busy().is_some()
    }

    /// Ends the waits that have timed out, or have what they wait for. Called each turn.
    pub fn review_waits(&mut self) {
        while let Some((_, slot)) =
            self.sessions.next_deadline().filter(|(deadline, _)| *deadline < self.clock.now.wall)
        {
            self.interrupt_wait(slot, None);
        }
        for slot in self.sessions.polled().to_vec() {
            let log = self.persistence.log();
            match self.sessions[slot].wait() {
                Some(Wait::Postponed(_))
                    if self.net[slot].role() == Role::Primary && self.must_postpone_primary() => {}
                Some(&Wait::Postponed(flags)) if !self.must_postpone(flags) => self.stop_waiting(slot),
                Some(&Wait::Durability(wanted)) => {
                    let outcome = Reached::of(wanted, log, &self.replication).satisfies(wanted, log);
                    if outcome != Ok(false) {
                        self.interrupt_wait(slot, outcome.err());
                    }
                }
                _ => {}
            }
        }
    }
}
