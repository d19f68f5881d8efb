//! The server's messages: to standard output, the journal or a file, and to syslog.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::os::unix::net::UnixDatagram;
use std::path::{Path, PathBuf};

use env_logger::Target;
use log::{Level, LevelFilter};

/// Opens the file for each message, so that rotating it needs no signal.
struct Reopened(PathBuf);

impl Reopened {
    fn open(&self) -> io::Result<File> {
        OpenOptions::new().append(true).create(true).mode(0o640).open(&self.0)
    }
}

impl Write for Reopened {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.open()?.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The local syslog daemon, which gets each message as well.
pub struct Syslog {
    pub identity: String,
    pub facility: u8,
}

impl Syslog {
    fn send(&self, priority: u8, message: &str) {
        let line =
            format!("<{}>{}[{}]: {message}", self.facility * 8 + priority, self.identity, std::process::id());
        // A daemon that is absent or behind must not stop the server.
        _ = UnixDatagram::unbound().and_then(|socket| {
            socket.set_nonblocking(true).and_then(|()| socket.send_to(line.as_bytes(), "/dev/log"))
        });
    }
}

/// systemd names the journal's stream, so that a redirected output is not taken for it.
fn output_is_journal() -> bool {
    let output = io::stdout().as_fd().try_clone_to_owned().and_then(|output| File::from(output).metadata());
    let identity = output.map(|output| format!("{}:{}", output.dev(), output.ino()));
    std::env::var("JOURNAL_STREAM").is_ok_and(|journal| identity.is_ok_and(|identity| identity == journal))
}

/// The level is then set with [`log::set_max_level`].
pub fn start(file: Option<&Path>, syslog: Option<Syslog>) -> io::Result<()> {
    let journal = file.is_none() && output_is_journal();
    let target = match file {
        Some(path) => {
            let file = Reopened(std::path::absolute(path)?);
            file.open()?;
            Target::Pipe(Box::new(file))
        }
        None => Target::Stdout,
    };
    let mut logger = env_logger::Builder::new();
    logger
        .target(target)
        .filter_level(LevelFilter::Off)
        .filter_module(env!("CARGO_CRATE_NAME"), LevelFilter::Trace);
    logger.format(move |out, record| {
        let (mark, priority) = match record.level() {
            Level::Error => ('#', 3),
            Level::Warn => ('#', 4),
            Level::Info => ('*', 5),
            Level::Debug => ('-', 6),
            Level::Trace => ('.', 7),
        };
        let message = one_line(&record.args().to_string());
        if let Some(syslog) = &syslog {
            syslog.send(priority, &message);
        }
        if journal {
            return writeln!(out, "<{priority}>{message}");
        }
        let time = jiff::ZonedDateTime::now().strftime("%d %b %Y %H:%M:%S%.3f");
        writeln!(out, "{}:M {time} {mark} {message}", std::process::id())
    });
    logger.try_init().map_err(io::Error::other)
}

/// Escapes control characters, so that text from a client or a file cannot forge a line.
pub fn one_line(message: &str) -> String {
    let mut line = String::with_capacity(message.len());
    for c in message.chars() {
        if c.is_control() { line.extend(c.escape_default()) } else { line.push(c) }
    }
    line
}
