//! `maxmemory`: making room before a command, or refusing it.

use std::time::{Duration, Instant};

use super::Server;
use crate::command::Expiry;
use crate::config::EvictionPolicy;
use crate::keyspace;

/// After this long the command goes ahead, and eviction goes on between turns.
const SLICE: Duration = Duration::from_micros(500);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Memory {
    #[default]
    Enough,
    Evicting,
    /// Past the limit, with nothing that may be evicted.
    Exhausted,
}

impl Server {
    /// Buffers that evicting a key would only add to.
    pub(super) fn uncounted_bytes(&self) -> usize {
        self.store.effects.memory_bytes()
            + self.log.memory_bytes()
            + self.replication.memory_bytes().saturating_sub(self.config.backlog_size.0 as usize)
    }

    /// How many bytes may be in use before room must be made, if there is a limit. A replica leaves
    /// that to its primary, whose data it must hold whole.
    #[inline]
    pub(super) fn memory_ceiling(&self) -> Option<usize> {
        let limit = self.config.max_memory.0 as usize;
        (limit > 0 && !self.replication.is_replica()).then(|| limit.saturating_add(self.uncounted_bytes()))
    }

    #[inline]
    fn is_over_limit(&self) -> bool {
        self.memory_ceiling().is_some_and(|ceiling| keyspace::used_bytes() > ceiling)
    }

    #[inline]
    pub(super) fn make_room(&mut self) {
        // No effects may be made during a load or another client's script, and that script keeps the
        // verdict that it began with.
        if self.restrictions.busy.is_none() {
            self.memory = if self.is_over_limit() { self.evict() } else { Memory::Enough };
        }
    }

    fn evict(&mut self) -> Memory {
        // Effects may not be made during a pause or a fault.
        let may_evict = self.store.expiry == Expiry::Enforced;
        let (began, policy) = (Instant::now(), self.config.eviction);
        let mut outcome = Memory::Enough;
        while outcome == Memory::Enough && self.is_over_limit() {
            let keyspace = &mut self.store.keyspace;
            if keyspace.garbage.pending() > 0 {
                keyspace.garbage.collect(256);
            } else if !may_evict && policy != EvictionPolicy::NoEviction {
                // What forbids eviction also holds writers back, and room is made before they go on.
                break;
            } else if let Some((db, key)) = (policy != EvictionPolicy::NoEviction)
                .then(|| {
                    keyspace.choose_victim(policy, self.config.eviction_samples.0 as usize, self.now.wall)
                })
                .flatten()
            {
                self.store.in_db(db, |store| store.evict(&key));
            } else {
                return Memory::Exhausted;
            }
            outcome = if began.elapsed() > SLICE { Memory::Evicting } else { Memory::Enough };
        }
        self.note_latency("eviction-cycle", began.elapsed());
        // A transaction that is about to run must learn that a key it watches has gone.
        if may_evict {
            self.follow_up();
        }
        outcome
    }
}
