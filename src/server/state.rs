//! The parts, and the few steps that keep them in agreement.

use std::path::PathBuf;
use std::rc::Rc;
use std::time::Instant;

use super::clock::Clock;
use super::crowd::Crowd;
use super::dialer::{Dialer, Request};
use super::memory::Memory;
use super::permits::Permits;
use super::pipe::Pipe;
use super::timers::Timers;
use crate::access::{Access, Objections};
use crate::command::{Command, Expiry, Flags, Position, Prefetcher, Store};
use crate::config::{Config, DisklessLoad, EventClasses, ShutdownMode};
use crate::metrics::Metrics;
use crate::net::{Net, Route};
use crate::os::child::Child;
use crate::os::notify::{LongWork, Supervisor};
use crate::persistence::Persistence;
use crate::replication::{Event, Replication};
use crate::resp::{Batch, Limits};
use crate::script::Scripts;
use crate::session::Sessions;

pub struct Server {
    pub config: Config,
    pub store: Store,
    pub scripts: Rc<Scripts>,
    pub net: Net,
    pub access: Access,
    pub sessions: Sessions,
    pub persistence: Persistence,
    pub replication: Replication,
    pub metrics: Metrics,

    pub identity: Identity,
    pub clock: Clock,
    pub timers: Timers,
    pub crowd: Crowd,
    pub supervisor: Supervisor,
    pub dialer: Option<Dialer>,
    pub pipe: Option<Pipe>,
    pub departure: Option<Departure>,
    /// The children in which clients step through scripts.
    pub debuggers: Vec<Child>,
    pub scratch: Scratch,
    pub memory: Memory,
    /// Writers wait once the turn's effects reach this many bytes.
    pub allowance: usize,

    /// Inside EXEC or a script, where nothing may block or fork.
    pub atomic: bool,
    /// The commands being run come from a script.
    pub in_script: bool,
    /// REPLICAOF has changed the configuration, and the role must follow when the command ends.
    pub role_is_due: bool,
    /// The data is safe, and the loop ends with this turn.
    pub stopping: bool,
    /// A short turn of the loop, for a script that runs long: the one call that goes back up.
    pub attend: fn(&mut Self),
}

/// A stop that waits for replicas to catch up.
pub struct Departure {
    pub mode: ShutdownMode,
    pub deadline: Instant,
    /// systemd's own timeout must not cut the wait short.
    pub _long_work: LongWork,
}

/// What tells this run of the server from any other.
pub struct Identity {
    pub run_id: String,
    pub config_file: Option<PathBuf>,
    pub startup_memory: usize,
}

/// The next few commands of one client.
#[derive(Default)]
pub struct Commands {
    pub batch: Batch,
    /// What the name of each means, if anything.
    pub found: Vec<Option<&'static Command>>,
    pub prefetcher: Prefetcher,
}

/// Buffers that clients take turns with.
#[derive(Default)]
pub struct Scratch {
    pub commands: Option<Box<Commands>>,
    pub reply: Vec<u8>,
}

impl Server {
    /// Passes the configuration on to the parts that keep their own copy. It cannot fail.
    pub fn apply_settings(&mut self) {
        let config = &self.config;
        log::set_max_level(config.log_level.into());
        let heard = config.notify.intersects(EventClasses::KEYSPACE_CHANNEL | EventClasses::KEYEVENT_CHANNEL);
        self.store.notified = if heard { config.notify } else { EventClasses::empty() };
        self.store.longest_string = (config.max_bulk.0 as usize).min(Limits::WIDEST.bulk_bytes);
        self.store.keyspace.usage = config.into();
        self.store.keyspace.evicts_by_usage = config.eviction.goes_by_usage();
        self.scripts.set_memory_limit(config.script_memory.0 as usize);
        self.net.configure(config, self.access.needs_password());
        self.access.configure(config);
        self.persistence.configure(config);
        self.metrics.configure(config);
        self.review_restrictions();
    }

