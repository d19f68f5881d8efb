//! Looks at the data folder now and then, off the loop.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::config::Config;
use crate::history::Tally;
use crate::os::disk::{Disk, Place};
use crate::os::workers::{Lane, Task, Workers};

const LOOK_EVERY: Duration = Duration::from_secs(1);
/// Only an operator's own clean-up waits this long to be counted.
const COUNT_EVERY: Duration = Duration::from_secs(10);

pub struct Watch {
    looking: Option<Task<io::Result<Option<Tally>>>>,
    last_look: Instant,
    last_count: Instant,
    tally: Tally,
    trouble: Option<String>,
}

fn names_of(config: &Config) -> [String; 3] {
    [&config.log_name, &config.snapshot_name, &config.parts_folder].map(|name| name.0.clone())
}

fn count(disk: &Arc<dyn Disk>, [log, snapshot, parts]: [String; 3]) -> io::Result<Tally> {
    let mut tally = Tally::default();
    tally.add(&Place::of(disk, &log)?)?;
    tally.add(&Place::of(disk, &snapshot)?)?;
    tally.add(&Place { disk: disk.clone(), name: parts })?;
    Ok(tally)
}

impl Watch {
    pub fn new(now: Instant) -> Self {
        Self { looking: None, last_look: now, last_count: now, tally: Tally::default(), trouble: None }
    }

    pub fn set_aside(&self) -> Tally {
        self.tally
    }

    /// Why nothing can be written to the folder, if that is so.
    pub fn trouble(&self) -> Option<&str> {
        self.trouble.as_deref()
    }

    /// Counts at once, on this thread, for when something is known to have been set aside.
    pub fn recount(&mut self, disk: &Arc<dyn Disk>, config: &Config) {
        self.looking = None;
        self.tally = count(disk, names_of(config)).unwrap_or(self.tally);
    }

    pub fn tick(&mut self, disk: &Arc<dyn Disk>, workers: &dyn Workers, config: &Config, now: Instant) {
        if let Some(seen) = self.looking.as_ref().and_then(Task::poll) {
            self.looking = None;
            self.take_in(seen);
        }
        if self.looking.is_some() || now - self.last_look < LOOK_EVERY {
            return;
        }
        self.last_look = now;
        let names = (now - self.last_count >= COUNT_EVERY).then(|| names_of(config));
        if names.is_some() {
            self.last_count = now;
        }
        let disk = disk.clone();
        self.looking = Some(workers.spawn(Lane::Watch, move || {
            disk.confirm()?;
            Ok(names.and_then(|names| count(&disk, names).ok()))
        }));
    }

    fn take_in(&mut self, seen: io::Result<Option<Tally>>) {
        let trouble = seen.as_ref().err().map(io::Error::to_string);
        match &trouble {
            Some(trouble) if self.trouble.as_ref() != Some(trouble) => log::error!("{trouble}."),
            None if self.trouble.is_some() => log::warn!("The data folder can be written to again."),
            _ => {}
        }
        self.trouble = trouble;
        if let Ok(Some(tally)) = seen {
            self.tally = tally;
        }
    }
}
