//! Going over all the connections now and then.

use std::time::{Duration, Instant};

use super::Net;
use super::census::{Census, MOST_COUNTED_AFRESH};
use super::connection::Role;
use crate::config::ClientClass;
use crate::slot::Slot;

/// After this long a connection gives up its output buffer.
const IDLE: Duration = Duration::from_secs(2);
const LONGEST_HANDSHAKE: Duration = Duration::from_secs(10);

impl Net {
    /// Closes the clients that use the most memory, while together they are past `maxmemory-clients`. Each also
    /// uses some `elsewhere`.
    pub fn evict_clients(&mut self, elsewhere: impl Fn(Slot) -> usize) {
        let Some(most) = self.rules.most_client_memory else { return };
        let clients = self.iter().filter(|(_, client)| client.role == Role::Ordinary);
        let mut sizes: Vec<_> =
            clients.map(|(slot, client)| (client.memory_bytes() + elsewhere(slot), slot)).collect();
        let mut total: usize = sizes.iter().map(|(bytes, _)| bytes).sum();
        if total <= most {
            return;
        }
        sizes.retain(|&(_, slot)| !self.connections[slot].is_spared);
        sizes.sort_unstable();
        while let Some((bytes, slot)) = sizes.pop().filter(|_| total > most) {
            log::warn!(
                "Closing client {}: it uses {bytes} bytes, and clients are past maxmemory-clients.",
                self[slot].id()
            );
            self.traffic.evicted_clients += 1;
            self.connections.kill(slot);
            total -= bytes;
        }
    }

    /// Each connection also uses some memory `elsewhere`.
    pub fn census(&self, elsewhere: impl Fn(Slot) -> usize) -> Census {
        if self.connections.len() > MOST_COUNTED_AFRESH {
            self.last_census
        } else {
            Census::of(&self.connections, elsewhere)
        }
    }

    pub fn take_census(&mut self, elsewhere: impl Fn(Slot) -> usize) {
        self.last_census = Census::of(&self.connections, elsewhere);
    }

    /// Trims buffers, and closes those that are idle or too far behind. One that `is_listening` is not idle.
    pub fn review(&mut self, now: Instant, is_listening: impl Fn(Slot) -> bool) {
        self.listeners.retry_if_starved();
        let slots: Vec<Slot> = self.iter().map(|(slot, _)| slot).collect();
        for slot in slots {
            let connection = &mut self.connections[slot];
            let idle = now - connection.active;
            connection.input.trim();
            connection.output.trim(idle > IDLE);
            let is_held = connection.output.unsent_bytes() > 0 && !connection.output.congested;
            let is_ordinary = connection.class() == ClientClass::Normal && connection.role == Role::Ordinary;
            let is_late = self.rules.idle_timeout.is_some_and(|timeout| idle > timeout);
            let is_slow = now - connection.connected() > LONGEST_HANDSHAKE;
            if is_slow && connection.socket.tls().is_some_and(|tls| tls.is_shaking_hands()) {
                log::debug!("Closing client {}: its TLS handshake did not end in time.", connection.id());
                self.connections.kill(slot);
            } else if is_late && is_ordinary && !is_held && !is_listening(slot) {
                log::debug!("Closing client {}: it was idle past the timeout.", connection.id());
                self.connections.kill(slot);
            }
            self.enforce_output_limit(slot, now);
        }
    }
}
