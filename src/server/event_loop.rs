//! One turn of the loop, in order:
//!
//! 1. socket events: run the commands that have arrived;
//! 2. signals and timers;
//! 3. flush the effects to the log, unless it would have them gather, and see what the workers have finished;
//! 4. send the replies, and the replicas' stream, that the log now calls safe.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use mio::{Events, Interest, Poll, Registry, Token, Waker};
use signal_hook::consts::{SIGCHLD, SIGINT, SIGTERM};
use signal_hook_mio::v1_0::Signals;

use super::Server;
use super::client::Slot;
use crate::keyspace::Now;
use crate::os::child::HANDLED;

pub const LISTENERS: Token = Token(usize::MAX);
const SIGNALS: Token = Token(usize::MAX - 1);
const WORKERS: Token = Token(usize::MAX - 2);
/// Effects of this size are written without waiting for the turn's end, while they are in the cache.
const LARGE_BATCH: usize = 256 << 10;
/// More than this is not kept back for a sync to end: writing it then would delay the next.
const MOST_GATHERED: usize = 16 << 10;

pub struct Io {
    poll: Poll,
    events: Events,
    signals: Signals,
    pub waker: Arc<Waker>,
    signalled: bool,
}

impl Io {
    pub fn new() -> io::Result<Self> {
        let (poll, mut signals) = (Poll::new()?, Signals::new(HANDLED.map(|signal| signal as i32))?);
        poll.registry().register(&mut signals, SIGNALS, Interest::READABLE)?;
        let waker = Arc::new(Waker::new(poll.registry(), WORKERS)?);
        Ok(Self { poll, events: Events::with_capacity(1024), signals, waker, signalled: false })
    }

    pub fn registry(&self) -> &Registry {
        self.poll.registry()
    }
}

impl Server {
    pub(super) fn run_until_stopped(&mut self) -> io::Result<()> {
        let (mut more_to_send, mut began) = (false, self.now.instant);
        while !self.stopping {
            let at_once = more_to_send || self.clients.runnable_count() > 0 || self.listeners.ready;
            let took = self.now.instant - std::mem::replace(&mut began, self.now.instant);
            // Under `always` the disk gathers the writers: a pause gains them nothing, and delays readers.
            if let Some(pause) = self.pacing.end_turn(took).filter(|_| !at_once && !self.log.waits_for_sync())
            {
                std::thread::sleep(pause);
            }
            self.serve_sockets(if at_once { Duration::ZERO } else { self.time_until_due() })?;
            // A script was cut short, so memory and the effects since hold half of its work.
            if self.stopping && self.restrictions.busy.is_some() {
                break;
            }
            self.handle_signals();
            self.run_timers();
            if !self.effects_may_gather() {
                self.flush_effects();
            }
            self.advance_background();
            self.store.effects.release(self.log.safe());
            self.review_restrictions();
            self.review_waits();
            more_to_send = self.advance_replication() | self.send_replies();
            self.reap_clients();
        }
        Ok(())
    }

    /// A short turn from inside long work: earlier writes are made safe, and clients are answered.
    pub(super) fn attend(&mut self) {
        _ = self.serve_sockets(Duration::ZERO);
        if !self.store.effects.has_open_group() {
            self.flush_effects();
        }
        self.log.advance_file(self.now);
        self.report_status();
        self.send_replies();
    }

    fn serve_sockets(&mut self, timeout: Duration) -> io::Result<()> {
        match self.io.poll.poll(&mut self.io.events, Some(timeout)) {
            Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
            _ => self.set_clock(Now::read()),
        }
        for event in &self.io.events {
            match event.token() {
                LISTENERS => self.listeners.ready = true,
                SIGNALS => self.io.signalled = true,
                WORKERS => {}
                Token(index) => {
                    let Some(client) = self.clients.get_mut(Slot(index)) else { continue };
                    client.input.closing |= event.is_read_closed() || event.is_error();
                    client.input.readable |= event.is_readable() || client.input.closing;
                    let readable = client.input.readable;
                    if (event.is_writable() || event.is_write_closed())
                        && std::mem::take(&mut client.output.congested)
                    {
                        self.clients.note_output(Slot(index));
                    }
                    if readable {
                        self.clients.make_runnable(Slot(index));
                    }
                }
            }
        }
        if self.listeners.ready {
            self.accept_connections();
        }
        for _ in 0..self.clients.runnable_count() {
            let Some(slot) = self.clients.next_runnable() else { break };
            if !self.stopping {
                self.serve(slot);
            }
            let between_commands = !self.stopping && self.restrictions.busy.is_none();
            if self.store.effects.buffered().len() >= LARGE_BATCH && between_commands {
                self.flush_effects();
                self.review_restrictions();
            }
        }
        Ok(())
    }

    #[inline]
    pub(super) fn set_clock(&mut self, now: Now) {
        self.now = now;
        self.store.now = now.wall;
    }

    pub(super) fn handle_signals(&mut self) {
        if !std::mem::take(&mut self.io.signalled) {
            return;
        }
        for signal in self.io.signals.pending().collect::<Vec<_>>() {
            match signal {
                SIGCHLD => self.reap_child(),
                SIGTERM => self.stop_on_signal("SIGTERM", self.config.on_sigterm),
                SIGINT => self.stop_on_signal("SIGINT", self.config.on_sigint),
                // SIGHUP: the terminal went away, which is no reason to.
                _ => {}
            }
        }
    }

    /// What is relayed to the replicas at the end of this turn must come after them.
    fn effects_may_gather(&mut self) -> bool {
        self.store.effects.buffered().len() < MOST_GATHERED
            && !self.replication.has_relayed()
            && self.log.is_gathering(self.now.instant)
    }

    /// Gives the effects made so far to the log.
    pub(super) fn flush_effects(&mut self) {
        let began = self.config.latency_threshold.0.map(|_| Instant::now());
        let changes = self.store.changes;
        self.store.effects.take(|batch| {
            self.replication.append(batch, changes);
            self.log.is_copying = self.replication.is_copying();
            self.log.append(batch, self.replication.mark(), self.now);
        });
        self.replication.count_own_writes(changes);
        began.into_iter().for_each(|began| self.note_latency("aof-write", began.elapsed()));
    }
}
