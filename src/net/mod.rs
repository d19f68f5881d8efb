//! Listeners and sockets; a connection's input, its output and its held replies. It runs no command.
//!
//! | part | job |
//! |---|---|
//! | [`poller`], [`pacing`] | sleeping until there is work, and letting requests gather |
//! | [`tls`], [`socket`] | a connection's transport |
//! | [`listener`], [`rules`], [`outgoing`] | letting connections in, and their limits; making one |
//! | [`input`], [`output`] | one connection's bytes, and the reply gate |
//! | [`connection`], [`connections`], [`census`] | one connection, all of them, and figures over them |
//! | this file, [`receiving`], [`sending`], [`review`], [`direct`] | [`Net`], through which the server does all of it |

mod census;
mod connection;
mod connections;
mod direct;
mod input;
mod listener;
mod outgoing;
mod output;
mod pacing;
mod poller;
mod receiving;
mod review;
mod rules;
mod sending;
mod socket;
mod tls;

use std::io::{self, Write};
use std::ops::{Index, IndexMut};
use std::time::{Duration, Instant};

pub use connection::{Connection, Life, Role};
pub use input::{Activity, Consumed};
pub use outgoing::{Outgoing, Route};
pub use output::{Doubt, Held, Replies};
pub use receiving::Ending;
pub use rules::possible_clients;
pub use tls::Tls;

use crate::config::Config;
use crate::slot::Slot;
use census::Census;
use connections::Connections;
use listener::{Arrival, Listeners};
use pacing::Pacing;
use poller::{Poller, Ready};
use rules::{FULL, Rules};

/// For INFO.
#[derive(Clone, Copy, Default)]
pub struct Traffic {
    pub connections: u64,
    pub rejected_connections: u64,
    pub query_limit_closes: u64,
    pub output_limit_closes: u64,
    pub bytes_in: u64,
    pub bytes_out: u64,
    pub reads: u64,
    pub writes: u64,
    pub replication_bytes_in: u64,
    pub replication_bytes_out: u64,
    pub evicted_clients: u64,
}

pub struct Net {
    poller: Poller,
    listeners: Listeners,
    connections: Connections,
    rules: Rules,
    tls: Tls,
    pacing: Pacing,
    traffic: Traffic,
    last_census: Census,
    /// Buffers that connections take turns with.
    shared_input: Vec<u8>,
    spare_output: Vec<u8>,
}

impl Net {
    /// Starts to listen, and to catch signals.
    pub fn new(config: &Config) -> io::Result<Self> {
        let poller = Poller::new()?;
        let tls = Tls::load(config).map_err(io::Error::other)?;
        Ok(Self {
            listeners: Listeners::bind(config, tls.server.clone(), poller.registry())?,
            tls,
            poller,
            connections: Connections::default(),
            rules: Rules::new(config, true),
            pacing: Pacing::default(),
            traffic: Traffic::default(),
            last_census: Census::default(),
            shared_input: Vec::new(),
            spare_output: Vec::new(),
        })
    }

    pub fn configure(&mut self, config: &Config, needs_password: bool) {
        self.rules = Rules::new(config, needs_password);
    }

    /// For the connections to come. After an error nothing has changed.
    pub fn set_tls(&mut self, config: &Config, tls: Tls) -> io::Result<()> {
        self.listeners.set_tls(config, tls.server.clone(), self.poller.registry())?;
        self.tls = tls;
        Ok(())
    }

    pub fn tls(&self) -> &Tls {
        &self.tls
    }

    pub fn slot_of(&self, id: u64) -> Option<Slot> {
        self.iter().find(|(_, connection)| connection.id() == id).map(|(slot, _)| slot)
    }

    /// The connection with this id, if it still has that slot.
    pub fn get(&self, slot: Slot, id: u64) -> Option<&Connection> {
        self.connections.get(slot).filter(|connection| connection.id() == id && connection.life != Life::Dead)
    }

    /// What another thread calls to start a turn.
    pub fn waker(&self) -> impl Fn() + Send + Sync + use<> {
        self.poller.waker()
    }

    pub fn traffic(&self) -> Traffic {
        self.traffic
    }

    pub fn reset_traffic(&mut self) {
        self.traffic = Traffic::default();
    }

    /// All but the dead.
    pub fn iter(&self) -> impl Iterator<Item = (Slot, &Connection)> {
        self.connections.iter()
    }

