//! From arguments to a running server: configure, detach, listen, load, serve.
//!
//! The sockets open before the data loads, so that clients hear `-LOADING` instead of a refusal,
//! and so that a port in use is found before any file is touched.

use std::error::Error;
use std::ffi::OsString;
use std::io::{self, ErrorKind, Write};
use std::ops::ControlFlow;
use std::path::Path;
use std::process::ExitCode;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Server;
use super::admission::Busy;
use super::background::Background;
use super::event_loop::Io;
use super::listener::Listeners;
use super::renames::Renames;
use super::replication::Replication;
use super::stats::Stats;
use super::timers::Timers;
use crate::aof::Log;
use crate::command::{Expiry, Store};
use crate::config::{self, Config, Supervision};
use crate::keyspace::Now;
use crate::os::daemon::{self, PidFile, Shell, Side};
use crate::os::disk::Doing;
use crate::os::logging::{self, Syslog, one_line};
use crate::os::notify::{self, Supervisor};
use crate::os::stopwatch::Stopwatch;
use crate::os::workers::Threads;
use crate::os::{allocator, chunks, process};
use crate::persistence::{self, Progress, Recovered, Refusal, Scrubber, Watch};
use crate::script::Scripts;

const DEFAULT_PID_FILE: &str = "/var/run/redis.pid";
const ATTEND_EVERY: Duration = Duration::from_millis(5);

/// Runs the server until it is told to stop. The status is 1 if it could not start.
pub fn run(arguments: &[OsString]) -> ExitCode {
    let mut shell = None;
    match launch(arguments, &mut shell) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            let reason = one_line(&error.to_string());
            match shell {
                Some(shell) => shell.tell(Err(&reason)),
                None => eprintln!("aofd: {reason}"),
            }
            ExitCode::FAILURE
        }
    }
}

/// Says whether the configuration is valid. Nothing is opened but its own files.
pub fn check_config(arguments: &[OsString]) -> ExitCode {
    let checked = config::load(arguments).map_err(|error| error.to_string()).and_then(|loaded| {
        Renames::new(&loaded.config.renames)?;
        if loaded.config.dir.is_dir() {
            Ok(loaded)
        } else {
            Err(format!("dir {} is not a directory", loaded.config.dir.display()))
        }
    });
    match checked {
        Ok(loaded) => {
            _ = writeln!(
                io::stdout(),
                "{}",
                inert_notice(&loaded).map_or(String::new(), |notice| notice + "\n")
                    + "The configuration is valid."
            );
            ExitCode::SUCCESS
        }
        Err(reason) => {
            eprintln!("aofd: {}", one_line(&reason));
            ExitCode::FAILURE
        }
    }
}

fn inert_notice(loaded: &config::Loaded) -> Option<String> {
    let names = Vec::from_iter(loaded.inert.iter().map(String::as_str)).join(", ");
    (!names.is_empty()).then(|| one_line(&format!("These directives have no effect in aofd: {names}")))
}

fn launch(arguments: &[OsString], shell: &mut Option<Shell>) -> Result<(), Box<dyn Error>> {
    let mut loaded = config::load(arguments)?;
    let config = &mut loaded.config;
    std::env::set_current_dir(&config.dir).doing(format_args!("cannot use dir {}", config.dir.display()))?;
    config.dir = std::env::current_dir()?;
    let log_file = config.log_file.clone();
    let identity =
        String::from_utf8_lossy(config.syslog_identity.as_deref().unwrap_or_default()).into_owned();
    let syslog = config.syslog.then(|| Syslog { identity, facility: config.syslog_facility.number() });
    logging::start(log_file.as_deref(), syslog)
        .doing(format_args!("cannot open logfile {}", log_file.clone().unwrap_or_default().display()))?;
    // systemd would take the first process's exit for the service's.
    config.daemonize &= config.supervision == Supervision::No || !notify::is_supervised();
    if config.daemonize {
        match daemon::detach()? {
            Side::Shell(started) => return Ok(started?),
            Side::Daemon(line) => *shell = Some(line),
        }
    }
    serve(loaded, shell).inspect_err(|error| {
        // Otherwise standard error has it, next to the log's own output.
        if log_file.is_some() {
            log::error!("{error}");
        }
    })
}

fn serve(loaded: config::Loaded, shell: &mut Option<Shell>) -> Result<(), Box<dyn Error>> {
    process::survive_file_size_limit();
    let inert = inert_notice(&loaded);
    let mut server = Server::new(loaded.config, loaded.file)?;
    log::info!("aofd {} is starting in {}", env!("CARGO_PKG_VERSION"), server.config.dir.display());
    inert.iter().for_each(|notice| log::info!("{notice}"));
    let _pid_file = write_pid_file(&server.config)?;
    match server.load() {
        Ok(()) => {
            log::info!("Ready to accept connections");
            server.report_status();
            server.supervisor.ready();
            shell.take().into_iter().for_each(|shell| shell.tell(Ok(())));
            server.run_until_stopped()?;
        }
        Err(Refusal::Interrupted) => {}
        Err(refusal) => {
            server.supervisor.status(|| refusal.to_string());
            return Err(refusal.into());
        }
    }
    server.supervisor.stopping();
    log::info!("aofd is now ready to exit, bye bye...");
    // Freeing each key would only delay the exit.
    std::mem::forget(server.store);
    Ok(())
}

