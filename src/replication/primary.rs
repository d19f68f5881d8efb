//! The primary's state machine: taking replicas on, by PSYNC, SYNC and REPLCONF, and counting them.

use std::collections::BTreeMap;
use std::time::Instant;

use super::event::Event;
use super::peer::{Filter, Replica, Stage};
use super::stream::Stream;
use crate::command::{Error, Result};
use crate::config::{Config, Endpoint};
use crate::history::Offset;
use crate::resp::Args;
use crate::slot::Slot;

/// A replica has one too, for replicas of its own.
pub struct Primary {
    pub(super) replicas: BTreeMap<Slot, Replica>,
    /// The latest piece of a piped snapshot, and how many there have been.
    pub(super) piece: Vec<u8>,
    pub(super) pieces: u64,
    pub(super) last_ping: Instant,
    pub(super) full_syncs: u64,
    pub(super) partial_syncs: u64,
    pub(super) refused_partial_syncs: u64,
    pub(super) events: Vec<Event>,
}

impl Primary {
    pub(super) fn new(now: Instant) -> Self {
        Self {
            replicas: BTreeMap::new(),
            piece: Vec::new(),
            pieces: 0,
            last_ping: now,
            full_syncs: 0,
            partial_syncs: 0,
            refused_partial_syncs: 0,
            events: Vec::new(),
        }
    }

    /// REPLCONF. `host` is where the client connects from.
    pub fn take_options(
        &mut self,
        slot: Slot,
        host: impl Fn() -> String,
        args: Args,
        now: Instant,
    ) -> Result<()> {
        if args.len().is_multiple_of(2) {
            return Err(Error::SYNTAX);
        }
        for (option, value) in args.from(1).pairs() {
            let replica = self.replicas.entry(slot).or_insert_with(|| Replica::new(host(), now));
            replica.take_option(option, value, now)?;
        }
        Ok(())
    }

    /// For PSYNC, `wanted` is an id and the number of the first byte that the replica lacks. SYNC has none.
    pub(super) fn attach(
        &mut self,
        slot: Slot,
        host: String,
        wanted: Option<(&[u8], i64)>,
        stream: &mut Stream,
        now: Instant,
    ) {
        let replica = self.replicas.entry(slot).or_insert_with(|| Replica::new(host, now));
        replica.acknowledges = wanted.is_some();
        // The stream is of no use after a part of the data.
        replica.snapshot_only |= replica.filter != Filter::Everything;
        if !replica.snapshot_only {
            stream.share();
        }
        let resumed = wanted.filter(|_| !replica.snapshot_only).and_then(|(id, first)| {
            let has = Offset(u64::try_from(first).ok()?.checked_sub(1)?);
            Some((has, stream.resumable(id, has, replica.mark.as_ref())?))
        });
        if let Some((has, from)) = resumed {
            log::info!("The replica {} gets a partial sync.", replica.endpoint);
            replica.stage = Stage::Online;
            replica.sent = from;
            self.partial_syncs += 1;
            let back_to = if from == has { String::new() } else { format!(" {}", from.0) };
            self.events.push(Event::Send(slot, format!("+CONTINUE {}{back_to}\r\n", stream.id).into()));
        } else {
            log::info!("The replica {} gets a full sync.", replica.endpoint);
            replica.stage = Stage::AwaitingChild { since: now };
            self.full_syncs += 1;
            self.refused_partial_syncs += u64::from(wanted.is_some_and(|(id, _)| id != b"?"));
        }
    }

    pub(super) fn drop_replicas(&mut self) {
        for (slot, _) in self.replicas.extract_if(.., |_, replica| replica.is_attached()) {
            self.events.push(Event::Close(slot));
        }
    }

    pub(super) fn followers(&self) -> impl Iterator<Item = &Replica> + Clone {
        self.replicas.values().filter(|replica| replica.is_follower())
    }

    /// The connections that are replicas, or have begun to say so.
    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        self.replicas.keys().copied()
    }

    pub fn has_followers(&self) -> bool {
        self.followers().next().is_some()
    }

    /// Those that have not said that they have `offset`.
    pub fn lacking(&self, offset: Offset) -> impl Iterator<Item = &Endpoint> {
        self.followers().filter(move |replica| !replica.has(offset, false)).map(|replica| &replica.endpoint)
    }

    /// How many replicas have `offset`, or with `synced` have it on disk.
    pub fn replicas_with(&self, offset: Offset, synced: bool) -> i64 {
        let online = self.replicas.values().filter(|replica| replica.is_online());
        online
            .filter(|replica| (if synced { replica.synced } else { replica.acknowledged }) >= Some(offset))
            .count() as i64
    }

    /// Those heard from lately. `None` if no lag is too long, which turns the count off.
    pub(super) fn good_replicas(&self, config: &Config, now: Instant) -> Option<usize> {
        let most = config.max_replica_lag.0?.as_secs();
        let is_good = |replica: &&Replica| {
            replica.is_online() && replica.acknowledged.is_some() && (now - replica.heard).as_secs() <= most
        };
        Some(self.replicas.values().filter(is_good).count())
    }
}
