//! CLIENT: what a client says of itself, and what it can see of the others and do to them.

use std::time::Duration;

use super::client_filters::{at_address, clients_where, parse_filters};
use super::prelude::*;
use super::tracking::{caching, get_redirect, tracking, tracking_info};
use crate::net::{Net, Replies};
use crate::server::client_info::Client;
use crate::session::Sessions;

commands! {
    connection:
    "client", -2, [], Keys::None, [], _,
        "", "Inspects and controls connections.";
    "client|caching", 3, [NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Client(caching)},
        "(YES|NO)", "Says whether the next command's keys are to be tracked.";
    "client|capa", -3, [NOSCRIPT LOADING STALE ALLOW_BUSY], Keys::None, [], {Handler::Client(capabilities)},
        "capability...", "Asks a replica to answer with the address of its primary.";
    "client|getredir", 2, [NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Client(get_redirect)},
        "", "Returns the connection that hears of changes for this one.";
    "client|import-source", 3, [NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Table(import_source)},
        "(ON|OFF)", "Is refused, as there is no import mode.";
    "client|no-evict", 3, [ADMIN NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Client(no_evict)},
        "(ON|OFF)", "Spares this connection from maxmemory-clients.";
    "client|tracking", -3, [NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Joint(tracking)},
        "(ON|OFF) [REDIRECT client-id:int] [PREFIX prefix]... [BCAST] [OPTIN] [OPTOUT] [NOLOOP]", "Asks to be told when keys change, for a cache.";
    "client|trackinginfo", 2, [NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Client(tracking_info)},
        "", "Describes this connection's tracking.";
    "client|getname", 2, [NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Client(get_name)},
        "", "Returns this connection's name.";
    "client|id", 2, [NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Client(id)},
        "", "Returns this connection's id.";
    "client|info", 2, [NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Client(info)},
        "", "Describes this connection.";
    "client|kill", -3, [ADMIN NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Joint(kill)},
        "(ip:port|(ID client-id:int...|TYPE (NORMAL|MASTER|REPLICA|PUBSUB)|USER username|ADDR ip:port|LADDR ip:port|SKIPME (YES|NO)|MAXAGE seconds:int|filter value)...)", "Closes connections.";
    "client|list", -2, [ADMIN NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Joint(list)},
        "[ID client-id:int...] [TYPE (NORMAL|MASTER|REPLICA|PUBSUB)] [USER username] [ADDR ip:port] [LADDR ip:port] [SKIPME (YES|NO)] [MAXAGE seconds:int] [filter value]...", "Describes connections.";
    "client|no-touch", 3, [NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Client(no_touch)},
        "(ON|OFF)", "Stops this connection's commands from counting as uses of keys.";
    "client|pause", -3, [ADMIN NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Joint(pause)},
        "timeout:int [WRITE|ALL]", "Holds back all commands, or all writes, for a time.";
    "client|reply", 3, [NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Client(set_replies)},
        "(ON|OFF|SKIP)", "Turns this connection's replies on or off.";
    "client|setinfo", 4, [NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Client(set_info)},
        "(LIB-NAME libname|LIB-VER libver)", "Records the client library's name or version.";
    "client|setname", 3, [NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Client(set_name)},
        "connection-name", "Names this connection.";
    "client|unblock", -3, [ADMIN NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Joint(unblock)},
        "client-id:int [TIMEOUT|ERROR]", "Ends another connection's wait.";
    "client|unpause", 2, [ADMIN NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Joint(unpause)},
        "", "Ends a pause.";
    "client|help", 2, [LOADING STALE], Keys::None, [], help,
        "", "Lists the subcommands.";
}

/// CLIENT LIST separates its fields with spaces and its clients with lines.
fn is_one_word(text: &[u8]) -> bool {
    text.iter().all(u8::is_ascii_graphic)
}

pub fn check_name(name: &[u8]) -> Result<()> {
    is_one_word(name)
        .then_some(())
        .ok_or(Error::fixed("ERR Client names cannot contain spaces, newlines or special characters."))
}

fn id(net: &mut Net, _: &mut Sessions, call: Call) -> Result<Written> {
    Ok(call.reply.integer(net[call.me].id()))
}

fn get_name(_: &mut Net, sessions: &mut Sessions, call: Call) -> Result<Written> {
    let name = &sessions[call.me].profile.name;
    Ok(call.reply.bulk_or_null(Some(name).filter(|name| !name.is_empty())))
}

fn set_name(_: &mut Net, sessions: &mut Sessions, Call { me, args, reply, .. }: Call) -> Result<Written> {
    check_name(args.at(2))?;
    sessions[me].profile.name = args.at(2).into();
    Ok(reply.ok())
}

