//! What an entry's 24 access bits mean: when the key was last used, or how often it is.

use super::UnixMillis;
use crate::config::{Config, EvictionPolicy};

const SECONDS: u32 = (1 << 24) - 1;
/// A new key starts above zero, so that it is not evicted before it can be used again.
const NEW_FREQUENCY: u32 = 5;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Usage {
    /// The second of the last use.
    #[default]
    Recency,
    /// The minute of the last use in 16 bits, then a logarithmic count in 8.
    Frequency { log_factor: u32, decay_minutes: u32 },
}

/// What a snapshot or RESTORE says of a key's use.
#[derive(Clone, Copy)]
pub enum LastUse {
    IdleSeconds(u64),
    Frequency(u8),
}

impl From<&Config> for Usage {
    fn from(config: &Config) -> Self {
        let log_factor = config.lfu_log_factor.0 as u32;
        let decay_minutes = config.lfu_decay_minutes.0 as u32;
        let by_frequency =
            matches!(config.eviction, EvictionPolicy::AllKeysLfu | EvictionPolicy::VolatileLfu);
        if by_frequency { Self::Frequency { log_factor, decay_minutes } } else { Self::Recency }
    }
}

fn minute(now: UnixMillis) -> u32 {
    u32::from((now.seconds() / 60) as u16)
}

impl Usage {
    /// The bits of a key that is new.
    #[inline]
    pub fn fresh(self, now: UnixMillis) -> u32 {
        match self {
            Self::Recency => Self::idle_for(0, now),
            Self::Frequency { .. } => Self::with_frequency(NEW_FREQUENCY as u8, now),
        }
    }

    /// The bits of a key that comes with `last_use`, which may be of the other kind.
    pub fn restored(self, last_use: Option<LastUse>, now: UnixMillis) -> u32 {
        match (self, last_use) {
            (Self::Recency, Some(LastUse::IdleSeconds(seconds))) => Self::idle_for(seconds, now),
            (Self::Frequency { .. }, Some(LastUse::Frequency(count))) => Self::with_frequency(count, now),
            _ => self.fresh(now),
        }
    }

    pub fn last_use(self, access: u32, now: UnixMillis) -> LastUse {
        match self.frequency(access, now) {
            Some(count) => LastUse::Frequency(count),
            None => LastUse::IdleSeconds(self.idle_seconds(access, now).unwrap_or(0).into()),
        }
    }

    #[inline]
    fn idle_for(seconds: u64, now: UnixMillis) -> u32 {
        (now.seconds() as u32).wrapping_sub(seconds.min(SECONDS.into()) as u32) & SECONDS
    }

    fn with_frequency(count: u8, now: UnixMillis) -> u32 {
        minute(now) << 8 | u32::from(count)
    }

    /// The bits after one more use.
    #[inline(always)]
    pub fn touched(self, access: u32, now: UnixMillis) -> u32 {
        match self {
            Self::Recency => Self::idle_for(0, now),
            Self::Frequency { log_factor, .. } => self.counted(access, log_factor, now),
        }
    }

    #[inline(never)]
    fn counted(self, access: u32, log_factor: u32, now: UnixMillis) -> u32 {
        let count = self.frequency(access, now).unwrap_or(0);
        let odds = u64::from(u32::from(count).saturating_sub(NEW_FREQUENCY)) * u64::from(log_factor);
        Self::with_frequency(count.saturating_add((fastrand::u64(..=odds) == 0).into()), now)
    }

    pub fn idle_seconds(self, access: u32, now: UnixMillis) -> Option<u32> {
        (self == Self::Recency).then(|| (now.seconds() as u32).wrapping_sub(access) & SECONDS)
    }

    pub fn frequency(self, access: u32, now: UnixMillis) -> Option<u8> {
        let Self::Frequency { decay_minutes, .. } = self else { return None };
        let decay = (minute(now).wrapping_sub(access >> 8) & 0xffff).checked_div(decay_minutes).unwrap_or(0);
        Some((access & 0xff).saturating_sub(decay) as u8)
    }
}
