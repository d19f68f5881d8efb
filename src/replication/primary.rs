//! The primary's state machine: taking replicas on, by PSYNC, SYNC and REPLCONF, and giving them a snapshot.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::Instant;

use super::event::{Event, Snapshot};
use super::stream::Stream;
use crate::command::{Error, Position, Result, parse};
use crate::config::{Config, Endpoint};
use crate::history::Offset;
use crate::resp::Args;
use crate::resp::number::parse_i64;
use crate::slot::Slot;

pub enum Stage {
    /// It has said something of itself, and not yet asked for data.
    Introduced,
    AwaitingChild,
    /// A child is writing the snapshot, which has the effects up to this position.
    AwaitingSnapshot(Position),
    Sending {
        snapshot: Arc<dyn Snapshot>,
        sent: u64,
        position: Position,
    },
    Online,
}

pub struct Replica {
    pub stage: Stage,
    /// Where it listens.
    pub endpoint: Endpoint,
    /// It spoke PSYNC and not the older SYNC, so it acknowledges.
    pub acknowledges: bool,
    /// It is a backup tool, and wants no stream.
    pub snapshot_only: bool,
    pub sent: Offset,
    pub acknowledged: Option<Offset>,
    /// How far its own log is synced.
    pub synced: Option<Offset>,
    pub heard: Instant,
}

impl Replica {
    fn new(host: String, now: Instant) -> Self {
        Self {
            stage: Stage::Introduced,
            endpoint: Endpoint { host, port: 0 },
            acknowledges: false,
            snapshot_only: false,
            sent: Offset::default(),
            acknowledged: None,
            synced: None,
            heard: now,
        }
    }

    pub fn is_attached(&self) -> bool {
        !matches!(self.stage, Stage::Introduced)
    }

    pub fn needs_backlog(&self) -> bool {
        !matches!(self.stage, Stage::Introduced | Stage::AwaitingChild) && !self.snapshot_only
    }

    pub fn is_online(&self) -> bool {
        matches!(self.stage, Stage::Online)
    }
}

/// A replica has one too, for replicas of its own.
pub struct Primary {
    pub(super) replicas: BTreeMap<Slot, Replica>,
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
            let offset = parse_i64(value).and_then(|offset| u64::try_from(offset).ok()).map(Offset);
            match option.to_ascii_lowercase().as_slice() {
                b"listening-port" => replica.endpoint.port = parse::integer_in(value, 0..=65535)? as u16,
                b"ip-address" => {
                    replica.endpoint = Endpoint::new(value, replica.endpoint.port).ok_or(Error::SYNTAX)?
                }
                b"rdb-only" if replica.is_attached() => {
                    return Err(Error::fixed("ERR REPLCONF rdb-only must come before the sync"));
                }
                b"rdb-only" => replica.snapshot_only = parse::integer_in(value, 0..=1)? == 1,
                b"ack" => {
                    replica.acknowledged = replica.acknowledged.max(offset);
                    replica.heard = now;
                }
                b"fack" => replica.synced = replica.synced.max(offset),
                // What a replica is capable of, a primary need not use.
                b"capa" | b"version" | b"getack" => {}
                _ => return Err(Error::around("ERR Unrecognized REPLCONF option: ", option, "")),
            }
        }
        Ok(())
    }

    /// For PSYNC, `wanted` is an id and the number of the first byte that the replica lacks. SYNC has none.
    pub(super) fn attach(
        &mut self,
        slot: Slot,
        host: String,
        wanted: Option<(&[u8], i64)>,
        stream: &Stream,
        now: Instant,
    ) {
        let replica = self.replicas.entry(slot).or_insert_with(|| Replica::new(host, now));
        replica.acknowledges = wanted.is_some();
        let resumed = wanted.and_then(|(id, first)| stream.resumable(id, first));
        if let Some(offset) = resumed.filter(|_| !replica.snapshot_only) {
            log::info!("The replica {} gets a partial sync.", replica.endpoint);
            replica.stage = Stage::Online;
            replica.sent = offset;
            self.partial_syncs += 1;
            self.events.push(Event::Send(slot, format!("+CONTINUE {}\r\n", stream.id).into()));
        } else {
            log::info!("The replica {} gets a full sync.", replica.endpoint);
            replica.stage = Stage::AwaitingChild;
            self.full_syncs += 1;
            self.refused_partial_syncs += u64::from(wanted.is_some_and(|(id, _)| id != b"?"));
        }
    }

    pub fn needs_snapshot(&self) -> bool {
        self.replicas.values().any(|replica| matches!(replica.stage, Stage::AwaitingChild))
    }

    /// A snapshot is about to be forked, at `offset` in the history `id`, with the effects up to `position`.
    pub(super) fn begin_full_sync(&mut self, id: &str, offset: Offset, position: Position) {
        for (&slot, replica) in &mut self.replicas {
            if matches!(replica.stage, Stage::AwaitingChild) {
                replica.stage = Stage::AwaitingSnapshot(position);
                replica.sent = offset;
                if replica.acknowledges {
                    self.events.push(Event::Send(slot, format!("+FULLRESYNC {id} {}\r\n", offset.0).into()));
                }
            }
        }
    }

    /// The child has ended, with the snapshot or without.
    pub fn end_full_sync(&mut self, snapshot: io::Result<Arc<dyn Snapshot>>) {
        let snapshot =
            snapshot.inspect_err(|error| log::error!("The snapshot for a full sync failed: {error}")).ok();
        for (&slot, replica) in &mut self.replicas {
            let Stage::AwaitingSnapshot(position) = replica.stage else { continue };
            match snapshot.clone() {
                Some(snapshot) => replica.stage = Stage::Sending { snapshot, sent: 0, position },
                None => self.events.push(Event::Close(slot)),
            }
        }
    }

    pub(super) fn drop_replicas(&mut self) {
        for (slot, _) in self.replicas.extract_if(.., |_, replica| replica.is_attached()) {
            self.events.push(Event::Close(slot));
        }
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
