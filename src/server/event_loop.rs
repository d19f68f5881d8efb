//! The loop, and what it does with time.

use std::io;
use std::time::{Duration, Instant};

use super::background::is_in_doubt;
use super::crowd::Crowd;
use super::invalidation::send_notices;
use super::memory::Memory;
use super::monitoring::{note_timings, report_status};
use super::shutdown;
use super::state::Server;
use crate::command::Position;
use crate::keyspace;
use crate::os::child::reap_orphans;
use crate::os::chunks;
use crate::persistence::Persistence;
use crate::replication::Contact;

/// More than this is not kept back for a sync to end: writing it then would delay the next.
const MOST_GATHERED: usize = 16 << 10;
const GARBAGE_PARTS_PER_TURN: usize = 4096;
const COMPACTION_PER_TICK: usize = 32 << 10;
const CHUNKS_RELEASED_PER_TICK: usize = 8;
const TICKS_PER_HEAP_TRIM: u64 = 10;
const OWN_KEYS_PER_TICK: usize = 10_000;
const TICKS_PER_CLIENT_REVIEW: u64 = 5;

/// Whether effects are better kept back: until the sync in flight ends, or until its writers have returned.
fn is_gathering(persistence: &mut Persistence, crowd: &mut Crowd, now: Instant) -> bool {
    let is_syncing = persistence.is_gathering(now);
    if is_syncing || !persistence.log().waits_for_sync() {
        crowd.stop_holding();
        return is_syncing;
    }
    crowd.is_awaited(persistence.log().synced(), now)
}

impl Server {
    pub fn run_until_stopped(&mut self) -> io::Result<()> {
        let mut more_to_send = false;
        let mut began = self.clock.now.instant;
        while !self.stopping {
            // 1. Run the commands that have arrived.
            let took = self.clock.now.instant - std::mem::replace(&mut began, self.clock.now.instant);
            let timeout = self.pace(more_to_send, took);
            self.serve_sockets(timeout)?;
            // A script was cut short, so memory and the effects since hold half of its work.
            if self.stopping && self.access.busy().is_some() {
                break;
            }

            // 2. Signals and timers.
            self.handle_signals();
            if !self.stopping {
                self.run_timers();
                shutdown::advance(self);
            }

            // 3. Give the effects to the log, unless it would have them gather. What is relayed to the replicas
            //    at the end of this turn must come after them.
            let may_gather = self.store.effects.buffered().len() < MOST_GATHERED
                && !self.replication.stream().has_relayed()
                && is_gathering(&mut self.persistence, &mut self.crowd, self.clock.now.instant);
            if !may_gather {
                self.flush_effects();
            }

            // 4. See what the workers and the replicas have finished, and so what is safe.
            self.persistence.advance(&self.config, self.clock.now);
            note_timings(&mut self.persistence, &mut self.metrics, self.clock.now.wall);
            self.review_restrictions();
            self.store.effects.release(self.safe());
            self.review_waits();

            // 5. Send that much of the stream and of the replies.
            more_to_send = self.advance_replication();
            more_to_send |= self.send_replies();
            self.reap_clients();
            self.metrics.counters().turns += 1;
        }
        Ok(())
    }

    /// Lets requests gather if that pays, and returns how long to wait for more. The last turn `took` this long.
    fn pace(&mut self, more_to_send: bool, took: Duration) -> Duration {
        let pause = self.net.end_turn(took);
        if more_to_send || self.net.has_work() {
            return Duration::ZERO;
        }
        // Under `always` the disk gathers the writers: a pause gains them nothing, and delays readers.
        if let Some(pause) = pause.filter(|_| !self.persistence.log().waits_for_sync()) {
            std::thread::sleep(pause);
        }
        if self.memory == Memory::Evicting {
            return Duration::ZERO;
        }
        let wait_ends = self.sessions.next_deadline().map(|(deadline, _)| deadline);
        let hold_ends = self.crowd.due().filter(|_| !self.store.effects.buffered().is_empty());
        let due = self.access.paused_until().into_iter().chain(self.replication.due()).chain(hold_ends).min();
        self.timers.time_until_due(&self.store, due, wait_ends, self.clock.now)
    }

    /// Anything long is done in slices, between turns.
    fn run_timers(&mut self) {
        self.access.unpause_if_due(self.clock.now.instant);
        if let Some(tick) = self.timers.begin_tick(self.clock.now) {
            self.tick(tick);
        }
        if self.timers.is_expiring() {
            let took = self.timers.expire_for_a_slice(&mut self.store, self.allowance);
            self.metrics.counters().expiring += took;
            self.metrics.counters().expiry_overruns += u64::from(self.timers.is_expiring());
            self.metrics.latency().note("expire-cycle", took, self.clock.now.wall);
            self.follow_up();
        }
        self.make_room();
        self.store.keyspace.garbage.collect(GARBAGE_PARTS_PER_TURN);
    }

    fn tick(&mut self, number: u64) {
        let now = self.clock.now.instant;
        self.persistence.tick(&self.config, self.clock.now);
        let traffic = self.net.traffic();
        self.metrics.counters().sample(now, traffic.bytes_in, traffic.bytes_out, keyspace::used_bytes());

        let contact =
            |slot| Contact { active: self.net[slot].last_active(), heard: self.net[slot].last_heard() };
        let is_held_up =
            self.replication.primary_slot().is_some_and(|slot| self.sessions[slot].wait().is_some());
        let in_doubt_after = self.persistence.log().in_doubt_after();
        self.replication.tick(contact, is_held_up, in_doubt_after, &self.config, now);
        self.carry_out_events();
        if self.replication.is_replica() && !self.must_postpone_primary() {
            self.store.expire_own_keys(OWN_KEYS_PER_TICK);
            self.follow_up();
        }

        let replicas_wait =
            self.replication.primary().snapshot_due(is_in_doubt(self), &self.config, now).is_some();
        if let Some(job) = self.persistence.due(self.store.changes, replicas_wait, &self.config, now) {
            _ = self.start(job);
        }
        // Moving a key that a child shares would copy its page.
        if !self.persistence.has_child() {
            self.store.keyspace.compact(COMPACTION_PER_TICK);
        }
        // Not while a flushed database is freed: its chunks are about to be unmapped whole.
        if self.store.keyspace.garbage.pending() == 0 {
            self.store.keyspace.release_idle_memory(CHUNKS_RELEASED_PER_TICK);
        }
        if number.is_multiple_of(TICKS_PER_HEAP_TRIM) {
            chunks::trim_heap();
        }
        report_status(&mut self.supervisor, &self.access, &self.persistence, now);
        self.net.evict_clients(|slot| self.sessions[slot].memory_bytes());
        if self.config.most_tracked.0 > 0 {
            let notices = self.sessions.tracking_mut().shed(self.config.most_tracked.0 as usize);
            send_notices(
                notices,
                &mut self.sessions,
                &mut self.net,
                Position::default(),
                Position::default(),
                now,
            );
        }
        if number.is_multiple_of(TICKS_PER_CLIENT_REVIEW) {
            self.debuggers.retain_mut(|child| child.try_reap().is_none());
            reap_orphans(|pid| {
                self.persistence.child_id() == Some(pid)
                    || self.debuggers.iter().any(|child| child.pid() == pid)
            });
            let sessions = &self.sessions;
            self.net
                .review(now, |slot| sessions[slot].wait().is_some() || sessions.monitors().contains(&slot));
            self.net.take_census(|slot| sessions[slot].memory_bytes());
        }
    }
}
