//! Taking a replica on: PSYNC, SYNC and REPLCONF, and the snapshot for a full sync.

use std::io;
use std::time::Instant;

use super::{Backlog, Offset};
use crate::command::{Error, Position, Result, parse};
use crate::config::Endpoint;
use crate::os::disk::Handle;
use crate::resp::number::parse_i64;
use crate::resp::{Args, Reply, Written};
use crate::server::Server;
use crate::server::client::{Replies, Role, Slot};

pub enum Stage {
    /// It has said something of itself, and not yet asked for data.
    Introduced,
    AwaitingChild,
    /// A child is writing the snapshot, which has the effects up to this position.
    AwaitingSnapshot(Position),
    Sending {
        file: Handle,
        sent: u64,
        len: u64,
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
    pub fn needs_backlog(&self) -> bool {
        !matches!(self.stage, Stage::Introduced | Stage::AwaitingChild) && !self.snapshot_only
    }

    pub fn is_online(&self) -> bool {
        matches!(self.stage, Stage::Online)
    }
}

impl Server {
    fn replica_at(&mut self, slot: Slot) -> &mut Replica {
        let endpoint = Endpoint { host: self.clients[slot].socket.peer_host(), port: 0 };
        let (stage, sent, heard) = (Stage::Introduced, Offset::default(), self.now.instant);
        let new = Replica {
            stage,
            endpoint,
            acknowledges: false,
            snapshot_only: false,
            sent,
            acknowledged: None,
            synced: None,
            heard,
        };
        self.replication.replicas.entry(slot).or_insert(new)
    }

    pub(in crate::server) fn replconf(&mut self, me: Slot, args: Args, reply: &mut Reply) -> Result<Written> {
        if args.len().is_multiple_of(2) {
            return Err(Error::SYNTAX);
        }
        let now = self.now.instant;
        for (option, value) in args.from(1).pairs() {
            let (replica, offset) = (
                self.replica_at(me),
                parse_i64(value).and_then(|offset| u64::try_from(offset).ok()).map(Offset),
            );
            match option.to_ascii_lowercase().as_slice() {
                b"listening-port" => replica.endpoint.port = parse::integer_in(value, 0..=65535)? as u16,
                b"ip-address" => {
                    replica.endpoint = Endpoint::new(value, replica.endpoint.port).ok_or(Error::SYNTAX)?
                }
                b"rdb-only" if !matches!(replica.stage, Stage::Introduced) => {
                    return Err(Error::fixed("ERR REPLCONF rdb-only must come before the sync"));
                }
                b"rdb-only" => replica.snapshot_only = parse::integer_in(value, 0..=1)? == 1,
                b"ack" => (replica.acknowledged, replica.heard) = (replica.acknowledged.max(offset), now),
                b"fack" => replica.synced = replica.synced.max(offset),
                // What a replica is capable of, a primary need not use.
                b"capa" | b"version" | b"getack" => {}
                _ => return Err(Error::around("ERR Unrecognized REPLCONF option: ", option, "")),
            }
        }
        let unanswered =
            args.get(1).is_some_and(|option| parse::is(option, "ack") || parse::is(option, "getack"));
        Ok(if unanswered { Written } else { reply.ok() })
    }

    /// SYNC, or PSYNC with an id and the number of the first byte that the replica lacks.
    pub(in crate::server) fn sync(&mut self, me: Slot, args: Args) -> Result<Written> {
        let wanted = args.get(2).map(parse::integer).transpose()?;
        if args.len() > 3 {
            return Err(Error::fixed("ERR aofd does not support FAILOVER"));
        } else if self.clients[me].role != Role::Ordinary {
            return Ok(Written);
        } else if self.replication.link.as_ref().is_some_and(|link| link.slot().is_none()) {
            return Err(Error::fixed("NOMASTERLINK Can't SYNC while not connected with my master"));
        }
        let resumed = wanted.and_then(|first| self.resumable(args.at(1), first));
        let replica = self.replica_at(me);
        let resumed = resumed.filter(|_| !replica.snapshot_only);
        replica.acknowledges = wanted.is_some();
        (replica.stage, replica.sent) =
            resumed.map_or((Stage::AwaitingChild, Offset::default()), |offset| (Stage::Online, offset));
        log::info!(
            "The replica {} gets a {} sync.",
            replica.endpoint,
            if resumed.is_some() { "partial" } else { "full" }
        );
        let (client, replication) = (&mut self.clients[me], &mut self.replication);
        (client.role, client.replies) = (Role::Replica, Replies::Off);
        if resumed.is_some() {
            replication.partial_syncs += 1;
            client.reply().status(format!("CONTINUE {}", replication.id));
        } else {
            replication.full_syncs += 1;
            replication.refused_partial_syncs += u64::from(args.get(1).is_some_and(|id| id != b"?"));
        }
        Ok(Written)
    }

