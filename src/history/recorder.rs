//! The running server's mark.
//!
//! Its position is the replication offset at which the last write ends. Pings and messages move the
//! offset and not the mark, so that files with the same data have the same mark.

use super::mark::{Mark, Timeline};

pub struct Recorder {
    mark: Mark,
    /// The timeline that the next write is on.
    timeline: Timeline,
    /// How many of the store's changes the mark accounts for.
    changes: u64,
}

impl Recorder {
    pub fn new(mark: Mark, timeline: Timeline, changes: u64) -> Self {
        Self { mark, timeline, changes }
    }

    pub fn mark(&self) -> &Mark {
        &self.mark
    }

    pub fn is_behind(&self, changes: u64) -> bool {
        self.changes != changes
    }

    pub fn switch_to(&mut self, timeline: Timeline) {
        self.timeline = timeline;
    }

    /// The writes that bring the store to `changes` end at `position`.
    pub fn record(&mut self, position: u64, changes: u64) {
        self.mark.advance(self.timeline, position);
        self.changes = changes;
    }

    /// For writes that were put in no stream, and so have no length: each counts as one.
    pub fn record_unstreamed(&mut self, changes: u64) {
        if self.is_behind(changes) {
            self.record(self.mark.position() + (changes - self.changes), changes);
        }
    }
}
