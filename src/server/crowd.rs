//! Under `always`, lets the writers that one sync has released join the next.
//!
//! If each sync began as the last ended, a crowd would split in two, and each half would wait through the other's
//! sync. So the next is held until they are back, for less time than a sync takes. Whether that pays depends on the
//! disk and on the clients, so it is tried, and kept only while more writers are served for it.

use std::time::{Duration, Instant};

use crate::command::Position;

/// The last batch may have waited through a fault or a change of policy, and not only for its sync.
const LONGEST_HOLD: Duration = Duration::from_millis(5);
const SYNCS_PER_ROUND: u32 = 8;
/// Holding must serve this many times as many writers.
const LEAST_GAIN: f64 = 1.15;
/// The most rounds in a row of either kind.
const LONGEST_SPELL: u32 = 64;

#[derive(Default)]
pub struct Crowd {
    /// Writers whose effects the log has not been given yet.
    gathered: usize,
    /// Those in the last batch that it was given, and when that was.
    last_batch: Option<(usize, Instant)>,
    synced: Position,
    hold: Option<Hold>,
    trial: Trial,
}

#[derive(Clone, Copy)]
struct Hold {
    writers: usize,
    until: Instant,
}

/// Compares rounds of syncs that are held with rounds of those that are not.
#[derive(Default)]
struct Trial {
    holds: bool,
    round_began: Option<Instant>,
    syncs: u32,
    writers: usize,
    rounds_left: u32,
    /// How many rounds to go without holding. It grows each time that does not pay.
    rest: u32,
    /// Writers a second, in the last round without.
    plain_rate: f64,
}

impl Trial {
    fn note_sync(&mut self, writers: usize, now: Instant) {
        let began = *self.round_began.get_or_insert(now);
        self.syncs += 1;
        self.writers += writers;
        if self.syncs < SYNCS_PER_ROUND {
            return;
        }
        let rate = std::mem::take(&mut self.writers) as f64 / (now - began).as_secs_f64();
        self.syncs = 0;
        self.round_began = Some(now);
        self.rounds_left = self.rounds_left.saturating_sub(1);
        if !self.holds {
            self.plain_rate = rate;
        } else if rate < self.plain_rate * LEAST_GAIN {
            self.rest = (self.rest * 2).clamp(1, LONGEST_SPELL);
            self.rounds_left = 0;
        } else {
            self.rest /= 2;
        }
        if self.rounds_left == 0 {
            self.holds = !self.holds;
            self.rounds_left = if self.holds { LONGEST_SPELL } else { self.rest };
        }
    }
}

impl Crowd {
    pub fn note_writer(&mut self) {
        self.gathered += 1;
    }

    /// The log has been given all that was gathered.
    pub fn note_batch(&mut self, now: Instant) {
        self.last_batch = Some((std::mem::take(&mut self.gathered), now));
        self.hold = None;
    }

    pub fn stop_holding(&mut self) {
        self.hold = None;
    }

    /// When the hold ends, at the latest.
    pub fn due(&self) -> Option<Instant> {
        self.hold.map(|hold| hold.until)
    }

    /// Whether to wait for more writers. No sync is in flight, and the log is `synced` this far.
    pub fn is_awaited(&mut self, synced: Position, now: Instant) -> bool {
        if std::mem::replace(&mut self.synced, synced) != synced {
            self.hold = self.plan(now);
        }
        self.hold.take_if(|hold| now >= hold.until || self.gathered >= hold.writers);
        self.hold.is_some()
    }

    fn plan(&mut self, now: Instant) -> Option<Hold> {
        let (released, began) = self.last_batch.take()?;
        self.trial.note_sync(released, now);
        let crowd = released + self.gathered;
        let until = now + LONGEST_HOLD.min((now - began) * 3 / 4);
        // A few may have nothing more to write.
        let hold = Hold { writers: crowd - crowd / 16, until };
        self.trial.holds.then_some(hold)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::command::testing::{effects, live_store, run};

    /// How many writes are made in a simulated while, if each client writes again `pause` ticks after its reply
    /// and a sync takes 20.
    fn writes(clients: u64, pause: u64, is_heeded: bool) -> usize {
        let origin = Instant::now();
        let mut store = live_store();
        let mut crowd = Crowd::default();
        let mut arrivals: Vec<u64> = (0..clients).collect();
        let mut synced = Position::default();
        let mut gathered = 0;
        let mut flight = None;
        let mut done = 0;
        for tick in 0..40_000 {
            let now = origin + Duration::from_micros(100 * tick);
            for _ in arrivals.extract_if(.., |at| *at <= tick) {
                crowd.note_writer();
                gathered += 1;
            }
            if let Some((_, released)) = flight.take_if(|(end, _)| *end == tick) {
                run(&mut store, "INCR n");
                effects(&mut store);
                synced = store.effects.latest();
                done += released;
                arrivals.extend((0..released as u64).map(|place| tick + pause + place / 4));
            }
            if flight.is_none() && !(crowd.is_awaited(synced, now) && is_heeded) && gathered > 0 {
                crowd.note_batch(now);
                flight = Some((tick + 20, std::mem::take(&mut gathered)));
            }
        }
        done
    }

    #[test]
    fn a_hold_is_short_however_long_the_last_sync_took() {
        let mut store = live_store();
        let mut crowd = Crowd::default();
        let mut now = Instant::now();
        let mut holds = Vec::new();
        for _ in 0..3 * SYNCS_PER_ROUND {
            crowd.note_writer();
            crowd.note_batch(now);
            run(&mut store, "INCR n");
            effects(&mut store);
            now += Duration::from_secs(3600);
            crowd.is_awaited(store.effects.latest(), now);
            holds.extend(crowd.due().map(|until| until - now));
        }
        assert_eq!(holds.into_iter().max(), Some(LONGEST_HOLD));
    }

    #[test]
    fn a_quick_crowd_shares_each_sync_and_a_slow_one_loses_next_to_nothing() {
        assert!(writes(16, 1, true) * 2 > writes(16, 1, false) * 3);
        for (clients, pause) in [(1, 1), (16, 18), (16, 100), (100, 1), (100, 18), (100, 45)] {
            assert!(
                writes(clients, pause, true) * 100 >= writes(clients, pause, false) * 97,
                "{clients} {pause}"
            );
        }
    }
}
