//! Replication, on Redis's own protocol.
//!
//! A history is named by an id, and a place in it by an offset in bytes. A primary's history is its
//! stream of effects. A replica's is its primary's stream, byte for byte, so that its own replicas,
//! and its siblings after a promotion, can go on from the same offsets.
//!
//! | part | job |
//! |---|---|
//! | [`backlog`] | the recent stream, kept once for all replicas |
//! | [`primary`], [`feed`] | taking replicas on, and sending them snapshots and the stream |
//! | [`handshake`], [`replica`], [`apply`] | reaching a primary, taking its snapshot, and running its stream |
//! | [`report`] | INFO and ROLE |

mod apply;
mod backlog;
mod feed;
mod handshake;
mod primary;
mod replica;
mod report;

use std::collections::BTreeMap;
use std::time::Instant;

pub use backlog::Offset;

use super::Server;
use super::blocking::Wait;
use super::client::Slot;
use crate::command::{EffectBatch, Error, Flags, Result, parse};
use crate::config::Endpoint;
use crate::history::{Mark, Recorder, Timeline};
use crate::resp::{Args, Reply, Written};
use backlog::Backlog;
use primary::Replica;
use replica::Link;

const NO_ID: &str = "0000000000000000000000000000000000000000";

pub struct Replication {
    id: String,
    /// The mark of the data. Its writes are on the timeline `id`, at the stream's offsets.
    history: Recorder,
    /// A replica has taken writes that are not its primary's, and is on a timeline of its own.
    has_strayed: bool,
    /// The history that this one branched from, and where.
    earlier: Option<(String, Offset)>,
    /// `None` until there is a replica or a primary: till then nobody counts the stream.
    backlog: Option<Backlog>,
    /// Where the last write in the stream ends. Pings and messages do not move it.
    last_write: Offset,
    /// For replicas and not for the log: messages, pings and requests to acknowledge.
    extra: Vec<u8>,
    last_ping: Instant,

    replicas: BTreeMap<Slot, Replica>,
    /// `None` on a primary.
    link: Option<Link>,
    /// REPLICAOF has changed the configuration, and the role must follow when the command ends.
    pub reconfigured: bool,

    full_syncs: u64,
    partial_syncs: u64,
    refused_partial_syncs: u64,
}

impl Replication {
    pub fn new(now: Instant) -> Self {
        let timeline = Timeline::random();
        Self {
            id: timeline.to_string(),
            history: Recorder::new(Mark::default(), timeline, 0),
            has_strayed: false,
            earlier: None,
            backlog: None,
            last_write: Offset::default(),
            extra: Vec::new(),
            last_ping: now,
            replicas: BTreeMap::new(),
            link: None,
            reconfigured: false,
            full_syncs: 0,
            partial_syncs: 0,
            refused_partial_syncs: 0,
        }
    }

    #[inline]
    pub fn is_replica(&self) -> bool {
        self.link.is_some()
    }

    pub fn wants_effects(&self) -> bool {
        self.backlog.is_some() && !self.is_replica()
    }

    fn offset(&self) -> Offset {
        self.backlog.as_ref().map_or(Offset::default(), Backlog::end)
    }

    pub fn last_write(&self) -> Offset {
        self.last_write
    }

    pub fn offset_after(&self, bytes: u64) -> Offset {
        Offset(self.offset().0 + if self.wants_effects() { bytes } else { 0 })
    }

    /// One request serves every client that starts to wait in this turn.
    pub fn request_acknowledgements(&mut self) {
        const GETACK: &[u8] = b"*3\r\n$8\r\nREPLCONF\r\n$6\r\nGETACK\r\n$1\r\n*\r\n";
        if !self.extra.ends_with(GETACK) {
            self.relay(GETACK);
        }
    }

    pub fn memory_bytes(&self) -> usize {
        self.backlog.as_ref().map_or(0, Backlog::memory_bytes)
    }

    /// Whether every write since the last sync is the primary's.
    pub fn is_copying(&self) -> bool {
        self.is_replica() && !self.has_strayed
    }

    /// Where the data stood when the effects were last flushed.
    pub fn mark(&self) -> &Mark {
        self.history.mark()
    }

    /// The data has been replaced by data at `mark`. `changes` is the store's count, here and below.
    pub fn start_at(&mut self, mark: Mark, changes: u64) {
        self.history = Recorder::new(mark, Timeline::named(&self.id), changes);
        self.has_strayed = false;
    }

    pub fn append(&mut self, batch: EffectBatch, changes: u64) {
        if self.is_replica() {
            return self.count_own_writes(changes);
        }
        let end = match &mut self.backlog {
            Some(backlog) => {
                backlog.append(batch.bytes, batch.position);
                self.last_write = backlog.end();
                backlog.end().0
            }
            None => self.mark().position() + batch.bytes.len() as u64,
        };
        self.history.record(end, changes);
    }

    /// Accounts for writes that are in no stream: a primary's while it has none, or a replica's own.
    pub fn count_own_writes(&mut self, changes: u64) {
        if self.history.is_behind(changes) && self.is_replica() && !self.has_strayed {
            self.has_strayed = true;
            self.history.switch_to(Timeline::random());
        }
        self.history.record_unstreamed(changes);
    }

