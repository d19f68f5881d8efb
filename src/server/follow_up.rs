//! What follows from a command or from time: messages go out, watchers are told, blocked clients are served.

use std::time::Instant;

use super::invalidation::send_notices;
use super::memory::{self, Memory};
use super::permits::Origin;
use super::state::Server;
use crate::command::{Cause, Error, Expiry, Outcome, Position, Store};
use crate::net::{Doubt, Life, Net};
use crate::session::{DbKey, Sessions, Wait};

const ROLE_CHANGED: Error = Error::fixed(
    "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)",
);

const DEMOTED: &str = "UNCONFIRMED This server became a replica before enough replicas had confirmed a write";

/// Messages wait at the gate for the writes up to `seen`.
fn deliver(sessions: &mut Sessions, net: &mut Net, seen: Position, safe: Position, now: Instant) {
    for delivery in sessions.pubsub_mut().take_outgoing() {
        net.push_message(delivery.slot, &delivery.parts(), seen, safe, now);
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
                deliver(&mut self.sessions, &mut self.net, self.store.effects.latest(), safe, now);
            }

            let touches = std::mem::take(&mut self.store.observed.touches);
            let has_swept = std::mem::take(&mut self.store.observed.has_swept);
            if self.sessions.tracking().is_on() {
                let tracking = self.sessions.tracking_mut();
                let notices = if has_swept { tracking.note_sweep() } else { tracking.take_notices(&touches) };
                send_notices(
                    notices,
                    &mut self.sessions,
                    &mut self.net,
                    self.store.effects.latest(),
                    safe,
                    now,
                );
            }
            for touch in &touches {
                self.sessions.watchers_mut().note_change(touch.db, &touch.key, touch.cause == Cause::Expiry);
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
            // Its rights may have changed while it waited.
            if let Err(error) =
                self.permits().check(woken.slot, woken.command, woken.frame.args(), Origin::Client)
            {
                self.metrics.counters().count_rejection(woken.command);
                self.interrupt_wait(woken.slot, Some(error));
                continue;
            }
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
        // Another replica may have confirmed what is still on its way to our disk, and will now copy from us.
        let is_promoted = primary.is_none() && self.replication.is_replica();
        if is_promoted
            && self.config.replicas_to_ack.0 > 0
            && self.persistence.disk_trouble(self.clock.now.instant).is_none()
            && let Err(error) = self.persistence.sync_now(self.clock.now)
        {
            log::error!("The log could not be made durable: {error}");
        }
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
        // A replica gets this far only if it has been told to evict.
        let expiry = self.store.expiry;
        if self.replication.is_replica() && !self.must_postpone_primary() {
            self.store.expiry = Expiry::Enforced;
        }
        self.memory =
            memory::evict(&mut self.store, &self.config, |store| memory::is_past(ceiling_of(store)));
        let may_have_evicted = std::mem::replace(&mut self.store.expiry, expiry) == Expiry::Enforced;
        if self.memory != Memory::Exhausted {
            self.metrics.latency().note("eviction-cycle", began.elapsed(), self.clock.now.wall);
            // A transaction that is about to run must learn that a key it watches has gone.
            if may_have_evicted {
                self.follow_up();
            }
        }
        Some(0)
    }
}
