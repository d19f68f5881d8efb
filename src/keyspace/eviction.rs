//! Chooses keys to evict. Each choice samples a few keys, and the best of past samples are kept in
//! a small pool, which brings it close to the true least recently or least often used.

use super::table::random_expiring;
use super::{Db, DbIndex, Entry, UnixMillis, Usage};
use crate::config::EvictionPolicy;

const POOL: usize = 16;

struct Candidate {
    /// The higher, the sooner it should go.
    score: i64,
    db: DbIndex,
    key: Box<[u8]>,
}

/// In rising order of score.
#[derive(Default)]
pub struct Candidates(Vec<Candidate>);

/// `None` for a key that the policy spares.
fn score(usage: Usage, entry: &Entry, policy: EvictionPolicy, now: UnixMillis) -> Option<i64> {
    let expiry = entry.expiry().or((!policy.is_volatile()).then_some(UnixMillis::NEVER))?;
    let by_use = || usage.frequency(entry.access(), now).map(|count| -i64::from(count));
    match policy {
        EvictionPolicy::VolatileTtl => Some(expiry.0.saturating_neg()),
        EvictionPolicy::VolatileRandom | EvictionPolicy::AllKeysRandom => Some(0),
        // By the time of the last use, not the time since, so that a score does not age.
        _ => by_use().or(usage.idle_seconds(entry.access(), now).map(|idle| i64::from(idle) - now.seconds())),
    }
}

impl Candidates {
    pub fn choose(
        &mut self,
        dbs: &[Db],
        usage: Usage,
        policy: EvictionPolicy,
        samples: usize,
        now: UnixMillis,
    ) -> Option<(DbIndex, Box<[u8]>)> {
        // A key that was used, changed or deleted since it was sampled is a candidate no more.
        let still_scores = |candidate: &Candidate| {
            let entry = dbs[candidate.db.number() as usize].table().get(&candidate.key);
            entry.and_then(|entry| score(usage, entry, policy, now)) == Some(candidate.score)
        };
        // Such keys may have kept the first samples out of the pool.
        for _ in 0..2 {
            self.sample(dbs, usage, policy, samples, now);
            while let Some(candidate) = self.0.pop() {
                if still_scores(&candidate) {
                    return Some((candidate.db, candidate.key));
                }
            }
        }
        None
    }

    fn sample(&mut self, dbs: &[Db], usage: Usage, policy: EvictionPolicy, samples: usize, now: UnixMillis) {
        let is_random = matches!(policy, EvictionPolicy::VolatileRandom | EvictionPolicy::AllKeysRandom);
        let pool = &mut self.0;
        if is_random {
            pool.clear();
        }
        for (index, db) in (0..).map(DbIndex).zip(dbs) {
            if db.len() == 0 || (policy.is_volatile() && db.expiring() == 0) {
                continue;
            }
            let draw =
                || if policy.is_volatile() { random_expiring(db.table()) } else { db.table().random() };
            for entry in std::iter::from_fn(draw).take(if is_random { 1 } else { samples }) {
                let Some(score) = score(usage, entry, policy, now) else { continue };
                if pool.len() < POOL || score > pool[0].score {
                    let place = if is_random {
                        fastrand::usize(..=pool.len())
                    } else {
                        pool.partition_point(|other| other.score < score)
                    };
                    pool.insert(place, Candidate { score, db: index, key: entry.key().into() });
                    pool.drain(..pool.len().saturating_sub(POOL));
                }
            }
        }
    }
}
