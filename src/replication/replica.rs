//! The replica's state machine: reaching a primary, taking its stream, acknowledging, and starting over.

use std::time::{Duration, Instant};

use super::backlog::Milestones;
use super::event::Event;
use super::handshake::{Handshake, History};
use super::stream::Stream;
use crate::command::{Command, Flags, Position, parse};
use crate::config::{Config, Endpoint};
use crate::history::Offset;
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
    /// It will go by what is synced, which it is told unasked.
    wants_synced: bool,
    synced: Milestones,
    told: Told,
}

/// The last acknowledgement.
struct Told {
    at: Instant,
    safe: Offset,
    synced: Option<Offset>,
}

/// What is to be run, now that a command has come.
pub enum Unit {
    Nothing,
    /// No command, but the log is to be synced.
    Sync,
    Command,
    /// With its MULTI and its EXEC.
    Transaction(Vec<(&'static Command, Frame)>),
}

pub struct Link {
    pub(super) primary: Endpoint,
    pub(super) state: State,
    failures: u32,
    pub(super) down_since: Option<Instant>,
    pub(super) last_error: String,
    pub(super) events: Vec<Event>,
}

impl Link {
    pub fn new(primary: Endpoint, now: Instant) -> Self {
        let state = State::Resting { until: now };
        Self { primary, state, failures: 0, down_since: None, last_error: String::new(), events: Vec::new() }
    }

    /// The primary's connection, while the link is up.
    #[inline]
    pub fn slot(&self) -> Option<Slot> {
        if let State::Streaming(streaming) = &self.state { Some(streaming.slot) } else { None }
    }

    pub fn is_halted(&self) -> bool {
        matches!(self.state, State::Halted)
    }

    pub fn has_streamed(&self) -> bool {
        self.slot().is_some() || self.down_since.is_some()
    }

    /// If it `hands_over`, this server was the primary, and the one that it dials is to take its part.
    pub fn dial_if_due(&mut self, stream: &Stream, hands_over: bool, config: &Config, now: Instant) {
        if matches!(self.state, State::Resting { until } if until <= now) {
            let history = stream.backlog.as_ref().map(|backlog| History {
                id: stream.id.clone(),
                offset: backlog.end(),
                mark: Some(*stream.mark()).filter(|mark| stream.is_copying() && mark.timeline().is_some()),
                hands_over,
            });
            self.events.push(Event::Dial(self.primary.clone(), Box::new(Handshake::new(config, history))));
            self.state = State::Connecting;
        }
    }

    /// `silent_since` is when the primary was last heard, unless it is we who keep it waiting.
    pub fn check_silence(&mut self, silent_since: Option<Instant>, config: &Config, now: Instant) {
        if silent_since.zip(config.replication_timeout.0).is_some_and(|(heard, limit)| now - heard > limit) {
            self.fail("nothing was heard within repl-timeout".into(), now);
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
            wants_synced: false,
            synced,
            told: Told { at: now, safe: offset, synced: None },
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
            let wants_synced = args.get(2).is_some_and(|word| parse::is(word, "sync"));
            streaming.asked = Some(stream.offset());
            streaming.wants_synced = wants_synced;
            self.pass_on(args, stream, latest);
            if wants_synced {
                return Unit::Sync;
            }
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

    /// Tells the primary how much of its stream is safe here, and how much is synced, if there is a log. One
    /// that is `synced` to the default position claims nothing.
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
        let has_log = synced.is_some();
        let synced = synced.filter(|&position| position > Position::default());
        let synced = synced.map(|position| streaming.synced.reach(position));
        let told = &streaming.told;
        // Under load the next question comes before the last can be answered, so any progress is told.
        let has_answer = streaming.asked.is_some_and(|asked| asked <= safe || safe > told.safe);
        let is_awaited = has_answer && !(streaming.wants_synced && has_log);
        streaming.asked.take_if(|asked| *asked <= safe);
        if is_awaited || synced > told.synced || now - told.at >= ACKNOWLEDGE_EVERY {
            let on_disk = synced.map_or(Digits::integer(-1), |synced| Digits::integer(synced.0));
            let mut bytes = Vec::new();
            let words = [&b"REPLCONF"[..], b"ACK", &Digits::integer(safe.0), b"FACK", &on_disk];
            encode(&mut bytes, if has_log { &words } else { &words[..3] });
            self.events.push(Event::Send(streaming.slot, bytes));
            streaming.told = Told { at: now, safe, synced };
        }
    }
}
