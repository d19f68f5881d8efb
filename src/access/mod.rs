//! May this client run this now? Users and their rights, renamed commands, pauses, and long work.

mod acl;
mod clearance;
mod renames;

use std::time::Instant;

pub use acl::{DEFAULT_USER, Denial, Denials, Occasion, Rights, Selector, User, Users};
pub use clearance::{Busy, Caller, Clearance, Objections};

use crate::command::{Command, Flags};
use crate::config::Config;
use crate::resp::{Args, Frame};
use renames::{Renames, Translated};

#[derive(Clone, Copy)]
struct Pause {
    until: Instant,
    writes_only: bool,
}

pub struct Access {
    users: Users,
    denials: Denials,
    renames: Renames,
    pause: Option<Pause>,
    /// A shutdown or a failover is waiting for replicas to catch up.
    holds_writes: bool,
    busy: Option<Busy>,
}

impl Access {
    pub fn new(config: &Config) -> Result<Self, String> {
        Ok(Self {
            users: Users::load(config)?,
            denials: Denials::default(),
            renames: Renames::new(&config.renames)?,
            pause: None,
            holds_writes: false,
            busy: None,
        })
    }

    pub fn configure(&mut self, config: &Config) {
        self.denials.keep(config.denials_kept.0 as usize);
    }

    pub fn users(&self) -> &Users {
        &self.users
    }

    /// Afterwards the clients must be given their new rights.
    pub fn users_mut(&mut self) -> &mut Users {
        &mut self.users
    }

    pub fn denials(&self) -> &Denials {
        &self.denials
    }

    pub fn denials_mut(&mut self) -> &mut Denials {
        &mut self.denials
    }

    /// Whether a new connection must authenticate.
    pub fn needs_password(&self) -> bool {
        let user = self.users.default_user();
        !user.is_on || !user.is_open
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

    /// It holds until the caller, the objections, the users or the long work changes.
    #[inline]
    pub fn clear(&self, caller: Caller, objections: Objections) -> Clearance {
        let is_stranger = !caller.is_authenticated && self.needs_password();
        Clearance::new(caller, objections, is_stranger, self.busy)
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
