//! The server as a script's host.

use std::time::{Duration, Instant};

use super::Server;
use super::admission::Busy;
use super::client::Slot;
use crate::command::{Command, Flags, Handler, Result, Script, Store, table};
use crate::resp::{Args, Frame, Reply, Written};
use crate::script::Host;

const ATTEND_EVERY: Duration = Duration::from_millis(2);

struct Caller<'a> {
    server: &'a mut Server,
    slot: Slot,
    /// When other clients were last told to wait, if they have been.
    attended: Option<Instant>,
}

impl Server {
    pub(super) fn is_read_only_script(&self, command: &Command, args: Args) -> bool {
        let Handler::Script(script) = command.handler else { return false };
        self.scripts.declares_no_writes(script, &self.store.keyspace.libraries, args)
    }

    pub(super) fn run_script(
        &mut self,
        script: Script,
        slot: Slot,
        args: Args,
        reply: &mut Reply,
    ) -> Result<Written> {
        let (scripts, atomic) = (self.scripts.clone(), std::mem::replace(&mut self.atomic, true));
        let mut caller = Caller { server: self, slot, attended: None };
        let outcome = scripts.execute(script, &mut caller, args, reply);
        if caller.attended.is_some() && !self.stopping {
            self.restrictions.busy = None;
        }
        self.atomic = atomic;
        outcome
    }
}

impl Host for Caller<'_> {
    fn store(&mut self) -> &mut Store {
        &mut self.server.store
    }

    fn translate(&self, args: Args) -> (Option<&'static Command>, Option<Frame>) {
        let renames = &self.server.renames;
        if renames.is_empty() { (table::find(args.name()), None) } else { renames.translate(args) }
    }

    fn admit_read(&self, flags: Flags) -> Result<()> {
        self.server.admit_stale_read(flags)
    }

    fn admit(&mut self, flags: Flags) -> Result<()> {
        self.server.admit_write(flags)
    }

    fn call(&mut self, command: &'static Command, args: Args, reply: &mut Reply) {
        self.server.monitoring.in_script = true;
        self.server.perform(self.slot, command, args, reply);
        self.server.monitoring.in_script = false;
    }

    fn pulse(&mut self, running_for: Duration, kind: &'static str) -> bool {
        let server = &mut *self.server;
        let overdue = server.config.busy_after.0.is_some_and(|limit| running_for > limit);
        if overdue
            && !server.stopping
            && self.attended.is_none_or(|attended| attended.elapsed() > ATTEND_EVERY)
        {
            if self.attended.is_none() {
                log::warn!(
                    "A script is still running after {} ms. It can be stopped with {kind} KILL.",
                    running_for.as_millis()
                );
            }
            server.restrictions.busy = Some(Busy::Script(kind));
            // The commands that may run meanwhile touch no key, but they do set these.
            let store = &server.store;
            let kept = (store.selected, store.seen, store.now, store.track_usage);
            server.attend();
            let store = &mut server.store;
            (store.selected, store.seen, store.now, store.track_usage) = kept;
            self.attended = Some(Instant::now());
        }
        !server.stopping
    }
}
