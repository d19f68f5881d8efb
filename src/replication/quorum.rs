//! The reply gate's second half: a write is safe only once `min-replicas-to-ack` replicas have it.
//!
//! Each batch is awaited from when it enters the stream. Time never confirms one. Past the timeout its clients
//! are told that the outcome is unknown, and new writes are refused until the replicas have caught up.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::peer::Replica;
use super::primary::Primary;
use crate::command::Position;
use crate::config::{Config, Endpoint, FsyncPolicy};
use crate::history::Offset;

/// Past this many, batches are awaited together. That only delays the earlier ones.
const MOST_AWAITED: usize = 4096;
const SHORTEST_REST: Duration = Duration::from_millis(1);
const LONGEST_REST: Duration = Duration::from_millis(100);

/// The effects past `after`, up to `position`, which end at `offset` in the stream.
struct Awaited {
    after: Position,
    position: Position,
    offset: Offset,
    since: Instant,
    /// A server that is known to have them: the primary that they came from.
    source: Option<Endpoint>,
}

pub struct Quorum {
    awaited: VecDeque<Awaited>,
    /// No later effect is safe.
    limit: Position,
    /// Where the last write that was confirmed ends.
    confirmed: Offset,
    /// The last position whose time is up.
    overdue: Option<Position>,
    has_too_few: bool,
    last_asked: Option<Instant>,
    /// When there is next something to do, if nothing arrives.
    due: Option<Instant>,
}

pub fn must_be_synced(config: &Config) -> bool {
    config.fsync == FsyncPolicy::Always
}

/// A replica that has connected again may still have its old connection, and is one copy all the same.
fn count_distinct<'a>(endpoints: impl Iterator<Item = &'a Endpoint> + Clone) -> usize {
    let is_first = |&(index, endpoint): &(usize, &Endpoint)| {
        endpoints.clone().take(index).all(|other| other != endpoint)
    };
    endpoints.clone().enumerate().filter(is_first).count()
}

impl Quorum {
    pub fn new() -> Self {
        Self {
            awaited: VecDeque::new(),
            limit: Position::LAST,
            confirmed: Offset::default(),
            overdue: None,
            has_too_few: false,
            last_asked: None,
            due: None,
        }
    }

    #[inline(always)]
    pub fn limit(&self) -> Position {
        self.limit
    }

    pub fn is_waiting(&self) -> bool {
        !self.awaited.is_empty()
    }

    /// Whether a new write could not be confirmed.
    #[inline]
    pub fn is_short(&self) -> bool {
        self.has_too_few || self.overdue.is_some()
    }

    pub fn overdue(&self) -> Option<Position> {
        self.overdue
    }

    pub fn due(&self) -> Option<Instant> {
        self.due
    }

    /// How much of a stream that has reached `end` is confirmed.
    pub fn safe_offset(&self, end: Offset) -> Offset {
        if self.is_waiting() { self.confirmed } else { end }
    }

    pub fn longest_wait(&self, now: Instant) -> Duration {
        self.awaited.front().map_or(Duration::ZERO, |first| now - first.since)
    }

    /// Awaits the batch at `position`, which takes the stream from the first of `offsets` to the second.
    pub fn add(&mut self, position: Position, offsets: [Offset; 2], source: Option<Endpoint>, now: Instant) {
        let [start, offset] = offsets;
        if !self.is_waiting() {
            self.confirmed = start;
            self.limit = position.previous();
        }
        let is_crowded = self.awaited.len() == MOST_AWAITED;
        match self.awaited.back_mut().filter(|_| is_crowded) {
            Some(last) => {
                last.position = position;
                last.offset = offset;
            }
            None => self.awaited.push_back(Awaited {
                after: position.previous(),
                position,
                offset,
                since: now,
                source,
            }),
        }
    }

    /// Confirms what the replicas have. Returns whether they should be asked again.
    pub fn review(&mut self, primary: &Primary, config: &Config, now: Instant) -> bool {
        let wanted = config.replicas_to_ack.0 as usize;
        let online = primary.followers().filter(|replica| replica.is_online());
        self.has_too_few = count_distinct(online.clone().map(|replica| &replica.endpoint)) < wanted;

        let is_confirmed = |awaited: &mut Awaited| {
            let holders =
                online.clone().filter(|replica| replica.has(awaited.offset, must_be_synced(config)));
            count_distinct(holders.map(|replica| &replica.endpoint).chain(&awaited.source)) >= wanted
        };
        while let Some(awaited) = self.awaited.pop_front_if(is_confirmed) {
            self.confirmed = awaited.offset;
        }
        self.limit = self.awaited.front().map_or(Position::LAST, |first| first.after);
        self.review_time(config.ack_timeout.0, now);

        let Some(first) = self.awaited.front() else { return false };
        // Redis answers once, at once, and does not say when its log has caught up. Nor does it greet.
        let is_quiet = |replica: &Replica| {
            let is_syncing =
                replica.has(first.offset, false) && !replica.has(first.offset, must_be_synced(config));
            is_syncing || replica.acknowledged.is_none()
        };
        if !online.clone().any(is_quiet) {
            return false;
        }
        let rest = ((now - first.since) / 4).clamp(SHORTEST_REST, LONGEST_REST);
        let asks = self.last_asked.is_none_or(|asked| asked < first.since || now - asked >= rest);
        if asks {
            self.last_asked = Some(now);
        }
        self.due = self.due.into_iter().chain([now + rest]).min();
        asks
    }

    fn review_time(&mut self, timeout: Option<Duration>, now: Instant) {
        let late =
            self.awaited.partition_point(|awaited| timeout.is_some_and(|limit| now - awaited.since >= limit));
        let overdue = late.checked_sub(1).map(|last| self.awaited[last].position);
        match (self.overdue, overdue) {
            (None, Some(_)) => log::warn!(
                "Too few replicas have confirmed a write in time. Writes are refused until they do."
            ),
            (Some(_), None) => log::warn!("No write is overdue at the replicas any more."),
            _ => {}
        }
        self.overdue = overdue;
        self.due =
            self.awaited.get(late).zip(timeout).and_then(|(next, limit)| next.since.checked_add(limit));
    }
}
