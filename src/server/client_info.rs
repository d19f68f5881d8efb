//! A client as CLIENT LIST shows it.

use std::os::fd::AsRawFd;
use std::time::Instant;

use crate::access::DEFAULT_USER;
use crate::net::{Connection, Life, Net, Role};
use crate::resp::Protocol;
use crate::session::{Scope, Session, Sessions, Topic};
use crate::slot::Slot;

#[derive(Clone, Copy)]
pub struct Client<'a> {
    pub slot: Slot,
    pub connection: &'a Connection,
    pub session: &'a Session,
    sessions: &'a Sessions,
}

impl<'a> Client<'a> {
    pub fn at(slot: Slot, net: &'a Net, sessions: &'a Sessions) -> Self {
        Self { slot, connection: &net[slot], session: &sessions[slot], sessions }
    }

    pub fn user(self) -> &'a [u8] {
        self.session.profile.rights.as_ref().map_or(DEFAULT_USER, |rights| &rights.name)
    }

    pub fn flags(self) -> String {
        let Self { slot, connection, session, sessions } = self;
        let tracker = sessions.tracking().tracker(slot);
        let marks = [
            ('O', sessions.monitors().contains(&slot)),
            ('S', connection.role() == Role::Replica),
            ('M', connection.role() == Role::Primary),
            ('P', session.subscriptions().any()),
            ('x', session.transaction().is_some()),
            ('b', session.wait().is_some()),
            ('t', tracker.is_some()),
            ('R', tracker.is_some_and(|tracker| tracker.is_redirect_broken)),
            ('B', tracker.is_some_and(|tracker| tracker.scope == Scope::Broadcast)),
            ('d', sessions.watchers().has_heard_of_change(slot)),
            ('c', connection.life() == Life::Finishing),
            ('U', connection.socket().is_unix()),
            ('r', session.profile.reads_from_replica),
            ('e', connection.is_spared),
            ('T', session.profile.no_touch),
        ];
        let flags: String = marks.iter().filter(|mark| mark.1).map(|mark| mark.0).collect();
        if flags.is_empty() { "N".into() } else { flags }
    }

    /// The id of the connection that is told of changes in its place: 0 for none, and -1 if it does not track.
    pub fn redirect(self) -> i64 {
        let tracker = self.sessions.tracking().tracker(self.slot);
        tracker.map_or(-1, |tracker| tracker.redirect.map_or(0, |(_, id)| id as i64))
    }

    /// With no line end.
    pub fn describe(self, now: Instant) -> String {
        let Self { slot, connection, session, sessions } = self;
        let profile = &session.profile;
        let [address, own_address] = connection.socket().addresses();
        let [name, library, version, user] =
            [&profile.name, &profile.library[0], &profile.library[1], self.user()]
                .map(String::from_utf8_lossy);
        let [age, idle] =
            [connection.connected(), connection.last_active()].map(|since| (now - since).as_secs());
        let [channels, patterns, shards] = Topic::ALL.map(|topic| session.subscriptions().count(topic));
        let queued = session.transaction().map_or(-1, |transaction| transaction.commands().len() as i64);
        let [bytes_in, bytes_out] = connection.traffic();
        let input = connection.input();
        format!(
            "id={} addr={address} laddr={own_address} fd={} name={name} age={age} idle={idle} flags={} db={} \
             sub={channels} psub={patterns} ssub={shards} multi={queued} watch={} qbuf={} qbuf-free={} argv-mem=0 \
             multi-mem={} obl={unsent} oll=0 omem={unsent} tot-mem={} events={} cmd={} user={user} redir={} \
             resp={} lib-name={library} lib-ver={version} tot-net-in={bytes_in} tot-net-out={bytes_out} tot-cmds={}",
            connection.id(),
            connection.socket().descriptor().as_raw_fd(),
            self.flags(),
            profile.db.number(),
            sessions.watchers().count_for(slot),
            input.len(),
            input.capacity() - input.len(),
            session.queued_bytes(),
            connection.memory_bytes() + session.memory_bytes(),
            if connection.output().is_congested() { "rw" } else { "r" },
            profile.last_command.map_or("NULL", |command| command.name),
            self.redirect(),
            if connection.protocol() == Protocol::Resp3 { 3 } else { 2 },
            profile.commands,
            unsent = connection.output().unsent_bytes(),
        )
    }
}
