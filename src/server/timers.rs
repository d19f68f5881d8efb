//! Work that is due with time. Anything long is done in slices, between turns of the loop.

use std::time::{Duration, Instant};

use super::Server;
use super::admission::Busy;
use super::client::Role;
use super::memory::Memory;
use crate::command::Expiry;
use crate::config::ClientClass;
use crate::keyspace::Now;
use crate::keyspace::UnixMillis;

pub const TICK: Duration = Duration::from_millis(100);
const SLICE: Duration = Duration::from_micros(500);
/// An idle loop rests between slices, or a client on the same core would wait for the scheduler.
const REST: Duration = Duration::from_millis(1);
/// Expiry gets at most a quarter of the time.
const EXPIRY_SLICES_PER_TICK: u32 = 50;
const GARBAGE_PARTS_PER_TURN: usize = 4096;
const COMPACTION_PER_TICK: usize = 32 << 10;
const IDLE: Duration = Duration::from_secs(2);

pub struct Timers {
    next_tick: Instant,
    ticks: u64,
    pub active_expiry: bool,
    /// The slices left in this tick, for the keys that were due when it began.
    expiry: (u32, UnixMillis),
}

impl Timers {
    pub fn new(now: Now) -> Self {
        Self { next_tick: now.instant, ticks: 0, active_expiry: true, expiry: (0, now.wall) }
    }
}

impl Server {
    pub(super) fn time_until_due(&self) -> Duration {
        if self.memory == Memory::Evicting {
            return Duration::ZERO;
        } else if self.timers.expiry.0 > 0 || self.store.keyspace.garbage.pending() > 0 {
            return REST;
        }
        let due = self
            .restrictions
            .pause
            .map_or(self.timers.next_tick, |pause| pause.until.min(self.timers.next_tick));
        let millis =
            |deadline: UnixMillis| Duration::from_millis((deadline.0 - self.now.wall.0).max(0) as u64 + 1);
        due.saturating_duration_since(self.now.instant).min(self.waiters.next_deadline().map_or(TICK, millis))
    }

    pub(super) fn run_timers(&mut self) {
        if self.stopping {
            return;
        }
        self.restrictions.pause.take_if(|pause| pause.until <= self.now.instant);
        if self.now.instant >= self.timers.next_tick {
            self.tick();
        }
        if self.timers.expiry.0 > 0 {
            self.expire_for_a_slice();
        }
        self.make_room();
        self.store.keyspace.garbage.collect(GARBAGE_PARTS_PER_TURN);
    }

    fn tick(&mut self) {
        self.timers.next_tick = self.now.instant + TICK;
        self.timers.ticks += 1;
        self.timers.expiry =
            (if self.timers.active_expiry { EXPIRY_SLICES_PER_TICK } else { 0 }, self.now.wall);
        self.log.tick(self.now);
        self.watch.tick(&self.log.disk, &*self.log.workers, &self.config, self.now.instant);
        self.background.saves.scheduled |= self.scrubber.tick(&mut self.log, &self.config, self.now.instant);
        self.stats.sample(self.now.instant);
        self.tick_replication();
        self.schedule_background_work();
        // Moving a key that a child shares would copy its page.
        if !self.background.has_child() {
            self.store.keyspace.compact(COMPACTION_PER_TICK);
        }
        self.report_status();
        if self.timers.ticks.is_multiple_of(5) {
            self.review_clients();
        }
    }

    /// Tells systemd that the loop is turning, and what it is doing.
    pub(super) fn report_status(&mut self) {
        self.supervisor.alive(self.now.instant);
        self.supervisor.status(|| match (self.restrictions.busy, self.log.fault()) {
            (Some(Busy::Loading { progress, .. }), _) => {
                format!("Loading: {}%", progress.done * 100 / progress.total.max(1))
            }
            (Some(Busy::Script(_)), _) => "Busy running a script".into(),
            (None, Some(fault)) => format!("Refusing writes: {fault}"),
            (None, None) if self.log.is_rewriting() => {
                "Ready to accept connections; rewriting the log".into()
            }
            (None, None) => "Ready to accept connections".into(),
        });
    }

    fn expire_for_a_slice(&mut self) {
        let (began, (slices, due)) = (Instant::now(), self.timers.expiry);
        self.timers.expiry.0 = 0;
        self.store.now = due;
        while self.store.expiry == Expiry::Enforced
            && !self.must_postpone(crate::command::Flags::WRITE)
            && self.store.expire_some()
        {
            if began.elapsed() > SLICE {
                self.timers.expiry.0 = slices - 1;
                break;
            }
        }
        self.store.now = self.now.wall;
        self.note_latency("expire-cycle", began.elapsed());
        self.follow_up();
    }

    fn review_clients(&mut self) {
        for slot in self.clients.slots() {
            let client = &mut self.clients[slot];
            let idle = self.now.instant - client.active;
            client.input.trim();
            client.output.trim(idle > IDLE);
            let waits_on_us =
                client.wait.is_some() || (client.output.unsent_bytes() > 0 && !client.output.congested);
            let may_time_out = client.class() == ClientClass::Normal
                && client.role == Role::Ordinary
                && !waits_on_us
                && !self.monitoring.monitors.contains(&slot);
            if may_time_out && self.config.idle_timeout.0.is_some_and(|timeout| idle > timeout) {
                log::debug!("Closing client {}: it was idle past the timeout.", client.id);
                self.clients.kill(slot);
            }
            self.enforce_output_limit(slot);
        }
    }
}
