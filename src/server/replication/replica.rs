//! The link to a primary: connecting, taking a snapshot, acknowledging, and starting over.
//!
//! A snapshot is received whole, then loaded beside the old data, and only then does it become the
//! log and the keyspace. A sync that fails at any step leaves both as they were.

use std::io::{self, Write};
use std::time::{Duration, Instant};

use super::Offset;
use super::backlog::{Backlog, Milestones};
use super::handshake::{Connected, Handshake, Request, Start};
use crate::aof::Temp;
use crate::command::{Command, Position};
use crate::config::Endpoint;
use crate::keyspace::Now;
use crate::keyspace::{DbIndex, Keyspace};
use crate::os::disk::{Doing, FileReader, Place, TempFile};
use crate::persistence::{Progress, Snapshot, mark_of_received};
use crate::rdb;
use crate::resp::number::Digits;
use crate::resp::{Frame, encode};
use crate::server::Server;
use crate::server::client::{Role, Slot};
use crate::server::socket::Socket;

const FIRST_RETRY: Duration = Duration::from_millis(100);
const LONGEST_RETRY: Duration = Duration::from_secs(2);
const ACKNOWLEDGE_EVERY: Duration = Duration::from_secs(1);

pub enum State {
    Resting {
        until: Instant,
    },
    Connecting(Handshake),
    Loading,
    Streaming(Stream),
    /// A command could not be applied. Only REPLICAOF starts the link again.
    Halted,
}

pub struct Stream {
    pub slot: Slot,
    /// An open transaction. It counts towards the offset only once it has run.
    pub transaction: Option<Vec<(&'static Command, Frame)>>,
    /// The primary has asked to hear when this much is safe.
    pub asked: Option<Offset>,
    pub synced: Milestones,
    /// When we last acknowledged, and how much was synced then.
    told: (Instant, Option<Offset>),
}

pub struct Link {
    pub primary: Endpoint,
    pub state: State,
    /// The database that the stream has selected.
    pub db: DbIndex,
    failures: u32,
    pub down_since: Option<Instant>,
    pub last_error: String,
}

impl Link {
    pub fn new(primary: Endpoint, db: DbIndex, now: Instant) -> Self {
        Self {
            primary,
            state: State::Resting { until: now },
            db,
            failures: 0,
            down_since: None,
            last_error: String::new(),
        }
    }

    /// The primary's connection, while the link is up.
    #[inline]
    pub fn slot(&self) -> Option<Slot> {
        if let State::Streaming(stream) = &self.state { Some(stream.slot) } else { None }
    }

    pub fn is_halted(&self) -> bool {
        matches!(self.state, State::Halted)
    }
}

impl Server {
    fn set_link_state(&mut self, state: State) {
        self.replication.link.iter_mut().zip([state]).for_each(|(link, state)| link.state = state);
    }

    /// Tries again after a rest, which grows with each failure in a row.
    pub(super) fn link_failed(&mut self, reason: impl std::fmt::Display) {
        let Some(link) = &mut self.replication.link else { return };
        let (reason, now) = (reason.to_string(), self.now.instant);
        let level =
            if link.failures > 0 && reason == link.last_error { log::Level::Debug } else { log::Level::Warn };
        log::log!(level, "The link to the primary {} is down: {reason}", link.primary);
        if let Some(slot) = link.slot() {
            self.clients.kill(slot);
            link.down_since = Some(now);
        }
        // A snapshot that does not load costs the primary a fork each time.
        let longest = if matches!(link.state, State::Loading) { LONGEST_RETRY * 30 } else { LONGEST_RETRY };
        link.state =
            State::Resting { until: now + (FIRST_RETRY * (1 << link.failures.min(10))).min(longest) };
        (link.failures, link.last_error) = (link.failures.saturating_add(1), reason);
    }

    pub(super) fn tick_link(&mut self) {
        let (Some(link), now) = (&self.replication.link, self.now.instant) else { return };
        match &link.state {
            State::Resting { until } if *until <= now => self.start_handshake(link.primary.clone()),
            State::Streaming(stream) => {
                let client = &self.clients[stream.slot];
                if client.wait.is_none()
                    && self.config.replication_timeout.0.is_some_and(|limit| now - client.heard > limit)
                {
                    self.link_failed("nothing was heard within repl-timeout");
                }
            }
            _ => {}
        }
    }

    fn start_handshake(&mut self, primary: Endpoint) {
        let (config, replication, waker) = (&self.config, &self.replication, self.io.waker.clone());
        // The snapshot will be renamed to one of these, so it must be on the same volume.
        let name = if self.log.is_enabled() { &config.log_name } else { &config.snapshot_name };
        let disk = Place::of(&self.log.disk, &name.0).map_or(self.log.disk.clone(), |place| place.disk);
        let request = Request {
            primary,
            password: config.primary_password.clone(),
            own_host: config.announced_host.clone(),
            own_port: if config.announced_port.0 > 0 { config.announced_port.0 } else { config.port.0 }
                as u16,
            history: replication.backlog.as_ref().map(|backlog| (replication.id.clone(), backlog.end())),
            timeout: config.replication_timeout.0,
            temp: Temp::Received.own(disk),
        };
        match Handshake::start(request, move || _ = waker.wake()) {
            Ok(handshake) => self.set_link_state(State::Connecting(handshake)),
            Err(error) => self.link_failed(error),
        }
    }

