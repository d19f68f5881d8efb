//! One server's part in replication: its stream, the two state machines, and the changes of role.

use std::time::Instant;

use super::bookmark::Bookmark;
use super::event::Event;
use super::failover::Progress;
use super::feed::Contact;
use super::primary::Primary;
use super::quorum::{Quorum, must_be_synced};
use super::replica::Link;
use super::stream::Stream;
use crate::command::{EffectBatch, Effects, Error, Flags, Position, Result, Store};
use crate::config::{Config, Endpoint};
use crate::history::{Mark, Offset};
use crate::keyspace::DbIndex;
use crate::slot::Slot;

pub struct Replication {
    pub(super) stream: Stream,
    pub(super) primary: Primary,
    pub(super) quorum: Quorum,
    pub(super) failover: Progress,
    /// `None` on a primary.
    pub(super) link: Option<Link>,
}

impl Replication {
    pub fn new(now: Instant) -> Self {
        Self {
            stream: Stream::new(),
            primary: Primary::new(now),
            quorum: Quorum::new(),
            failover: Progress::Idle,
            link: None,
        }
    }

    /// Goes on from files whose data is at `mark`, with `db` selected, and from what the last stop `left`.
    pub fn start_from(
        &mut self,
        (mark, db): (Mark, DbIndex),
        left: Option<&[u8]>,
        store: &mut Store,
        config: &Config,
        now: Instant,
    ) {
        let left = left.and_then(|bytes| Bookmark::decode(bytes, &mark));
        let is_confirmed = left.as_ref().is_some_and(|left| left.is_confirmed) || mark.timeline().is_none();
        self.stream.start_from(mark, db, left, store.changes);
        if !is_confirmed {
            self.doubt_the_data(None, &mut store.effects, config, now);
        }
    }

    /// What a stop leaves for [`start_from`](Self::start_from), if anything.
    pub fn bookmark(&self) -> Option<Vec<u8>> {
        let is_confirmed = !self.is_replica() && !self.quorum.is_waiting();
        Some(self.stream.bookmark(is_confirmed)?.encode(self.stream.mark()))
    }

    /// A new primary cannot tell which of its last writes were ever confirmed, so shows none until they are.
    fn doubt_the_data(
        &mut self,
        source: Option<Endpoint>,
        effects: &mut Effects,
        config: &Config,
        now: Instant,
    ) {
        if config.replicas_to_ack.0 > 0 && !self.is_replica() {
            let end = self.stream.keep().min(Offset(self.stream.mark().position()));
            self.quorum.add(effects.latest(), [Offset::default(), end], source, now);
            effects.doubt_everything();
        }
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

    /// Takes one turn's effects, which bring the store's count to `changes`.
    pub fn append(&mut self, batch: EffectBatch, changes: u64, config: &Config, now: Instant) {
        if config.replicas_to_ack.0 == 0 || self.is_replica() {
            return self.stream.append(batch, changes);
        }
        let start = self.stream.keep();
        self.stream.append(batch, changes);
        self.quorum.add(batch.position, [start, self.stream.offset()], None, now);
        self.stream.ask_now(batch.position, must_be_synced(config));
    }

    /// They must be carried out before any connection is removed.
    pub fn take_events(&mut self) -> Vec<Event> {
        let mut events = std::mem::take(&mut self.primary.events);
        if let Some(link) = &mut self.link {
            events.append(&mut link.events);
        }
        events
    }

    /// Follows `primary`, or with `None` becomes one. The `effects` must be flushed. If some were still waiting
    /// for replicas, returns the position after which none may be acknowledged.
    pub fn follow(
        &mut self,
        primary: Option<Endpoint>,
        effects: &mut Effects,
        config: &Config,
        now: Instant,
    ) -> Option<Position> {
        let old = self.link.take();
        if let Some(slot) = old.as_ref().and_then(Link::slot) {
            self.primary.events.push(Event::Close(slot));
        }
        let mut disowned = None;
        match (primary, old) {
            (None, None) => return None,
            (None, Some(old)) => {
                let source = (old.has_streamed() && self.stream.is_copying()).then_some(old.primary);
                self.stream.become_primary();
                effects.forget_selection();
                self.doubt_the_data(source, effects, config, now);
                log::info!("This server is now a primary.");
            }
            (Some(primary), _) => {
                log::info!("This server is now a replica of {primary}.");
                disowned = self.quorum.is_waiting().then(|| self.quorum.limit());
                self.quorum = Quorum::new();
                self.stream.become_replica();
                self.link = Some(Link::new(primary, now));
            }
        }
        // They come back, and so learn the new history's id.
        self.primary.drop_replicas();
        disowned
    }

    /// Called about ten times a second. `is_held_up` is whether the primary's stream is waiting for us. The log
    /// may never have the effects that are `in_doubt_after`.
    pub fn tick(
        &mut self,
        contact: impl Fn(Slot) -> Contact,
        is_held_up: bool,
        in_doubt_after: Option<Position>,
        config: &Config,
        now: Instant,
    ) {
        if let Some(link) = &mut self.link {
            let silent_since = link.slot().filter(|_| !is_held_up).map(|slot| contact(slot).heard);
            link.dial_if_due(&self.stream, matches!(self.failover, Progress::HandingOver), config, now);
            link.check_silence(silent_since, config, now);
        }
        self.primary.ping_if_due(&mut self.stream, config, now);
        self.primary.tick(contact, in_doubt_after, config, now);
    }

    /// The connection is going.
    pub fn disconnect(&mut self, slot: Slot, now: Instant) {
        if let Some(replica) = self.primary.replicas.remove(&slot) {
            log::info!("The connection with the replica {} is lost.", replica.endpoint);
        } else if let Some(link) = self.link.as_mut().filter(|link| link.slot() == Some(slot)) {
            link.fail("the connection was closed".into(), now);
        }
    }

    /// The primary's connection, while the link is up.
    #[inline]
    pub fn primary_slot(&self) -> Option<Slot> {
        self.link.as_ref()?.slot()
    }

    #[inline]
    pub(super) fn is_cut_off(&self) -> bool {
        self.is_replica() && self.primary_slot().is_none()
    }

    /// An error if a client may not write.
    #[inline]
    pub fn admit_write(&self, config: &Config, now: Instant) -> Result<()> {
        let wanted = if self.is_replica() { 0 } else { config.min_replicas.0 as usize };
        if self.is_replica() && config.replica_read_only {
            Err(Error::fixed("READONLY You can't write against a read only replica."))
        } else if self.quorum.is_short()
            || (wanted > 0 && self.primary.good_replicas(config, now).is_some_and(|good| good < wanted))
        {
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
