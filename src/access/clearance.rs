//! What one client may run, worked out once and kept until something changes it.

use crate::command::{Command, Error, Flags, Result};
use crate::script;

const NOT_WHILE_SWAPPING: Flags = Flags::WRITE.union(Flags::MAY_REPLICATE).union(Flags::ADMIN);
const LOADING: Error = Error::fixed("LOADING Redis is loading the dataset in memory");

/// Long work that lets the loop turn now and then, to tell clients so.
#[derive(Clone, Copy)]
pub enum Busy {
    Loading,
    /// A load beside the old data, which can still be read.
    Swapping,
    /// `SCRIPT` or `FUNCTION`.
    Script(&'static str),
}

/// What matters of the client.
pub struct Caller {
    pub is_authenticated: bool,
    pub in_transaction: bool,
    /// It has subscribed in RESP2, where a reply cannot be told from a message.
    pub only_listens: bool,
    /// It has asked to be sent to this primary with commands that have any of these flags.
    pub redirection: Option<(Flags, String)>,
}

/// What the other parts have against commands just now.
pub struct Objections {
    pub is_out_of_memory: bool,
    pub to_writes: Option<Error>,
    /// To all that are not allowed on a stale replica.
    pub to_reads: Option<Error>,
}

impl Objections {
    pub fn check_write(&self, flags: Flags) -> Result<()> {
        if self.is_out_of_memory && flags.contains(Flags::DENYOOM) {
            return Err(Error::fixed("OOM command not allowed when used memory > 'maxmemory'."));
        }
        self.to_writes.clone().map_or(Ok(()), Err)
    }
}

pub struct Clearance {
    /// A command that has all of `needed` and none of `barred` passes every check.
    needed: Flags,
    barred: Flags,
    objections: Objections,
    busy: Option<Busy>,
    redirection: Option<(Flags, String)>,
}

impl Clearance {
    #[inline]
    pub(super) fn new(caller: Caller, objections: Objections, is_stranger: bool, busy: Option<Busy>) -> Self {
        let mut needed = Flags::empty();
        needed.set(Flags::NO_AUTH, is_stranger);
        needed.set(Flags::SUBSCRIBED, caller.only_listens);
        needed.set(Flags::STALE, objections.to_reads.is_some());
        needed.set(Flags::LOADING, matches!(busy, Some(Busy::Loading)));
        needed.set(Flags::ALLOW_BUSY, matches!(busy, Some(Busy::Script(_))));
        let mut barred = Flags::empty();
        barred.set(Flags::NO_MULTI, caller.in_transaction);
        barred.set(Flags::WRITE, objections.to_writes.is_some());
        barred.set(Flags::DENYOOM, objections.is_out_of_memory);
        if matches!(busy, Some(Busy::Swapping)) {
            barred |= NOT_WHILE_SWAPPING;
        }
        if let Some((flags, _)) = caller.redirection {
            barred |= flags;
        }
        Self { needed, barred, objections, busy, redirection: caller.redirection }
    }

    /// Whether all that it may do is authenticate.
    pub fn is_for_stranger(&self) -> bool {
        self.needed.contains(Flags::NO_AUTH)
    }

    /// `flags` are the command's own and, for EXEC, what it takes from the commands that it will run.
    #[inline(always)]
    pub fn check(&self, command: &Command, flags: Flags) -> Result<()> {
        if flags.contains(self.needed) && !flags.intersects(self.barred) {
            Ok(())
        } else {
            self.explain(command, flags)
        }
    }

    /// The checks are made in Redis's order.
    #[cold]
    fn explain(&self, command: &Command, flags: Flags) -> Result<()> {
        let lacking = self.needed - flags;
        if lacking.contains(Flags::NO_AUTH) {
            return Err(Error::fixed("NOAUTH Authentication required."));
        } else if (flags & self.barred).contains(Flags::NO_MULTI) {
            return Err(Error::fixed("ERR Command not allowed inside a transaction"));
        } else if let Some((_, primary)) =
            self.redirection.as_ref().filter(|(sent_on, _)| flags.intersects(*sent_on))
        {
            return Err(Error::new(format!("REDIRECT {primary}")));
        } else if flags.contains(Flags::WRITE) {
            self.objections.check_write(flags)?;
        }
        if lacking.contains(Flags::SUBSCRIBED) {
            return Err(Error::new(format!(
                "ERR Can't execute '{}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context",
                command.name
            )));
        }
        match (&self.objections.to_reads, self.busy) {
            (Some(error), _) if lacking.contains(Flags::STALE) => Err(error.clone()),
            _ if lacking.contains(Flags::LOADING) => Err(LOADING),
            (_, Some(Busy::Swapping))
                if flags.intersects(NOT_WHILE_SWAPPING) && !flags.contains(Flags::LOADING) =>
            {
                Err(LOADING)
            }
            (_, Some(Busy::Script(kind))) if lacking.contains(Flags::ALLOW_BUSY) => Err(script::busy(kind)),
            _ => Ok(()),
        }
    }
}
