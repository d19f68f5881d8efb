//! Who may connect, and how much a connection may send and leave unread.

use std::time::Duration;

use super::connection::{Connection, Role};
use super::socket::Socket;
use crate::config::{ClientClass, Config, OutputLimit, OutputLimits};
use crate::os::process::allow_descriptors;
use crate::resp::Limits;

pub const FULL: &str = "-ERR max number of clients reached\r\n";
const DENIED: &str = "-DENIED aofd is in protected mode, so it takes connections only from this machine: no password \
    is set. Set one with requirepass, or, if the network is trusted, set protected-mode no.\r\n";

const REQUEST_BEFORE_AUTH: Limits = Limits { arguments: 10, bulk_bytes: 16 << 10 };
const QUERY_BEFORE_AUTH: usize = 1 << 20;
const OUTPUT_BEFORE_AUTH: u64 = 1 << 20;
/// Room for the portion that a replica is being sent.
const LEAST_FOR_REPLICAS: u64 = 512 << 10;

/// With less, no client could stay long enough to raise `maxmemory-clients`.
const LEAST_CLIENT_MEMORY: u64 = 128 << 10;

/// Descriptors kept for the log, the snapshot, the listeners and the loop itself.
const RESERVED_DESCRIPTORS: i64 = 32;

/// How many of `wanted` clients the limit on open files allows, once it is raised as far as it can be.
pub fn possible_clients(wanted: i64) -> i64 {
    let allowed = allow_descriptors((wanted + RESERVED_DESCRIPTORS) as u64).min(i64::MAX as u64) as i64;
    (allowed - RESERVED_DESCRIPTORS).clamp(1, wanted)
}

pub struct Rules {
    pub needs_password: bool,
    pub keepalive: Option<Duration>,
    pub idle_timeout: Option<Duration>,
    /// No connection with fewer bytes unsent is past a limit.
    pub least_output_limit: usize,
    /// For all clients together.
    pub most_client_memory: Option<usize>,
    is_protected: bool,
    most_clients: usize,
    longest_bulk: usize,
    longest_query: usize,
    output: OutputLimits,
}

impl Rules {
    pub fn new(config: &Config, needs_password: bool) -> Self {
        let lowest = ClientClass::WORDS.iter().map(|(_, class)| config.max_output.of(*class).lowest());
        Self {
            needs_password,
            most_client_memory: Some(config.max_client_memory.of(config.max_memory.0))
                .filter(|&bytes| bytes > 0)
                .map(|bytes| bytes.max(LEAST_CLIENT_MEMORY) as usize),
            keepalive: config.tcp_keepalive.0,
            idle_timeout: config.idle_timeout.0,
            least_output_limit: lowest.fold(OUTPUT_BEFORE_AUTH, u64::min) as usize,
            is_protected: config.protected_mode,
            most_clients: config.max_clients.0 as usize,
            longest_bulk: (config.max_bulk.0 as usize).min(Limits::WIDEST.bulk_bytes),
            longest_query: config.max_query.0 as usize,
            output: config.max_output,
        }
    }

    /// What a new connection is told, if it is to be turned away.
    pub fn refusal(&self, socket: &Socket, connected: usize) -> Option<&'static str> {
        if connected >= self.most_clients {
            Some(FULL)
        } else if self.is_protected && !self.needs_password && !socket.is_local() {
            Some(DENIED)
        } else {
            None
        }
    }

    pub fn is_stranger(&self, connection: &Connection) -> bool {
        self.needs_password && !connection.is_authenticated()
    }

    pub fn request_limits(&self, connection: &Connection) -> Limits {
        if connection.role() == Role::Primary {
            Limits::WIDEST
        } else if self.is_stranger(connection) {
            REQUEST_BEFORE_AUTH
        } else {
            Limits { bulk_bytes: self.longest_bulk, ..Limits::WIDEST }
        }
    }

    pub fn query_limit(&self, connection: &Connection) -> usize {
        if connection.role() == Role::Primary {
            usize::MAX
        } else if connection.is_authenticated() {
            self.longest_query
        } else {
            QUERY_BEFORE_AUTH
        }
    }

    /// The point at which a reply is given up while it is still being written.
    pub fn reply_limit(&self, connection: &Connection) -> Option<usize> {
        let hard = Some(self.output_limit(connection).hard as usize).filter(|&bytes| bytes > 0);
        let can_be_evicted = connection.role() == Role::Ordinary && !connection.is_spared;
        hard.into_iter().chain(self.most_client_memory.filter(|_| can_be_evicted)).min()
    }

    pub fn output_limit(&self, connection: &Connection) -> OutputLimit {
        let mut limit = self.output.of(connection.class());
        if connection.role() == Role::Replica {
            for bytes in [&mut limit.hard, &mut limit.soft] {
                *bytes = if *bytes == 0 { 0 } else { LEAST_FOR_REPLICAS.max(*bytes) };
            }
        }
        if self.is_stranger(connection) { OutputLimit { hard: OUTPUT_BEFORE_AUTH, ..limit } } else { limit }
    }
}
