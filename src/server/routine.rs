//! The short way through a pipeline, for data commands from a client in no special state.
//!
//! It does for each what [`dispatch`](super::dispatch) would, but asks once for the whole stretch what
//! no data command can change. It ends after any command that leaves more to do, and before any that
//! might be refused or have to wait. Those go the long way.

use std::sync::LazyLock;
use std::time::Duration;

use super::Server;
use super::client::{Replies, Role, Slot};
use super::dispatch::{Next, STALE_CLOCK};
use super::output::Held;
use super::pipeline::Commands;
use crate::command::{self, Command, Flags, Handler, Position, table};
use crate::keyspace;
use crate::keyspace::Now;

/// It has no flag that exempts it from a check, so a client that may run it may run any read.
static PLAIN_READ: LazyLock<&Command> = LazyLock::new(|| table::find(b"get").expect("GET is declared"));

impl Server {
    /// The flags of the data commands that must go the long way. `None` if all must.
    fn flags_needing_care(&self, slot: Slot) -> Option<Flags> {
        let client = &self.clients[slot];
        let ordinary = client.role == Role::Ordinary
            && client.replies == Replies::On
            && client.unheard.is_none()
            && client.transaction.is_none()
            && !client.no_touch
            && self.renames.is_empty()
            && self.monitoring.monitors.is_empty()
            && self.restrictions.pause.is_none()
            && self.admit(slot, &PLAIN_READ, PLAIN_READ.flags).is_ok();
        ordinary.then(|| match self.admit_write(Flags::WRITE | Flags::DENYOOM) {
            Ok(()) => Flags::BLOCKING,
            Err(_) => Flags::BLOCKING | Flags::WRITE,
        })
    }

    /// Runs commands from `first` on. Returns how many, or `None` if the first must go the long way.
    #[inline(never)]
    pub(super) fn run_routine(
        &mut self,
        slot: Slot,
        Commands { batch, found, .. }: &Commands,
        input: &[u8],
        first: usize,
    ) -> Option<(usize, Next)> {
        found[first].filter(|command| matches!(command.handler, Handler::Data(_)))?;
        let (needing_care, ceiling) = (self.flags_needing_care(slot)?, self.memory_ceiling());
        let (safe, allowance, stopwatch) = (self.log.safe(), self.restrictions.allowance, self.stopwatch);
        let slow = self.slowest_unremarked.min(STALE_CLOCK).as_nanos() as u64;
        let (client, store) = (&mut self.clients[slot], &mut self.store);
        let most_unsent = self.config.max_output.of(client.class()).lowest();
        (store.selected, store.track_usage) = (client.db, !self.background.has_child());

        let (mut index, mut began, mut nanos) = (first, stopwatch.nanos(), 0);
        while let Some(&Some(command @ &Command { handler: Handler::Data(handler), .. })) = found.get(index) {
            let args = batch.args(index, input);
            if command.is(needing_care)
                || !command.takes(args.len())
                || store.effects.buffered().len() >= allowance
                || ceiling.is_some_and(|ceiling| keyspace::used_bytes() > ceiling)
            {
                break;
            }
            let (start, changes) = (client.output.buffer.len(), store.changes);
            store.seen = Position::default();
            let outcome = command::execute(store, &mut client.reply(), (command, handler), args, false);
            store.effects.end_group();
            if store.seen > safe {
                client.output.hold(start, store.seen, Held::reply_to(command, changes != store.changes));
            }
            client.seen = client.seen.max(store.seen);

            let ended = stopwatch.nanos();
            nanos = ended.saturating_sub(std::mem::replace(&mut began, ended));
            self.stats.count_call(command, &outcome, nanos);
            index += 1;
            if nanos >= slow || store.has_news() || client.output.unsent_bytes() as u64 >= most_unsent {
                break;
            }
        }

        let last = found[first..index].last().copied()??;
        (client.db, client.last_command) = (store.selected, Some(last));
        self.note_if_slow(slot, last, batch.args(index - 1, input), Duration::from_nanos(nanos));
        if nanos >= slow || index < found.len() {
            self.set_clock(Now::read());
        }
        self.enforce_output_limit(slot);
        Some((index - first, self.conclude(slot)))
    }
}