fn set_info(_: &mut Net, sessions: &mut Sessions, Call { me, args, reply, .. }: Call) -> Result<Written> {
    let attribute = args.at(2);
    let value = args.at(3);
    let index = parse::keyword(attribute, &[("lib-name", 0), ("lib-ver", 1)]);
    let index = index.map_err(|_| Error::around("ERR Unrecognized option '", attribute, "'"))?;
    if !is_one_word(value) {
        return Err(Error::around(
            "ERR ",
            attribute,
            " cannot contain spaces, newlines or special characters.",
        ));
    }
    sessions[me].profile.library[index] = value.into();
    Ok(reply.ok())
}

fn set_replies(net: &mut Net, _: &mut Sessions, Call { me, args, reply, .. }: Call) -> Result<Written> {
    // Skipping takes this command's own reply, and the next.
    let modes = [("on", Replies::On), ("off", Replies::Off), ("skip", Replies::Skip(2))];
    net[me].set_replies(parse::keyword(args.at(2), &modes)?);
    Ok(reply.ok())
}

fn no_touch(_: &mut Net, sessions: &mut Sessions, Call { me, args, reply, .. }: Call) -> Result<Written> {
    sessions[me].profile.no_touch = parse::keyword(args.at(2), &[("on", true), ("off", false)])?;
    Ok(reply.ok())
}

fn no_evict(net: &mut Net, _: &mut Sessions, Call { me, args, reply, .. }: Call) -> Result<Written> {
    net[me].is_spared = parse::keyword(args.at(2), &[("on", true), ("off", false)])?;
    Ok(reply.ok())
}

/// A capability that is not known is passed over, as in Valkey.
fn capabilities(_: &mut Net, sessions: &mut Sessions, Call { me, args, reply, .. }: Call) -> Result<Written> {
    sessions[me].profile.takes_redirects |= args.rest().any(|word| parse::is(word, "redirect"));
    Ok(reply.ok())
}

fn import_source(Call { args, reply, .. }: Call) -> Result<Written> {
    let is_on = parse::keyword(args.at(2), &[("on", true), ("off", false)])?;
    if is_on { Err(Error::fixed("ERR Server is not in import mode")) } else { Ok(reply.ok()) }
}

fn info(net: &mut Net, sessions: &mut Sessions, call: Call) -> Result<Written> {
    Ok(call.reply.verbatim(Client::at(call.me, net, sessions).describe(call.now.instant) + "\n"))
}

fn list(server: &mut Server, Call { me, args, reply, now, .. }: Call) -> Result<Written> {
    let clients = clients_where(server, &parse_filters(args.rest(), me, false, server)?);
    Ok(reply.verbatim(clients.iter().map(|client| client.describe(now.instant) + "\n").collect::<String>()))
}

fn kill(server: &mut Server, Call { me, args, reply, .. }: Call) -> Result<Written> {
    let old_form = args.len() == 3;
    let filters = if old_form {
        vec![at_address(0, args.at(2))]
    } else {
        parse_filters(args.rest(), me, true, server)?
    };
    let doomed: Vec<_> = clients_where(server, &filters).iter().map(|client| client.slot).collect();
    for &slot in &doomed {
        if slot == me { server.net.finish(slot) } else { server.net.kill(slot) }
    }
    match (old_form, doomed.len()) {
        (true, 0) => Err(Error::fixed("ERR No such client")),
        (true, _) => Ok(reply.ok()),
        (false, killed) => Ok(reply.integer(killed)),
    }
}

fn unblock(server: &mut Server, Call { args, reply, .. }: Call) -> Result<Written> {
    if args.len() > 4 {
        return Err(Error::subcommand_usage(args));
    }
    let as_error = parse::keyword(args.get(3).unwrap_or(b"timeout"), &[("timeout", false), ("error", true)]);
    let as_error =
        as_error.map_err(|_| Error::fixed("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR"))?;
    let id = parse::integer(args.at(2))?;
    let error = Error::fixed("UNBLOCKED client unblocked via CLIENT UNBLOCK");
    let found = server.net.slot_of(id as u64);
    Ok(reply.flag(found.is_some_and(|slot| server.interrupt_wait(slot, as_error.then_some(error)))))
}

fn pause(server: &mut Server, Call { args, reply, now, .. }: Call) -> Result<Written> {
    const LONGEST: Duration = Duration::from_secs(u32::MAX as u64);
    if args.len() > 4 {
        return Err(Error::subcommand_usage(args));
    }
    let writes_only = parse::keyword(args.get(3).unwrap_or(b"all"), &[("write", true), ("all", false)]);
    let writes_only = writes_only.map_err(|_| Error::fixed("ERR CLIENT PAUSE mode must be WRITE or ALL"))?;
    let millis = parse::deadline_in_millis(args.at(2), now.wall)?.map_or(0, |end| end.0 - now.wall.0);
    server.access.pause(now.instant + Duration::from_millis(millis as u64).min(LONGEST), writes_only);
    server.review_restrictions();
    Ok(reply.ok())
}

fn unpause(server: &mut Server, call: Call) -> Result<Written> {
    server.access.unpause();
    server.review_restrictions();
    Ok(call.reply.ok())
}
