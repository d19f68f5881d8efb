//! Reads one file into a store, without changing it, or says why the server may not start from it.

use std::io;
use std::ops::ControlFlow;

use crate::aof::replay::{ReplayError, Replayed, replay};
use crate::aof::scan::{Flaw, Found, Reason, State, Verdict, judge, walk};
use crate::command::{Error, Flags, Store};
use crate::config::Config;
use crate::os::disk::File;
use crate::rdb::{self, Fault};

#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    /// Starting again will not help until someone has seen to the files.
    #[error("{0}")]
    Data(String),
    #[error("{0}")]
    Io(#[from] io::Error),
    #[error("loading was interrupted")]
    Interrupted,
}

#[derive(Clone, Copy)]
pub struct Progress {
    pub done: u64,
    pub total: u64,
}

/// What an operator can do about a snapshot, or a preamble, that does not load.
pub fn remedy(error: &rdb::Error, name: &str) -> String {
    match error.fault {
        Fault::Unsupported(_) | Fault::Module(_) => {
            "Remove that data in the server that wrote the file, and save it again.".into()
        }
        Fault::Version(_) => "Copy the data over with a client, or save it from an older server.".into(),
        Fault::Database(_) => "Raise `databases`.".into(),
        _ => format!(
            "Restore it from a backup or a replica, or keep what is intact: aofd-check --salvage {name}"
        ),
    }
}

pub struct Loader<'a> {
    pub config: &'a Config,
    pub progress: &'a mut dyn FnMut(Progress) -> ControlFlow<()>,
}

impl Loader<'_> {
    pub fn new_store(&self) -> Store {
        let mut store = Store::new(self.config.databases.0 as usize);
        store.keyspace.usage = self.config.into();
        store
    }

    /// A file is read as what it is, a snapshot or a log, whatever its name. A flaw in the result is
    /// where an end begins that may be left out.
    pub fn read(&mut self, name: &str, file: &dyn File, store: &mut Store) -> Result<Replayed, Refusal> {
        let total = file.stat()?.len;
        let mut replayed = match replay(file, store, |done| (self.progress)(Progress { done, total })) {
            Ok(replayed) => replayed,
            Err(ReplayError::Interrupted) => return Err(Refusal::Interrupted),
            Err(ReplayError::Io(error)) => return Err(unreadable(name, error)),
            Err(ReplayError::Preamble(error)) => {
                let within = if name == self.config.snapshot_name.0 { "" } else { "in the RDB preamble: " };
                let remedy = remedy(&error, name);
                return Err(Refusal::Data(format!("{name}: {within}{error}. Nothing was changed. {remedy}")));
            }
        };
        if let Some((count, offset, error)) = &replayed.failed {
            log::warn!(
                "{name}: {count} commands failed on replay and had no effect. The first, at byte {offset}: {error}"
            );
        }
        let Some(flaw) = &mut replayed.flaw else { return Ok(replayed) };
        let verdict = judge(file, total, flaw, replayed.state).map_err(|error| unreadable(name, error))?;
        let Some(advice) = self.advise(name, flaw, verdict) else { return Ok(replayed) };
        let after = writes_after(file, flaw, replayed.end..total, replayed.state)?;
        Err(Refusal::Data(format!(
            "{name}: {flaw}, with {after} intact writes after it. Nothing was changed. {advice}"
        )))
    }

    /// What the operator can do, or `None` if the server may start with what comes before `flaw`.
    fn advise(&self, name: &str, flaw: &Flaw, verdict: Verdict) -> Option<String> {
        // The first bytes of a checksummed log are synced before it has its name.
        let wiped = flaw.offset == 0 && self.config.checksum && !matches!(flaw.reason, Reason::Torn);
        Some(match (&flaw.reason, verdict) {
            (Reason::Command { error, .. }, _) if *error == Error::DB_OUT_OF_RANGE => {
                "Raise `databases`.".into()
            }
            (_, Verdict::Damage) => format!("Run aofd-check {name} to see the options."),
            _ if wiped => format!(
                "Run aofd-check {name} to see the options. If the log had no checksums, a power cut can leave \
                 this: start once with aof-checksum no."
            ),
            _ if self.config.load_truncated => return None,
            (_, Verdict::LostEnd) => format!(
                "No crash leaves this: look for a whole copy. To go on without those writes, run aofd-check \
                 --fix {name}, or set aof-load-truncated yes."
            ),
            (_, Verdict::Tail) => {
                format!("A crash can leave this. Run aofd-check --fix {name}, or set aof-load-truncated yes.")
            }
        })
    }
}

fn unreadable(name: &str, error: io::Error) -> Refusal {
    if error.raw_os_error() == Some(libc::EIO) {
        Refusal::Data(format!(
            "reading {name}: {error}. Nothing was changed. Check the disk. aofd-check --salvage {name} reads \
             past what is unreadable."
        ))
    } else {
        Refusal::Io(io::Error::new(error.kind(), format!("reading {name}: {error}")))
    }
}

fn writes_after(file: &dyn File, flaw: &Flaw, rest: std::ops::Range<u64>, state: State) -> io::Result<usize> {
    let mut writes = 0;
    // A command that failed to run was followed by others that the scanner had already passed.
    let (range, state) =
        if flaw.offset < rest.start { (flaw.offset..rest.end, State::default()) } else { (rest, state) };
    walk(file, range, state, |found| {
        if let Found::Run(run) = found {
            let later = |&index: &usize| {
                run.offsets(index).start > flaw.offset && run.commands[index].is(Flags::WRITE)
            };
            writes += (0..run.commands.len()).filter(later).count();
        }
        Ok(ControlFlow::Continue(()))
    })?;
    Ok(writes)
}
