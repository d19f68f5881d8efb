//! A server's side towards its primary. On a server that has none, these do nothing.

use std::io::{self, ErrorKind};
use std::time::Instant;

use super::failover::Progress;
use super::node::Replication;
use super::replica::{Link, State, Unit};
use crate::command::{Command, Position};
use crate::history::{Mark, Offset};
use crate::keyspace::DbIndex;
use crate::resp::Args;
use crate::slot::Slot;

impl Replication {
    pub fn is_halted(&self) -> bool {
        self.link.as_ref().is_some_and(Link::is_halted)
    }

    fn set_state(&mut self, state: State) {
        if let Some(link) = &mut self.link {
            link.state = state;
        }
    }

    pub fn link_failed(&mut self, error: &io::Error, now: Instant) {
        if let Some(link) = &mut self.link {
            link.fail(error.to_string(), now);
        }
        if matches!(self.failover, Progress::HandingOver) && error.kind() == ErrorKind::Unsupported {
            self.abort_failover(error);
        }
    }

    /// The primary has taken us on, which also ends a failover.
    fn note_accepted(&mut self) {
        self.failover = Progress::Idle;
    }

    pub fn note_receiving(&mut self) {
        self.note_accepted();
        self.set_state(State::Receiving);
    }

    pub fn note_loading(&mut self) {
        self.note_accepted();
        self.set_state(State::Loading);
    }

    /// The data is now the primary's snapshot. `changes` is the store's count.
    pub fn note_loaded(&mut self, id: String, offset: Offset, mark: Mark, db: DbIndex, changes: u64) {
        self.stream.restart((id, offset), mark, db, changes);
        self.primary.drop_replicas();
    }

    /// The old data is gone, and the snapshot could not be loaded after all.
    pub fn note_emptied(&mut self, changes: u64) {
        self.stream.start_from(Mark::default(), DbIndex::default(), None, changes);
    }

    /// The primary goes on from where we were, or from `back_to`, and perhaps under a new id.
    pub fn note_resumed(&mut self, id: Option<String>, back_to: Option<Offset>) {
        self.note_accepted();
        if let Some(offset) = back_to {
            self.stream.rewind(offset);
            self.primary.drop_replicas();
        }
        if let Some(id) = id.filter(|id| *id != self.stream.id) {
            self.stream.branch(id);
            self.primary.drop_replicas();
        }
    }

    /// The primary's stream now comes on `slot`. The data has the effects up to `latest`.
    pub fn start_streaming(&mut self, slot: Slot, latest: Position, now: Instant) {
        if let Some(link) = &mut self.link {
            link.start_streaming(slot, self.stream.offset(), latest, now);
        }
    }

    /// Takes the stream's next command. The caller runs the unit, and then reports it.
    pub fn take(&mut self, command: &'static Command, args: Args, latest: Position) -> Unit {
        self.link.as_mut().map_or(Unit::Nothing, |link| link.take(command, args, &mut self.stream, latest))
    }

    /// Adds each command of a unit that has been run to our own history, after the effects up to `latest`.
    pub fn pass_on(&mut self, args: Args, latest: Position) {
        if let Some(link) = &mut self.link {
            link.pass_on(args, &mut self.stream, latest);
        }
    }

    /// Called each turn, with what the log calls safe, and synced if there is one.
    pub fn acknowledge(&mut self, safe: Position, synced: Option<Position>, now: Instant) {
        if let Some(link) = &mut self.link {
            link.acknowledge(&mut self.stream, safe, synced, now);
        }
    }

    /// A command cannot be applied, and going on would leave the two with different data.
    pub fn halt(&mut self, reason: impl ToString, now: Instant) {
        self.link_failed(&io::Error::other(reason.to_string()), now);
        log::error!(
            "Replication has stopped, and this server's data will fall behind. REPLICAOF starts a full sync."
        );
        self.set_state(State::Halted);
        // Part of a transaction may have run.
        self.stream.break_off();
        self.primary.drop_replicas();
    }
}
