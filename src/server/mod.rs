//! The server: the loop, the one path of a command, and the handlers that join the parts.
//!
//! Each file uses only those above it.
//!
//! | file | job |
//! |---|---|
//! | [`clock`], [`timers`], [`memory`], [`durability`], [`monitoring`], [`dialer`] | helpers, which are given the parts that they need |
//! | [`state`], [`handler`] | the parts, and how a command says which it needs |
//! | [`background`], [`waits`] | starting the child; ending a client's wait |
//! | [`run`], [`follow_up`] | a command is run and gated; what follows from it |
//! | [`path`], [`apply`], [`pipeline`] | a client's command is admitted, and a primary's; bytes become commands |
//! | [`shutdown`], [`turn`], [`link`] | stopping; the steps of a turn; replicas and the primary |
//! | [`event_loop`], [`startup`] | the loop; from arguments to serving |
//! | [`admin`] | the commands that need more than the keyspace |

mod admin;
mod apply;
mod background;
mod clock;
mod dialer;
mod durability;
mod event_loop;
mod follow_up;
mod handler;
mod link;
mod memory;
mod monitoring;
mod path;
mod pipeline;
mod run;
mod shutdown;
mod startup;
mod state;
mod timers;
mod turn;
mod waits;

pub use startup::{check_config, run};