fn write_pid_file(config: &Config) -> io::Result<Option<PidFile>> {
    let default = config.daemonize.then_some(Path::new(DEFAULT_PID_FILE));
    let Some(path) = config.pid_file.as_deref().or(default) else { return Ok(None) };
    match PidFile::create(path).doing(format_args!("cannot write pidfile {}", path.display())) {
        Err(error) if error.kind() == ErrorKind::ResourceBusy && config.pid_file.is_some() => Err(error),
        written => Ok(written.inspect_err(|error| log::warn!("{error}")).ok()),
    }
}

impl Server {
    fn new(config: Config, config_file: Option<std::path::PathBuf>) -> io::Result<Self> {
        let (io, now) = (Io::new()?, Now::read());
        let waker = io.waker.clone();
        let workers = Rc::new(Threads::start(Arc::new(move || _ = waker.wake()))?);
        allocator::open_shelves();
        chunks::start_helper()?;
        let mut server = Self {
            renames: Renames::new(&config.renames).map_err(io::Error::other)?,
            store: Store::new(config.databases.0 as usize),
            log: Log::new(persistence::data_folder(&config)?, workers, (&config).into(), now),
            scrubber: Scrubber::new(now.instant),
            watch: Watch::new(now.instant),
            scripts: Rc::new(Scripts::new(config.script_memory.0 as usize)),
            now,
            stopwatch: Stopwatch::new(),
            listeners: Listeners::bind(&config, io.registry())?,
            io,
            clients: Default::default(),
            scratch: Default::default(),
            timers: Timers::new(now),
            pacing: Default::default(),
            restrictions: Default::default(),
            watchers: Default::default(),
            waiters: Default::default(),
            pubsub: Default::default(),
            background: Background::new(now),
            replication: Replication::new(now.instant),
            stats: Stats::new(),
            identity: super::admin::Identity::new(now),
            memory: Default::default(),
            monitoring: Default::default(),
            slowest_unremarked: Duration::MAX,
            supervisor: Supervisor::new(),
            loaded: false,
            atomic: false,
            stopping: false,
            config,
            config_file,
        };
        server.apply_settings();
        server.assume_role();
        server.fit_clients_to_descriptors();
        Ok(server)
    }

    /// Runs `load`, which calls its argument now and then so that clients hear `-LOADING`.
    pub(super) fn while_loading<T>(
        &mut self,
        load: impl FnOnce(&mut dyn FnMut(Progress) -> ControlFlow<()>) -> T,
    ) -> T {
        let (began, mut attended, _long_work) = (self.now, Instant::now(), self.supervisor.long_work());
        self.restrictions.busy = Some(Busy::Loading { began, progress: Progress { done: 0, total: 0 } });
        self.report_status();
        let outcome = load(&mut |progress| {
            if attended.elapsed() >= ATTEND_EVERY {
                self.restrictions.busy = Some(Busy::Loading { began, progress });
                self.attend();
                self.handle_signals();
                self.reap_clients();
                attended = Instant::now();
            }
            if self.stopping { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        self.restrictions.busy = None;
        chunks::drop_spare();
        self.set_clock(Now::read());
        outcome
    }

    fn load(&mut self) -> Result<(), Refusal> {
        let (began, config, mut log) = (self.now, self.config.clone(), self.log.fresh(self.now));
        let Recovered { store, mark } =
            self.while_loading(|attend| persistence::recover(&mut log, &config, began, attend))?;
        self.log = log;
        self.loaded = true;
        self.replication.start_at(mark, self.store.changes);
        self.scrubber = Scrubber::new(self.now.instant);
        self.watch.recount(&self.log.disk, &self.config);
        self.install(store.keyspace);
        log::info!("DB loaded: {:.3} seconds", (self.now.instant - began.instant).as_secs_f64());
        Ok(())
    }

    /// Puts a loaded keyspace in the place of the current one.
    pub(super) fn install(&mut self, keyspace: crate::keyspace::Keyspace) {
        let mut old = std::mem::replace(&mut self.store.keyspace, keyspace);
        for db in old.indexes() {
            let keyspace = &self.store.keyspace;
            self.store.observed.touch_all(db, |key| {
                [&old, keyspace].iter().any(|either| either[db].table().get(key).is_some())
            });
            old.flush(db);
        }
        self.store.keyspace.garbage = old.garbage;
        self.apply_settings();
        // Keys that expired while the server was down are gone before any client can count them.
        while self.store.expiry == Expiry::Enforced && self.store.expire_some() {}
    }
}