    fn resumable(&self, id: &[u8], first: i64) -> Option<Offset> {
        let (replication, has) = (&self.replication, Offset(u64::try_from(first).ok()?.checked_sub(1)?));
        let backlog = replication.backlog.as_ref()?;
        let shares_history = parse::is(id, &replication.id)
            || replication
                .earlier
                .as_ref()
                .is_some_and(|(earlier, until)| parse::is(id, earlier) && has <= *until);
        (shares_history && (backlog.start()..=backlog.end()).contains(&has)).then_some(has)
    }

    pub(in crate::server) fn replicas_await_child(&self) -> bool {
        self.replication.replicas.values().any(|replica| matches!(replica.stage, Stage::AwaitingChild))
    }

    /// The fields for a snapshot that is about to be forked. The waiting replicas' stream starts here.
    pub(in crate::server) fn begin_full_sync(&mut self) -> Vec<(&'static str, String)> {
        self.flush_effects();
        self.store.effects.forget_selection();
        let replication = &mut self.replication;
        if replication.backlog.is_none() {
            // The stream starts here, so nobody can go on from an earlier one.
            replication.earlier = None;
        }
        let start = Offset(replication.mark().position());
        let offset = replication.backlog.get_or_insert_with(|| Backlog::new(start)).end();
        for (&slot, replica) in replication
            .replicas
            .iter_mut()
            .filter(|(_, replica)| matches!(replica.stage, Stage::AwaitingChild))
        {
            (replica.stage, replica.sent) = (Stage::AwaitingSnapshot(self.store.effects.latest()), offset);
            if replica.acknowledges {
                self.clients[slot].reply().status(format!("FULLRESYNC {} {}", replication.id, offset.0));
                self.clients.note_output(slot);
            }
        }
        // A replica passes its primary's stream on as it is, so cannot add a SELECT to it.
        let db = replication.link.as_ref().map_or(0, |link| link.db.number());
        vec![
            ("repl-stream-db", db.to_string()),
            ("repl-id", replication.id.clone()),
            ("repl-offset", offset.0.to_string()),
        ]
    }

    /// The child has ended, with the snapshot or without.
    pub(in crate::server) fn end_full_sync(&mut self, snapshot: io::Result<Handle>) {
        let snapshot = snapshot.and_then(|file| Ok((file.stat()?.len, file)));
        let snapshot =
            snapshot.inspect_err(|error| log::error!("The snapshot for a full sync failed: {error}")).ok();
        for (&slot, replica) in &mut self.replication.replicas {
            match (&replica.stage, snapshot.clone()) {
                (&Stage::AwaitingSnapshot(position), Some((len, file))) => {
                    replica.stage = Stage::Sending { file, sent: 0, len, position }
                }
                (Stage::AwaitingSnapshot(_), None) => self.clients.kill(slot),
                _ => {}
            }
        }
    }

    pub(super) fn drop_replicas(&mut self) {
        let attached = self
            .replication
            .replicas
            .extract_if(.., |_, replica| !matches!(replica.stage, Stage::Introduced));
        attached.for_each(|(slot, _)| self.clients.kill(slot));
    }

    /// How many replicas have `offset`, or with `synced` have it on disk.
    pub(in crate::server) fn replicas_with(&self, offset: Offset, synced: bool) -> i64 {
        let online = self.replication.replicas.values().filter(|replica| replica.is_online());
        online
            .filter(|replica| (if synced { replica.synced } else { replica.acknowledged }) >= Some(offset))
            .count() as i64
    }

    /// Those heard from lately. `None` if no lag is too long, which turns the count off.
    pub(super) fn good_replicas(&self) -> Option<usize> {
        let most = self.config.max_replica_lag.0?.as_secs();
        let is_good = |replica: &&Replica| {
            replica.is_online()
                && replica.acknowledged.is_some()
                && (self.now.instant - replica.heard).as_secs() <= most
        };
        Some(self.replication.replicas.values().filter(is_good).count())
    }
}
