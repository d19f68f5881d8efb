//! Directives of Redis and Valkey for things that aofd does not have.
//!
//! Most tune internals. Their values are checked and kept, and the log says that they have no effect. One that
//! protects data or access is refused, unless its value turns the feature off.

use super::setting::{Parsed, Setting, Word, choice, integer, one, size};

pub enum Form {
    Switch,
    /// With the least that it may be.
    Integer(i64),
    Size,
    Choice(&'static [&'static str]),
    Text,
    /// Only these values, which do not ask for the feature.
    Off(&'static [&'static str], &'static str),
}

/// Each directive is written `name|alias=default`. In a default, `_` stands for a space.
pub const KNOWN: &[(Form, &str)] = &[
    (Form::Off(&["no"], "cluster mode"), "cluster-enabled=no"),
    (Form::Off(&["no"], "the Gopher protocol"), "gopher-enabled=no"),
    (Form::Off(&["0"], "RDMA"), "rdma-port=0"),
    (Form::Off(&["no"], "import mode"), "import-mode=no"),
    (Form::Off(&[""], "setting the socket's group"), "unixsocketgroup="),
    (
        Form::Switch,
        "activedefrag=no activerehashing=yes always-show-logo=no aof-disable-auto-gc=no
        aof-rewrite-incremental-fsync=yes crash-log-enabled=yes crash-memcheck-enabled=yes disable-thp=yes
        dual-channel-replication-enabled=no dynamic-hz=yes enable-debug-assert=no
        extended-redis-compatibility=no hide-user-data-from-log=no io-threads-do-reads=no jemalloc-bg-thread=yes
        lazyexpire-nested-arbitrary-keys=yes lazyfree-lazy-eviction=no lazyfree-lazy-expire=no
        lazyfree-lazy-server-del=no lazyfree-lazy-user-del=no lazyfree-lazy-user-flush=no
        lua-enable-deprecated-api=no lua-enable-insecure-api=no lua-replicate-commands=yes mptcp=no
        rdb-del-sync-files=no rdb-save-incremental-fsync=yes repl-disable-tcp-nodelay=no repl-mptcp=no
        repl-rdb-channel=yes replica-ignore-disk-write-errors=no replica-lazy-flush|slave-lazy-flush=no
        set-proc-title=yes use-exit-on-panic=no vset-force-single-threaded-execution=no
        cluster-allow-pubsubshard-when-down=yes cluster-allow-reads-when-down=no
        cluster-allow-replica-migration=yes cluster-replica-no-failover|cluster-slave-no-failover=no
        cluster-require-full-coverage=yes cluster-slot-stats-enabled=no",
    ),
    (
        Form::Integer(0),
        "active-defrag-cycle-max=25 active-defrag-cycle-min=1 active-defrag-cycle-us=500
        active-defrag-max-scan-fields=1000 active-defrag-threshold-lower=10 active-defrag-threshold-upper=100
        client-default-resp=2 events-per-io-thread=2 hash-max-listpack-entries|hash-max-ziplist-entries=512 hz=10
        list-compress-depth=0 maxmemory-eviction-tenacity=10
        prefetch-batch-max-size=16 repl-backlog-ttl=3600 set-max-intset-entries=512 set-max-listpack-entries=128
        set-max-listpack-value=64 socket-mark-id=0 stream-node-max-entries=100 watchdog-period=0
        zset-max-listpack-entries|zset-max-ziplist-entries=128
        cluster-announce-bus-port=0 cluster-announce-port=0 cluster-announce-tls-port=0
        cluster-compatibility-sample-ratio=0 cluster-migration-barrier=1 cluster-node-timeout=15000 cluster-port=0
        cluster-replica-validity-factor|cluster-slave-validity-factor=10",
    ),
    (
        Form::Integer(1),
        "active-expire-effort=1 io-threads=1 max-new-connections-per-cycle=10 max-new-tls-connections-per-cycle=1",
    ),
    (
        Form::Integer(i64::MIN),
        "key-load-delay=0 list-max-listpack-size|list-max-ziplist-size=-2 rdb-key-save-delay=0",
    ),
    (
        Form::Size,
        "active-defrag-ignore-bytes=104857600 hash-max-listpack-value|hash-max-ziplist-value=64
        hll-sparse-max-bytes=3000 replica-full-sync-buffer-limit=0 stream-node-max-bytes=4096
        zset-max-listpack-value|zset-max-ziplist-value=64 cluster-link-sendbuf-limit=0",
    ),
    (Form::Choice(&["no", "yes", "local"]), "enable-module-command=no"),
    (Form::Choice(&["no", "yes", "clients"]), "sanitize-dump-payload=no"),
    (Form::Choice(&["no", "yes", "relative", "absolute"]), "oom-score-adj=no"),
    (Form::Choice(&["ignore", "panic", "panic-on-replicas"]), "propagation-error-behavior=ignore"),
    (Form::Choice(&["strict", "relaxed"]), "rdb-version-check=strict"),
    (Form::Choice(&["legacy", "logfmt", "json"]), "log-format=legacy"),
    (Form::Choice(&["legacy", "iso8601", "milliseconds"]), "log-timestamp-format=legacy"),
    (Form::Choice(&["ip", "hostname", "unknown-endpoint"]), "cluster-preferred-endpoint-type=ip"),
    (
        Form::Text,
        "aof-rewrite-cpulist|aof_rewrite_cpulist= availability-zone= bgsave-cpulist|bgsave_cpulist=
        bio-cpulist|bio_cpulist= hash-seed= ignore-warnings= locale-collate= oom-score-adj-values=0_200_800
        proc-title-template={title}_{listen-addr}_{server-mode} server-cpulist|server_cpulist=
        list-max-ziplist-entries=512 list-max-ziplist-value=64
        slot-migration-max-failover-repl-bytes=0 tls-auth-clients-user=off tls-auto-reload-interval=0
        tls-dh-params-file= cluster-announce-hostname=
        cluster-announce-human-nodename= cluster-announce-ip= cluster-config-file=nodes.conf",
    ),
];

