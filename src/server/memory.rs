//! `maxmemory`: making room before a command, or refusing it.

use std::time::{Duration, Instant};

use crate::aof::Log;
use crate::command::{Expiry, Store};
use crate::config::{Config, EvictionPolicy};
use crate::keyspace;
use crate::replication::Replication;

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

/// Buffers that evicting a key would only add to.
pub fn uncounted_bytes(store: &Store, log: &Log, replication: &Replication, config: &Config) -> usize {
    let backlog = replication.stream().memory_bytes().saturating_sub(config.backlog_size.0 as usize);
    store.effects.memory_bytes() + log.memory_bytes() + backlog
}

/// How many bytes may be in use before room must be made, if there is a limit. A replica usually
/// leaves that to its primary, whose data it must hold whole.
#[inline]
pub fn ceiling(store: &Store, log: &Log, replication: &Replication, config: &Config) -> Option<usize> {
    let limit = config.max_memory.0 as usize;
    (limit > 0 && !(replication.is_replica() && config.replica_ignores_max_memory))
        .then(|| limit.saturating_add(uncounted_bytes(store, log, replication, config)))
}

#[inline]
pub fn is_past(ceiling: Option<usize>) -> bool {
    ceiling.is_some_and(|ceiling| keyspace::used_bytes() > ceiling)
}

/// Evicts for up to one slice of time.
pub fn evict(store: &mut Store, config: &Config, is_over_limit: impl Fn(&Store) -> bool) -> Memory {
    let began = Instant::now();
    while is_over_limit(store) {
        if store.keyspace.garbage.pending() > 0 {
            store.keyspace.garbage.collect(256);
        } else if config.eviction == EvictionPolicy::NoEviction {
            return Memory::Exhausted;
        } else if store.expiry != Expiry::Enforced {
            // Effects may not be made during a pause or a fault. Those also hold writers back, and room is made
            // before they go on.
            break;
        } else {
            let victim =
                store.keyspace.choose_victim(config.eviction, config.eviction_samples.0 as usize, store.now);
            let Some((db, key)) = victim else { return Memory::Exhausted };
            store.in_db(db, |store| store.evict(&key));
        }
        if began.elapsed() > SLICE {
            return Memory::Evicting;
        }
    }
    Memory::Enough
}
