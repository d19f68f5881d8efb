//! INFO's replication section and ROLE, which is what Sentinel goes by.

use super::primary::{Replica, Stage};
use super::replica::{Link, State};
use super::{NO_ID, Replication};
use crate::resp::number::Digits;
use crate::resp::{Reply, Written};
use crate::server::Server;
use crate::server::admin::Fields;

impl Link {
    fn is_syncing(&self) -> bool {
        matches!(&self.state, State::Loading)
            || matches!(&self.state, State::Connecting(handshake) if handshake.is_receiving())
    }
}

impl Replication {
    fn attached(&self) -> impl Iterator<Item = &Replica> {
        self.replicas.values().filter(|replica| !matches!(replica.stage, Stage::Introduced))
    }

    pub fn info_stats(&self, out: &mut Fields) {
        out.add("sync_full", self.full_syncs)
            .add("sync_partial_ok", self.partial_syncs)
            .add("sync_partial_err", self.refused_partial_syncs);
    }
}

impl Server {
    pub(in crate::server) fn info_replication(&self, out: &mut Fields) {
        let (replication, now) = (&self.replication, self.now.instant);
        out.add("role", if replication.is_replica() { "slave" } else { "master" });
        replication.link.iter().for_each(|link| self.info_link(link, out));
        out.add("connected_slaves", replication.attached().count());
        if let Some(good) = self.good_replicas().filter(|_| self.config.min_replicas.0 > 0) {
            out.add("min_slaves_good_slaves", good);
        }
        for (number, replica) in replication.attached().enumerate() {
            let state = match replica.stage {
                Stage::Online => "online",
                Stage::Sending { .. } => "send_bulk",
                _ => "wait_bgsave",
            };
            let (endpoint, offset, lag) = (
                &replica.endpoint,
                replica.acknowledged.unwrap_or_default().0,
                (now - replica.heard).as_secs(),
            );
            out.add(
                format_args!("slave{number}"),
                format_args!(
                    "ip={},port={},state={state},offset={offset},lag={lag}",
                    endpoint.host, endpoint.port
                ),
            );
        }
        let (backlog, earlier) = (replication.backlog.as_ref(), replication.earlier.as_ref());
        out.add("master_failover_state", "no-failover")
            .add("master_replid", &replication.id)
            .add("master_replid2", earlier.map_or(NO_ID, |(id, _)| id))
            .add("master_repl_offset", replication.offset().0)
            .add("second_repl_offset", earlier.map_or(-1, |(_, until)| i128::from(until.0) + 1))
            .flag("repl_backlog_active", backlog.is_some())
            .add("repl_backlog_size", self.config.backlog_size.0)
            .add("repl_backlog_first_byte_offset", backlog.map_or(0, |backlog| backlog.start().0 + 1))
            .add("repl_backlog_histlen", backlog.map_or(0, |backlog| backlog.end().0 - backlog.start().0));
    }

    fn info_link(&self, link: &Link, out: &mut Fields) {
        let seconds_since = |time: Option<std::time::Instant>| {
            time.map_or(-1, |time| (self.now.instant - time).as_secs() as i64)
        };
        out.add("master_host", &link.primary.host)
            .add("master_port", link.primary.port)
            .add("master_link_status", if link.slot().is_some() { "up" } else { "down" })
            .add(
                "master_last_io_seconds_ago",
                seconds_since(link.slot().map(|slot| self.clients[slot].heard)),
            )
            .flag("master_sync_in_progress", link.is_syncing())
            .add("slave_repl_offset", self.replication.offset().0);
        if link.slot().is_none() {
            out.add("master_link_down_since_seconds", seconds_since(link.down_since))
                .flag("master_link_halted", link.is_halted())
                .add("master_link_error", &link.last_error);
        }
        // Sentinel never promotes a replica whose priority is zero.
        out.add("slave_priority", if link.is_halted() { 0 } else { self.config.replica_priority.0 })
            .flag("slave_read_only", self.config.replica_read_only)
            .flag("replica_announced", self.config.replica_announced);
    }

    pub(in crate::server) fn role(&self, reply: &mut Reply) -> Written {
        let (replication, offset) = (&self.replication, self.replication.offset().0);
        let Some(link) = &replication.link else {
            let online: Vec<_> = replication.attached().filter(|replica| replica.is_online()).collect();
            reply.array(3);
            reply.bulk("master");
            reply.integer(offset);
            reply.array(online.len());
            for Replica { endpoint, acknowledged, .. } in online {
                reply.bulks([
                    endpoint.host.as_bytes(),
                    &Digits::integer(endpoint.port),
                    &Digits::integer(acknowledged.unwrap_or_default().0),
                ]);
            }
            return Written;
        };
        reply.array(5);
        reply.bulk("slave");
        reply.bulk(&link.primary.host);
        reply.integer(link.primary.port);
        reply.bulk(match link.state {
            State::Streaming(_) => "connected",
            _ if link.is_syncing() => "sync",
            State::Connecting(_) => "connecting",
            _ => "connect",
        });
        if link.slot().is_some() { reply.integer(offset) } else { reply.integer(-1) }
    }
}
