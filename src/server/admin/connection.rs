//! Starting and ending a connection.

use std::time::Instant;

use super::clients::check_name;
use super::prelude::*;
use crate::access::DEFAULT_USER;
use crate::net::{Net, Replies, Role};
use crate::resp::Protocol;
use crate::resp::number::parse_i64;
use crate::session::Sessions;
use crate::slot::Slot;

commands! {
    connection:
    "auth", -2, [NOSCRIPT LOADING STALE FAST NO_AUTH ALLOW_BUSY], Keys::None, [], {Handler::Joint(auth)},
        "[username] password", "Gives a user's password.";
    "hello", -1, [NOSCRIPT LOADING STALE FAST NO_AUTH ALLOW_BUSY], Keys::None, [], {Handler::Joint(hello)},
        "[protover:int [AUTH username password] [SETNAME clientname]]", "Chooses the protocol, and describes the server.";
    "ping", -1, [FAST SUBSCRIBED STREAMED], Keys::None, [], {Handler::Joint(ping)},
        "[message]", "Answers PONG.";
    "quit", -1, [NOSCRIPT LOADING STALE FAST NO_AUTH ALLOW_BUSY UNQUEUED SUBSCRIBED], Keys::None, [], {Handler::Client(quit)},
        "", "Closes the connection.";
    "reset", 1, [NOSCRIPT LOADING STALE FAST NO_AUTH ALLOW_BUSY UNQUEUED SUBSCRIBED], Keys::None, [], {Handler::Joint(reset)},
        "", "Makes the connection as new.";
}

fn log_in(server: &mut Server, me: Slot, command: &[u8], user: &[u8], guess: &[u8]) -> Result<()> {
    let rights = server.permits().authenticate(me, command, user, guess)?;
    server.sessions[me].profile.rights = Some(rights);
    server.net[me].set_authenticated(true);
    Ok(())
}

fn auth(server: &mut Server, Call { me, args, reply, .. }: Call) -> Result<Written> {
    match parse::optional(args.from(2))? {
        Some(guess) => log_in(server, me, args.name(), args.at(1), guess)?,
        None if server.access.users().default_user().is_open => {
            return Err(Error::fixed(
                "ERR AUTH <password> called without any password configured for the default user. Are you sure \
                 your configuration is correct?",
            ));
        }
        None => log_in(server, me, args.name(), DEFAULT_USER, args.at(1))?,
    }
    Ok(reply.ok())
}

fn hello(server: &mut Server, Call { me, args, reply, .. }: Call) -> Result<Written> {
    let protocol = match args.get(1).map(parse_i64) {
        None => server.net[me].protocol(),
        Some(Some(2)) => Protocol::Resp2,
        Some(Some(3)) => Protocol::Resp3,
        Some(Some(_)) => return Err(Error::fixed("NOPROTO unsupported protocol version")),
        Some(None) => return Err(Error::fixed("ERR Protocol version is not an integer or out of range")),
    };
    let mut options = args.from(2);
    let mut credentials = None;
    let mut name = None;
    while let Some(option) = options.next() {
        if parse::is(option, "auth") && options.len() >= 2 {
            credentials = options.next().zip(options.next());
        } else if let Some(given) = options.next().filter(|_| parse::is(option, "setname")) {
            name = Some(check_name(given).map(|()| given)?);
        } else {
            return Err(Error::around("ERR Syntax error in HELLO option '", option, "'"));
        }
    }
    if let Some((user, guess)) = credentials {
        log_in(server, me, args.name(), user, guess)?;
    }
    let connection = &mut server.net[me];
    if !connection.is_authenticated() && server.access.needs_password() {
        return Err(Error::fixed(
            "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO <proto> AUTH \
                 <user> <pass> option can be used to authenticate the client and select the RESP protocol version at \
                 the same time",
        ));
    }
    if let Some(name) = name {
        server.sessions[me].profile.name = name.into();
    }
    connection.set_protocol(protocol);
    reply.protocol = protocol;
    reply.map(7);
    reply.field("server").bulk("redis");
    reply.field("version").bulk(crate::REDIS_VERSION);
    reply.field("proto").integer(if protocol == Protocol::Resp3 { 3 } else { 2 });
    reply.field("id").integer(connection.id());
    reply.field("mode").bulk("standalone");
    reply.field("role").bulk(if server.replication.is_replica() { "replica" } else { "master" });
    Ok(reply.field("modules").array(0))
}

/// Sentinel goes by PING alone. Other clients' health checks must pass, since reads still work. And where no
/// other server could take over, to be called down would only cost those reads.
fn check_for_sentinel(server: &Server, now: Instant) -> Result<()> {
    let has_peers = server.replication.is_replica() || server.replication.primary().has_followers();
    match server.persistence.disk_trouble(now).filter(|_| has_peers) {
        Some(trouble) => Err(Error::new(format!("MISCONF Errors writing to the AOF file: {trouble}"))),
        None => Ok(()),
    }
}

fn ping(server: &mut Server, Call { me, args, reply, now, .. }: Call) -> Result<Written> {
    if args.len() > 2 {
        return Err(Error::arity("ping"));
    }
    server.persistence.check_snapshots(&server.config)?;
    if server.sessions[me].profile.name.starts_with(b"sentinel-") {
        check_for_sentinel(server, now.instant)?;
    }
    Ok(match args.get(1) {
        message if server.sessions[me].subscriptions().any() && !reply.is_resp3() => {
            reply.bulks([b"pong", message.unwrap_or_default()])
        }
        Some(message) => reply.bulk(message),
        None => reply.raw(b"+PONG\r\n"),
    })
}

fn quit(net: &mut Net, _: &mut Sessions, call: Call) -> Result<Written> {
    net.finish(call.me);
    Ok(call.reply.ok())
}

fn reset(server: &mut Server, Call { me, reply, .. }: Call) -> Result<Written> {
    if server.net[me].role() != Role::Ordinary {
        server.net.kill(me);
    }
    server.sessions.release(me, &mut server.store.observed);
    server.store.selected = Default::default();
    let profile = &mut server.sessions[me].profile;
    profile.rights = Some(server.access.users().default_user().rights.clone());
    profile.no_touch = false;
    profile.reads_from_replica = false;
    profile.debug_mode = None;
    profile.name.clear();
    let connection = &mut server.net[me];
    connection.is_spared = false;
    connection.set_protocol(Protocol::Resp2);
    connection.set_replies(Replies::On);
    connection.set_authenticated(!server.access.needs_password());
    Ok(reply.status("RESET"))
}
