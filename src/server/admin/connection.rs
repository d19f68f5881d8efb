//! What a client says about itself.

use subtle::ConstantTimeEq;

use crate::command::{Error, Result, parse};
use crate::resp::number::parse_i64;
use crate::resp::{Args, Protocol, Reply, Written};
use crate::server::Server;
use crate::server::client::{Replies, Role, Slot};

const DEFAULT_USER: &[u8] = b"default";

/// Takes a time that depends only on the length of the guess.
fn is_password(guess: &[u8], password: &[u8]) -> bool {
    let repeated: Vec<u8> = password.iter().copied().cycle().take(guess.len()).collect();
    (guess.ct_eq(&repeated) & guess.len().ct_eq(&password.len())).into()
}

/// CLIENT LIST separates its fields with spaces and its clients with lines.
fn is_one_word(text: &[u8]) -> bool {
    text.iter().all(u8::is_ascii_graphic)
}

fn check_name(name: &[u8]) -> Result<()> {
    is_one_word(name)
        .then_some(())
        .ok_or(Error::fixed("ERR Client names cannot contain spaces, newlines or special characters."))
}

impl Server {
    fn authenticate(&mut self, me: Slot, user: &[u8], guess: &[u8]) -> Result<()> {
        if user != DEFAULT_USER
            || self.config.password.as_ref().is_some_and(|password| !is_password(guess, password))
        {
            return Err(Error::fixed("WRONGPASS invalid username-password pair or user is disabled."));
        }
        self.clients[me].authenticated = true;
        Ok(())
    }

    pub(super) fn auth(&mut self, me: Slot, args: Args, reply: &mut Reply) -> Result<Written> {
        match parse::optional(args.from(2))? {
            Some(guess) => self.authenticate(me, args.at(1), guess)?,
            None if self.config.password.is_some() => self.authenticate(me, DEFAULT_USER, args.at(1))?,
            None => {
                return Err(Error::fixed(
                    "ERR AUTH <password> called without any password configured for the default user. Are you sure \
                     your configuration is correct?",
                ));
            }
        }
        Ok(reply.ok())
    }

    pub(super) fn hello(&mut self, me: Slot, args: Args, reply: &mut Reply) -> Result<Written> {
        let protocol = match args.get(1).map(parse_i64) {
            None => self.clients[me].protocol,
            Some(Some(2)) => Protocol::Resp2,
            Some(Some(3)) => Protocol::Resp3,
            Some(Some(_)) => return Err(Error::fixed("NOPROTO unsupported protocol version")),
            Some(None) => return Err(Error::fixed("ERR Protocol version is not an integer or out of range")),
        };
        let (mut options, mut credentials, mut name) = (args.from(2), None, None);
        while let Some(option) = options.next() {
            if parse::is(option, "auth") && options.len() >= 2 {
                credentials = options.next().zip(options.next());
            } else if let Some(given) = options.next().filter(|_| parse::is(option, "setname")) {
                name = Some(check_name(given).map(|()| given)?);
            } else {
                return Err(Error::around("ERR Syntax error in HELLO option '", option, "'"));
            }
        }
        credentials.map(|(user, guess)| self.authenticate(me, user, guess)).transpose()?;
        if !self.clients[me].authenticated && self.config.password.is_some() {
            return Err(Error::fixed(
                "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO <proto> AUTH \
                 <user> <pass> option can be used to authenticate the client and select the RESP protocol version at \
                 the same time",
            ));
        }
        name.map(|name| self.set_name(me, name)).transpose()?;
        (self.clients[me].protocol, reply.protocol) = (protocol, protocol);
        reply.map(7);
        reply.field("server").bulk("redis");
        reply.field("version").bulk(crate::REDIS_VERSION);
        reply.field("proto").integer(if protocol == Protocol::Resp3 { 3 } else { 2 });
        reply.field("id").integer(self.clients[me].id);
        reply.field("mode").bulk("standalone");
        reply.field("role").bulk(if self.replication.is_replica() { "replica" } else { "master" });
        Ok(reply.field("modules").array(0))
    }

    pub(super) fn ping(&mut self, me: Slot, args: Args, reply: &mut Reply) -> Result<Written> {
        if args.len() > 2 {
            return Err(Error::arity("ping"));
        }
        self.check_snapshots()?;
        Ok(match args.get(1) {
            message if self.clients[me].subscriptions.any() && !reply.is_resp3() => {
                reply.bulks([b"pong", message.unwrap_or_default()])
            }
            Some(message) => reply.bulk(message),
            None => reply.raw(b"+PONG\r\n"),
        })
    }

    pub(super) fn quit(&mut self, me: Slot, reply: &mut Reply) -> Written {
        self.clients.finish(me);
        reply.ok()
    }

    pub(super) fn reset(&mut self, me: Slot, reply: &mut Reply) -> Written {
        if self.clients[me].role != Role::Ordinary {
            self.clients.kill(me);
        }
        self.release_client(me);
        self.store.selected = Default::default();
        let client = &mut self.clients[me];
        (client.protocol, client.replies, client.no_touch) = (Protocol::Resp2, Replies::On, false);
        client.authenticated = self.config.password.is_none();
        client.name.clear();
        reply.status("RESET")
    }

    pub(super) fn set_name(&mut self, me: Slot, name: &[u8]) -> Result<()> {
        check_name(name).map(|()| self.clients[me].name = name.into())
    }

    pub(super) fn client_set_info(&mut self, me: Slot, args: Args, reply: &mut Reply) -> Result<Written> {
        let (attribute, value) = (args.at(2), args.at(3));
        let index = parse::keyword(attribute, &[("lib-name", 0), ("lib-ver", 1)]);
        let index = index.map_err(|_| Error::around("ERR Unrecognized option '", attribute, "'"))?;
        if !is_one_word(value) {
            return Err(Error::around(
                "ERR ",
                attribute,
                " cannot contain spaces, newlines or special characters.",
            ));
        }
        self.clients[me].library[index] = value.into();
        Ok(reply.ok())
    }

    pub(super) fn client_reply(&mut self, me: Slot, args: Args, reply: &mut Reply) -> Result<Written> {
        // Skipping takes this command's own reply, and the next.
        let mode = parse::keyword(
            args.at(2),
            &[("on", Replies::On), ("off", Replies::Off), ("skip", Replies::Skip(2))],
        )?;
        let replies = &mut self.clients[me].replies;
        if *replies != Replies::Off || mode == Replies::On {
            *replies = mode;
        }
        Ok(reply.ok())
    }

    pub(super) fn client_no_touch(&mut self, me: Slot, args: Args, reply: &mut Reply) -> Result<Written> {
        self.clients[me].no_touch = parse::keyword(args.at(2), &[("on", true), ("off", false)])?;
        Ok(reply.ok())
    }
}
