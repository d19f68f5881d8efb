//! Holding clients to their users' rights, and recording the refusals.

use std::rc::Rc;

use super::client_info::Client;
use crate::access::{Access, Denial, Occasion, Rights, User};
use crate::command::{Command, Error, Result};
use crate::config::ChannelDefault;
use crate::keyspace::Now;
use crate::net::Net;
use crate::resp::Args;
use crate::session::{Sessions, Topic};
use crate::slot::Slot;

/// Where a command comes from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    Client,
    /// It is to be queued, and is checked again when it runs.
    Queue,
    Transaction,
    Script,
}

/// What is refused: its kind, and its name.
fn subject<'a>(denial: Denial, command: &Command, args: Args<'a>) -> (&'static str, &'a [u8]) {
    match denial {
        Denial::Command => ("command", command.name.as_bytes()),
        Denial::Key(position) => ("key", args.at(position)),
        Denial::Channel(position) => ("channel", args.at(position)),
    }
}

/// As ACL DRYRUN gives it.
pub fn explain(denial: Denial, user: &[u8], command: &Command, args: Args) -> Vec<u8> {
    let verb = if denial == Denial::Command { "run" } else { "access" };
    let (kind, object) = subject(denial, command, args);
    [b"User ", user, b" has no permissions to ", verb.as_bytes(), b" the '", object, b"' ", kind.as_bytes()]
        .concat()
}

pub struct Permits<'a> {
    pub access: &'a mut Access,
    pub sessions: &'a Sessions,
    pub net: &'a Net,
    pub now: Now,
}

impl Permits<'_> {
    /// An error unless the client's user may give this command.
    pub fn check(&mut self, slot: Slot, command: &Command, args: Args, origin: Origin) -> Result<()> {
        let Some(rights) = self.sessions[slot].profile.rights.as_ref().filter(|rights| rights.is_limited())
        else {
            return Ok(());
        };
        match rights.check(command, args) {
            Ok(()) if origin == Origin::Queue => Ok(()),
            Ok(()) => rights.check_patterns(command, args),
            Err(denial) => Err(self.refuse(slot, denial, command, args, origin)),
        }
    }

    #[cold]
    fn refuse(&mut self, slot: Slot, denial: Denial, command: &Command, args: Args, origin: Origin) -> Error {
        let user = Client::at(slot, self.net, self.sessions).user();
        let (reason, object) = subject(denial, command, args);
        let context = match origin {
            Origin::Client => "toplevel",
            Origin::Queue | Origin::Transaction => "multi",
            Origin::Script => "lua",
        };
        self.record(slot, Occasion { reason, context, object: object.into(), user: user.into() });

        const CHANGED: &str = "NOPERM ACLs rules changed between the moment the transaction was accumulated and the \
            EXEC call. This command is no longer allowed for the following reason: no permission to";
        let head = if origin == Origin::Script { "ERR ACL failure in script: " } else { "NOPERM " };
        match (origin, denial) {
            (Origin::Transaction, Denial::Command) => {
                Error::new(format!("{CHANGED} execute the command or subcommand"))
            }
            (Origin::Transaction, Denial::Key(_)) => {
                Error::new(format!("{CHANGED} touch the specified keys"))
            }
            (Origin::Transaction, Denial::Channel(_)) => {
                Error::new(format!("{CHANGED} access one of the channels used as arguments"))
            }
            (_, Denial::Command) => Error::around(head, &explain(denial, user, command, args), ""),
            _ => Error::new(format!("{head}No permissions to access a {reason}")),
        }
    }

    /// The rights of the user, if the guess is one of its passwords. `command` is AUTH or HELLO.
    pub fn authenticate(
        &mut self,
        slot: Slot,
        command: &[u8],
        user: &[u8],
        guess: &[u8],
    ) -> Result<Rc<Rights>> {
        if let Some(found) = self.access.users().get(user).filter(|found| found.accepts(guess)) {
            return Ok(found.rights.clone());
        }
        self.record(
            slot,
            Occasion { reason: "auth", context: "toplevel", object: command.into(), user: user.into() },
        );
        Err(Error::fixed("WRONGPASS invalid username-password pair or user is disabled."))
    }

    fn record(&mut self, slot: Slot, occasion: Occasion) {
        let client = Client::at(slot, self.net, self.sessions).describe(self.now.instant);
        self.access.denials_mut().add(occasion, client, self.now.wall);
    }
}

/// Gives every client its user's present rights. One is closed if its user has gone, or if it listens to what it no
/// longer may. `me` has made the change, and hears its reply first.
pub fn renew_rights(me: Slot, access: &Access, sessions: &mut Sessions, net: &mut Net) {
    for slot in net.iter().map(|(slot, _)| slot).collect::<Vec<_>>() {
        let Some(old) = sessions[slot].profile.rights.clone() else { continue };
        let user = access.users().get(&old.name);
        let rights = user
            .map_or_else(|| User::new(&old.name, ChannelDefault::None).rights, |user| user.rights.clone());
        if Rc::ptr_eq(&old, &rights) {
            continue;
        }
        let may_listen = |topic| {
            sessions[slot]
                .subscriptions()
                .names(topic)
                .iter()
                .all(|name| rights.may_listen_to(name, topic == Topic::Pattern))
        };
        let may_monitor = !sessions.monitors().contains(&slot) || rights.may_run("monitor");
        match user.is_some() && may_monitor && Topic::ALL.into_iter().all(may_listen) {
            true => {}
            false if slot == me => net.finish(slot),
            false => net.kill(slot),
        }
        sessions[slot].profile.rights = Some(rights);
    }
}