    /// How many [`iter`](Self::iter) gives.
    pub fn live_count(&self) -> usize {
        self.connections.live_count()
    }

    /// Whether the last turn left something that no event will announce.
    pub fn has_work(&self) -> bool {
        self.connections.runnable_count() > 0 || self.listeners.ready
    }

    /// How long to let requests gather before the next turn, given how long the last took with its wait.
    pub fn end_turn(&mut self, took: Duration) -> Option<Duration> {
        self.pacing.end_turn(took)
    }

    /// Sleeps until something happens, and notes who can be read and written.
    pub fn poll(&mut self, timeout: Duration) -> io::Result<()> {
        self.poller.wait(timeout, |ready| {
            let Ready::Client(slot, event) = ready else {
                self.listeners.ready = true;
                return;
            };
            let Some(connection) = self.connections.get_mut(slot) else { return };
            connection.input.has_urged |= event.is_priority();
            let readable =
                connection.input.note_ready(event.is_readable(), event.is_read_closed() || event.is_error());
            let writable = event.is_writable() || event.is_write_closed();
            let is_sealing = connection.socket.tls().is_some_and(|tls| tls.has_unsent());
            if writable && (std::mem::take(&mut connection.output.congested) || is_sealing) {
                self.connections.note_output(slot);
            }
            if readable {
                self.connections.make_runnable(slot);
            }
        })
    }

    pub fn take_signals(&mut self) -> Vec<i32> {
        self.poller.take_signals()
    }

    /// Lets in the connections that are waiting, or turns them away. Returns the new ones.
    pub fn accept(&mut self, now: Instant) -> Vec<Slot> {
        let mut admitted = Vec::new();
        if !self.listeners.ready {
            return admitted;
        }
        self.listeners.accept_all(|arrival| {
            let (refusal, mut socket) = match arrival {
                Arrival::Accepted(socket) => (self.rules.refusal(&socket, self.connections.len()), socket),
                Arrival::OneTooMany(socket) => (Some(FULL), socket),
            };
            if let Some(refusal) = refusal {
                // Over TLS this is never sent, since the handshake is not waited for.
                _ = socket.write(refusal.as_bytes());
                self.traffic.rejected_connections += 1;
                return;
            }
            _ = socket.tune(self.rules.keepalive);
            match self.connections.add(socket, self.poller.registry(), now) {
                Ok(slot) => {
                    self.connections[slot].set_authenticated(!self.rules.needs_password);
                    admitted.push(slot);
                }
                Err(error) => log::warn!("Cannot take a connection: {error}"),
            }
            self.traffic.connections += 1;
        });
        admitted
    }

    /// Takes over a socket on which a primary is streaming. `early` has been read from it already.
    pub fn add_primary(&mut self, socket: Outgoing, early: &[u8], now: Instant) -> io::Result<Slot> {
        let socket = socket.into_socket()?;
        _ = socket.tune(self.rules.keepalive);
        let slot = self.connections.add(socket, self.poller.registry(), now)?;
        let connection = &mut self.connections[slot];
        connection.role = Role::Primary;
        connection.set_authenticated(true);
        connection.input.preload(early);
        self.connections.make_runnable(slot);
        Ok(slot)
    }

    /// Closes the connection at the end of the turn, whatever it has not been sent.
    pub fn kill(&mut self, slot: Slot) {
        self.connections.kill(slot);
    }

    /// Closes the connection once its replies are sent.
    pub fn finish(&mut self, slot: Slot) {
        self.connections.finish(slot);
    }

    /// Those that were killed. The caller takes them out of the other parts, and then [`remove`](Self::remove)s them.
    pub fn take_dead(&mut self) -> Vec<Slot> {
        self.connections.take_dead()
    }

    pub fn remove(&mut self, dead: &[Slot]) {
        for &slot in dead {
            self.connections[slot].end_tls();
        }
        self.connections.remove(dead, self.poller.registry());
    }
}

impl Index<Slot> for Net {
    type Output = Connection;

    #[inline]
    fn index(&self, slot: Slot) -> &Connection {
        &self.connections[slot]
    }
}

impl IndexMut<Slot> for Net {
    #[inline]
    fn index_mut(&mut self, slot: Slot) -> &mut Connection {
        &mut self.connections[slot]
    }
}
