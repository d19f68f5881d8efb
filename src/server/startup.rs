//! From arguments to a running server: configure, detach, listen, load, serve.
//!
//! The sockets open before the data loads, so that clients hear `-LOADING` instead of a refusal,
//! and so that a port in use is found before any file is touched.

use std::error::Error;
use std::ffi::OsString;
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::rc::Rc;
use std::sync::Arc;

use super::clock::Clock;
use super::memory::Memory;
use super::monitoring::report_status;
use super::shutdown;
use super::state::{Identity, Scratch, Server};
use super::timers::Timers;
use crate::access::{Access, Busy};
use crate::command::{Store, table};
use crate::config::{self, Config, Supervision};
use crate::history::Timeline;
use crate::metrics::Metrics;
use crate::net::{Net, Tls, possible_clients};
use crate::os::daemon::{self, PidFile, Shell, Side};
use crate::os::disk::Doing;
use crate::os::logging::{self, Syslog, one_line};
use crate::os::notify::{self, Supervisor};
use crate::os::workers::Threads;
use crate::os::{allocator, chunks, process};
use crate::persistence::{self, Persistence, Recovered, Refusal};
use crate::replication::{MOST_BOOKMARK_BYTES, Replication};
use crate::script::Scripts;
use crate::session::Sessions;

const DEFAULT_PID_FILE: &str = "/var/run/redis.pid";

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
        // The files that directives name are found from there.
        if std::env::set_current_dir(&loaded.config.dir).is_err() {
            return Err(format!("dir {} is not a directory", loaded.config.dir.display()));
        }
        Access::new(&loaded.config)?;
        Tls::load(&loaded.config)?;
        Ok(loaded)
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
    if let Some(notice) = &inert {
        log::info!("{notice}");
    }
    let _pid_file = write_pid_file(&server.config)?;
    match server.load() {
        Ok(()) => {
            log::info!("Ready to accept connections");
            report_status(
                &mut server.supervisor,
                &server.access,
                &server.persistence,
                server.clock.now.instant,
            );
            server.supervisor.ready();
            if let Some(shell) = shell.take() {
                shell.tell(Ok(()));
            }
            server.run_until_stopped()?;
            shutdown::leave_bookmark(&server);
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

fn fit_clients_to_descriptors(config: &mut Config) {
    let wanted = config.max_clients.0;
    let possible = possible_clients(wanted);
    if possible < wanted {
        log::warn!(
            "maxclients is lowered from {wanted} to {possible}. To allow more, raise the limit on open files."
        );
        config.max_clients.0 = possible;
    }
}

impl Server {
    fn new(mut config: Config, config_file: Option<PathBuf>) -> io::Result<Self> {
        log::set_max_level(config.log_level.into());
        let access = Access::new(&config).map_err(io::Error::other)?;
        table::accept_in_records(access.new_names());
        let net = Net::new(&config)?;
        fit_clients_to_descriptors(&mut config);
        let workers = Rc::new(Threads::start(Arc::new(net.waker()))?);
        allocator::open_shelves();
        allocator::reuse_large_blocks();
        chunks::start_helper()?;
        let clock = Clock::new();
        let mut server = Self {
            store: Store::new(config.databases.0 as usize),
            scripts: Rc::new(Scripts::new(config.script_memory.0 as usize)),
            net,
            access,
            sessions: Sessions::default(),
            persistence: Persistence::new(&config, workers, clock.now)?,
            replication: Replication::new(clock.now.instant),
            metrics: Metrics::new(),
            identity: Identity {
                run_id: Timeline::random().to_string(),
                config_file,
                startup_memory: crate::keyspace::used_bytes(),
            },
            crowd: Default::default(),
            timers: Timers::new(clock.now),
            clock,
            supervisor: Supervisor::new(),
            dialer: None,
            pipe: None,
            departure: None,
            debuggers: Vec::new(),
            scratch: Scratch::default(),
            memory: Memory::Enough,
            allowance: 0,
            atomic: false,
            in_script: false,
            role_is_due: false,
            stopping: false,
            attend: Self::attend,
            config,
        };
        server.apply_settings();
        server.assume_role();
        Ok(server)
    }

    fn load(&mut self) -> Result<(), Refusal> {
        let began = self.clock.now;
        let config = self.config.clone();
        let mut log = self.persistence.log().fresh(began);
        let Recovered { store, mark } = self
            .while_loading(Busy::Loading, |attend| persistence::recover(&mut log, &config, began, attend))?;
        let now = self.clock.now.instant;
        let place = (mark, log.stream_db.unwrap_or_default());
        self.persistence.start_from(log, &config, now);
        let bookmark = self.persistence.read_bookmark(MOST_BOOKMARK_BYTES);
        self.replication.start_from(place, bookmark.as_deref(), &mut self.store, &config, now);
        self.install(store.keyspace);
        log::info!("DB loaded: {:.3} seconds", (self.clock.now.instant - began.instant).as_secs_f64());
        Ok(())
    }
}
