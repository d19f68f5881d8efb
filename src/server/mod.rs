//! The server: one thread that owns the keyspace, the clients and the log.
//!
//! | part | job |
//! |---|---|
//! | [`startup`], [`shutdown`] | from arguments to serving, and back to an exit status |
//! | [`event_loop`], [`pacing`], [`timers`] | the order and the rate of turns, and what is due with time |
//! | [`listener`], [`client`], [`input`], [`output`] | connections, and the reply gate |
//! | [`pipeline`], [`renames`], [`admission`] | from bytes to commands, and whether they may run |
//! | [`dispatch`], [`routine`] | running any command, and a short way for most |
//! | [`scripting`] | running a script, and serving `-BUSY` meanwhile |
//! | [`transaction`], [`blocking`], [`pubsub`] | what commands leave waiting |
//! | [`background`], [`schedule`], [`snapshot`] | the forked child, and when to start one |
//! | [`replication`] | following a primary, and feeding replicas |
//! | [`memory`], [`monitoring`], [`stats`] | `maxmemory`, and what is recorded for operators |
//! | [`admin`] | handlers for the commands that need the server |

mod admin;
mod admission;
mod background;
mod blocking;
mod client;
mod dispatch;
mod event_loop;
mod input;
mod listener;
mod memory;
mod monitoring;
mod output;
mod pacing;
mod pipeline;
mod pubsub;
mod renames;
mod replication;
mod routine;
mod schedule;
mod scripting;
mod shutdown;
mod snapshot;
mod socket;
mod startup;
mod stats;
mod timers;
mod transaction;

use std::path::PathBuf;
use std::rc::Rc;
use std::time::Duration;

pub use startup::{check_config, run};

use crate::aof::Log;
use crate::command::Store;
use crate::config::Config;
use crate::keyspace::Now;
use crate::os::notify::Supervisor;
use crate::os::stopwatch::Stopwatch;
use crate::persistence::{Scrubber, Watch};
use crate::script::Scripts;

struct Server {
    config: Config,
    config_file: Option<PathBuf>,
    store: Store,
    log: Log,
    scrubber: Scrubber,
    watch: Watch,
    scripts: Rc<Scripts>,
    /// The clock, as last read.
    now: Now,
    stopwatch: Stopwatch,

    io: event_loop::Io,
    listeners: listener::Listeners,
    clients: client::Clients,
    scratch: input::Scratch,
    timers: timers::Timers,
    pacing: pacing::Pacing,

    restrictions: admission::Restrictions,
    watchers: transaction::Watchers,
    waiters: blocking::Waiters,
    pubsub: pubsub::PubSub,
    background: background::Background,
    replication: replication::Replication,
    stats: stats::Stats,
    identity: admin::Identity,
    renames: renames::Renames,
    memory: memory::Memory,
    monitoring: monitoring::Monitoring,
    /// A command that takes less than this is of no interest to the slow log or to LATENCY.
    slowest_unremarked: Duration,
    supervisor: Supervisor,

    /// The files have been loaded, so memory may be saved over them.
    loaded: bool,
    /// Inside EXEC or a script, where nothing may block or fork.
    atomic: bool,
    /// The data is safe, and the loop ends with this turn.
    stopping: bool,
}
