//! What follows from a command or from time: messages go out, watchers are told, blocked clients are served.

use std::time::Instant;

use super::memory::{self, Memory};
use super::state::Server;
use crate::command::{Error, Expiry, Outcome, Position, Store};
use crate::net::{Doubt, Life, Net};
use crate::session::{DbKey, Sessions, Wait};

const ROLE_CHANGED: Error = Error::fixed(
    "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)",
);

const DEMOTED: &str = "UNCONFIRMED This server became a replica before enough replicas had confirmed a write";

/// Messages wait at the gate for the writes up to `seen`.
fn deliver(sessions: &mut Sessions, net: &mut Net, seen: Position, safe: Position, now: Instant) {
    for (slot, message) in sessions.pubsub_mut().take_outgoing() {
        net.push_message(slot, &message, seen, safe, now);
    }
}

impl Server {
    #[inline]
    pub fn has_consequences(&self) -> bool {
        self.store.has_news() || self.sessions.pubsub().has_outgoing() || self.role_is_due
    }

    /// Serving one blocked client may unblock another, so this goes on until nothing is left.
    pub fn follow_up(&mut self) {
        while self.has_consequences() {
            if self.role_is_due {
                self.assume_role();
            }
            let safe = self.safe();
            let now = self.clock.now.instant;
            deliver(&mut self.sessions, &mut self.net, self.store.seen, safe, now);
            for event in std::mem::take(&mut self.store.notifications) {
                self.sessions.pubsub_mut().notify(&event, self.config.notify);
            }
            deliver(&mut self.sessions, &mut self.net, self.store.effects.latest(), safe, now);

            let touches = std::mem::take(&mut self.store.observed.touches);
            for touch in &touches {
                self.sessions.watchers_mut().note_change(touch.db, &touch.key, touch.expired);
            }
            for touch in touches {
                self.serve_waiters((touch.db, touch.key));
            }
            // As in Redis, FLUSHALL also empties the snapshot, so that a restart does not bring the keys back.
            if std::mem::take(&mut self.store.flushed_all) {
                self.persistence.stop_saving();
                if !self.config.save_points.is_empty() {
                    _ = self.save_now();
                }
            }
        }
    }

    fn serve_waiters(&mut self, key: DbKey) {
        let has_gone = |net: &Net, slot| net[slot].life() != Life::Open || net[slot].input().is_closing();
        let mut ticket = 0;
        while let Some(woken) =
            self.sessions.wake(&key, ticket, &self.store, |slot| has_gone(&self.net, slot))
        {
            ticket = woken.ticket;
            self.clock.lap();
            if !matches!(self.call(woken.slot, woken.command, woken.frame.args()), Outcome::Blocked(_)) {
                self.stop_waiting(woken.slot);
                self.net.note_output(woken.slot);
            }
        }
    }

    /// Takes the role that the configuration gives. Called between commands.
    pub fn assume_role(&mut self) {
        self.role_is_due = false;
        self.flush_effects();
        self.dialer = None;
        let primary = self.config.primary.clone();
        let disowned =
            self.replication.follow(primary, &mut self.store.effects, &self.config, self.clock.now.instant);
        if let Some(after) = disowned {
            let doubt = Doubt { after, up_to: Position::LAST, cause: DEMOTED.into() };
            let failed = self.net.disown_replies(&doubt);
            self.metrics.counters().count_errors(b"UNCONFIRMED", failed);
        }
        self.carry_out_events();
        if self.replication.is_replica() {
            // A client that waits to pop, or for replicas, is waiting on the wrong server now.
            let slots: Vec<_> = self.net.iter().map(|(slot, _)| slot).collect();
            for slot in slots {
                if matches!(self.sessions[slot].wait(), Some(Wait::Keys { .. } | Wait::Durability(_))) {
                    self.interrupt_wait(slot, Some(ROLE_CHANGED));
                }
            }
        } else {
            self.store.forget_own_keys();
        }
        self.review_restrictions();
    }

    /// Evicts what `maxmemory` calls for. Returns how many bytes may be in use before that is needed again.
    #[inline]
    pub fn make_room(&mut self) -> Option<usize> {
        // No effects may be made during a load or another client's script, and that script keeps the
        // verdict that it began with.
        if self.access.busy().is_some() {
            return None;
        }
        let ceiling_of =
            |store: &Store| memory::ceiling(store, self.persistence.log(), &self.replication, &self.config);
        let ceiling = ceiling_of(&self.store);
        if !memory::is_past(ceiling) {
            self.memory = Memory::Enough;
            return ceiling;
        }
        let began = Instant::now();
        self.memory =
            memory::evict(&mut self.store, &self.config, |store| memory::is_past(ceiling_of(store)));
        if self.memory != Memory::Exhausted {
            self.metrics.latency().note("eviction-cycle", began.elapsed(), self.clock.now.wall);
            // A transaction that is about to run must learn that a key it watches has gone.
            if self.store.expiry == Expiry::Enforced {
                self.follow_up();
            }
        }
        Some(0)
    }
}
