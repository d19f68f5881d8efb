//! FAILOVER, on the primary that gives up its part.
//!
//! 1. Writes are held, and a replica catches up.
//! 2. This server becomes its replica, and with `PSYNC ... FAILOVER` tells it to be the primary.
//! 3. Once that is answered the writes are let go, to be refused. If it is refused, this server takes its part back.

use std::time::Instant;

use super::primary::Primary;
use crate::command::{Error, Result};
use crate::config::Endpoint;
use crate::history::Offset;

pub struct Failover {
    /// With none, the first replica to catch up.
    pub target: Option<Endpoint>,
    pub deadline: Option<Instant>,
    /// At the deadline it goes ahead, whatever the target lacks.
    pub is_forced: bool,
}

pub(super) enum Progress {
    Idle,
    Waiting(Failover),
    HandingOver,
}

pub(super) enum Verdict {
    Wait,
    HandTo(Endpoint),
    GiveUp,
}

impl Progress {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Idle => "no-failover",
            Self::Waiting(_) => "waiting-for-sync",
            Self::HandingOver => "failover-in-progress",
        }
    }
}

impl Failover {
    pub(super) fn check(&self, primary: &Primary) -> Result<()> {
        if !primary.has_followers() {
            return Err(Error::fixed("ERR FAILOVER requires connected replicas."));
        }
        if self.is_forced && (self.deadline.is_none() || self.target.is_none()) {
            return Err(Error::fixed(
                "ERR FAILOVER with force option requires both a timeout and target HOST and IP.",
            ));
        }
        let named = primary.followers().filter(|replica| self.may_choose(&replica.endpoint));
        if named.clone().next().is_none() {
            Err(Error::fixed("ERR FAILOVER target HOST and PORT is not a replica."))
        } else if self.target.is_some() && !named.clone().any(|replica| replica.is_online()) {
            Err(Error::fixed("ERR FAILOVER target replica is not online."))
        } else {
            Ok(())
        }
    }

    fn may_choose(&self, endpoint: &Endpoint) -> bool {
        self.target.as_ref().is_none_or(|target| {
            target.port == endpoint.port && target.host.eq_ignore_ascii_case(&endpoint.host)
        })
    }

    /// The stream ends at `end`. While clients `await_answers`, a change of role would fail them.
    pub(super) fn judge(&self, primary: &Primary, end: Offset, await_answers: bool, now: Instant) -> Verdict {
        let mut ready =
            primary.followers().filter(|replica| replica.has(end, false) && replica.endpoint.port > 0);
        if let Some(replica) = ready.find(|replica| self.may_choose(&replica.endpoint) && !await_answers) {
            return Verdict::HandTo(replica.endpoint.clone());
        }
        match &self.target {
            _ if self.deadline.is_none_or(|deadline| now < deadline) => Verdict::Wait,
            Some(target) if self.is_forced => Verdict::HandTo(target.clone()),
            _ => Verdict::GiveUp,
        }
    }
}
