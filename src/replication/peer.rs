//! What a primary knows of one replica, and the REPLCONF options that tell it.

use std::sync::Arc;
use std::time::Instant;

use super::event::Snapshot;
use crate::command::{Error, Position, Result, parse};
use crate::config::Endpoint;
use crate::history::{Mark, Offset};
use crate::resp::number::parse_i64;

pub enum Stage {
    /// It has said something of itself, and not yet asked for data.
    Introduced,
    AwaitingChild {
        since: Instant,
    },
    /// A child is writing the snapshot, which has the effects up to this position.
    AwaitingSnapshot(Position),
    Sending {
        snapshot: Arc<dyn Snapshot>,
        sent: u64,
        position: Position,
    },
    /// It has been sent so many pieces of the snapshot that a child is still writing.
    Piped {
        pieces: u64,
        position: Position,
    },
    /// It finds a piped snapshot's end by the last bytes that it has read, so nothing may follow till it answers.
    Loading,
    Online,
}

/// What a snapshot is to hold.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Filter {
    Everything,
    Functions,
    Nothing,
}

/// Replicas that want the same form share one snapshot.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Form {
    pub is_piped: bool,
    pub filter: Filter,
}

pub struct Replica {
    pub stage: Stage,
    /// Where it listens.
    pub endpoint: Endpoint,
    /// It spoke PSYNC and not the older SYNC, so it acknowledges.
    pub acknowledges: bool,
    /// It is a backup tool, and wants no stream.
    pub snapshot_only: bool,
    /// It can take a snapshot whose length is not told beforehand.
    pub reads_end_mark: bool,
    pub filter: Filter,
    /// The mark that it had when it connected. Only aofd tells it.
    pub mark: Option<Mark>,
    pub sent: Offset,
    pub acknowledged: Option<Offset>,
    /// How far its own log is synced, if it says that it keeps one.
    pub synced: Option<Offset>,
    pub heard: Instant,
}

fn parse_filter(words: &[u8]) -> Result<Filter> {
    let mut filter = Filter::Nothing;
    for word in words.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()) {
        if !parse::is(word, "functions") {
            return Err(Error::around("ERR Unsupported rdb-filter-only option: ", word, ""));
        }
        filter = Filter::Functions;
    }
    Ok(filter)
}

impl Replica {
    pub fn new(host: String, now: Instant) -> Self {
        Self {
            stage: Stage::Introduced,
            endpoint: Endpoint { host, port: 0 },
            acknowledges: false,
            snapshot_only: false,
            reads_end_mark: false,
            filter: Filter::Everything,
            mark: None,
            sent: Offset::default(),
            acknowledged: None,
            synced: None,
            heard: now,
        }
    }

    pub fn is_attached(&self) -> bool {
        !matches!(self.stage, Stage::Introduced)
    }

    pub fn needs_backlog(&self) -> bool {
        !matches!(self.stage, Stage::Introduced | Stage::AwaitingChild { .. }) && !self.snapshot_only
    }

    pub fn is_online(&self) -> bool {
        matches!(self.stage, Stage::Loading | Stage::Online)
    }

    /// Whether it follows the stream and tells how far, so that it can be waited for.
    pub fn is_follower(&self) -> bool {
        self.is_attached() && self.acknowledges && !self.snapshot_only
    }

    /// Whether it has the stream up to `offset`. If that `must_be_synced`, a log that it keeps must have it too.
    pub fn has(&self, offset: Offset, must_be_synced: bool) -> bool {
        self.acknowledged >= Some(offset)
            && (!must_be_synced || self.synced.is_none_or(|synced| synced >= offset))
    }

    pub fn take_option(&mut self, option: &[u8], value: &[u8], now: Instant) -> Result<()> {
        // It cannot have more than it was sent, whatever it says.
        let offset = parse_i64(value).and_then(|offset| u64::try_from(offset).ok());
        let offset = offset.map(|offset| Offset(offset).min(self.sent));
        match option.to_ascii_lowercase().as_slice() {
            b"ack" => {
                self.heard = now;
                if self.is_online() {
                    self.stage = Stage::Online;
                    self.acknowledged = self.acknowledged.max(offset);
                    self.synced = None;
                }
            }
            // With -1 it keeps a log, of which nothing is known to be synced.
            b"fack" => self.synced = self.is_online().then(|| offset.unwrap_or_default()),
            b"listening-port" => self.endpoint.port = parse::integer_in(value, 0..=65535)? as u16,
            b"ip-address" => self.endpoint = Endpoint::new(value, self.endpoint.port).ok_or(Error::SYNTAX)?,
            b"rdb-only" | b"rdb-filter-only" if self.is_attached() => {
                return Err(Error::around("ERR REPLCONF ", option, " must come before the sync"));
            }
            b"rdb-only" => self.snapshot_only = parse::integer_in(value, 0..=1)? == 1,
            b"rdb-filter-only" => self.filter = parse_filter(value)?,
            b"aofd-mark" => {
                self.mark = Some(str::from_utf8(value).ok().and_then(Mark::from_name).ok_or(Error::SYNTAX)?)
            }
            b"capa" => self.reads_end_mark |= parse::is(value, "eof"),
            b"version" | b"getack" => {}
            _ => return Err(Error::around("ERR Unrecognized REPLCONF option: ", option, "")),
        }
        Ok(())
    }
}
