//! INFO. Sections and field names are Redis's, and every figure is aofd's own.

use std::path::PathBuf;
use std::sync::LazyLock;

use super::memory::write_memory;
use super::prelude::*;
use crate::command::Position;
use crate::config::Config;
use crate::keyspace::{Keyspace, UnixMillis};
use crate::metrics::{CommandCounters, Metrics};
use crate::net::{Life, Net, Role};
use crate::os::{notify, process};
use crate::resp::Fields;
use crate::server::clock::Clock;
use crate::server::state::Identity;
use crate::server::timers::TICK;
use crate::session::{Sessions, Topic};
use crate::slot::Slot;

commands! {
    server:
    "info", -1, [LOADING STALE @DANGEROUS], Keys::None, [], {Handler::Joint(info)},
        "[section...]", "Reports the server's state.";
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
    ("Clients", true, |server, out| {
        let is_replica =
            |&slot: &Slot| server.net[slot].role() == Role::Replica && server.net[slot].life() != Life::Dead;
        let replicas = server.replication.primary().slots().filter(is_replica).count();
        write_clients(&server.net, &server.sessions, replicas, &server.config, out);
    }),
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
        let mut waiting = 0;
        if confirmed < server.store.effects.latest() {
            waiting = server.net.iter().filter(|(_, client)| client.output().waits_past(confirmed)).count();
        }
        server.replication.report_quorum(waiting, server.clock.now.instant, out);
    }),
    ("CPU", true, |_, out| write_cpu(out)),
    ("Modules", true, |_, _| ()),
    ("Commandstats", false, |server, out| write_commands(&server.metrics, out)),
    ("Errorstats", true, |server, out| write_errors(&server.metrics, out)),
    ("Latencystats", false, |server, out| write_percentiles(&server.metrics, &server.config, out)),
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
    static SYSTEM: LazyLock<String> = LazyLock::new(process::system_name);
    static EXECUTABLE: LazyLock<PathBuf> = LazyLock::new(|| std::env::current_exe().unwrap_or_default());
    let uptime = clock.uptime().as_secs();
    out.add("redis_version", crate::REDIS_VERSION)
        .add("aofd_version", env!("CARGO_PKG_VERSION"))
        .add("redis_git_sha1", "00000000")
        .flag("redis_git_dirty", false)
        .add("redis_build_id", concat!("aofd-", env!("CARGO_PKG_VERSION")))
        .add("redis_mode", "standalone")
        .add("os", &*SYSTEM)
        .add("arch_bits", usize::BITS)
        .add("multiplexing_api", "epoll")
        .add("process_id", std::process::id())
        .add("process_supervised", if notify::is_supervised() { "systemd" } else { "no" })
        .add("run_id", &identity.run_id)
        .add("tcp_port", if config.port.0 == 0 { config.tls_port.0 } else { config.port.0 })
        .add("server_time_usec", clock.now.wall.0 * 1000)
        .add("uptime_in_seconds", uptime)
        .add("uptime_in_days", uptime / 86_400)
        .add("hz", 1000 / TICK.as_millis())
        .add("configured_hz", 1000 / TICK.as_millis())
        .flag("io_threads_active", false)
        .add("executable", EXECUTABLE.display())
        .add("config_file", identity.config_file.clone().unwrap_or_default().display());
}

fn write_clients(net: &Net, sessions: &Sessions, replicas: usize, config: &Config, out: &mut Fields) {
    let census = net.census(|slot| sessions[slot].memory_bytes());
    let [blocked, with_deadline] = sessions.waiting_counts();
    let [watching, watched] = sessions.watchers().counts();
    out.add("connected_clients", net.live_count() - replicas)
        .add("maxclients", config.max_clients.0)
        .add("client_recent_max_input_buffer", census.largest_input)
        .add("client_recent_max_output_buffer", census.largest_output)
        .add("blocked_clients", blocked)
        .add("cluster_connections", 0)
        .add("tracking_clients", sessions.tracking().counts()[0])
        .add("watching_clients", watching)
        .add("total_watched_keys", watched)
        .add("total_blocking_keys", sessions.awaited_keys())
        .add("pubsub_clients", sessions.pubsub().subscriber_count())
        .add("clients_in_timeout_table", with_deadline);
}

/// Counts of what aofd never does.
const NEVER_DONE: [&str; 3] =
    ["io_threaded_reads_processed", "io_threaded_writes_processed", "migrate_cached_sockets"];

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
        .add("total_net_repl_input_bytes", traffic.replication_bytes_in)
        .add("total_net_repl_output_bytes", traffic.replication_bytes_out)
        .add("instantaneous_input_kbps", format_args!("{:.2}", input / 1024.0))
        .add("instantaneous_output_kbps", format_args!("{:.2}", output / 1024.0))
        .add("rejected_connections", traffic.rejected_connections)
        .add("expired_keys", keys.expired)
        .add("expired_subkeys", keys.expired_fields)
        .add("expired_time_cap_reached_count", counted.expiry_overruns)
        .add("expire_cycle_cpu_milliseconds", counted.expiring.as_millis())
        .add("slave_expires_tracked_keys", server.store.own_key_count())
        .add("evicted_keys", keys.evicted)
        .add("evicted_clients", traffic.evicted_clients)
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
    let [_, tracked, reads, prefixes] = server.sessions.tracking().counts();
    out.add("tracking_total_keys", tracked)
        .add("tracking_total_items", reads)
        .add("tracking_total_prefixes", prefixes)
        .add("eventloop_cycles", counted.turns);
    for (name, reason) in [("auth", "auth"), ("cmd", "command"), ("key", "key"), ("channel", "channel")] {
        out.add(format_args!("acl_access_denied_{name}"), server.access.denials().count(reason));
    }
    // Every payload is checked in full.
    let restores = counted.commands().find(|(command, _)| command.name == "restore");
    out.add("dump_payload_sanitizations", restores.map_or(0, |(_, calls)| calls.calls - calls.failed));
    for name in NEVER_DONE {
        out.add(name, 0);
    }
}

fn write_cpu(out: &mut Fields) {
    for (suffix, whose) in [
        ("", process::UsageWho::RUSAGE_SELF),
        ("_children", process::UsageWho::RUSAGE_CHILDREN),
        ("_main_thread", process::UsageWho::RUSAGE_THREAD),
    ] {
        for (kind, time) in ["sys", "user"].into_iter().zip(process::cpu_time(whose)) {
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

fn write_percentiles(metrics: &Metrics, config: &Config, out: &mut Fields) {
    let is_wanted = config.shows_percentiles && !config.percentiles.is_empty();
    for (command, counters) in
        metrics.counted().commands().filter(|(_, counters)| is_wanted && counters.calls > 0)
    {
        let each = config
            .percentiles
            .iter()
            .map(|percent| format!("p{}={:.3}", percent.0, counters.percentile(percent.0)));
        out.add(
            format_args!("latency_percentiles_usec_{}", command.name),
            each.collect::<Vec<_>>().join(","),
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
            format_args!(
                "keys={},expires={},avg_ttl={ttl},subexpiry={}",
                db.len(),
                db.expiring(),
                db.timed_hash_count()
            ),
        );
    }
}
