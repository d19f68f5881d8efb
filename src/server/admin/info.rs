//! INFO. Sections and field names are Redis's, and every figure is aofd's own.

use super::prelude::*;
use crate::command::Position;
use crate::config::Config;
use crate::keyspace::{self, Keyspace, UnixMillis};
use crate::metrics::{CommandCounters, Metrics};
use crate::net::{Net, Role};
use crate::os::{memory, notify, process};
use crate::resp::Fields;
use crate::server::clock::Clock;
use crate::server::memory::uncounted_bytes;
use crate::server::state::Identity;
use crate::server::timers::TICK;
use crate::session::{Session, Sessions, Topic, Wait};

commands! {
    server:
    "info", -1, [LOADING STALE], Keys::None, {Handler::Joint(info)}, "Reports the server's state.";
}

type Section = fn(&Server, &mut Fields);

/// With whether each is given when none is named.
const SECTIONS: &[(&str, bool, Section)] = &[
    ("Server", true, |server, out| {
        write_server(&server.identity, &server.clock, &server.config, out);
        if let Some(departure) = &server.departure {
            out.add("shutdown_in_milliseconds", (departure.deadline - server.clock.now.instant).as_millis());
        }
    }),
    ("Clients", true, |server, out| write_clients(&server.net, &server.sessions, &server.config, out)),
    ("Memory", true, write_memory),
    ("Persistence", true, |server, out| {
        let mark = server.replication.stream().mark();
        server.persistence.report(&server.store, mark, &server.config, server.clock.now, out);
    }),
    ("Stats", true, write_stats),
    ("Replication", true, |server, out| {
        let heard = server.replication.primary_slot().map(|slot| server.net[slot].last_heard());
        server.replication.report(heard, &server.config, server.clock.now.instant, out);
        let confirmed = server.replication.gate(Position::LAST);
        let waiting = server.net.iter().filter(|(_, client)| client.output().waits_past(confirmed)).count();
        server.replication.report_quorum(waiting, server.clock.now.instant, out);
    }),
    ("CPU", true, |_, out| write_cpu(out)),
    ("Modules", true, |_, _| ()),
    ("Commandstats", false, |server, out| write_commands(&server.metrics, out)),
    ("Errorstats", true, |server, out| write_errors(&server.metrics, out)),
    ("Cluster", true, |_, out| _ = out.flag("cluster_enabled", false)),
    ("Keyspace", true, |server, out| write_keyspace(&server.store.keyspace, server.clock.now.wall, out)),
];

/// It does not wait at the reply gate: it must answer when the disk does not.
fn info(server: &mut Server, Call { args, reply, .. }: Call) -> Result<Written> {
    let named = |name: &str| args.from(1).any(|word| parse::is(word, name));
    let all = named("all") || named("everything");
    let usual = args.len() == 1 || named("default");
    let mut texts = Vec::new();
    for &(name, is_usual, write) in SECTIONS {
        if all || (usual && is_usual) || named(name) {
            let mut fields = Fields::section(name);
            write(server, &mut fields);
            texts.push(fields.into_text());
        }
    }
    Ok(reply.verbatim(texts.join("\r\n")))
}

fn write_server(identity: &Identity, clock: &Clock, config: &Config, out: &mut Fields) {
    let uptime = clock.uptime().as_secs();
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
        .add("run_id", &identity.run_id)
        .add("tcp_port", config.port.0)
        .add("server_time_usec", clock.now.wall.0 * 1000)
        .add("uptime_in_seconds", uptime)
        .add("uptime_in_days", uptime / 86_400)
        .add("hz", 1000 / TICK.as_millis())
        .add("configured_hz", 1000 / TICK.as_millis())
        .add("executable", std::env::current_exe().unwrap_or_default().display())
        .add("config_file", identity.config_file.clone().unwrap_or_default().display());
}

fn write_clients(net: &Net, sessions: &Sessions, config: &Config, out: &mut Fields) {
    let connections = || net.iter().map(|(_, connection)| connection);
    let count =
        |is_meant: fn(&Session) -> bool| net.iter().filter(|&(slot, _)| is_meant(&sessions[slot])).count();
    let largest_input = connections().map(|client| client.input().capacity()).max();
    let largest_output = connections().map(|client| client.output().unsent_bytes()).max();
    out.add("connected_clients", connections().filter(|client| client.role() != Role::Replica).count())
        .add("maxclients", config.max_clients.0)
        .add("client_recent_max_input_buffer", largest_input.unwrap_or(0))
        .add("client_recent_max_output_buffer", largest_output.unwrap_or(0))
        .add("blocked_clients", count(|session| session.wait().is_some()))
        .add("pubsub_clients", count(|session| session.subscriptions().any()))
        .add("clients_in_timeout_table", count(|session| session.wait().and_then(Wait::deadline).is_some()));
}

