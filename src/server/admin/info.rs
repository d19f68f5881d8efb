//! INFO. Sections and field names are Redis's, and every figure is aofd's own.

use std::fmt::{Display, Write};
use std::hash::{BuildHasher, RandomState};
use std::time::Instant;

use crate::command::{parse, table};
use crate::keyspace;
use crate::keyspace::Now;
use crate::os::{memory, notify, process};
use crate::resp::{Args, Reply, Written};
use crate::server::Server;
use crate::server::client::{Client, Role};
use crate::server::pubsub::Topic;
use crate::server::stats::CommandCounters;
use crate::server::timers::TICK;

/// What tells this run of the server from any other.
pub struct Identity {
    started: Instant,
    run_id: String,
    startup_memory: usize,
}

/// Forty hexadecimal digits.
pub fn random_id() -> String {
    (0..5).map(|_| format!("{:08x}", RandomState::new().hash_one(0) as u32)).collect()
}

impl Identity {
    pub fn new(now: Now) -> Self {
        Self { started: now.instant, run_id: random_id(), startup_memory: keyspace::used_bytes() }
    }
}

#[derive(Default)]
pub struct Fields(String);

impl Fields {
    pub fn add(&mut self, name: impl Display, value: impl Display) -> &mut Self {
        _ = write!(self.0, "{name}:{}\r\n", value.to_string().replace(['\r', '\n'], " "));
        self
    }

    pub fn flag(&mut self, name: &str, value: bool) -> &mut Self {
        self.add(name, u8::from(value))
    }

    /// A size in bytes, and again for people.
    fn size(&mut self, name: &str, bytes: u64) -> &mut Self {
        let human = match (bytes.max(1).ilog2() / 10).min(5) as usize {
            0 => format!("{bytes}B"),
            power => {
                format!("{:.2}{}", bytes as f64 / (1u64 << (10 * power)) as f64, &" KMGTP"[power..=power])
            }
        };
        self.add(name, bytes).add(format_args!("{name}_human"), human)
    }
}

type Section = fn(&Server, &mut Fields);

/// With whether each is given when none is named.
const SECTIONS: &[(&str, bool, Section)] = &[
    ("Server", true, Server::info_server),
    ("Clients", true, Server::info_clients),
    ("Memory", true, Server::info_memory),
    ("Persistence", true, Server::info_persistence),
    ("Stats", true, Server::info_stats),
    ("Replication", true, Server::info_replication),
    ("CPU", true, Server::info_cpu),
    ("Modules", true, |_, _| ()),
    ("Commandstats", false, Server::info_commands),
    ("Errorstats", true, Server::info_errors),
    ("Cluster", true, |_, out| _ = out.flag("cluster_enabled", false)),
    ("Keyspace", true, Server::info_keyspace),
];

impl Server {
    /// It does not wait at the reply gate: it must answer when the disk does not.
    pub(super) fn info(&self, args: Args, reply: &mut Reply) -> Written {
        let named = |name: &str| args.from(1).any(|word| parse::is(word, name));
        let (all, usual) = (named("all") || named("everything"), args.len() == 1 || named("default"));
        let sections =
            SECTIONS.iter().filter(|(name, is_usual, _)| all || (usual && *is_usual) || named(name));
        let texts = sections.map(|(name, _, write)| {
            let mut fields = Fields(format!("# {name}\r\n"));
            write(self, &mut fields);
            fields.0
        });
        reply.verbatim(texts.collect::<Vec<_>>().join("\r\n"))
    }

    fn info_server(&self, out: &mut Fields) {
        let uptime = (self.now.instant - self.identity.started).as_secs();
        out.add("redis_version", crate::REDIS_VERSION)
            .add("aofd_version", env!("CARGO_PKG_VERSION"))
            .add("redis_git_sha1", "00000000")
            .flag("redis_git_dirty", false)
            .add("redis_build_id", concat!("aofd-", env!("CARGO_PKG_VERSION")))
            .add("redis_mode", "standalone")
            .add("os", process::system_name())
            .add("arch_bits", usize::BITS)
            .add("multiplexing_api", "epoll")
            .add("process_id", std::process::id())
            .add("process_supervised", if notify::is_supervised() { "systemd" } else { "no" })
            .add("run_id", &self.identity.run_id)
            .add("tcp_port", self.config.port.0)
            .add("server_time_usec", self.now.wall.0 * 1000)
            .add("uptime_in_seconds", uptime)
            .add("uptime_in_days", uptime / 86_400)
            .add("hz", 1000 / TICK.as_millis())
            .add("configured_hz", 1000 / TICK.as_millis())
            .add("executable", std::env::current_exe().unwrap_or_default().display())
            .add("config_file", self.config_file.clone().unwrap_or_default().display());
    }

    fn each_client(&self, figure: fn(&Client) -> usize) -> impl Iterator<Item = usize> {
        self.clients.iter().map(move |(_, client)| figure(client))
    }

    fn info_clients(&self, out: &mut Fields) {
        let count = |figure| self.each_client(figure).sum::<usize>();
        out.add("connected_clients", count(|client| (client.role != Role::Replica).into()))
            .add("maxclients", self.config.max_clients.0)
            .add(
                "client_recent_max_input_buffer",
                self.each_client(|client| client.input.capacity()).max().unwrap_or(0),
            )
            .add(
                "client_recent_max_output_buffer",
                self.each_client(|client| client.output.unsent_bytes()).max().unwrap_or(0),
            )
            .add("blocked_clients", count(|client| client.wait.is_some().into()))
            .add("pubsub_clients", count(|client| client.subscriptions.any().into()))
            .add(
                "clients_in_timeout_table",
                count(|client| client.wait.as_ref().is_some_and(|wait| wait.deadline().is_some()).into()),
            );
    }

