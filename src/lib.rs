//! aofd: a Redis-compatible server with an append-only log you can trust.
//!
//! The product is the two programs, `aofd` and `aofd-check`; this library only holds their code.
//! Each module imports only from those above it in this list, and `tests/layout` checks that.
//!
//! | module | its one job |
//! |---|---|
//! | `slot` | the name by which every part knows a client |
//! | `os` | memory, files, threads, fork and the daemon's surroundings |
//! | `resp` | parse requests without copying; write RESP2 and RESP3 |
//! | `config` | one table of directives, behind the file, the flags and CONFIG |
//! | `history` | marks, which say what writes a file holds, and the rule for overwriting one |
//! | `keyspace` | databases, expiries and the value types |
//! | `rdb` | the snapshot format |
//! | `command` | the command table, its handlers, and the stream of effects |
//! | `script` | Lua, calling through the command table |
//! | `aof` | append, checksum, sync, scan, replay, rewrite |
//! | `net` | listeners and sockets; a connection's input, its output and its held replies |
//! | `access` | the password, renamed commands, pauses: may this client run this now? |
//! | `session` | what clients leave waiting: transactions, watches, blocked commands, subscriptions |
//! | `persistence` | which file loads; the one child; when to rewrite, save and scrub |
//! | `replication` | primary and replica as state machines: bytes and time in, bytes and events out |
//! | `metrics` | counters, the slow log, latency |
//! | `check` | the reports, comparisons and repairs of `aofd-check` |
//! | `server` | the loop, the one path of a command, and the handlers that join the parts |

mod access;
mod aof;
mod check;
mod command;
mod config;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzz;
mod history;
mod keyspace;
mod metrics;
mod net;
mod os;
mod persistence;
mod rdb;
mod replication;
mod resp;
mod script;
mod server;
mod session;
#[cfg(test)]
mod simulation;
mod slot;

#[doc(hidden)]
pub use check::Request as CheckRequest;
#[doc(hidden)]
pub use config::flag_help;
#[doc(hidden)]
pub use server::{check_config, run as run_server};

/// The version of Redis whose behaviour aofd follows, for clients and tools that test it.
const REDIS_VERSION: &str = "8.2.3";
