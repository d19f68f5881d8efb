//! What is recorded about commands as they run: MONITOR, the slow log and latency events.

use std::collections::{BTreeMap, VecDeque};
use std::fmt::Write;
use std::time::Duration;

use super::Server;
use super::client::{Life, Slot};
use crate::command::{Command, Flags, parse};
use crate::config::{Access, Directive};
use crate::resp::{Args, quote};

const REDACTED: &[u8] = b"(redacted)";
/// The slow log keeps this many arguments, and this much of each.
const KEPT_ARGUMENTS: usize = 32;
const KEPT_BYTES: usize = 128;
const LATENCY_SAMPLES: usize = 160;

pub struct SlowCommand {
    pub id: u64,
    pub time: i64,
    pub duration: Duration,
    pub words: Vec<Vec<u8>>,
    pub address: String,
    pub client_name: Vec<u8>,
}

#[derive(Default)]
pub struct LatencyEvent {
    /// For each second that had one, the longest, in milliseconds.
    pub samples: VecDeque<(i64, u64)>,
    pub longest: u64,
}

#[derive(Default)]
pub struct Monitoring {
    pub monitors: Vec<Slot>,
    /// Newest first.
    pub slow: VecDeque<SlowCommand>,
    slow_count: u64,
    pub latency: BTreeMap<&'static str, LatencyEvent>,
    /// The commands being run come from a script.
    pub in_script: bool,
}

/// The arguments, less any password.
fn shown<'a>(command: &Command, args: Args<'a>) -> impl Iterator<Item = &'a [u8]> {
    let name = command.name;
    let follows =
        move |index: usize, back: usize, word: &str| index > back && parse::is(args.at(index - back), word);
    let is_secret = |name: &[u8]| {
        Directive::find(&String::from_utf8_lossy(name))
            .is_some_and(|directive| directive.access == Access::Secret)
    };
    args.from(0).enumerate().map(move |(index, word)| match name {
        "auth" if index > 0 => REDACTED,
        "hello" if follows(index, 1, "auth") || follows(index, 2, "auth") => REDACTED,
        "config|set" if index > 2 && is_secret(args.at(index - 1)) => REDACTED,
        _ => word,
    })
}

impl Server {
    /// Shows a command to the monitors. There is at least one.
    #[cold]
    pub(super) fn feed_monitors(&mut self, slot: Slot, command: &Command, args: Args) {
        if command.is(Flags::ADMIN) {
            return;
        }
        let (now, socket) = (std::time::UNIX_EPOCH.elapsed().unwrap_or_default(), &self.clients[slot].socket);
        let source = if self.monitoring.in_script { "lua".into() } else { socket.source_name() };
        let mut line = format!(
            "{}.{:06} [{} {source}]",
            now.as_secs(),
            now.subsec_micros(),
            self.store.selected.number()
        );
        shown(command, args).for_each(|word| _ = write!(line, " {}", quote(word)));
        for monitor in self.monitoring.monitors.clone() {
            if self.clients[monitor].life == Life::Open && monitor != slot {
                self.clients[monitor].reply().status(&line);
                self.clients.note_output(monitor);
                self.enforce_output_limit(monitor);
            }
        }
    }

    #[inline]
    pub(super) fn note_if_slow(&mut self, slot: Slot, command: &Command, args: Args, duration: Duration) {
        if duration >= self.slowest_unremarked {
            self.note_slow(slot, command, args, duration);
        }
    }

    #[cold]
    fn note_slow(&mut self, slot: Slot, command: &Command, args: Args, duration: Duration) {
        self.note_latency(if command.is(Flags::FAST) { "fast-command" } else { "command" }, duration);
        let is_slow =
            u128::try_from(self.config.slow_after.0).is_ok_and(|limit| duration.as_micros() >= limit);
        if !is_slow || command.is(Flags::SKIP_SLOWLOG) || self.monitoring.in_script {
            return;
        }
        let clipped = |word: &[u8]| match word.split_at_checked(KEPT_BYTES) {
            Some((kept, more @ [_, ..])) => {
                [kept, format!("... ({} more bytes)", more.len()).as_bytes()].concat()
            }
            _ => word.to_vec(),
        };
        let kept = if args.len() > KEPT_ARGUMENTS { KEPT_ARGUMENTS - 1 } else { args.len() };
        let mut words: Vec<_> = shown(command, args).take(kept).map(clipped).collect();
        words.extend(
            (kept < args.len()).then(|| format!("... ({} more arguments)", args.len() - kept).into()),
        );
        let (client, monitoring) = (&self.clients[slot], &mut self.monitoring);
        let ([address, _], client_name) = (client.socket.addresses(), client.name.clone());
        monitoring.slow.push_front(SlowCommand {
            id: monitoring.slow_count,
            time: self.now.wall.seconds(),
            duration,
            words,
            address,
            client_name,
        });
        monitoring.slow_count += 1;
        monitoring.slow.truncate(self.config.slow_kept.0 as usize);
    }

    pub(super) fn note_latency(&mut self, event: &'static str, duration: Duration) {
        if self.config.latency_threshold.0.is_some_and(|threshold| duration >= threshold) {
            let (event, second, millis) = (
                self.monitoring.latency.entry(event).or_default(),
                self.now.wall.seconds(),
                duration.as_millis() as u64,
            );
            let earlier = event.samples.pop_back_if(|sample| sample.0 == second).map_or(0, |sample| sample.1);
            event.samples.push_back((second, millis.max(earlier)));
            event.samples.drain(..event.samples.len().saturating_sub(LATENCY_SAMPLES));
            event.longest = event.longest.max(millis);
        }
    }
}
