//! One server's part in replication: its stream, the two state machines, and the changes of role.

use std::time::Instant;

use super::event::Event;
use super::feed::Contact;
use super::primary::Primary;
use super::replica::{Link, State, Unit};
use super::stream::Stream;
use crate::command::{Command, Error, Flags, Position, Result};
use crate::config::{Config, Endpoint};
use crate::history::{Mark, Offset, Timeline};
use crate::keyspace::DbIndex;
use crate::resp::Args;
use crate::slot::Slot;

pub struct Replication {
    pub(super) stream: Stream,
    pub(super) primary: Primary,
    /// `None` on a primary.
    pub(super) link: Option<Link>,
}

/// Either role.
impl Replication {
    pub fn new(now: Instant) -> Self {
        Self { stream: Stream::new(), primary: Primary::new(now), link: None }
    }

    #[inline]
    pub fn is_replica(&self) -> bool {
        self.link.is_some()
    }

    #[inline]
    pub fn stream(&self) -> &Stream {
        &self.stream
    }

    pub fn stream_mut(&mut self) -> &mut Stream {
        &mut self.stream
    }

    /// They must be carried out before any connection is removed.
    pub fn take_events(&mut self) -> Vec<Event> {
        let mut events = std::mem::take(&mut self.primary.events);
        if let Some(link) = &mut self.link {
            events.append(&mut link.events);
        }
        events
    }

    /// Follows `primary`, or with `None` becomes one. Our own effects, all flushed, leave `db` selected.
    pub fn follow(&mut self, primary: Option<Endpoint>, db: DbIndex, now: Instant) {
        let old = self.link.take();
        if let Some(slot) = old.as_ref().and_then(Link::slot) {
            self.primary.events.push(Event::Close(slot));
        }
        self.stream.is_anothers = primary.is_some();
        match (primary, old) {
            (None, None) => return,
            (None, Some(_)) => {
                self.stream.branch(Timeline::random().to_string());
                log::info!("This server is now a primary.");
            }
            (Some(primary), old) => {
                log::info!("This server is now a replica of {primary}.");
                self.stream.extra.clear();
                self.link = Some(Link::new(primary, old.map_or(db, |link| link.db), now));
            }
        }
        // They come back, and so learn the new history's id.
        self.primary.drop_replicas();
    }

    /// Called about ten times a second. `is_held_up` is whether the primary's stream is waiting for us.
    pub fn tick(
        &mut self,
        contact: impl Fn(Slot) -> Contact,
        is_held_up: bool,
        is_paused: bool,
        config: &Config,
        now: Instant,
    ) {
        if let Some(link) = &mut self.link {
            let silent_since = link.slot().filter(|_| !is_held_up).map(|slot| contact(slot).heard);
            link.tick(&self.stream, silent_since, config, now);
        }
        self.primary.tick(&mut self.stream, is_paused, contact, config, now);
    }

    /// The connection is going.
    pub fn disconnect(&mut self, slot: Slot, now: Instant) {
        if let Some(replica) = self.primary.replicas.remove(&slot) {
            log::info!("The connection with the replica {} is lost.", replica.endpoint);
        } else if self.primary_slot() == Some(slot) {
            self.link_failed("the connection was closed", now);
        }
    }

    /// An error if a client may not write.
    #[inline]
    pub fn admit_write(&self, config: &Config, now: Instant) -> Result<()> {
        let wanted = if self.is_replica() { 0 } else { config.min_replicas.0 as usize };
        if self.is_replica() && config.replica_read_only {
            Err(Error::fixed("READONLY You can't write against a read only replica."))
        } else if wanted > 0 && self.primary.good_replicas(config, now).is_some_and(|good| good < wanted) {
            Err(Error::fixed("NOREPLICAS Not enough good replicas to write."))
        } else {
            Ok(())
        }
    }

    /// An error if the data is too stale for a command with these flags.
    #[inline]
    pub fn admit_read(&self, flags: Flags, config: &Config) -> Result<()> {
        if self.is_cut_off() && !config.serve_stale && !flags.contains(Flags::STALE) {
            return Err(Error::fixed(
                "MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.",
            ));
        }
        Ok(())
    }
}

/// Towards replicas.
impl Replication {
    pub fn primary(&self) -> &Primary {
        &self.primary
    }

    pub fn primary_mut(&mut self) -> &mut Primary {
        &mut self.primary
    }