    pub fn permits(&mut self) -> Permits<'_> {
        Permits { access: &mut self.access, sessions: &self.sessions, net: &self.net, now: self.clock.now }
    }

    /// The reply gate: replies that have seen nothing later may leave.
    #[inline(always)]
    pub fn safe(&self) -> Position {
        self.replication.gate(self.persistence.log().safe())
    }

    /// To be called when the log, the pause, the role, the replicas or the child may have changed.
    pub fn review_restrictions(&mut self) {
        self.replication.review_quorum(&self.config, self.clock.now.instant);
        self.access.hold_writes(self.departure.is_some() || self.replication.is_failing_over());
        let log = self.persistence.log();
        let quiet = self.access.is_paused()
            || log.in_doubt_after().is_some()
            || self.replication.is_replica()
            || self.replication.lacks_quorum();
        self.store.expiry = if quiet { Expiry::Hidden } else { Expiry::Enforced };
        self.store.effects.enabled = log.wants_effects() || self.replication.stream().wants_effects();
        self.allowance = log.allowance();
    }

    #[inline]
    pub fn objections(&self) -> Objections {
        let writable = self.persistence.admit_write(&self.config);
        let writable =
            writable.and_then(|()| self.replication.admit_write(&self.config, self.clock.now.instant));
        Objections {
            is_out_of_memory: self.memory == Memory::Exhausted,
            to_writes: writable.err(),
            to_reads: self.replication.admit_read(Flags::empty(), &self.config).err(),
        }
    }

    /// Whether a command with these flags has to wait: for a pause to end, or for the disk.
    #[inline]
    pub fn must_postpone(&self, flags: Flags) -> bool {
        self.access.must_postpone(flags, self.store.effects.buffered().len() >= self.allowance)
    }

    /// Gives the effects made so far to the replicas' stream and to the log.
    pub fn flush_effects(&mut self) {
        if !self.store.effects.buffered().is_empty() {
            self.crowd.note_batch(self.clock.now.instant);
        }
        let began = self.metrics.latency().is_on().then(Instant::now);
        let changes = self.store.changes;
        self.store.effects.take(|batch| {
            self.replication.append(batch, changes, &self.config, self.clock.now.instant);
            let stream = self.replication.stream();
            self.persistence.append(batch, stream.mark(), stream.is_copying(), self.clock.now);
        });
        let stream = self.replication.stream_mut();
        stream.count_own_writes(changes);
        self.persistence.follow_stream(stream.db(), stream.has_peers());
        if let Some(began) = began {
            self.metrics.latency().note("aof-write", began.elapsed(), self.clock.now.wall);
        }
    }

    /// Does what replication has asked for.
    pub fn carry_out_events(&mut self) {
        let now = self.clock.now.instant;
        for event in self.replication.take_events() {
            match event {
                Event::Send(slot, bytes) => self.net.push_bytes(slot, &bytes, now),
                Event::Close(slot) => self.net.kill(slot),
                Event::Finish(slot) => self.net.finish(slot),
                Event::Release(snapshot) => self.persistence.log().workers.discard(snapshot),
                Event::Follow(primary) => {
                    self.config.primary = primary;
                    self.role_is_due = true;
                }
                Event::Dial(primary, handshake) => {
                    let is_diskless = match self.config.diskless_load {
                        DisklessLoad::Swap => true,
                        DisklessLoad::OnEmpty => self.store.keyspace.is_empty(),
                        DisklessLoad::Disabled | DisklessLoad::FlushFirst => false,
                    };
                    // A log needs the snapshot on disk anyway, as its base.
                    let needs_file = !is_diskless || self.persistence.log().is_enabled();
                    let temp = needs_file.then(|| self.persistence.temp_for_received(&self.config));
                    let route = Route {
                        target: primary,
                        source: self.config.source_address.clone(),
                        timeout: self.config.replication_timeout.0,
                        tls: self.net.tls().client.clone().filter(|_| self.config.tls_replication),
                    };
                    match Dialer::start(Request { route, handshake: *handshake, temp }, self.net.waker()) {
                        Ok(dialer) => self.dialer = Some(dialer),
                        Err(error) => self.replication.link_failed(&error, now),
                    }
                }
            }
        }
    }
}
