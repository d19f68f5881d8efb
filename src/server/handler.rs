//! The handlers that the server hosts. A command's row says which parts its handler may touch.

use super::state::Server;
use crate::access::Access;
use crate::command::{Result, Store};
use crate::keyspace::Now;
use crate::metrics::Metrics;
use crate::net::Net;
use crate::resp::{Args, Reply, Written};
use crate::session::Sessions;
use crate::slot::Slot;

/// One call of a command.
pub struct Call<'a, 'out> {
    pub me: Slot,
    pub args: Args<'a>,
    pub reply: &'a mut Reply<'out>,
    pub now: Now,
    /// Inside EXEC or a script, where nothing may block or fork.
    pub atomic: bool,
}

pub enum Handler {
    /// Needs only the command table.
    Table(fn(Call) -> Result<Written>),
    Metrics(fn(&mut Metrics, Call) -> Result<Written>),
    /// Users, and the ACL log.
    Access(fn(&mut Access, Call) -> Result<Written>),
    /// What clients leave waiting, on keys or channels.
    Session(fn(&mut Sessions, &mut Store, Call) -> Result<Written>),
    /// Connections, and what their clients have said of themselves.
    Client(fn(&mut Net, &mut Sessions, Call) -> Result<Written>),
    /// Joins more parts than those.
    Joint(fn(&mut Server, Call) -> Result<Written>),
}

impl Handler {
    pub fn run(&self, server: &mut Server, call: Call) -> Result<Written> {
        match self {
            Self::Table(handler) => handler(call),
            Self::Metrics(handler) => handler(&mut server.metrics, call),
            Self::Access(handler) => handler(&mut server.access, call),
            Self::Session(handler) => handler(&mut server.sessions, &mut server.store, call),
            Self::Client(handler) => handler(&mut server.net, &mut server.sessions, call),
            Self::Joint(handler) => handler(server, call),
        }
    }
}
