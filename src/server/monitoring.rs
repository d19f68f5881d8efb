//! Telling operators what is going on: monitors, the slow log, LATENCY and systemd.

use std::time::{Duration, Instant};

use crate::access::{Access, Busy};
use crate::command::{Command, Flags};
use crate::keyspace::{DbIndex, UnixMillis};
use crate::metrics::{Measure, Metrics, monitor_line};
use crate::net::{Life, Net};
use crate::os::notify::Supervisor;
use crate::persistence::Persistence;
use crate::resp::{Args, Protocol, Reply};
use crate::session::Sessions;
use crate::slot::Slot;

/// A command, and who gave it.
#[derive(Clone, Copy)]
pub struct Given<'a> {
    pub slot: Slot,
    pub command: &'static Command,
    pub args: Args<'a>,
    pub by_script: bool,
}

#[cold]
pub fn feed_monitors(given: Given, db: DbIndex, sessions: &Sessions, net: &mut Net, now: Instant) {
    if given.command.is(Flags::ADMIN) {
        return;
    }
    let source = if given.by_script { "lua".into() } else { net[given.slot].socket().source_name() };
    let mut line = Vec::new();
    Reply::new(&mut line, Protocol::Resp2).status(monitor_line(given.command, given.args, db, &source));
    for &monitor in sessions.monitors() {
        if net[monitor].life() == Life::Open && monitor != given.slot {
            net.push_bytes(monitor, &line, now);
        }
    }
}

#[cold]
pub fn note_slow(
    given: Given,
    nanos: u64,
    metrics: &mut Metrics,
    sessions: &Sessions,
    net: &Net,
    now: UnixMillis,
) {
    let event = if given.command.is(Flags::FAST) { "fast-command" } else { "command" };
    metrics.latency().note(event, Duration::from_nanos(nanos), now);
    log_command(given, (Measure::Time, nanos / 1000), metrics, sessions, net, now);
}

#[cold]
pub fn log_command(
    Given { slot, command, args, by_script }: Given,
    (measure, amount): (Measure, u64),
    metrics: &mut Metrics,
    sessions: &Sessions,
    net: &Net,
    now: UnixMillis,
) {
    let log = metrics.command_log(measure);
    if !by_script && log.wants(command, amount) {
        let [address, _] = net[slot].socket().addresses();
        log.add(command, args, amount, now, address, sessions[slot].profile.name.clone());
    }
}

pub fn note_timings(persistence: &mut Persistence, metrics: &mut Metrics, now: UnixMillis) {
    while let Some((event, duration)) = persistence.take_timing() {
        metrics.latency().note(event, duration, now);
    }
}

/// Tells systemd that the loop is turning, and what it is doing.
pub fn report_status(supervisor: &mut Supervisor, access: &Access, persistence: &Persistence, now: Instant) {
    supervisor.alive(now);
    supervisor.status(|| match (access.busy(), persistence.log().fault()) {
        (Some(Busy::Loading | Busy::Swapping), _) => {
            format!("Loading: {}%", persistence.loaded_percent().unwrap_or(0))
        }
        (Some(Busy::Script(_)), _) => "Busy running a script".into(),
        (None, Some(fault)) => format!("Refusing writes: {fault}"),
        (None, None) if persistence.log().is_rewriting() => {
            "Ready to accept connections; rewriting the log".into()
        }
        (None, None) => "Ready to accept connections".into(),
    });
}
