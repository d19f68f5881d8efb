//! The sync and the write that workers have in hand.

use std::io;
use std::sync::Arc;
use std::time::Instant;

use super::buffer::Piece;
use super::standby::Syncer;
use crate::aof::appender::Appender;
use crate::aof::record::Record;
use crate::command::Position;
use crate::history::Span;
use crate::os::workers::Task;

pub struct Flight {
    pub task: Task<io::Result<Option<Record>>>,
    /// What it makes durable. `None` if it only checks that the file is still the log.
    pub covers: Option<(Position, u64)>,
    pub oldest_write: Option<Instant>,
}

pub struct Syncs {
    pub flight: Option<Flight>,
    pub last_sync: Instant,
    pub last_probe: Instant,
    pub last_record: Instant,
    pub syncer: Arc<Syncer>,
    /// The standby has an order for the writes since the last sync began.
    pub has_standby: bool,
    /// The first write that no sync in flight covers.
    pub oldest_write: Option<Instant>,
    pub requested: Position,
    pub completed: u64,
    pub slow: u64,
}

impl Syncs {
    pub fn new(now: Instant) -> Self {
        let requested = Position::default();
        Self {
            flight: None,
            last_sync: now,
            last_probe: now,
            last_record: now,
            syncer: Arc::default(),
            has_standby: false,
            oldest_write: None,
            requested,
            completed: 0,
            slow: 0,
        }
    }

    pub fn is_syncing(&self) -> bool {
        self.flight.as_ref().is_some_and(|flight| flight.covers.is_some())
    }

    pub fn oldest_unsynced(&self) -> Option<Instant> {
        self.flight.as_ref().and_then(|flight| flight.oldest_write).or(self.oldest_write)
    }

    /// The file was replaced by one that is synced but for `unwritten`.
    pub fn start_over(&mut self, unwritten: Option<Instant>) {
        self.flight = None;
        self.oldest_write = unwritten;
        self.syncer = Arc::default();
        self.has_standby = false;
    }
}

pub struct Writing {
    pub task: Task<Written>,
    /// Of the last batch in it.
    pub position: Position,
    /// What the appender's will be afterwards.
    pub plain: Option<Span>,
    pub bytes: usize,
    pub allocated: usize,
    /// A tick could not check the file's length, which the worker was changing.
    pub check_is_due: bool,
}

pub struct Written {
    pub appender: Appender,
    pub outcome: io::Result<()>,
    pub unwritten: Vec<Piece>,
}