    /// The next `bytes` of the primary's stream have been applied.
    fn note_applied(&mut self, bytes: usize, changes: u64) {
        if self.history.is_behind(changes) {
            self.history.record(self.offset().0 + bytes as u64, changes);
        }
    }

    fn set_id(&mut self, id: String) -> String {
        self.has_strayed &= self.is_replica();
        if !self.has_strayed {
            self.history.switch_to(Timeline::named(&id));
        }
        std::mem::replace(&mut self.id, id)
    }

    /// Sends the replicas a command that the log has no use for, after this turn's effects.
    pub fn relay(&mut self, frame: &[u8]) {
        if self.wants_effects() {
            self.extra.extend_from_slice(frame);
        }
    }

    pub fn has_relayed(&self) -> bool {
        !self.extra.is_empty()
    }

    /// Starts a history of our own, which those who share the old one can follow without a snapshot.
    fn branch(&mut self, id: String) {
        self.earlier = Some((self.set_id(id), self.offset()));
    }
}

impl Server {
    pub(super) fn replicaof(&mut self, args: Args, reply: &mut Reply) -> Result<Written> {
        let wanted = match (args.at(1), args.at(2)) {
            (no, one) if parse::is(no, "no") && parse::is(one, "one") => None,
            (host, port) => {
                let port =
                    parse::integer_or(port, 0..=65535, Error::fixed("ERR Invalid master port"))? as u16;
                Some(Endpoint::new(host, port).ok_or(Error::fixed("ERR Invalid master host"))?)
            }
        };
        if wanted.is_some()
            && wanted == self.config.primary
            && !self.replication.link.as_ref().is_some_and(Link::is_halted)
        {
            return Ok(reply.status("OK Already connected to specified master"));
        }
        (self.config.primary, self.replication.reconfigured) = (wanted, true);
        Ok(reply.ok())
    }

    /// Takes the role that the configuration gives. Called between commands.
    pub(super) fn assume_role(&mut self) {
        self.replication.reconfigured = false;
        self.flush_effects();
        let old = self.replication.link.take();
        let db = old.as_ref().map_or(self.store.effects.selection(), |link| link.db);
        old.iter().filter_map(Link::slot).for_each(|slot| self.clients.kill(slot));
        match (self.config.primary.clone(), old) {
            (None, None) => return,
            (None, Some(_)) => {
                self.replication.branch(super::admin::random_id());
                self.store.effects.forget_selection();
                log::info!("This server is now a primary.");
            }
            (Some(primary), _) => {
                log::info!("This server is now a replica of {primary}.");
                self.replication.extra.clear();
                self.replication.link = Some(Link::new(primary, db, self.now.instant));
                self.end_primary_waits();
            }
        }
        // They come back, and so learn the new history's id.
        self.drop_replicas();
        self.review_restrictions();
    }

    /// A client that waits to pop, or for replicas, is waiting on the wrong server now.
    fn end_primary_waits(&mut self) {
        const CHANGED: &str =
            "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)";
        for slot in self.clients.slots() {
            if matches!(self.clients[slot].wait, Some(Wait::Keys { .. } | Wait::Durability(_))) {
                self.interrupt_wait(slot, Some(Error::fixed(CHANGED)));
            }
        }
    }

    /// What replication has to say about a client's write.
    #[inline]
    pub(super) fn admit_replicated_write(&self) -> Result<()> {
        let wanted = self.config.min_replicas.0 as usize;
        if self.replication.is_replica() {
            if self.config.replica_read_only {
                Err(Error::fixed("READONLY You can't write against a read only replica."))
            } else {
                Ok(())
            }
        } else if wanted > 0 && self.good_replicas().is_some_and(|good| good < wanted) {
            Err(Error::fixed("NOREPLICAS Not enough good replicas to write."))
        } else {
            Ok(())
        }
    }

    #[inline]
    pub(super) fn admit_stale_read(&self, flags: Flags) -> Result<()> {
        let is_stale = self.replication.link.as_ref().is_some_and(|link| link.slot().is_none());
        if is_stale && !self.config.serve_stale && !flags.contains(Flags::STALE) {
            return Err(Error::fixed(
                "MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.",
            ));
        }
        Ok(())
    }

    /// The client is going.
    pub(super) fn leave_replication(&mut self, slot: Slot) {
        if let Some(replica) = self.replication.replicas.remove(&slot) {
            log::info!("The connection with the replica {} is lost.", replica.endpoint);
        } else if self.replication.link.as_ref().and_then(Link::slot) == Some(slot) {
            self.link_failed("the connection was closed");
        }
    }

    /// Called each turn, once the log has said what is safe. Returns whether more could be sent at once.
    pub(super) fn advance_replication(&mut self) -> bool {
        self.advance_link();
        self.feed_replicas()
    }

    pub(super) fn tick_replication(&mut self) {
        self.tick_link();
        self.tick_replicas();
    }
}