    pub(super) fn advance_link(&mut self) {
        match self.replication.link.as_ref().map(|link| &link.state) {
            Some(State::Connecting(handshake)) if self.restrictions.pause.is_none() => {
                if let Some(Err(error)) = handshake.poll().map(|connected| self.take_over(connected?)) {
                    self.link_failed(error);
                }
            }
            Some(State::Streaming(_)) => self.acknowledge(),
            _ => {}
        }
    }

    fn take_over(&mut self, Connected { socket, early, start }: Connected) -> io::Result<()> {
        match start {
            Start::Continue(Some(id)) if id != self.replication.id => {
                self.replication.branch(id);
                self.drop_replicas();
            }
            Start::Continue(_) => {}
            Start::Full { id, offset, snapshot } => {
                self.set_link_state(State::Loading);
                self.adopt_snapshot(snapshot, (&id, offset), &socket)?;
                let replication = &mut self.replication;
                replication.set_id(id);
                replication.earlier = None;
                replication.backlog = Some(Backlog::new(offset));
                replication.last_write = offset;
                self.drop_replicas();
            }
        }
        socket.set_nonblocking(true)?;
        let socket = mio::net::TcpStream::from_std(socket);
        _ = crate::server::listener::tune(&socket, &self.config);
        let slot = self.clients.add(Socket::Tcp(socket), self.io.registry(), self.now.instant)?;
        let client = &mut self.clients[slot];
        (client.role, client.authenticated) = (Role::Primary, true);
        client.input.preload(&early);
        self.clients.make_runnable(slot);

        let (offset, mut synced) = (self.replication.offset(), Milestones::default());
        synced.add(self.store.effects.latest(), offset);
        let Some(link) = &mut self.replication.link else { return Ok(()) };
        log::info!("In sync with the primary {}, at offset {}.", link.primary, offset.0);
        link.state = State::Streaming(Stream {
            slot,
            transaction: None,
            asked: Some(offset),
            synced,
            told: (self.now.instant, None),
        });
        (link.failures, link.down_since) = (0, None);
        self.acknowledge();
        Ok(())
    }

    fn adopt_snapshot(
        &mut self,
        snapshot: TempFile,
        (id, offset): (&str, Offset),
        mut primary: &std::net::TcpStream,
    ) -> io::Result<()> {
        let file = snapshot.open()?.ok_or(io::ErrorKind::NotFound)?;
        let (total, mut keyspace, mut told) =
            (file.stat()?.len, Keyspace::new(self.config.databases.0 as usize), Instant::now());
        keyspace.usage = (&self.config).into();
        let loaded = self.while_loading(|attend| {
            rdb::load(FileReader::new(&*file, 0), &mut keyspace, |done| {
                if told.elapsed() >= ACKNOWLEDGE_EVERY {
                    (_, told) = (primary.write(b"\n"), Instant::now());
                }
                attend(Progress { done, total })
            })
        });
        let loaded = loaded.map_err(io::Error::other).doing("the primary's snapshot cannot be loaded")?;
        let db =
            keyspace.index_of(loaded.aux("repl-stream-db").and_then(|db| db.parse().ok()).unwrap_or(0u32));
        let db = db
            .filter(|_| loaded.bytes == total)
            .ok_or(io::Error::other("the primary's snapshot does not end as it should"))?;

        let mark = mark_of_received(&*file, &loaded, id, offset.0)?;
        self.flush_effects();
        self.stop_child();
        if self.log.is_enabled() {
            self.log
                .replace_with(snapshot, &mark, Now::read())
                .doing("making the primary's snapshot the log")?;
            // As it stands the log is the primary's own file, in the primary's version of the format.
            self.background.rewrites.scheduled |=
                !self.config.preamble || !loaded.checksummed || loaded.version > rdb::NEWEST_WRITTEN;
        } else if !self.config.save_points.is_empty() {
            let own = Snapshot::plan(&self.config, &self.log, &mark, self.scrubber.damaged_snapshot())?;
            if let Some(aside) = own.put_in_place(snapshot).doing("making the primary's snapshot ours")? {
                log::warn!("{aside}");
                self.watch.recount(&self.log.disk, &self.config);
            }
            self.scrubber.note_saved();
        }
        self.replication.start_at(mark, self.store.changes);
        self.log.workers.discard(file);
        self.store.effects.forget_selection();
        self.replication.link.iter_mut().for_each(|link| link.db = db);
        self.install(keyspace);
        self.follow_up();
        log::info!("Loaded {} keys from the primary.", loaded.keys);
        Ok(())
    }

    /// Tells the primary how much of its stream is safe here, and how much is synced.
    fn acknowledge(&mut self) {
        let (Some(Link { state: State::Streaming(stream), .. }), Some(backlog)) =
            (&mut self.replication.link, &mut self.replication.backlog)
        else {
            return;
        };
        let safe = backlog.safe.reach(self.log.safe());
        let is_sound = self.log.is_established() && self.log.in_doubt_after().is_none();
        let synced = stream.synced.reach(if is_sound { self.log.synced() } else { Position::default() });
        let synced = is_sound.then_some(synced);
        let (last, last_synced) = stream.told;
        if stream.asked.take_if(|asked| *asked <= safe).is_some()
            || synced > last_synced
            || self.now.instant - last >= ACKNOWLEDGE_EVERY
        {
            let offsets = [
                Digits::integer(safe.0),
                synced.map_or(Digits::integer(-1), |synced| Digits::integer(synced.0)),
            ];
            encode(
                &mut self.clients[stream.slot].output.buffer,
                &[&b"REPLCONF"[..], b"ACK", &offsets[0], b"FACK", &offsets[1]],
            );
            stream.told = (self.now.instant, synced);
            self.clients.note_output(stream.slot);
        }
    }
}
