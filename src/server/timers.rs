//! When the next tick is, and the expiry of keys that nobody asks for, in slices between turns.

use std::time::{Duration, Instant};

use crate::command::{Expiry, Store};
use crate::keyspace::{Now, UnixMillis};

pub const TICK: Duration = Duration::from_millis(100);
const SLICE: Duration = Duration::from_micros(500);
/// An idle loop rests between slices, or a client on the same core would wait for the scheduler.
const REST: Duration = Duration::from_millis(1);
/// Expiry gets at most a quarter of the time.
const EXPIRY_SLICES_PER_TICK: u32 = 50;

pub struct Timers {
    next_tick: Instant,
    ticks: u64,
    pub active_expiry: bool,
    /// The slices left in this tick, for the keys that were due when it began.
    expiry_slices: u32,
    tick_began: UnixMillis,
}

impl Timers {
    pub fn new(now: Now) -> Self {
        Self { next_tick: now.instant, ticks: 0, active_expiry: true, expiry_slices: 0, tick_began: now.wall }
    }

    /// How long the loop may sleep, if a part is `due` and a client's `wait` ends at these times.
    pub fn time_until_due(
        &self,
        store: &Store,
        due: Option<Instant>,
        wait: Option<UnixMillis>,
        now: Now,
    ) -> Duration {
        if self.is_expiring() || store.keyspace.garbage.pending() > 0 {
            return REST;
        }
        let due = due.map_or(self.next_tick, |due| due.min(self.next_tick));
        let millis =
            |deadline: UnixMillis| Duration::from_millis((deadline.0 - now.wall.0).max(0) as u64 + 1);
        due.saturating_duration_since(now.instant).min(wait.map_or(TICK, millis))
    }

    /// The number of the tick that begins now, if one is due.
    pub fn begin_tick(&mut self, now: Now) -> Option<u64> {
        if now.instant < self.next_tick {
            return None;
        }
        self.next_tick = now.instant + TICK;
        self.ticks += 1;
        self.expiry_slices = if self.active_expiry { EXPIRY_SLICES_PER_TICK } else { 0 };
        self.tick_began = now.wall;
        Some(self.ticks)
    }

    pub fn is_expiring(&self) -> bool {
        self.expiry_slices > 0
    }

    /// It stops once the effects reach `allowance` bytes. Returns how long it took.
    pub fn expire_for_a_slice(&mut self, store: &mut Store, allowance: usize) -> Duration {
        let began = Instant::now();
        let slices = std::mem::take(&mut self.expiry_slices);
        let now = std::mem::replace(&mut store.now, self.tick_began);
        while store.expiry == Expiry::Enforced
            && store.effects.buffered().len() < allowance
            && store.expire_some()
        {
            if began.elapsed() > SLICE {
                self.expiry_slices = slices - 1;
                break;
            }
        }
        store.now = now;
        began.elapsed()
    }
}