/// Lines that are no settings, with the feature that each needs.
const REFUSED: [(&str, &str); 2] = [("loadmodule", "modules"), ("sentinel", "Sentinel mode")];

/// In a file, any other name that starts like this is passed over.
const INERT_PREFIXES: [&str; 6] = ["active-defrag-", "cluster-", "commandlog-", "lazyfree-", "rdma-", "tls-"];

fn unsupported(feature: &str) -> String {
    format!("aofd does not support {feature}")
}

impl Form {
    /// The value as CONFIG GET shows it.
    pub fn check(&self, words: &[Word]) -> Parsed<Word> {
        let pick = |choices: &[&'static str]| {
            choice(one(words)?, &Vec::from_iter(choices.iter().map(|&word| (word, word)))).map(Vec::from)
        };
        match self {
            Self::Switch => Ok(bool::parse(words)?.show()),
            Self::Integer(least) => Ok(integer(one(words)?, *least, i64::MAX)?.to_string().into()),
            Self::Size => Ok(size(one(words)?, 0)?.to_string().into()),
            Self::Choice(choices) => pick(choices),
            Self::Text => Ok(words.join(&b' ')),
            Self::Off(choices, feature) => pick(choices).map_err(|_| unsupported(feature)),
        }
    }
}

/// Why a name that is no directive is refused, if it is one of Redis's.
pub fn refusal(name: &str) -> Option<String> {
    REFUSED.iter().find(|(known, _)| *known == name).map(|(_, feature)| unsupported(feature))
}

pub fn has_inert_prefix(name: &str) -> bool {
    INERT_PREFIXES.iter().any(|prefix| name.starts_with(prefix))
}
