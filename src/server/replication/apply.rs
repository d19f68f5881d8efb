//! Running the primary's stream. Nothing in it may be refused, and nothing in it may fail: a command
//! that cannot be applied halts the link, since going on would leave the two with different data.

use super::replica::{Link, State};
use crate::command::{
    Admin, Command, Error, Expiry, Flags, Handler, Outcome, Position, Result, parse, table,
};
use crate::resp::{Args, Limits, Protocol, Reply};
use crate::server::Server;
use crate::server::blocking::Wait;
use crate::server::client::Slot;
use crate::server::dispatch::Next;

impl Server {
    pub(in crate::server) fn apply_from_primary(
        &mut self,
        slot: Slot,
        found: Option<&'static Command>,
        args: Args,
    ) -> Next {
        // The primary waits, like any writer, for the disk to catch up or to heal.
        if self.must_postpone_primary() {
            self.start_waiting(slot, Wait::Postponed(Flags::WRITE));
            return Next::Retry;
        }
        match table::complete(found, args).and_then(|command| self.take_command(slot, command, args)) {
            Ok(()) => Next::Go,
            Err(error) => {
                self.halt_link(&format!("{} cannot be applied: {error}", args.name().escape_ascii()));
                Next::Stop
            }
        }
    }

    pub(in crate::server) fn must_postpone_primary(&self) -> bool {
        self.must_postpone(Flags::WRITE)
            || self.log.in_doubt_after().is_some()
            || self.restrictions.busy.is_some()
    }

    fn take_command(&mut self, slot: Slot, command: &'static Command, args: Args) -> Result<()> {
        let offset = self.replication.offset();
        let Some(Link { state: State::Streaming(stream), .. }) = &mut self.replication.link else {
            return Ok(());
        };
        match (command.handler, &mut stream.transaction) {
            (Handler::Admin(Admin::Multi), open @ None) => *open = Some(vec![(command, args.to_frame())]),
            (Handler::Admin(Admin::Exec), open @ Some(_)) => {
                let queued = open.take().unwrap_or_default();
                let bytes = queued.iter().map(|(_, frame)| frame.args().frame().len()).sum::<usize>();
                let commands = queued[1..].iter().map(|(command, frame)| (*command, frame.args()));
                self.run_unit(slot, commands, bytes + args.frame().len())?;
                queued
                    .iter()
                    .map(|(_, frame)| frame.args())
                    .chain([args])
                    .for_each(|args| self.pass_on(args));
            }
            (_, Some(queued)) => queued.push((command, args.to_frame())),
            (Handler::Admin(Admin::ReplConf), None)
                if args.get(1).is_some_and(|option| parse::is(option, "getack")) =>
            {
                stream.asked = Some(offset);
                self.pass_on(args);
            }
            _ => {
                self.run_unit(slot, [(command, args)].into_iter(), args.frame().len())?;
                self.pass_on(args);
            }
        }
        Ok(())
    }

    /// One command, or one transaction, which takes `bytes` of the stream.
    fn run_unit<'a>(
        &mut self,
        slot: Slot,
        mut commands: impl Iterator<Item = (&'static Command, Args<'a>)>,
        bytes: usize,
    ) -> Result<()> {
        self.replication.count_own_writes(self.store.changes);
        let (store, mut out) = (&mut self.store, std::mem::take(&mut self.scratch.reply));
        // The primary has decided what expires and what is too long.
        let usual = (
            std::mem::replace(&mut store.expiry, Expiry::Ignored),
            std::mem::replace(&mut store.longest_string, Limits::WIDEST.bulk_bytes),
        );
        (store.selected, store.seen) =
            (self.replication.link.as_ref().map_or(store.selected, |link| link.db), Position::default());
        (store.track_usage, self.atomic) = (!self.background.has_child(), true);
        let outcome = commands.try_for_each(|(command, args)| match command.handler {
            Handler::Admin(Admin::Ping) => Ok(()),
            Handler::Data(_) | Handler::Script(_) | Handler::Admin(Admin::Publish | Admin::ShardPublish) => {
                match self.perform(slot, command, args, &mut Reply::new(&mut out, Protocol::Resp2)) {
                    Outcome::Failed(error) => Err(error),
                    Outcome::Done | Outcome::Blocked(_) => Ok(()),
                }
            }
            _ => Err(Error::new(format!("ERR '{}' has no place in a replication stream", command.name))),
        });
        self.store.effects.end_group();
        if outcome.is_ok() {
            self.replication.note_applied(bytes, self.store.changes);
        }
        ((self.store.expiry, self.store.longest_string), self.atomic) = (usual, false);
        self.clients[slot].db = self.store.selected;
        self.replication.link.iter_mut().for_each(|link| link.db = self.store.selected);
        out.clear();
        self.scratch.reply = out;
        self.follow_up();
        outcome
    }

    /// Adds a command that has been applied to our own history.
    fn pass_on(&mut self, args: Args) {
        let (replication, position) = (&mut self.replication, self.store.effects.latest());
        if let (Some(Link { state: State::Streaming(stream), .. }), Some(backlog)) =
            (&mut replication.link, &mut replication.backlog)
        {
            backlog.append(args.frame(), position);
            stream.synced.add(position, backlog.end());
        }
    }

    pub(in crate::server) fn halt_link(&mut self, reason: &str) {
        self.link_failed(reason);
        log::error!(
            "Replication has stopped, and this server's data will fall behind. REPLICAOF starts a full sync."
        );
        self.replication.link.iter_mut().for_each(|link| link.state = State::Halted);
        // Part of a transaction may have run, so the data is no longer any point of that history.
        (self.replication.backlog, self.replication.earlier) = (None, None);
        self.replication.last_write = Default::default();
        self.drop_replicas();
    }
}
