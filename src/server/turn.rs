//! The steps of a turn that long work needs too: a script, or a load.

use std::io;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGCHLD, SIGINT, SIGTERM};

use super::background::for_replicas;
use super::monitoring::report_status;
use super::shutdown;
use super::state::Server;
use crate::access::Busy;
use crate::command::Position;
use crate::config::ShutdownMode;
use crate::net::Doubt;
use crate::os::chunks;
use crate::persistence::{Attend, Progress};

/// Effects of this size are written without waiting for the turn's end, while they are in the cache.
const LARGE_BATCH: usize = 256 << 10;
const ATTEND_EVERY: Duration = Duration::from_millis(5);
const OVERDUE: &str = "UNCONFIRMED Too few replicas confirmed a write within min-replicas-ack-timeout";

impl Server {
    /// Waits for up to `timeout`, and runs the commands that have arrived.
    pub fn serve_sockets(&mut self, timeout: Duration) -> io::Result<()> {
        self.net.poll(timeout)?;
        self.clock.read(&mut self.store);
        for slot in self.net.accept(self.clock.now.instant) {
            self.sessions.open(slot, Some(self.access.users().default_user().rights.clone()));
        }
        for _ in 0..self.net.runnable_count() {
            let Some(slot) = self.net.next_runnable() else { break };
            let buffered = self.store.effects.buffered().len();
            if !self.stopping {
                self.serve(slot);
            }
            if self.store.effects.buffered().len() > buffered {
                self.crowd.note_writer();
            }
            let between_commands = !self.stopping && self.access.busy().is_none();
            if self.store.effects.buffered().len() >= LARGE_BATCH && between_commands {
                self.flush_effects();
                self.review_restrictions();
            }
        }
        Ok(())
    }

    pub fn handle_signals(&mut self) {
        for signal in self.net.take_signals() {
            match signal {
                SIGCHLD => {
                    if let Some(snapshot) = self.persistence.reap(&self.config, self.clock.now) {
                        self.replication.primary_mut().end_full_sync(snapshot.and_then(for_replicas));
                        self.carry_out_events();
                    }
                }
                SIGTERM => {
                    log::info!("Received SIGTERM, shutting down...");
                    shutdown::begin(self, self.config.on_sigterm);
                }
                SIGINT => {
                    log::info!("Received SIGINT, shutting down...");
                    // A second Ctrl-C does not wait.
                    let mut mode = self.config.on_sigint;
                    if self.departure.is_some() {
                        mode |= ShutdownMode::NOW;
                    }
                    shutdown::begin(self, mode);
                }
                // SIGHUP: the terminal went away, which is no reason to.
                _ => {}
            }
        }
    }

    /// Sends every reply that the gate lets through. Returns whether more could be sent at once.
    pub fn send_replies(&mut self) -> bool {
        let log = self.persistence.log();
        if let Some((after, fault)) = log.in_doubt_after().zip(log.fault()) {
            let cause = format!("MISCONF Errors writing to the AOF file: {fault}");
            let failed = self.net.fail_replies(&Doubt { after, up_to: Position::LAST, cause });
            self.metrics.counters().count_errors(b"MISCONF", failed);
        }
        if let Some((after, up_to)) = self.replication.overdue() {
            let failed = self.net.fail_replies(&Doubt { after, up_to, cause: OVERDUE.into() });
            self.metrics.counters().count_errors(b"UNCONFIRMED", failed);
        }
        self.net.send_replies(self.safe(), self.clock.now.instant)
    }

    pub fn reap_clients(&mut self) {
        let dead = self.net.take_dead();
        if dead.is_empty() {
            return;
        }
        for &slot in &dead {
            self.sessions.close(slot, &mut self.store.observed);
            self.replication.disconnect(slot, self.clock.now.instant);
        }
        self.carry_out_events();
        self.net.remove(&dead);
        self.review_restrictions();
    }

    /// A short turn from inside long work: earlier writes are made safe, and clients are answered.
    pub fn attend(&mut self) {
        _ = self.serve_sockets(Duration::ZERO);
        if !self.store.effects.has_open_group() {
            self.flush_effects();
        }
        self.persistence.advance_log(self.clock.now);
        self.replication.review_quorum(&self.config, self.clock.now.instant);
        report_status(&mut self.supervisor, &self.access, &self.persistence, self.clock.now.instant);
        self.send_replies();
    }

    /// Runs `load`, which calls its argument now and then so that clients are answered as `busy` allows.
    pub fn while_loading<T>(&mut self, busy: Busy, load: impl FnOnce(Attend) -> T) -> T {
        let is_swapping = matches!(busy, Busy::Swapping);
        let _long_work = self.supervisor.long_work();
        let began = self.clock.now;
        let mut attended = Instant::now();
        self.access.set_busy(Some(busy));
        self.persistence.note_loading(Some((began, Progress { done: 0, total: 0 })), is_swapping);
        report_status(&mut self.supervisor, &self.access, &self.persistence, began.instant);
        let outcome = load(&mut |progress| {
            if attended.elapsed() >= ATTEND_EVERY {
                self.persistence.note_loading(Some((began, progress)), is_swapping);
                self.attend();
                self.handle_signals();
                self.reap_clients();
                attended = Instant::now();
            }
            if self.stopping { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        self.access.set_busy(None);
        self.persistence.note_loading(None, false);
        chunks::drop_spare();
        self.clock.read(&mut self.store);
        outcome
    }
}
