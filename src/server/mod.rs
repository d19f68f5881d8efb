//! The server: the loop, the one path of a command, and the handlers that join the parts.
//!
//! Each file uses only those above it.
//!
//! | file | job |
//! |---|---|
//! | [`clock`], [`timers`], [`crowd`], [`memory`], [`durability`], [`monitoring`], [`dialer`], [`pipe`], [`client_info`], [`permits`], [`invalidation`] | helpers, which are given the parts that they need |
//! | [`state`], [`handler`] | the parts, and how a command says which it needs |
//! | [`background`], [`waits`] | starting the child; ending a client's wait |
//! | [`run`], [`follow_up`] | a command is run and gated; what follows from it |
//! | [`path`], [`apply`], [`pipeline`] | a client's command is admitted, and a primary's; bytes become commands |
//! | [`shutdown`], [`turn`], [`resync`], [`link`] | stopping; the steps of a turn; a primary's snapshot; replicas and the primary |
//! | [`event_loop`], [`startup`] | the loop; from arguments to serving |
//! | [`admin`] | the commands that need more than the keyspace |

mod admin;
mod apply;
mod background;
mod client_info;
mod clock;
mod crowd;
mod dialer;
mod durability;
mod event_loop;
mod follow_up;
mod handler;
mod invalidation;
mod link;
mod memory;
mod monitoring;
mod path;
mod permits;
mod pipe;
mod pipeline;
mod resync;
mod run;
mod shutdown;
mod startup;
mod state;
mod timers;
mod turn;
mod waits;

pub use startup::{check_config, run};
