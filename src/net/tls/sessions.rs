//! rustls's cache of sessions, with the time limit that it lacks. Each value is stored behind the time of its making.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rustls::server::{ServerSessionMemoryCache, StoresServerSessions};

#[derive(Debug)]
pub struct Sessions {
    cache: Arc<ServerSessionMemoryCache>,
    life: Duration,
    began: Instant,
}

impl Sessions {
    pub fn new(most: usize, life: Duration) -> Self {
        Self { cache: ServerSessionMemoryCache::new(most), life, began: Instant::now() }
    }

    fn if_fresh(&self, stored: Option<Vec<u8>>) -> Option<Vec<u8>> {
        let stored = stored?;
        let (made, value) = stored.split_first_chunk()?;
        let age = self.began.elapsed().saturating_sub(Duration::from_secs(u64::from_le_bytes(*made)));
        (age <= self.life).then(|| value.into())
    }
}

impl StoresServerSessions for Sessions {
    fn put(&self, key: Vec<u8>, value: Vec<u8>) -> bool {
        self.cache.put(key, [&self.began.elapsed().as_secs().to_le_bytes()[..], &value].concat())
    }

    fn get(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.if_fresh(self.cache.get(key))
    }

    fn take(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.if_fresh(self.cache.take(key))
    }

    fn can_cache(&self) -> bool {
        true
    }
}
