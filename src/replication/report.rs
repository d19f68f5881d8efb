//! INFO's replication section and ROLE, which is what Sentinel goes by.

use std::time::Instant;

use super::node::Replication;
use super::peer::{Replica, Stage};
use super::replica::{Link, State};
use crate::config::Config;
use crate::resp::number::Digits;
use crate::resp::{Fields, Reply, Written};

const NO_ID: &str = "0000000000000000000000000000000000000000";

fn is_syncing(link: &Link) -> bool {
    matches!(link.state, State::Receiving | State::Loading)
}

impl Replication {
    fn attached(&self) -> impl Iterator<Item = &Replica> {
        self.primary.replicas.values().filter(|replica| replica.is_attached())
    }

    pub fn report_syncs(&self, out: &mut Fields) {
        out.add("sync_full", self.primary.full_syncs)
            .add("sync_partial_ok", self.primary.partial_syncs)
            .add("sync_partial_err", self.primary.refused_partial_syncs);
    }

    /// `heard` is when the primary was last heard, while the link is up.
    pub fn report(&self, heard: Option<Instant>, config: &Config, now: Instant, out: &mut Fields) {
        out.add("role", if self.is_replica() { "slave" } else { "master" });
        if let Some(link) = &self.link {
            self.report_link(link, heard, config, now, out);
        }
        out.add("connected_slaves", self.attached().count());
        if let Some(good) = self.primary.good_replicas(config, now).filter(|_| config.min_replicas.0 > 0) {
            out.add("min_slaves_good_slaves", good);
        }
        for (number, replica) in self.attached().enumerate() {
            let state = match replica.stage {
                Stage::Loading | Stage::Online => "online",
                Stage::Sending { .. } | Stage::Piped { .. } => "send_bulk",
                _ => "wait_bgsave",
            };
            let endpoint = &replica.endpoint;
            let offset = replica.acknowledged.unwrap_or_default().0;
            let lag = (now - replica.heard).as_secs();
            out.add(
                format_args!("slave{number}"),
                format_args!(
                    "ip={},port={},state={state},offset={offset},lag={lag}",
                    endpoint.host, endpoint.port
                ),
            );
        }
        let backlog = self.stream.backlog.as_ref();
        let earlier = self.stream.earlier.first();
        out.add("master_failover_state", self.failover.name())
            .add("master_replid", &self.stream.id)
            .add("master_replid2", earlier.map_or(NO_ID, |(id, _)| id))
            .add("master_repl_offset", self.stream.offset().0)
            .add("second_repl_offset", earlier.map_or(-1, |(_, until)| i128::from(until.0) + 1))
            .flag("repl_backlog_active", backlog.is_some())
            .add("repl_backlog_size", config.backlog_size.0)
            .add("repl_backlog_first_byte_offset", backlog.map_or(0, |backlog| backlog.start().0 + 1))
            .add("repl_backlog_histlen", backlog.map_or(0, |backlog| backlog.end().0 - backlog.start().0));
    }

    /// `waiting` is how many clients have replies that wait for replicas.
    pub fn report_quorum(&self, waiting: usize, now: Instant, out: &mut Fields) {
        out.add("repl_safe_offset", self.quorum.safe_offset(self.stream.offset()).0)
            .add("repl_ack_waiting_clients", waiting)
            .add("repl_ack_wait_ms", self.quorum.longest_wait(now).as_millis())
            .flag("repl_ack_refusing_writes", self.quorum.is_short());
    }

    fn report_link(
        &self,
        link: &Link,
        heard: Option<Instant>,
        config: &Config,
        now: Instant,
        out: &mut Fields,
    ) {
        let seconds_since = |time: Option<Instant>| time.map_or(-1, |time| (now - time).as_secs() as i64);
        out.add("master_host", &link.primary.host)
            .add("master_port", link.primary.port)
            .add("master_link_status", if link.slot().is_some() { "up" } else { "down" })
            .add("master_last_io_seconds_ago", seconds_since(heard))
            .flag("master_sync_in_progress", is_syncing(link))
            .add("slave_repl_offset", self.stream.offset().0);
        if link.slot().is_none() {
            out.add("master_link_down_since_seconds", seconds_since(link.down_since))
                .flag("master_link_halted", link.is_halted())
                .add("master_link_error", &link.last_error);
        }
        // Sentinel never promotes a replica whose priority is zero.
        out.add("slave_priority", if link.is_halted() { 0 } else { config.replica_priority.0 })
            .flag("slave_read_only", config.replica_read_only)
            .flag("replica_announced", config.replica_announced);
    }

    pub fn role(&self, reply: &mut Reply) -> Written {
        let offset = self.stream.offset().0;
        let Some(link) = &self.link else {
            let online: Vec<_> = self.attached().filter(|replica| replica.is_online()).collect();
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
            _ if is_syncing(link) => "sync",
            State::Connecting => "connecting",
            _ => "connect",
        });
        if link.slot().is_some() { reply.integer(offset) } else { reply.integer(-1) }
    }
}