    fn info_memory(&self, out: &mut Fields) {
        let (used, resident, log) =
            (keyspace::used_bytes(), memory::resident_bytes(), self.log.status(self.now.instant));
        let scripts = self.scripts.usage();
        let clients: usize = self.each_client(Client::memory_bytes).sum();
        let tables: usize = self.store.keyspace.in_use().map(|(_, db)| db.table().overhead_bytes()).sum();
        let buffers = log.backlog_bytes + log.rewrite_buffer_bytes + self.store.effects.buffered().len();
        let overhead = (self.identity.startup_memory + clients + tables + buffers).min(used);
        out.size("used_memory", used as u64)
            .size("used_memory_rss", resident)
            .size("used_memory_peak", self.stats.peak_memory.max(used) as u64)
            .size("total_system_memory", memory::system_bytes())
            .add("used_memory_overhead", overhead)
            .add("used_memory_startup", self.identity.startup_memory)
            .add("used_memory_dataset", used - overhead)
            .size("used_memory_lua", scripts.script_memory as u64)
            .add("used_memory_vm_functions", scripts.function_memory)
            .add("number_of_cached_scripts", scripts.scripts)
            .add("number_of_libraries", self.store.keyspace.libraries.len())
            .size("maxmemory", self.config.max_memory.0)
            .add("mem_not_counted_for_evict", self.uncounted_bytes())
            .add("maxmemory_policy", self.config.eviction.word())
            .add("mem_fragmentation_ratio", format_args!("{:.2}", resident as f64 / used as f64))
            .add("mem_fragmentation_bytes", resident as i64 - used as i64)
            .add("mem_replication_backlog", self.replication.memory_bytes())
            .add("mem_clients_normal", clients)
            .add("mem_aof_buffer", buffers)
            .add("mem_allocator", "aofd")
            .add("lazyfree_pending_objects", self.store.keyspace.garbage.pending());
    }

    fn info_stats(&self, out: &mut Fields) {
        let (stats, counters, [commands, input, output]) =
            (&self.stats, &self.store.counters, self.stats.rates());
        out.add("total_connections_received", stats.connections)
            .add("total_commands_processed", stats.total_commands())
            .add("instantaneous_ops_per_sec", commands as u64)
            .add("total_net_input_bytes", stats.bytes_in)
            .add("total_net_output_bytes", stats.bytes_out)
            .add("instantaneous_input_kbps", format_args!("{:.2}", input / 1024.0))
            .add("instantaneous_output_kbps", format_args!("{:.2}", output / 1024.0))
            .add("rejected_connections", stats.rejected_connections)
            .add("expired_keys", counters.expired)
            .add("evicted_keys", counters.evicted)
            .add("keyspace_hits", counters.hits)
            .add("keyspace_misses", counters.misses)
            .add("pubsub_channels", self.pubsub.count(Topic::Channel))
            .add("pubsub_patterns", self.pubsub.count(Topic::Pattern))
            .add("pubsubshard_channels", self.pubsub.count(Topic::Shard))
            .add("latest_fork_usec", self.background.last_fork.as_micros())
            .add("total_forks", self.background.forks)
            .add("total_error_replies", stats.total_errors)
            .add("total_reads_processed", stats.reads)
            .add("total_writes_processed", stats.writes)
            .add("client_query_buffer_limit_disconnections", stats.query_limit_closes)
            .add("client_output_buffer_limit_disconnections", stats.output_limit_closes);
        self.replication.info_stats(out);
    }

    fn info_cpu(&self, out: &mut Fields) {
        for (suffix, children) in [("", false), ("_children", true)] {
            for (kind, time) in ["sys", "user"].into_iter().zip(process::cpu_time(children)) {
                out.add(format_args!("used_cpu_{kind}{suffix}"), format_args!("{:.6}", time.as_secs_f64()));
            }
        }
    }

    fn info_commands(&self, out: &mut Fields) {
        for (command, counters) in
            table::all().iter().zip(&self.stats.commands).filter(|(_, c)| c.calls + c.rejected > 0)
        {
            let CommandCounters { calls, rejected, failed, nanos, .. } = *counters;
            let (micros, each) = (nanos / 1000, nanos as f64 / 1000.0 / calls.max(1) as f64);
            out.add(
                format_args!("cmdstat_{}", command.name),
                format_args!("calls={calls},usec={micros},usec_per_call={each:.2},rejected_calls={rejected},failed_calls={failed}"),
            );
        }
    }

    fn info_errors(&self, out: &mut Fields) {
        for (code, count) in &self.stats.errors {
            out.add(format_args!("errorstat_{code}"), format_args!("count={count}"));
        }
    }

    fn info_keyspace(&self, out: &mut Fields) {
        for (index, db) in self.store.keyspace.in_use() {
            let ttl = db.average_expiry().map_or(0, |at| at.0.saturating_sub(self.now.wall.0).max(0));
            out.add(
                format_args!("db{}", index.number()),
                format_args!("keys={},expires={},avg_ttl={ttl}", db.len(), db.expiring()),
            );
        }
    }
}
