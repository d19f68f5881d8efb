//! Running the primary's stream. Nothing in it may be refused, and nothing in it may fail: a command
//! that cannot be applied halts the link, since going on would leave the two with different data.

use super::path::Next;
use super::state::Server;
use crate::command::{Command, Error, Expiry, Flags, Handler, Outcome, Position, Result, table};
use crate::replication::Unit;
use crate::resp::{Args, Frame, Limits, Protocol, Reply};
use crate::script;
use crate::session::Wait;
use crate::slot::Slot;

impl Server {
    /// As [`take`](Self::take), with no admission and no reply.
    pub fn take_from_primary(&mut self, slot: Slot, found: Option<&'static Command>, args: Args) -> Next {
        if self.must_postpone_primary() {
            self.sessions.start_waiting(slot, Wait::Postponed(Flags::WRITE), &mut self.store.observed);
            return Next::Retry;
        }
        // Redis sends a renamed command under its new name.
        let applied = table::complete(found.or_else(|| table::find_by_new_name(args.name())), args).and_then(
            |command| match self.replication.take(command, args, self.store.effects.latest()) {
                Unit::Nothing => Ok(()),
                Unit::Sync => {
                    self.persistence.request_sync(self.store.effects.latest());
                    Ok(())
                }
                Unit::Command => self.apply(slot, &[(command, args)], &[(command, args)]),
                Unit::Transaction(queued) => {
                    let all: Vec<_> =
                        queued.iter().map(|(command, frame)| (*command, frame.args())).collect();
                    self.apply(slot, &all[1..all.len() - 1], &all)
                }
            },
        );
        let Err(error) = applied else { return Next::Go };
        let reason = format!("{} cannot be applied: {error}", args.name().escape_ascii());
        self.replication.halt(reason, self.clock.now.instant);
        self.carry_out_events();
        Next::Stop
    }

    /// Runs `commands` as one. In the stream they are `unit`.
    fn apply(
        &mut self,
        slot: Slot,
        commands: &[(&'static Command, Args)],
        unit: &[(&'static Command, Args)],
    ) -> Result<()> {
        self.replication.stream_mut().count_own_writes(self.store.changes);
        self.store.review_own_keys();
        let mut out = std::mem::take(&mut self.scratch.reply);
        // The primary has decided what expires and what is too long.
        let expiry = std::mem::replace(&mut self.store.expiry, Expiry::Ignored);
        let longest_string = std::mem::replace(&mut self.store.longest_string, Limits::WIDEST.bulk_bytes);
        self.store.selected = self.replication.stream().db();
        self.store.seen = Position::default();
        self.store.track_usage = !self.persistence.has_child();
        self.atomic = true;

        let mut outcome = Ok(());
        for &(command, args) in commands {
            let renamed = self.access.by_own_name(args);
            let args = renamed.as_ref().map_or(args, Frame::args);
            let changes_data = matches!(command.handler, Handler::Data(_)) || script::handles(command);
            if changes_data || command.flags.contains(Flags::STREAMED | Flags::PUBSUB) {
                if let Outcome::Failed(error) =
                    self.perform(slot, command, args, &mut Reply::new(&mut out, Protocol::Resp2))
                {
                    outcome = Err(error);
                    break;
                }
            } else if !command.is(Flags::STREAMED) {
                outcome =
                    Err(Error::new(format!("ERR '{}' has no place in a replication stream", command.name)));
                break;
            }
        }
        self.store.effects.end_group();

        self.atomic = false;
        self.store.expiry = expiry;
        self.store.longest_string = longest_string;
        self.sessions[slot].profile.db = self.store.selected;
        out.clear();
        self.scratch.reply = out;
        if outcome.is_ok() {
            let bytes = unit.iter().map(|(_, args)| args.frame().len()).sum();
            self.replication.stream_mut().note_applied(bytes, self.store.selected, self.store.changes);
            // A restart goes on in the database that the log leaves selected.
            self.store.effects.leave_selected(self.store.selected);
        }
        self.follow_up();
        outcome?;
        for &(_, args) in unit {
            self.replication.pass_on(args, self.store.effects.latest());
        }
        Ok(())
    }
}
