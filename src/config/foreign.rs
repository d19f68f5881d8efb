//! Directives of Redis and Valkey that aofd does not have.
//!
//! Most tune internals that aofd lacks, and are accepted and listed in the log. One that protects
//! data or access is refused, unless its value turns the feature off.

use super::setting::Word;

pub enum Foreign {
    Inert,
    Refused(String),
    Unknown,
}

/// A directive, the values that ask for nothing, and the feature that any other value needs.
const GUARDS: &[(&str, &[&str], &str)] = &[
    ("tls-port", &["0"], "TLS"),
    ("tls-replication", &["no"], "TLS"),
    ("tls-cluster", &["no"], "TLS"),
    ("user", &[], "ACL users"),
    ("aclfile", &[""], "ACL users"),
    ("masteruser", &["", "default"], "ACL users"),
    ("primaryuser", &["", "default"], "ACL users"),
    ("cluster-enabled", &["no"], "cluster mode"),
    ("loadmodule", &[], "modules"),
    ("sentinel", &[], "Sentinel mode"),
    ("gopher-enabled", &["no"], "the Gopher protocol"),
    ("rdma-port", &["0"], "RDMA"),
    ("import-mode", &["no"], "import mode"),
    ("unixsocketgroup", &[""], "setting the socket's group"),
];

/// Whole groups of settings, for features that are off or absent.
const INERT_PREFIXES: &[&str] = &["active-defrag-", "cluster-", "commandlog-", "lazyfree-", "rdma-", "tls-"];

const INERT: &str = "
    acl-pubsub-default acllog-max-len active-expire-effort activedefrag activerehashing always-show-logo
    aof-disable-auto-gc aof-rewrite-cpulist aof-rewrite-incremental-fsync aof_rewrite_cpulist
    availability-zone bgsave-cpulist bgsave_cpulist bind-source-addr bio-cpulist bio_cpulist
    client-default-resp crash-log-enabled crash-memcheck-enabled disable-thp dual-channel-replication-enabled
    dynamic-hz enable-debug-assert enable-module-command events-per-io-thread extended-redis-compatibility
    hash-max-listpack-entries hash-max-listpack-value hash-max-ziplist-entries hash-max-ziplist-value
    hash-seed hide-user-data-from-log hll-sparse-max-bytes hz ignore-warnings io-threads io-threads-do-reads
    jemalloc-bg-thread key-load-delay latency-tracking latency-tracking-info-percentiles list-compress-depth
    list-max-listpack-size list-max-ziplist-entries list-max-ziplist-size list-max-ziplist-value
    locale-collate log-format log-timestamp-format lua-enable-insecure-api lua-replicate-commands
    max-new-connections-per-cycle max-new-tls-connections-per-cycle maxmemory-clients
    maxmemory-eviction-tenacity mptcp oom-score-adj oom-score-adj-values prefetch-batch-max-size
    proc-title-template propagation-error-behavior rdb-del-sync-files rdb-key-save-delay
    rdb-save-incremental-fsync rdb-version-check sanitize-dump-payload server-cpulist server_cpulist
    set-max-intset-entries set-max-listpack-entries set-max-listpack-value set-proc-title
    slot-migration-max-failover-repl-bytes socket-mark-id stream-node-max-bytes stream-node-max-entries
    tracking-table-max-keys use-exit-on-panic watchdog-period
    zset-max-listpack-entries zset-max-listpack-value zset-max-ziplist-entries zset-max-ziplist-value
    repl-backlog-ttl repl-disable-tcp-nodelay repl-mptcp replica-ignore-disk-write-errors
    replica-ignore-maxmemory replica-lazy-flush slave-ignore-maxmemory slave-lazy-flush
";

pub fn names() -> impl Iterator<Item = &'static str> {
    GUARDS.iter().map(|guard| guard.0).chain(INERT.split_whitespace())
}

pub fn judge(name: &str, values: &[Word]) -> Foreign {
    let value = values.join(&b' ');
    match GUARDS.iter().find(|guard| guard.0 == name) {
        Some((_, off, _)) if off.iter().any(|off| value.eq_ignore_ascii_case(off.as_bytes())) => {
            Foreign::Inert
        }
        Some((.., feature)) => Foreign::Refused(format!("aofd does not support {feature}")),
        None if names().any(|known| known == name) => Foreign::Inert,
        // A slip in the name of a guard must not turn it into a harmless setting.
        None if GUARDS.iter().any(|guard| strsim::osa_distance(name, guard.0) <= 2) => Foreign::Unknown,
        None if INERT_PREFIXES.iter().any(|prefix| name.starts_with(prefix)) => Foreign::Inert,
        None => Foreign::Unknown,
    }
}
