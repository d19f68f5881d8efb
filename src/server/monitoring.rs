//! Telling operators what is going on: monitors, the slow log, LATENCY and systemd.

use std::time::{Duration, Instant};

use crate::access::{Access, Busy};
use crate::command::{Command, Flags};
use crate::keyspace::{DbIndex, UnixMillis};
use crate::metrics::{Metrics, monitor_line};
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
    let Given { slot, command, args, by_script } = given;
    let duration = Duration::from_nanos(nanos);
    metrics.latency().note(if command.is(Flags::FAST) { "fast-command" } else { "command" }, duration, now);
    if !by_script && metrics.slow_log().wants(command, duration) {
        let [address, _] = net[slot].socket().addresses();
        metrics.slow_log().add(command, args, duration, now, address, sessions[slot].profile.name.clone());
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
