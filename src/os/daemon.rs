//! Leaving the shell, and the pid file.
//!
//! The command that starts a daemon waits on a pipe until the daemon is serving or has given up,
//! so that its exit status means something.
//!
//! This is the only module that uses the `daemonize` crate. Its `privileged_action` must not be
//! called: it is unsound, and the crate is unmaintained (RUSTSEC-2025-0069).

use std::fs::{File, OpenOptions};
use std::io::{self, PipeWriter, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use daemonize::{Daemonize, Outcome};
use nix::sys::stat::{Mode, umask};

const READY: &str = "\0";

pub enum Side {
    /// The original process, with the daemon's reason if it did not start.
    Shell(Result<(), String>),
    Daemon(Shell),
}

/// The daemon's line to the command that started it.
pub struct Shell(PipeWriter);

impl Shell {
    pub fn tell(mut self, started: Result<(), &str>) {
        _ = self.0.write_all(started.err().unwrap_or(READY).as_bytes());
    }
}

/// Must be called before any thread is started.
pub fn detach() -> io::Result<Side> {
    let (mut reader, writer) = io::pipe()?;
    let mask = umask(Mode::empty());
    umask(mask);
    match Daemonize::new().working_directory(std::env::current_dir()?).umask(mask.bits()).execute() {
        Outcome::Child(child) => child.map(|_| Side::Daemon(Shell(writer))).map_err(io::Error::other),
        Outcome::Parent(parent) => {
            parent.map_err(io::Error::other)?;
            drop(writer);
            let mut word = String::new();
            reader.read_to_string(&mut word)?;
            Ok(Side::Shell(match word.as_str() {
                READY => Ok(()),
                "" => Err("the server stopped before it was ready; see its log".into()),
                _ => Err(word),
            }))
        }
    }
}

/// Holds this process's id, and is removed when dropped. Its lock tells a live one from a stale one.
pub struct PidFile {
    path: PathBuf,
    _lock: File,
}

impl PidFile {
    pub fn create(path: &Path) -> io::Result<Self> {
        let mut file = OpenOptions::new().write(true).create(true).truncate(false).mode(0o644).open(path)?;
        if let Err(std::fs::TryLockError::WouldBlock) = file.try_lock() {
            return Err(io::Error::new(io::ErrorKind::ResourceBusy, "another server that is running has it"));
        }
        file.set_len(0)?;
        writeln!(file, "{}", std::process::id())?;
        Ok(Self { path: std::path::absolute(path)?, _lock: file })
    }
}

impl Drop for PidFile {
    fn drop(&mut self) {
        _ = std::fs::remove_file(&self.path);
    }
}
