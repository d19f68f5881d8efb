//! Every directive: its field, type, names, default and who may change it.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::LazyLock;

use super::foreign::{self, Form};
use super::setting::{Millis, Number, Parsed, Seconds, Setting, Size, Word};
use super::types::*;
use super::users::UserLines;
use crate::resp::split_words;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// Fixed once the server runs.
    Startup,
    Live,
    /// Live only where `enable-protected-configs` allows: it decides where files are written.
    Protected,
    /// Live, and never written to a log.
    Secret,
    /// Fixed once the server runs, and not shown.
    Hidden,
}

enum Storage {
    Field {
        set: fn(&mut Config, &[Word], bool) -> Parsed<()>,
        show: fn(&Config) -> Vec<u8>,
    },
    /// Only in [`Config::foreign`].
    Foreign {
        form: &'static Form,
        default: &'static str,
    },
}

pub struct Directive {
    pub name: &'static str,
    aliases: Vec<&'static str>,
    pub access: Access,
    pub several_words: bool,
    storage: Storage,
}

/// aofd's own, and then those that have no effect.
pub static DIRECTIVES: LazyLock<Vec<Directive>> = LazyLock::new(|| {
    let mut all = own_directives();
    for (form, list) in foreign::KNOWN {
        for (names, default) in list.split_whitespace().filter_map(|entry| entry.split_once('=')) {
            let mut aliases: Vec<_> = names.split('|').collect();
            let name = aliases.remove(0);
            let several_words = name == "oom-score-adj-values";
            let storage = Storage::Foreign { form, default };
            all.push(Directive { name, aliases, access: Access::Live, several_words, storage });
        }
    }
    all
});

impl Directive {
    pub fn names(&self) -> impl Iterator<Item = &'static str> {
        [self.name].into_iter().chain(self.aliases.iter().copied())
    }

    pub fn find(name: &str) -> Option<&'static Self> {
        DIRECTIVES.iter().find(|directive| directive.names().any(|known| known.eq_ignore_ascii_case(name)))
    }

    pub fn has_effect(&self) -> bool {
        matches!(self.storage, Storage::Field { .. })
    }

    /// Whether a slip in its name could leave something unprotected.
    pub(super) fn is_guard(&self) -> bool {
        matches!(self.storage, Storage::Field { .. } | Storage::Foreign { form: Form::Off(..), .. })
    }

    /// `repeated` is whether the same source has already given this directive.
    pub fn apply(&self, config: &mut Config, values: &[Word], repeated: bool) -> Parsed<()> {
        match self.storage {
            Storage::Field { set, .. } => set(config, values, repeated),
            Storage::Foreign { form, .. } => {
                form.check(values).map(|value| _ = config.foreign.insert(self.name, value))
            }
        }
    }

    pub fn show(&self, config: &Config) -> Vec<u8> {
        match self.storage {
            Storage::Field { show, .. } => show(config),
            Storage::Foreign { default, .. } => {
                config.foreign.get(self.name).cloned().unwrap_or_else(|| default.replace('_', " ").into())
            }
        }
    }
}

fn parse<T: Setting>(values: &[Word]) -> Parsed<T> {
    match values {
        [joined] if T::SEVERAL_WORDS => T::parse(&split_words(joined).ok_or("unbalanced quotes")?),
        _ => T::parse(values),
    }
}

macro_rules! directives {
    ($($field:ident: $type:ty = $name:literal $(| $alias:literal)*, $default:literal, $access:ident;)+) => {
        #[derive(Clone, Debug, PartialEq)]
        pub struct Config {
            $(pub $field: $type,)+
            /// The directives that have no effect and have been given.
            pub foreign: BTreeMap<&'static str, Word>,
        }

        impl Default for Config {
            fn default() -> Self {
                Self { $($field: parse(&[$default.into()]).expect("the default is valid"),)+ foreign: BTreeMap::new() }
            }
        }

        fn own_directives() -> Vec<Directive> {
            vec![$(Directive {
                name: $name,
                aliases: vec![$($alias),*],
                access: Access::$access,
                several_words: <$type>::SEVERAL_WORDS,
                storage: Storage::Field {
                    set: |config, values, repeated| parse(values).map(|new| config.$field.update(new, repeated)),
                    show: |config| config.$field.show(),
                },
            },)+]
        }
    };
}

const MIB: i64 = 1 << 20;

