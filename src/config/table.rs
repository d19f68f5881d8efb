//! Every directive: its field, type, names, default and who may change it.

use std::path::PathBuf;

use super::setting::{Millis, Number, Parsed, Seconds, Setting, Size, Word};
use super::types::*;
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

pub struct Directive {
    pub name: &'static str,
    aliases: &'static [&'static str],
    pub access: Access,
    pub several_words: bool,
    set: fn(&mut Config, &[Word], bool) -> Parsed<()>,
    pub show: fn(&Config) -> Vec<u8>,
}

impl Directive {
    pub fn names(&self) -> impl Iterator<Item = &'static str> + use<> {
        [self.name].into_iter().chain(self.aliases.iter().copied())
    }

    pub fn find(name: &str) -> Option<&'static Self> {
        DIRECTIVES.iter().find(|directive| directive.names().any(|known| known.eq_ignore_ascii_case(name)))
    }

    /// `repeated` is whether the same source has already given this directive.
    pub fn apply(&self, config: &mut Config, values: &[Word], repeated: bool) -> Parsed<()> {
        (self.set)(config, values, repeated)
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
        }

        impl Default for Config {
            fn default() -> Self {
                Self { $($field: parse(&[$default.into()]).expect("the default is valid"),)+ }
            }
        }

        pub static DIRECTIVES: &[Directive] = &[$(Directive {
            name: $name,
            aliases: &[$($alias),*],
            access: Access::$access,
            several_words: <$type>::SEVERAL_WORDS,
            set: |config, values, repeated| parse(values).map(|new| config.$field.update(new, repeated)),
            show: |config| config.$field.show(),
        },)+];
    };
}

const MIB: i64 = 1 << 20;

directives! {
    bind: Vec<Address> = "bind", "127.0.0.1 -::1", Startup;
    port: Number<0, 65535> = "port", "6379", Startup;
    unix_socket: Option<PathBuf> = "unixsocket", "", Startup;
    unix_socket_mode: Mode = "unixsocketperm", "0", Startup;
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

    max_memory: Size = "maxmemory", "0", Live;
    eviction: EvictionPolicy = "maxmemory-policy", "noeviction", Live;
    eviction_samples: Number<1, 64> = "maxmemory-samples", "5", Live;
    lfu_log_factor: Number = "lfu-log-factor", "10", Live;
    lfu_decay_minutes: Number = "lfu-decay-time", "1", Live;

    slow_after: Number<-1, { i64::MAX }> = "slowlog-log-slower-than" | "commandlog-execution-slower-than", "10000", Live;
    slow_kept: Number = "slowlog-max-len" | "commandlog-slow-execution-max-len", "128", Live;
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
    timestamps: bool = "aof-timestamp-enabled", "no", Live;
    keep_replaced: Number<0, 1000> = "aof-keep-replaced", "0", Live;
    scrub_interval: Seconds = "aof-scrub-interval", "86400", Live;

    primary: Option<Endpoint> = "replicaof" | "slaveof", "", Startup;
    primary_password: Option<Vec<u8>> = "masterauth" | "primaryauth", "", Secret;
    replica_read_only: bool = "replica-read-only" | "slave-read-only", "yes", Live;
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
