//! Commands that save, rewrite, or wait for the disk.

use crate::command::{Error, Result, parse};
use crate::resp::{Args, Reply, Written};
use crate::server::Server;
use crate::server::blocking::{Durability, Wait};
use crate::server::client::Slot;
use crate::server::replication::Offset;

const SAVING: Error = Error::fixed("ERR Background save already in progress");

/// How far a client's writes have got.
pub struct Reached {
    /// For WAITAOF, whether they are synced here.
    local: Option<bool>,
    replicas: i64,
}

impl Reached {
    pub fn write(&self, reply: &mut Reply) -> Written {
        if let Some(local) = self.local {
            reply.array(2);
            reply.flag(local);
        }
        reply.integer(self.replicas)
    }
}

impl Server {
    pub(super) fn save(&mut self, reply: &mut Reply) -> Result<Written> {
        if self.background.is_saving() {
            return Err(SAVING);
        }
        self.save_now().map_err(|error| Error::new(format!("ERR {error}")))?;
        Ok(reply.ok())
    }

    pub(super) fn bgsave(&mut self, args: Args, reply: &mut Reply) -> Result<Written> {
        let schedule = parse::optional(args.from(1))?
            .map(|word| parse::keyword(word, &[("schedule", ())]))
            .transpose()?;
        if self.background.is_saving() {
            Err(SAVING)
        } else if self.atomic || (self.is_occupied() && schedule.is_some()) {
            self.background.saves.scheduled = true;
            Ok(reply.status("Background saving scheduled"))
        } else if self.is_occupied() {
            Err(Error::fixed(
                "ERR Another child process is active (AOF?): can't BGSAVE right now. Use BGSAVE SCHEDULE in order to \
                 schedule a BGSAVE whenever possible.",
            ))
        } else {
            self.start_save().map_err(|error| Error::new(format!("ERR {error}")))?;
            Ok(reply.status("Background saving started"))
        }
    }

    pub(super) fn bgrewriteaof(&mut self, reply: &mut Reply) -> Result<Written> {
        if self.log.is_rewriting() {
            return Err(Error::fixed("ERR Background append only file rewriting already in progress"));
        } else if self.atomic || self.is_occupied() {
            self.background.rewrites.scheduled = true;
            return Ok(reply.status("Background append only file rewriting scheduled"));
        }
        self.start_rewrite().map_err(|_| {
            Error::fixed("ERR Can't execute an AOF background rewriting. Please check the server logs for more information.")
        })?;
        Ok(reply.status("Background append only file rewriting started"))
    }

    pub(super) fn wait(&mut self, me: Slot, args: Args, reply: &mut Reply) -> Result<Written> {
        let (replicas, deadline) =
            (parse::integer(args.at(1))?, parse::deadline_in_millis(args.at(2), self.now.wall)?);
        self.await_durability(
            me,
            Durability {
                position: self.clients[me].seen,
                local: None,
                replicas,
                offset: Offset::default(),
                deadline,
            },
            reply,
        )
    }

    pub(super) fn waitaof(&mut self, me: Slot, args: Args, reply: &mut Reply) -> Result<Written> {
        let (local, replicas) =
            (parse::integer_in(args.at(1), 0..=1)? == 1, parse::count(args.at(2))? as i64);
        let (position, deadline) =
            (self.clients[me].seen, parse::deadline_in_millis(args.at(3), self.now.wall)?);
        if local {
            self.log.request_sync(position);
        }
        self.await_durability(
            me,
            Durability { position, local: Some(local), replicas, offset: Offset::default(), deadline },
            reply,
        )
    }

    fn await_durability(&mut self, me: Slot, mut wanted: Durability, reply: &mut Reply) -> Result<Written> {
        if self.replication.is_replica() {
            let name = if wanted.local.is_some() { "WAITAOF" } else { "WAIT" };
            return Err(Error::new(format!("ERR {name} cannot be used with replica instances.")));
        }
        wanted.position = wanted.position.max(self.store.seen);
        // This turn's effects are not in the stream yet, and will be its next bytes.
        let unsent = self.store.effects.buffered().len() as u64;
        wanted.offset =
            if unsent > 0 { self.replication.offset_after(unsent) } else { self.replication.last_write() };
        if self.durability_outcome(wanted)? || self.atomic {
            return Ok(self.durability_reached(wanted).write(reply));
        }
        if wanted.replicas > 0 {
            self.replication.request_acknowledgements();
        }
        self.start_waiting(me, Wait::Durability(wanted));
        Ok(Written)
    }

    pub(in crate::server) fn durability_reached(&self, wanted: Durability) -> Reached {
        let synced = self.log.is_established() && self.log.synced() >= wanted.position;
        Reached {
            local: wanted.local.map(|_| synced),
            replicas: self.replicas_with(wanted.offset, wanted.local.is_some()),
        }
    }

    /// Whether the wait is over, or an error if it cannot end well.
    pub(in crate::server) fn durability_outcome(&self, wanted: Durability) -> Result<bool> {
        let reached = self.durability_reached(wanted);
        if wanted.local != Some(true) || reached.local == Some(true) {
            Ok(reached.replicas >= wanted.replicas)
        } else if !self.log.is_enabled() {
            Err(Error::fixed("ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled."))
        } else if let Some(fault) = self.log.fault().filter(|_| !self.log.can_sync(wanted.position)) {
            Err(Error::new(format!(
                "MISCONF Errors writing to the AOF file: {fault}. The outcome of earlier writes is unknown."
            )))
        } else {
            Ok(false)
        }
    }
}