directives! {
    bind: Vec<Address> = "bind", "127.0.0.1 -::1", Startup;
    port: Number<0, 65535> = "port", "6379", Startup;
    unix_socket: Option<PathBuf> = "unixsocket", "", Startup;
    unix_socket_mode: Mode = "unixsocketperm", "0", Startup;
    source_address: Option<Vec<u8>> = "bind-source-addr", "", Live;
    tcp_backlog: Number = "tcp-backlog", "511", Startup;
    tcp_keepalive: Seconds = "tcp-keepalive", "300", Live;
    idle_timeout: Seconds = "timeout", "0", Live;
    max_clients: Number<1> = "maxclients", "10000", Live;
    max_bulk: Size<MIB> = "proto-max-bulk-len", "512mb", Live;
    max_query: Size<MIB> = "client-query-buffer-limit", "1gb", Live;
    max_output: OutputLimits = "client-output-buffer-limit", "normal 0 0 0 replica 256mb 64mb 60 pubsub 32mb 8mb 60", Live;

    password: Option<Vec<u8>> = "requirepass", "", Secret;
    protected_mode: bool = "protected-mode", "yes", Live;
    protected_configs: Permission = "enable-protected-configs", "no", Startup;
    debug_command: Permission = "enable-debug-command", "no", Startup;
    renames: Vec<Rename> = "rename-command", "", Hidden;
    users: UserLines = "user", "", Hidden;
    acl_file: Option<PathBuf> = "aclfile", "", Startup;
    channel_default: ChannelDefault = "acl-pubsub-default", "resetchannels", Live;
    denials_kept: Number<0, { i64::MAX }> = "acllog-max-len", "128", Live;

    tls_port: Number<0, 65535> = "tls-port", "0", Live;
    tls_certificate: Option<PathBuf> = "tls-cert-file", "", Live;
    tls_key: Option<PathBuf> = "tls-key-file", "", Live;
    tls_key_password: Option<Vec<u8>> = "tls-key-file-pass", "", Secret;
    tls_client_certificate: Option<PathBuf> = "tls-client-cert-file", "", Live;
    tls_client_key: Option<PathBuf> = "tls-client-key-file", "", Live;
    tls_client_key_password: Option<Vec<u8>> = "tls-client-key-file-pass", "", Secret;
    tls_authority_file: Option<PathBuf> = "tls-ca-cert-file", "", Live;
    tls_authority_folder: Option<PathBuf> = "tls-ca-cert-dir", "", Live;
    tls_client_proof: ClientProof = "tls-auth-clients", "yes", Live;
    tls_replication: bool = "tls-replication", "no", Live;
    tls_migration: bool = "tls-cluster", "no", Live;
    tls_versions: Option<Vec<u8>> = "tls-protocols", "", Live;
    tls_old_ciphers: Option<Vec<u8>> = "tls-ciphers", "", Live;
    tls_ciphers: Option<Vec<u8>> = "tls-ciphersuites", "", Live;
    tls_own_order: bool = "tls-prefer-server-ciphers", "no", Live;
    tls_resumption: bool = "tls-session-caching", "yes", Live;
    tls_sessions_kept: Number = "tls-session-cache-size", "20480", Live;
    tls_session_life: Seconds = "tls-session-cache-timeout", "300", Live;

    max_memory: Size = "maxmemory", "0", Live;
    max_client_memory: Share = "maxmemory-clients", "0", Live;
    most_tracked: Number<0, { i64::MAX }> = "tracking-table-max-keys", "1000000", Live;
    eviction: EvictionPolicy = "maxmemory-policy", "noeviction", Live;
    eviction_samples: Number<1, 64> = "maxmemory-samples", "5", Live;
    lfu_log_factor: Number = "lfu-log-factor", "10", Live;
    lfu_decay_minutes: Number = "lfu-decay-time", "1", Live;

    slow_after: Number<-1, { i64::MAX }> = "slowlog-log-slower-than" | "commandlog-execution-slower-than", "10000", Live;
    slow_kept: Number = "slowlog-max-len" | "commandlog-slow-execution-max-len", "128", Live;
    large_request: Number<-1, { i64::MAX }> = "commandlog-request-larger-than", "1048576", Live;
    large_requests_kept: Number = "commandlog-large-request-max-len", "128", Live;
    large_reply: Number<-1, { i64::MAX }> = "commandlog-reply-larger-than", "1048576", Live;
    large_replies_kept: Number = "commandlog-large-reply-max-len", "128", Live;
    shows_percentiles: bool = "latency-tracking", "yes", Live;
    percentiles: Vec<Percentile> = "latency-tracking-info-percentiles", "50 99 99.9", Live;
    latency_threshold: Millis = "latency-monitor-threshold", "0", Live;

    daemonize: bool = "daemonize", "no", Startup;
    supervision: Supervision = "supervised", "no", Startup;
    pid_file: Option<PathBuf> = "pidfile", "", Startup;
    log_file: Option<PathBuf> = "logfile", "", Startup;
    log_level: LogLevel = "loglevel", "notice", Live;
    syslog: bool = "syslog-enabled", "no", Startup;
    syslog_identity: Option<Vec<u8>> = "syslog-ident", "redis", Startup;
    syslog_facility: SyslogFacility = "syslog-facility", "local0", Startup;
    on_sigterm: ShutdownMode = "shutdown-on-sigterm", "default", Live;
    on_sigint: ShutdownMode = "shutdown-on-sigint", "default", Live;
    shutdown_timeout: Seconds = "shutdown-timeout", "10", Live;

    databases: Number<1, 65536> = "databases", "16", Startup;
    notify: EventClasses = "notify-keyspace-events", "", Live;
    busy_after: Millis = "busy-reply-threshold" | "lua-time-limit", "5000", Live;
    script_memory: Size<MIB> = "script-memory-limit", "512mb", Live;

    dir: PathBuf = "dir", "./", Protected;
    snapshot_name: FileName = "dbfilename", "dump.rdb", Protected;
    save_points: Vec<SavePoint> = "save", "3600 1 300 100 60 10000", Live;
    compress: bool = "rdbcompression", "yes", Live;
    snapshot_checksum: bool = "rdbchecksum", "yes", Live;
    stop_writes_on_save_error: bool = "stop-writes-on-bgsave-error", "yes", Live;

    append_only: bool = "appendonly", "no", Live;
    log_name: FileName = "appendfilename", "appendonly.aof", Startup;
    parts_folder: FileName = "appenddirname", "appendonlydir", Startup;
    fsync: FsyncPolicy = "appendfsync", "everysec", Live;
    no_fsync_on_rewrite: bool = "no-appendfsync-on-rewrite", "no", Live;
    rewrite_percentage: Number = "auto-aof-rewrite-percentage", "100", Live;
    rewrite_min_size: Size = "auto-aof-rewrite-min-size", "64mb", Live;
    rewrite_buffer_max: Size<1024> = "aof-rewrite-buffer-max", "64mb", Live;
    preamble: bool = "aof-use-rdb-preamble", "yes", Live;
    load_truncated: bool = "aof-load-truncated", "yes", Live;
    checksum: bool = "aof-checksum", "no", Live;
    space_ahead: Size<0, { 16 << 20 }> = "aof-space-ahead", "256kb", Live;
    timestamps: bool = "aof-timestamp-enabled", "no", Live;
    keep_replaced: Number<0, 1000> = "aof-keep-replaced", "0", Live;
    scrub_interval: Seconds = "aof-scrub-interval", "86400", Live;

    primary: Option<Endpoint> = "replicaof" | "slaveof", "", Startup;
    primary_user: Option<Vec<u8>> = "masteruser" | "primaryuser", "", Secret;
    primary_password: Option<Vec<u8>> = "masterauth" | "primaryauth", "", Secret;
    replica_read_only: bool = "replica-read-only" | "slave-read-only", "yes", Live;
    replica_ignores_max_memory: bool = "replica-ignore-maxmemory" | "slave-ignore-maxmemory", "yes", Live;
    serve_stale: bool = "replica-serve-stale-data" | "slave-serve-stale-data", "yes", Live;
    replica_priority: Number = "replica-priority" | "slave-priority", "100", Live;
    replica_announced: bool = "replica-announced", "yes", Live;
    announced_host: Option<Vec<u8>> = "replica-announce-ip" | "slave-announce-ip", "", Live;
    announced_port: Number<0, 65535> = "replica-announce-port" | "slave-announce-port", "0", Live;
    backlog_size: Size<1> = "repl-backlog-size", "1mb", Live;
    replication_timeout: Seconds = "repl-timeout", "60", Live;
    replica_ping: Seconds = "repl-ping-replica-period" | "repl-ping-slave-period", "10", Live;
    min_replicas: Number = "min-replicas-to-write" | "min-slaves-to-write", "0", Live;
    max_replica_lag: Seconds = "min-replicas-max-lag" | "min-slaves-max-lag", "10", Live;
    replicas_to_ack: Number = "min-replicas-to-ack", "0", Live;
    ack_timeout: Millis = "min-replicas-ack-timeout", "5000", Live;
    diskless_sync: bool = "repl-diskless-sync", "yes", Live;
    diskless_delay: Seconds = "repl-diskless-sync-delay", "0", Live;
    diskless_most_replicas: Number = "repl-diskless-sync-max-replicas", "0", Live;
    diskless_load: DisklessLoad = "repl-diskless-load", "disabled", Live;
    keep_set_aside: Number<1> = "replica-keep-set-aside", "3", Live;
}
