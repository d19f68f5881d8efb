//! Loading the log: locking it, replaying it, and dealing with how it ends.

use std::io;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use super::parts::{IMPORTED_FIELD, Parts};
use super::snapshot::remedy;
use super::{Progress, Recovery, Refusal};
use crate::aof::appender::Appender;
use crate::aof::replay::{ReplayError, Replayed, replay};
use crate::aof::scan::{Flaw, Found, Reason, State, Verdict, judge, walk};
use crate::command::{Error, Flags, Store};
use crate::os::disk::{Doing, File, FileReader, Handle, set_aside};

/// A server that was just killed, or its child, may hold the lock a moment longer.
const LOCK_PATIENCE: Duration = Duration::from_millis(500);
const COPY_BYTES: u64 = 1 << 20;

impl Replayed {
    pub fn has_data(&self) -> bool {
        self.preamble.is_some() || self.commands > 0
    }
}

impl Recovery<'_> {
    pub(super) fn lock_log(&self) -> io::Result<Option<Handle>> {
        let (name, began) = (&self.config.log_name.0, Instant::now());
        while let Some(file) = self.disk.open(name).doing(format_args!("opening {name}"))? {
            // Its owner may have replaced it between the open and the lock.
            let identity = file.stat()?.identity;
            if file.try_lock()? && self.disk.stat(name)?.is_some_and(|named| named.identity == identity) {
                return Ok(Some(file));
            } else if began.elapsed() > LOCK_PATIENCE {
                return Err(io::Error::other(format!(
                    "{name} is in use by another process. Give each server its own dir or appendfilename."
                )));
            }
            std::thread::sleep(LOCK_PATIENCE / 50);
        }
        Ok(None)
    }

    /// Replays a log without changing it. A flaw in the result is a tail that may be cut.
    pub(super) fn read_log(
        &mut self,
        name: &str,
        file: &Handle,
        store: &mut Store,
    ) -> Result<Replayed, Refusal> {
        let total = file.stat()?.len;
        let mut replayed = match replay(&**file, store, |done| (self.progress)(Progress { done, total })) {
            Ok(replayed) => replayed,
            Err(ReplayError::Interrupted) => return Err(Refusal::Interrupted),
            Err(ReplayError::Io(error)) => return Err(error).doing(format_args!("reading {name}"))?,
            Err(ReplayError::Preamble(error)) => {
                let remedy = remedy(&error);
                return Err(Refusal::Data(format!(
                    "{name}: in the RDB preamble: {error}. Nothing was changed. {remedy}"
                )));
            }
        };
        if let Some((count, offset, error)) = &replayed.failed {
            log::warn!(
                "{name}: {count} commands failed on replay and had no effect. The first, at byte {offset}: {error}"
            );
        }
        let Some(flaw) = &mut replayed.flaw else { return Ok(replayed) };
        let verdict = judge(&**file, total, flaw, replayed.state)?;
        // The first bytes of a checksummed log are synced before it has its name.
        let wiped = flaw.offset == 0 && self.config.checksum && !matches!(flaw.reason, Reason::Torn);
        let advice = match &flaw.reason {
            Reason::Command { error, .. } if *error == Error::DB_OUT_OF_RANGE => "Raise `databases`.".into(),
            _ if verdict == Verdict::Damage => format!("Run aofd-check {name} to see the options."),
            _ if wiped => format!(
                "Run aofd-check {name} to see the options. If the log had no checksums, a power cut can leave \
                 this: start once with aof-checksum no."
            ),
            _ if self.config.load_truncated => return Ok(replayed),
            _ => {
                format!("A crash can leave this. Run aofd-check --fix {name}, or set aof-load-truncated yes.")
            }
        };
        let after = writes_after(&**file, flaw, replayed.end..total, replayed.state)?;
        Err(Refusal::Data(format!(
            "{name}: {flaw}, with {after} intact writes after it. Nothing was changed. {advice}"
        )))
    }

    /// Loads the log and readies it for appending. `None` if it has no data, and something else has.
    pub(super) fn load_log(
        &mut self,
        file: &Handle,
        parts: Option<&Parts>,
        store: &mut Store,
    ) -> Result<Option<Appender>, Refusal> {
        let name = &self.config.log_name.0;
        let replayed = self.read_log(name, file, store)?;
        if let Some(parts) = parts.filter(|_| replayed.has_data()) {
            let imported = replayed.preamble.as_ref().and_then(|preamble| preamble.aux(IMPORTED_FIELD));
            if imported != Some(&parts.fingerprint(self.disk)?) {
                let folder = &self.config.parts_folder.0;
                return Err(Refusal::Data(format!(
                    "Both {name} and {folder} hold a log, and aofd cannot tell which is current. Nothing was \
                     changed. Move away the one that is out of date."
                )));
            }
        }
        if let Some(flaw) = &replayed.flaw {
            let len = file.stat()?.len;
            let aside = set_aside(self.disk, &**file, flaw.offset..len, name, "tail")
                .doing(format_args!("saving the tail of {name}"))?;
            file.truncate(flaw.offset).doing(format_args!("truncating {name}"))?;
            log::warn!(
                "{name}: {flaw}. The last {} bytes are truncated, and kept in {aside}.",
                len - flaw.offset
            );
        }
        if !replayed.has_data()
            && (parts.is_some() || self.disk.stat(&self.config.snapshot_name.0)?.is_some())
        {
            file.truncate(0)?;
            return Ok(None);
        }
        let appender =
            self.settle(file, replayed.end, replayed.state).doing(format_args!("syncing {name}"))?;
        log::info!("Loaded {} keys from {name}.", store.keyspace.key_count());
        Ok(Some(appender))
    }

    /// Makes what was loaded durable, before anything is built on it.
    fn settle(&self, file: &Handle, len: u64, state: State) -> io::Result<Appender> {
        // The last server may have died after a failed sync, whose pages the kernel still shows but
        // will never write. So what is not known to be synced is written again.
        let trusted = if state.chain.is_some() {
            state.attested
        } else {
            state.attested.max(len.saturating_sub(COPY_BYTES))
        };
        for offset in (trusted..len).step_by(COPY_BYTES as usize) {
            file.overwrite(&FileReader::new(&**file, offset).bytes(COPY_BYTES)?, offset)?;
        }
        file.sync()?;
        // It may also have died between a rename and the directory's sync.
        self.disk.sync_names()?;
        let mut appender = Appender::new(file.clone(), len, state.chain);
        if state.unsealed {
            // A full disk must not keep the data from being read.
            _ = appender.seal();
        }
        Ok(appender)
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
