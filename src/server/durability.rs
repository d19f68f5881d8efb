//! How far a client's writes have got, for WAIT and WAITAOF.

use crate::aof::Log;
use crate::command::{Error, Result};
use crate::replication::Replication;
use crate::resp::{Reply, Written};
use crate::session::Durability;

pub struct Reached {
    /// For WAITAOF, whether they are synced here.
    local: Option<bool>,
    replicas: i64,
}

impl Reached {
    pub fn of(wanted: Durability, log: &Log, replication: &Replication) -> Self {
        let synced = log.is_established() && log.synced() >= wanted.position;
        let replicas = replication.primary().replicas_with(wanted.offset, wanted.local.is_some());
        Self { local: wanted.local.map(|_| synced), replicas }
    }

    /// Whether the wait is over, or an error if it cannot end well.
    pub fn satisfies(&self, wanted: Durability, log: &Log) -> Result<bool> {
        if wanted.local != Some(true) || self.local == Some(true) {
            Ok(self.replicas >= wanted.replicas)
        } else if !log.is_enabled() {
            Err(Error::fixed("ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled."))
        } else if let Some(fault) = log.fault().filter(|_| !log.can_sync(wanted.position)) {
            Err(Error::new(format!(
                "MISCONF Errors writing to the AOF file: {fault}. The outcome of earlier writes is unknown."
            )))
        } else {
            Ok(false)
        }
    }

    pub fn write(&self, reply: &mut Reply) -> Written {
        if let Some(local) = self.local {
            reply.array(2);
            reply.flag(local);
        }
        reply.integer(self.replicas)
    }
}
