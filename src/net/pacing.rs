//! Lets requests gather for a moment between turns, when many clients are keeping the loop busy.
//!
//! A turn has fixed costs: waking, polling, and a write to the log. A loop that is quicker than its
//! clients pays them for nearly every request, and makes the clients pay for waking it. So, much as a
//! network card delays an interrupt, it pauses when the pause will gather several requests and is
//! small beside the time that each client takes between its own.

use std::time::Duration;

const LONGEST_PAUSE: Duration = Duration::from_micros(150);
/// What the kernel adds to any sleep.
const TIMER_SLACK: Duration = Duration::from_micros(50);
/// A pause is at most this fraction of the time between any recent client's requests.
const SHARE_OF_CYCLE: u32 = 8;
const FEWEST_GATHERED: u32 = 3;
/// A turn with this many requests has spread its costs already.
const FULL_TURN: u32 = 12;
/// The load is judged over spans of about this length.
const WINDOW: Duration = Duration::from_millis(2);

#[derive(Default)]
pub struct Pacing {
    in_turn: u32,
    in_window: u32,
    window: Duration,
    /// The shortest time between two reads from one client, in this window.
    shortest_cycle: Option<Duration>,
    /// What the last window called for.
    pause: Duration,
}

impl Pacing {
    /// A client was read, this long after it last was.
    #[inline]
    pub fn note_read(&mut self, cycle: Duration) {
        self.in_turn += 1;
        self.in_window += 1;
        self.shortest_cycle = Some(self.shortest_cycle.map_or(cycle, |shortest| shortest.min(cycle)));
    }

    /// How long to sleep before the next turn, given how long the last took with its wait.
    pub fn end_turn(&mut self, took: Duration) -> Option<Duration> {
        self.window += took;
        if self.window >= WINDOW {
            let pause = (self.shortest_cycle.unwrap_or_default() / SHARE_OF_CYCLE).min(LONGEST_PAUSE);
            let gathers = pause * self.in_window >= self.window * FEWEST_GATHERED;
            let pause = if gathers { pause } else { Duration::ZERO };
            *self = Self { in_turn: self.in_turn, pause, ..Self::default() };
        }
        let is_thin = (1..FULL_TURN).contains(&std::mem::take(&mut self.in_turn));
        (is_thin && self.pause > TIMER_SLACK).then(|| self.pause - TIMER_SLACK)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The pause after turns that each take `micros`, and read clients with these cycles.
    fn pause_under(pacing: &mut Pacing, micros: u64, cycles: &[u64]) -> Option<Duration> {
        let turn = |_| {
            for &cycle in cycles {
                pacing.note_read(Duration::from_micros(cycle));
            }
            pacing.end_turn(Duration::from_micros(micros))
        };
        (0..1000).map(turn).fold(None, |_, last| last)
    }

    #[test]
    fn only_a_dense_crowd_is_made_to_wait() {
        let pacing = &mut Pacing::default();
        assert_eq!(pause_under(pacing, 20, &[1600]), Some(LONGEST_PAUSE - TIMER_SLACK));
        assert_eq!(pause_under(pacing, 20, &[20]), None, "a lone client");
        assert_eq!(pause_under(pacing, 20, &[160]), None, "eight clients");
        assert_eq!(pause_under(pacing, 200, &[1_000_000]), None, "a crowd that seldom asks");
        assert_eq!(pause_under(pacing, 40, &[1600, 40]), None, "one hasty client in a crowd");
        assert_eq!(pause_under(pacing, 400, &[1600; 20]), None, "turns that are full");
        assert_eq!(pause_under(pacing, 20, &[]), None, "no requests");
    }
}
