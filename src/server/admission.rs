//! Whether a command may run now. The checks are made in Redis's order.

use std::time::Instant;

use super::Server;
use super::client::Slot;
use super::memory::Memory;
use crate::command::{Admin, Command, Error, Expiry, Flags, Handler, Result};
use crate::config::Permission;
use crate::persistence::Progress;
use crate::resp::Protocol;

const SNAPSHOT_FAILED: Error = Error::fixed(
    "MISCONF Redis is configured to save RDB snapshots, but it's currently unable to persist to disk. Commands that \
     may modify the data set are disabled, because this instance is configured to report errors during writes if \
     RDB snapshotting fails (stop-writes-on-bgsave-error option). Please check the Redis logs for details about the \
     RDB error.",
);

/// Long work that lets the loop turn now and then, to tell clients so.
#[derive(Clone, Copy)]
pub enum Busy {
    Loading {
        began: crate::keyspace::Now,
        progress: Progress,
    },
    /// `SCRIPT` or `FUNCTION`.
    Script(&'static str),
}

#[derive(Clone, Copy)]
pub struct Pause {
    pub until: Instant,
    pub writes_only: bool,
}

#[derive(Default)]
pub struct Restrictions {
    pub busy: Option<Busy>,
    pub pause: Option<Pause>,
    /// Writers wait once the turn's effects reach this many bytes.
    pub allowance: usize,
}

impl Server {
    /// To be called when the log, the pause or the child may have changed.
    pub(super) fn review_restrictions(&mut self) {
        let quiet = self.restrictions.pause.is_some()
            || self.log.in_doubt_after().is_some()
            || self.replication.is_replica();
        self.store.expiry = if quiet { Expiry::Hidden } else { Expiry::Enforced };
        self.store.effects.enabled = self.log.wants_effects() || self.replication.wants_effects();
        self.restrictions.allowance = self.log.allowance();
    }

    pub(super) fn permits(&self, permission: Permission, slot: Slot) -> bool {
        permission == Permission::Yes
            || (permission == Permission::Local && self.clients[slot].socket.is_local())
    }

    /// `flags` are the command's own and, for EXEC, those of the commands that it will run.
    #[inline]
    pub(super) fn admit(&self, slot: Slot, command: &Command, flags: Flags) -> Result<()> {
        let client = &self.clients[slot];
        if !client.authenticated && self.config.password.is_some() && !command.is(Flags::NO_AUTH) {
            return Err(Error::fixed("NOAUTH Authentication required."));
        } else if client.transaction.is_some() && command.is(Flags::NO_MULTI) {
            return Err(Error::fixed("ERR Command not allowed inside a transaction"));
        } else if flags.contains(Flags::WRITE) {
            self.admit_write(flags)?;
        }
        if client.subscriptions.any() && client.protocol == Protocol::Resp2 && !is_for_subscribers(command) {
            return Err(Error::new(format!(
                "ERR Can't execute '{}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context",
                command.name
            )));
        }
        self.admit_stale_read(flags)?;
        match self.restrictions.busy {
            Some(Busy::Loading { .. }) if !flags.contains(Flags::LOADING) => {
                Err(Error::fixed("LOADING Redis is loading the dataset in memory"))
            }
            Some(Busy::Script(kind)) if !command.is(Flags::ALLOW_BUSY) => Err(crate::script::busy(kind)),
            _ => Ok(()),
        }
    }

    #[inline]
    pub(super) fn admit_write(&self, flags: Flags) -> Result<()> {
        if self.memory == Memory::Exhausted && flags.contains(Flags::DENYOOM) {
            return Err(Error::fixed("OOM command not allowed when used memory > 'maxmemory'."));
        } else if self.log.in_doubt_after().is_some() {
            return Err(Error::new(format!(
                "MISCONF Errors writing to the AOF file: {}",
                self.log.fault().unwrap_or_default()
            )));
        }
        self.check_snapshots().and_then(|()| self.admit_replicated_write())
    }

    #[inline]
    pub(super) fn check_snapshots(&self) -> Result<()> {
        let relied_on = self.config.stop_writes_on_save_error && !self.config.save_points.is_empty();
        if self.background.saves.failures > 0 && relied_on { Err(SNAPSHOT_FAILED) } else { Ok(()) }
    }

    /// Whether a command with these flags has to wait: for a pause to end, or for the disk.
    #[inline]
    pub(super) fn must_postpone(&self, flags: Flags) -> bool {
        let writes = flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE);
        let behind = self.store.effects.buffered().len() >= self.restrictions.allowance;
        (writes && behind) || self.restrictions.pause.is_some_and(|pause| writes || !pause.writes_only)
    }
}

fn is_for_subscribers(command: &Command) -> bool {
    use Admin::*;
    matches!(
        command.handler,
        Handler::Admin(
            Subscribe
                | Unsubscribe
                | PatternSubscribe
                | PatternUnsubscribe
                | ShardSubscribe
                | ShardUnsubscribe
                | Ping
                | Quit
                | Reset
        )
    )
}
