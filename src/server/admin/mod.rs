//! The commands that need more than the keyspace. Each file declares its own, beside their handlers.

mod absent;
mod acl;
mod client_filters;
mod clients;
mod command_info;
mod config;
mod connection;
mod debug;
mod info;
mod memory;
mod migrate;
mod monitoring;
mod persistence;
mod pubsub;
mod replication;
mod tracking;
mod transaction;

/// What nearly every file here needs.
mod prelude {
    pub(super) use crate::command::commands;
    pub use crate::command::{Error, Keys, Result, help, parse};
    pub use crate::resp::Written;
    pub use crate::server::handler::{Call, Handler};
    pub use crate::server::state::Server;
}
