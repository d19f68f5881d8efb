//! aofd: a Redis-compatible server with an append-only log you can trust.
//!
//! The product is the two programs, `aofd` and `aofd-check`; this library only holds their code.
//! Each module imports only from those above it in this list.
//!
//! | module | its one job |
//! |---|---|
//! | `os` | memory, files, threads, fork and the daemon's surroundings |
//! | `resp` | parse requests without copying; write RESP2 and RESP3 |
//! | `config` | one table of directives, behind the file, the flags and CONFIG |
//! | `history` | marks, which say what writes a file holds, and the rule for overwriting one |
//! | `keyspace` | databases, expiries and the value types |
//! | `rdb` | the snapshot format |
//! | `command` | the command table, its handlers, and the stream of effects |
//! | `script` | Lua, calling through the command table |
//! | `aof` | append, checksum, sync, scan, replay, rewrite |
//! | `persistence` | which file loads; snapshots; scrubbing; watching the folder |
//! | `check` | the reports, comparisons and repairs of `aofd-check` |
//! | `server` | the loop, clients, timers, blocking, pub/sub, the child and admin commands |

mod aof;
mod check;
mod command;
mod config;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzz;
mod history;
mod keyspace;
mod os;
mod persistence;
mod rdb;
mod resp;
mod script;
mod server;
#[cfg(test)]
mod simulation;

#[doc(hidden)]
pub use check::Request as CheckRequest;
#[doc(hidden)]
pub use config::flag_help;
#[doc(hidden)]
pub use server::{check_config, run as run_server};

/// The version of Redis whose behaviour aofd follows, for clients and tools that test it.
const REDIS_VERSION: &str = "7.2.4";