fn write_memory(server: &Server, out: &mut Fields) {
    let used = keyspace::used_bytes();
    let resident = memory::resident_bytes();
    let log = server.persistence.log().status(server.clock.now.instant);
    let scripts = server.scripts.usage();
    let clients: usize = server
        .net
        .iter()
        .map(|(slot, client)| client.memory_bytes() + server.sessions[slot].memory_bytes())
        .sum();
    let tables: usize = server.store.keyspace.in_use().map(|(_, db)| db.table().overhead_bytes()).sum();
    let buffers = log.backlog_bytes + log.rewrite_buffer_bytes + server.store.effects.buffered().len();
    let overhead = (server.identity.startup_memory + clients + tables + buffers).min(used);
    out.size("used_memory", used as u64)
        .size("used_memory_rss", resident)
        .size("used_memory_peak", server.metrics.counted().peak_memory().max(used) as u64)
        .size("total_system_memory", memory::system_bytes())
        .add("used_memory_overhead", overhead)
        .add("used_memory_startup", server.identity.startup_memory)
        .add("used_memory_dataset", used - overhead)
        .size("used_memory_lua", scripts.script_memory as u64)
        .add("used_memory_vm_functions", scripts.function_memory)
        .add("number_of_cached_scripts", scripts.scripts)
        .add("number_of_libraries", server.store.keyspace.libraries.len())
        .size("maxmemory", server.config.max_memory.0)
        .add(
            "mem_not_counted_for_evict",
            uncounted_bytes(&server.store, server.persistence.log(), &server.replication, &server.config),
        )
        .add("maxmemory_policy", server.config.eviction.word())
        .add("mem_fragmentation_ratio", format_args!("{:.2}", resident as f64 / used as f64))
        .add("mem_fragmentation_bytes", resident as i64 - used as i64)
        .add("mem_replication_backlog", server.replication.stream().memory_bytes())
        .add("mem_clients_normal", clients)
        .add("mem_aof_buffer", buffers)
        .add("mem_allocator", "aofd")
        .add("lazyfree_pending_objects", server.store.keyspace.garbage.pending());
}

fn write_stats(server: &Server, out: &mut Fields) {
    let counted = server.metrics.counted();
    let traffic = server.net.traffic();
    let keys = &server.store.counters;
    let pubsub = server.sessions.pubsub();
    let [commands, input, output] = counted.rates();
    out.add("total_connections_received", traffic.connections)
        .add("total_commands_processed", counted.total_commands())
        .add("instantaneous_ops_per_sec", commands as u64)
        .add("total_net_input_bytes", traffic.bytes_in)
        .add("total_net_output_bytes", traffic.bytes_out)
        .add("instantaneous_input_kbps", format_args!("{:.2}", input / 1024.0))
        .add("instantaneous_output_kbps", format_args!("{:.2}", output / 1024.0))
        .add("rejected_connections", traffic.rejected_connections)
        .add("expired_keys", keys.expired)
        .add("evicted_keys", keys.evicted)
        .add("keyspace_hits", keys.hits)
        .add("keyspace_misses", keys.misses)
        .add("pubsub_channels", pubsub.count(Topic::Channel))
        .add("pubsub_patterns", pubsub.count(Topic::Pattern))
        .add("pubsubshard_channels", pubsub.count(Topic::Shard));
    server.persistence.report_forks(out);
    out.add("total_error_replies", counted.total_errors())
        .add("total_reads_processed", traffic.reads)
        .add("total_writes_processed", traffic.writes)
        .add("client_query_buffer_limit_disconnections", traffic.query_limit_closes)
        .add("client_output_buffer_limit_disconnections", traffic.output_limit_closes);
    server.replication.report_syncs(out);
}

fn write_cpu(out: &mut Fields) {
    for (suffix, children) in [("", false), ("_children", true)] {
        for (kind, time) in ["sys", "user"].into_iter().zip(process::cpu_time(children)) {
            out.add(format_args!("used_cpu_{kind}{suffix}"), format_args!("{:.6}", time.as_secs_f64()));
        }
    }
}

fn write_commands(metrics: &Metrics, out: &mut Fields) {
    for (command, counters) in metrics.counted().commands().filter(|(_, c)| c.calls + c.rejected > 0) {
        let CommandCounters { calls, rejected, failed, nanos, .. } = *counters;
        let micros = nanos / 1000;
        let each = nanos as f64 / 1000.0 / calls.max(1) as f64;
        out.add(
                format_args!("cmdstat_{}", command.name),
                format_args!("calls={calls},usec={micros},usec_per_call={each:.2},rejected_calls={rejected},failed_calls={failed}"),
            );
    }
}

fn write_errors(metrics: &Metrics, out: &mut Fields) {
    for (code, count) in metrics.counted().errors() {
        out.add(format_args!("errorstat_{code}"), format_args!("count={count}"));
    }
}

fn write_keyspace(keyspace: &Keyspace, now: UnixMillis, out: &mut Fields) {
    for (index, db) in keyspace.in_use() {
        let ttl = db.average_expiry().map_or(0, |at| at.0.saturating_sub(now.0).max(0));
        out.add(
            format_args!("db{}", index.number()),
            format_args!("keys={},expires={},avg_ttl={ttl}", db.len(), db.expiring()),
        );
    }
}
