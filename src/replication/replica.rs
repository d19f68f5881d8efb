//! The replica's state machine: reaching a primary, taking its stream, acknowledging, and starting over.

use std::time::{Duration, Instant};

use super::backlog::Milestones;
use super::event::Event;
use super::handshake::Handshake;
use super::stream::Stream;
use crate::command::{Command, Flags, Position, parse};
use crate::config::{Config, Endpoint};
use crate::history::Offset;
use crate::keyspace::DbIndex;
use crate::resp::number::Digits;
use crate::resp::{Args, Frame, encode};
use crate::slot::Slot;

const FIRST_RETRY: Duration = Duration::from_millis(100);
const LONGEST_RETRY: Duration = Duration::from_secs(2);
pub const ACKNOWLEDGE_EVERY: Duration = Duration::from_secs(1);

pub enum State {
    Resting {
        until: Instant,
    },
    Connecting,
    Receiving,
    Loading,
    Streaming(Streaming),
    /// A command could not be applied. Only REPLICAOF starts the link again.
    Halted,
}

pub struct Streaming {
    slot: Slot,
    /// An open transaction, from its MULTI on. It counts towards the offset only once it has run.
    transaction: Option<Vec<(&'static Command, Frame)>>,
    /// The primary has asked to hear when this much is safe.
    asked: Option<Offset>,
    synced: Milestones,
    /// When we last acknowledged, and how much was synced then.
    told: (Instant, Option<Offset>),
}

/// What is to be run, now that a command has come.
pub enum Unit {
    Nothing,
    Command,
    /// With its MULTI and its EXEC.
    Transaction(Vec<(&'static Command, Frame)>),
}

pub struct Link {
    pub(super) primary: Endpoint,
    pub(super) state: State,
    /// The database that the stream has selected.
    pub(super) db: DbIndex,
    failures: u32,
    pub(super) down_since: Option<Instant>,
    pub(super) last_error: String,
    pub(super) events: Vec<Event>,
}

impl Link {
    pub fn new(primary: Endpoint, db: DbIndex, now: Instant) -> Self {
        let state = State::Resting { until: now };
        Self {
            primary,
            state,
            db,
            failures: 0,
            down_since: None,
            last_error: String::new(),
            events: Vec::new(),
        }
    }

    /// The primary's connection, while the link is up.
    #[inline]
    pub fn slot(&self) -> Option<Slot> {
        if let State::Streaming(streaming) = &self.state { Some(streaming.slot) } else { None }
    }

    pub fn is_halted(&self) -> bool {
        matches!(self.state, State::Halted)
    }

    /// `silent_since` is when the primary was last heard, unless it is we who keep it waiting.
    pub fn tick(&mut self, stream: &Stream, silent_since: Option<Instant>, config: &Config, now: Instant) {
        let is_late =
            silent_since.zip(config.replication_timeout.0).is_some_and(|(heard, limit)| now - heard > limit);
        match self.state {
            State::Resting { until } if until <= now => {
                let history = stream.backlog.as_ref().map(|backlog| (stream.id.as_str(), backlog.end()));
                self.events.push(Event::Dial(self.primary.clone(), Handshake::new(config, history)));
                self.state = State::Connecting;
            }
            State::Streaming(_) if is_late => self.fail("nothing was heard within repl-timeout".into(), now),
            _ => {}
        }
    }

    /// Tries again after a rest, which grows with each failure in a row.
    pub fn fail(&mut self, reason: String, now: Instant) {
        let level =
            if self.failures > 0 && reason == self.last_error { log::Level::Debug } else { log::Level::Warn };
        log::log!(level, "The link to the primary {} is down: {reason}", self.primary);
        if let Some(slot) = self.slot() {
            self.events.push(Event::Close(slot));
            self.down_since = Some(now);
        }
        // A snapshot that does not load costs the primary a fork each time.
        let longest = if matches!(self.state, State::Loading) { LONGEST_RETRY * 30 } else { LONGEST_RETRY };
        self.state =
            State::Resting { until: now + (FIRST_RETRY * (1 << self.failures.min(10))).min(longest) };
        self.failures = self.failures.saturating_add(1);
        self.last_error = reason;
    }

    /// The stream goes on from `offset`, which the effects up to `latest` have brought the data to.
    pub fn start_streaming(&mut self, slot: Slot, offset: Offset, latest: Position, now: Instant) {
        log::info!("In sync with the primary {}, at offset {}.", self.primary, offset.0);
        let mut synced = Milestones::default();
        synced.add(latest, offset);
        self.state = State::Streaming(Streaming {
            slot,
            transaction: None,
            asked: Some(offset),
            synced,
            told: (now, None),
        });
        self.failures = 0;
        self.down_since = None;
    }

    /// Takes the stream's next command.
    pub fn take(
        &mut self,
        command: &'static Command,
        args: Args,
        stream: &mut Stream,
        latest: Position,
    ) -> Unit {
        let State::Streaming(streaming) = &mut self.state else { return Unit::Nothing };
        if let Some(queued) = &mut streaming.transaction {
            queued.push((command, args.to_frame()));
            return streaming
                .transaction
                .take_if(|_| command.is(Flags::COMMITS))
                .map_or(Unit::Nothing, Unit::Transaction);
        } else if command.is(Flags::OPENS) {
            streaming.transaction = Some(vec![(command, args.to_frame())]);
        } else if command.name == "replconf" && args.get(1).is_some_and(|option| parse::is(option, "getack"))
        {
            streaming.asked = Some(stream.offset());
            self.pass_on(args, stream, latest);
        } else {
            return Unit::Command;
        }
        Unit::Nothing
    }

    /// Adds a command that has been applied to our own history.
    pub fn pass_on(&mut self, args: Args, stream: &mut Stream, latest: Position) {
        if let (State::Streaming(streaming), Some(backlog)) = (&mut self.state, &mut stream.backlog) {
            backlog.append(args.frame(), latest);
            streaming.synced.add(latest, backlog.end());
        }
    }

    /// Tells the primary how much of its stream is safe here, and how much is synced, if there is a sound log.
    pub fn acknowledge(
        &mut self,
        stream: &mut Stream,
        safe: Position,
        synced: Option<Position>,
        now: Instant,
    ) {
        let (State::Streaming(streaming), Some(backlog)) = (&mut self.state, &mut stream.backlog) else {
            return;
        };
        let safe = backlog.safe.reach(safe);
        let synced = synced.map(|position| streaming.synced.reach(position));
        let (last, last_synced) = streaming.told;
        let was_asked = streaming.asked.take_if(|asked| *asked <= safe).is_some();
        if was_asked || synced > last_synced || now - last >= ACKNOWLEDGE_EVERY {
            let on_disk = synced.map_or(Digits::integer(-1), |synced| Digits::integer(synced.0));
            let mut bytes = Vec::new();
            encode(&mut bytes, &[&b"REPLCONF"[..], b"ACK", &Digits::integer(safe.0), b"FACK", &on_disk]);
            self.events.push(Event::Send(streaming.slot, bytes));
            streaming.told = (now, synced);
        }
    }
}
