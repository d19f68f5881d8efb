//! May this client run this now? The password, renamed commands, pauses, and long work.

mod clearance;
mod renames;

use std::time::Instant;

use subtle::ConstantTimeEq;

pub use clearance::{Busy, Caller, Clearance, Objections};

use crate::command::{Command, Error, Flags, Result};
use crate::config::Config;
use crate::resp::{Args, Frame};
use renames::{Renames, Translated};

pub const DEFAULT_USER: &[u8] = b"default";

#[derive(Clone, Copy)]
struct Pause {
    until: Instant,
    writes_only: bool,
}

pub struct Access {
    password: Option<Vec<u8>>,
    renames: Renames,
    pause: Option<Pause>,
    /// A shutdown or a failover is waiting for replicas to catch up.
    holds_writes: bool,
    busy: Option<Busy>,
}

/// Takes a time that depends only on the length of the guess.
fn is_password(guess: &[u8], password: &[u8]) -> bool {
    let repeated: Vec<u8> = password.iter().copied().cycle().take(guess.len()).collect();
    (guess.ct_eq(&repeated) & guess.len().ct_eq(&password.len())).into()
}

impl Access {
    pub fn new(config: &Config) -> std::result::Result<Self, String> {
        Ok(Self {
            password: config.password.clone(),
            renames: Renames::new(&config.renames)?,
            pause: None,
            holds_writes: false,
            busy: None,
        })
    }

    pub fn configure(&mut self, config: &Config) {
        self.password.clone_from(&config.password);
    }

    pub fn needs_password(&self) -> bool {
        self.password.is_some()
    }

    pub fn authenticate(&self, user: &[u8], guess: &[u8]) -> Result<()> {
        if user != DEFAULT_USER
            || self.password.as_ref().is_some_and(|password| !is_password(guess, password))
        {
            return Err(Error::fixed("WRONGPASS invalid username-password pair or user is disabled."));
        }
        Ok(())
    }

    /// `None` if the name means what the table `found`.
    #[inline]
    pub fn translate(&self, found: Option<&Command>, args: Args) -> Option<Translated> {
        self.renames.translate(found, args)
    }

    pub fn new_names(&self) -> Vec<(Vec<u8>, &'static Command)> {
        self.renames.new_names()
    }

    /// For a call in a primary's stream that uses a new name, the same call by the command's own.
    #[inline]
    pub fn by_own_name(&self, args: Args) -> Option<Frame> {
        self.renames.by_own_name(args)
    }

    /// It holds until the caller, the objections, the password or the long work changes.
    #[inline]
    pub fn clear(&self, caller: Caller, objections: Objections) -> Clearance {
        Clearance::new(caller, objections, self.needs_password(), self.busy)
    }

    /// Whether a command with these flags has to wait: for a pause to end, or for a disk that `is_behind`.
    #[inline]
    pub fn must_postpone(&self, flags: Flags, is_behind: bool) -> bool {
        let writes = flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE);
        (writes && (is_behind || self.holds_writes))
            || self.pause.is_some_and(|pause| writes || !pause.writes_only)
    }

    /// A second pause can make the first longer or stricter, never less so.
    pub fn pause(&mut self, until: Instant, writes_only: bool) {
        let old = self.pause.unwrap_or(Pause { until, writes_only });
        self.pause = Some(Pause { until: old.until.max(until), writes_only: old.writes_only && writes_only });
    }

    pub fn unpause(&mut self) {
        self.pause = None;
    }

    pub fn unpause_if_due(&mut self, now: Instant) {
        self.pause.take_if(|pause| pause.until <= now);
    }

    pub fn paused_until(&self) -> Option<Instant> {
        self.pause.map(|pause| pause.until)
    }

    /// A pause of writes that is the server's own, and that no client can end.
    pub fn hold_writes(&mut self, holds_writes: bool) {
        self.holds_writes = holds_writes;
    }

    pub fn is_paused(&self) -> bool {
        self.pause.is_some() || self.holds_writes
    }

    pub fn busy(&self) -> Option<Busy> {
        self.busy
    }

    pub fn set_busy(&mut self, busy: Option<Busy>) {
        self.busy = busy;
    }
}