    /// For PSYNC, `wanted` is an id and the number of the first byte that the replica lacks. SYNC has none.
    pub fn attach(
        &mut self,
        slot: Slot,
        host: String,
        wanted: Option<(&[u8], i64)>,
        now: Instant,
    ) -> Result<()> {
        if self.is_cut_off() {
            return Err(Error::fixed("NOMASTERLINK Can't SYNC while not connected with my master"));
        }
        self.primary.attach(slot, host, wanted, &self.stream, now);
        Ok(())
    }

    /// The fields for a snapshot that is about to be forked, with the effects up to `latest`. The waiting
    /// replicas' stream starts here.
    pub fn begin_full_sync(&mut self, latest: Position) -> Vec<(&'static str, String)> {
        let offset = self.stream.keep();
        self.primary.begin_full_sync(&self.stream.id, offset, latest);
        // A replica passes its primary's stream on as it is, so cannot add a SELECT to it.
        vec![
            ("repl-stream-db", self.stream_db().unwrap_or_default().number().to_string()),
            ("repl-id", self.stream.id.clone()),
            ("repl-offset", offset.0.to_string()),
        ]
    }

    /// Called each turn. Returns the replicas to [`feed`](Self::feed), each with how much is kept for it.
    pub fn prepare_feeding(&mut self, latest: Position, safe: Position, config: &Config) -> Vec<(Slot, u64)> {
        self.primary.prepare(&mut self.stream, latest, safe, config)
    }

    /// Adds a replica's next portion to `out`. Returns whether more could follow at once.
    pub fn feed(&mut self, slot: Slot, safe: Position, now: Instant, out: &mut Vec<u8>) -> bool {
        self.primary.feed(slot, &mut self.stream, safe, now, out)
    }
}

/// Towards a primary. On a server that has none, these do nothing.
impl Replication {
    /// The primary's connection, while the link is up.
    #[inline]
    pub fn primary_slot(&self) -> Option<Slot> {
        self.link.as_ref()?.slot()
    }

    #[inline]
    fn is_cut_off(&self) -> bool {
        self.is_replica() && self.primary_slot().is_none()
    }

    pub fn is_halted(&self) -> bool {
        self.link.as_ref().is_some_and(Link::is_halted)
    }

    /// The database that the primary's stream has selected.
    pub fn stream_db(&self) -> Option<DbIndex> {
        self.link.as_ref().map(|link| link.db)
    }

    fn set_state(&mut self, state: State) {
        if let Some(link) = &mut self.link {
            link.state = state;
        }
    }

    pub fn link_failed(&mut self, reason: impl ToString, now: Instant) {
        if let Some(link) = &mut self.link {
            link.fail(reason.to_string(), now);
        }
    }

    pub fn note_receiving(&mut self) {
        self.set_state(State::Receiving);
    }

    pub fn note_loading(&mut self) {
        self.set_state(State::Loading);
    }

    /// The data is now the primary's snapshot. `changes` is the store's count.
    pub fn note_loaded(&mut self, id: String, offset: Offset, mark: Mark, db: DbIndex, changes: u64) {
        self.stream.start_at(mark, changes);
        self.stream.restart(id, offset);
        self.primary.drop_replicas();
        if let Some(link) = &mut self.link {
            link.db = db;
        }
    }

    /// The primary goes on from where we were, perhaps under a new id.
    pub fn note_resumed(&mut self, id: Option<String>) {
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

    /// A unit of `bytes` has been run. It leaves `db` selected, and the store's count at `changes`.
    pub fn note_applied(&mut self, bytes: usize, db: DbIndex, changes: u64) {
        self.stream.note_applied(bytes, changes);
        if let Some(link) = &mut self.link {
            link.db = db;
        }
    }

    /// Adds each command of that unit to our own history, after the effects up to `latest`.
    pub fn pass_on(&mut self, args: Args, latest: Position) {
        if let Some(link) = &mut self.link {
            link.pass_on(args, &mut self.stream, latest);
        }
    }

    /// Called each turn, with what the log calls safe, and synced if it is sound.
    pub fn acknowledge(&mut self, safe: Position, synced: Option<Position>, now: Instant) {
        if let Some(link) = &mut self.link {
            link.acknowledge(&mut self.stream, safe, synced, now);
        }
    }

    /// A command cannot be applied, and going on would leave the two with different data.
    pub fn halt(&mut self, reason: impl ToString, now: Instant) {
        self.link_failed(reason, now);
        log::error!(
            "Replication has stopped, and this server's data will fall behind. REPLICAOF starts a full sync."
        );
        self.set_state(State::Halted);
        // Part of a transaction may have run.
        self.stream.forget();
        self.primary.drop_replicas();
    }
}
