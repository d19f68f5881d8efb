//! A server's side towards its replicas: taking them on, feeding them, waiting for them and failing over.

use std::time::Instant;

use super::event::Event;
use super::failover::{Failover, Progress, Verdict};
use super::handshake::ALREADY_PRIMARY;
use super::node::Replication;
use super::peer::Form;
use super::primary::Primary;
use crate::command::{Error, Position, Result};
use crate::config::Config;
use crate::slot::Slot;

impl Replication {
    pub fn primary(&self) -> &Primary {
        &self.primary
    }

    pub fn primary_mut(&mut self) -> &mut Primary {
        &mut self.primary
    }

    /// For PSYNC, `wanted` is an id and the number of the first byte that the replica lacks. SYNC has none.
    pub fn attach(
        &mut self,
        slot: Slot,
        host: String,
        wanted: Option<(&[u8], i64)>,
        now: Instant,
    ) -> Result<()> {
        if self.is_failing_over() {
            return Err(Error::fixed("NOMASTERLINK Can't SYNC while failing over"));
        } else if self.is_cut_off() {
            return Err(Error::fixed("NOMASTERLINK Can't SYNC while not connected with my master"));
        }
        self.primary.attach(slot, host, wanted, &mut self.stream, now);
        Ok(())
    }

    /// The fields for a snapshot that is about to be forked, with the effects up to `latest`. The waiting
    /// replicas' stream starts here.
    pub fn begin_full_sync(
        &mut self,
        form: Form,
        latest: Position,
        is_in_doubt: bool,
        config: &Config,
    ) -> Vec<(&'static str, String)> {
        let offset = self.stream.keep();
        self.primary.begin_full_sync(form, (&self.stream.id, offset), latest, is_in_doubt, config);
        vec![("repl-id", self.stream.id.clone()), ("repl-offset", offset.0.to_string())]
    }

    /// Called each turn, with what the log calls `safe`. Returns the replicas to [`feed`](Self::feed), each with
    /// how much is kept for it.
    pub fn prepare_feeding(&mut self, latest: Position, safe: Position, config: &Config) -> Vec<(Slot, u64)> {
        self.primary.prepare(&mut self.stream, latest, safe, config)
    }

    /// Adds a replica's next portion to `out`. Returns whether more could follow at once.
    pub fn feed(&mut self, slot: Slot, safe: Position, now: Instant, out: &mut Vec<u8>) -> bool {
        self.primary.feed(slot, &mut self.stream, safe, now, out)
    }
}

/// Waiting for replicas.
impl Replication {
    /// What is safe, given what the log calls so.
    #[inline(always)]
    pub fn gate(&self, on_disk: Position) -> Position {
        on_disk.min(self.quorum.limit())
    }

    /// Sees what the replicas have confirmed, and what is overdue. Called each turn.
    #[inline]
    pub fn review_quorum(&mut self, config: &Config, now: Instant) {
        let is_wanted = config.replicas_to_ack.0 > 0 && !self.is_replica();
        if is_wanted {
            self.stream.share();
        }
        let has_work = is_wanted || self.quorum.is_waiting() || self.quorum.is_short();
        if has_work && self.quorum.review(&self.primary, config, now) {
            self.stream.request_acknowledgements();
        }
    }

    /// Whether a write would be refused for want of replicas to confirm it.
    pub fn lacks_quorum(&self) -> bool {
        self.quorum.is_short()
    }

    /// The effects after the first position, up to the second, have waited past the timeout.
    pub fn overdue(&self) -> Option<(Position, Position)> {
        Some((self.quorum.limit(), self.quorum.overdue()?))
    }

    /// When there is next something to review, if nothing arrives.
    pub fn due(&self) -> Option<Instant> {
        self.quorum.due()
    }
}

/// FAILOVER.
impl Replication {
    pub fn is_failing_over(&self) -> bool {
        !matches!(self.failover, Progress::Idle)
    }

    pub fn begin_failover(&mut self, failover: Failover) -> Result<()> {
        if self.is_failing_over() {
            return Err(Error::fixed("ERR FAILOVER already in progress."));
        } else if self.is_replica() {
            return Err(Error::fixed("ERR FAILOVER is not valid when server is a replica."));
        }
        failover.check(&self.primary)?;
        log::info!("A failover begins: writes wait until a replica has caught up.");
        self.failover = Progress::Waiting(failover);
        self.stream.request_acknowledgements();
        Ok(())
    }

    /// Called each turn, once the stream has all the effects.
    pub fn advance_failover(&mut self, now: Instant) {
        let Progress::Waiting(failover) = &self.failover else { return };
        let await_answers = self.quorum.is_waiting() && !self.quorum.is_short();
        match failover.judge(&self.primary, self.stream.offset(), await_answers, now) {
            Verdict::Wait => {}
            Verdict::GiveUp => self.abort_failover("no replica caught up before the timeout"),
            Verdict::HandTo(target) => {
                log::info!("Failing over to {target}.");
                self.failover = Progress::HandingOver;
                self.primary.events.push(Event::Follow(Some(target)));
            }
        }
    }

    pub fn abort_failover(&mut self, reason: impl std::fmt::Display) {
        log::warn!("The failover is given up: {reason}.");
        if matches!(std::mem::replace(&mut self.failover, Progress::Idle), Progress::HandingOver) {
            self.primary.events.push(Event::Follow(None));
        }
    }

    /// An error unless this is a replica in the history `id`, which its primary may promote.
    pub fn admit_promotion(&self, id: &[u8]) -> Result<()> {
        if !self.is_replica() {
            Err(Error::fixed(ALREADY_PRIMARY))
        } else if !id.eq_ignore_ascii_case(self.stream.id.as_bytes()) || self.stream.backlog.is_none() {
            Err(Error::fixed("ERR PSYNC FAILOVER replid must match my replid."))
        } else {
            Ok(())
        }
    }
}
