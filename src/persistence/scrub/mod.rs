//! Scrubbing: while the server runs, memory has the truth, so damage that is found then costs nothing.
//!
//! A helper thread reads the log and the snapshot back from the disk, slowly. A file that fails is
//! written again from memory, and the damaged one is set aside when its replacement is whole.

mod inspect;
mod slow;

use std::io;
use std::sync::{Arc, Weak};
use std::time::Instant;

use crate::aof::Log;
use crate::config::Config;
use crate::os::disk::{File, Identity};
use crate::os::process::yield_to_others;
use crate::os::workers::{Lane, Task};
use inspect::Damage;

struct Findings {
    log: io::Result<Option<Damage>>,
    snapshot: io::Result<Option<Damage>>,
}

struct Pass {
    task: Task<Findings>,
    log: Option<Weak<dyn File>>,
    /// The helper gives up once this is dropped.
    _wanted: Arc<()>,
}

pub struct Scrubber {
    pass: Option<Pass>,
    last_pass: Instant,
    passes: u64,
    mismatches: u64,
    damaged_snapshot: Option<Identity>,
}

impl Scrubber {
    /// Loading has just verified the data.
    pub fn new(now: Instant) -> Self {
        Self { pass: None, last_pass: now, passes: 0, mismatches: 0, damaged_snapshot: None }
    }

    pub fn is_running(&self) -> bool {
        self.pass.is_some()
    }

    pub fn passes(&self) -> u64 {
        self.passes
    }

    pub fn mismatches(&self) -> u64 {
        self.mismatches
    }

    /// The file that the next save must set aside.
    pub fn damaged_snapshot(&self) -> Option<Identity> {
        self.damaged_snapshot
    }

    pub fn note_saved(&mut self) {
        self.damaged_snapshot = None;
    }

    /// Starts a pass that is due, and acts on one that has ended. Returns whether to save a snapshot.
    pub fn tick(&mut self, log: &mut Log, config: &Config, now: Instant) -> bool {
        let Some(interval) = config.scrub_interval.0 else {
            self.pass = None;
            return false;
        };
        match self.pass.as_ref().map(|pass| pass.task.poll()) {
            None if now - self.last_pass >= interval => self.start(log, config),
            Some(Some(findings)) => return self.end(findings, log, config, now),
            _ => {}
        }
        false
    }

    fn start(&mut self, log: &Log, config: &Config) {
        let wanted = Arc::new(());
        let still_wanted = Arc::downgrade(&wanted);
        let written = log.written();
        let file = written.as_ref().map(|written| written.file.clone());
        let disk = log.disk.clone();
        let log_name = config.log_name.0.clone();
        let snapshot_name = config.snapshot_name.0.clone();
        let task = log.workers.spawn(Lane::Scrub, move || {
            yield_to_others();
            let is_wanted = || still_wanted.strong_count() > 0;
            let log =
                written.map_or(Ok(None), |written| inspect::log(&*disk, &log_name, &written, &is_wanted));
            Findings { log, snapshot: inspect::snapshot(&*disk, &snapshot_name, &is_wanted) }
        });
        self.pass = Some(Pass { task, log: file, _wanted: wanted });
    }

    fn end(&mut self, findings: Findings, log: &mut Log, config: &Config, now: Instant) -> bool {
        let file = self.pass.take().and_then(|pass| pass.log?.upgrade());
        self.last_pass = now;
        self.passes += 1;
        // A log that has been replaced meanwhile is nobody's concern.
        if let Some(file) = file
            && self.report(&config.log_name.0, findings.log).is_some()
        {
            log.distrust(&file);
        }
        let name = &config.snapshot_name.0;
        let Some(identity) = self.report(name, findings.snapshot) else { return false };
        self.damaged_snapshot = Some(identity);
        true
    }

    fn report(&mut self, name: &str, finding: io::Result<Option<Damage>>) -> Option<Identity> {
        match finding {
            Ok(None) => None,
            Ok(Some(Damage { identity, what })) => {
                log::error!(
                    "{name} is damaged on the disk: {what}. No data is lost: it is being written again from \
                     memory. Check the disk."
                );
                self.mismatches += 1;
                Some(identity)
            }
            Err(error) => {
                log::warn!("{name} could not be scrubbed: {error}");
                None
            }
        }
    }
}
