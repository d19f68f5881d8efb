//! CLIENT: what a client says of itself, and what it can see of the others and do to them.

use std::time::{Duration, Instant};

use super::prelude::*;
use crate::config::ClientClass;
use crate::net::{Connection, Life, Net, Replies, Role};
use crate::resp::Protocol;
use crate::session::{Sessions, Topic};
use crate::slot::Slot;

commands! {
    connection:
    "client", -2, [], Keys::None, _, "Inspects and controls connections.";
    "client|getname", 2, [NOSCRIPT LOADING STALE], Keys::None, {Handler::Client(get_name)}, "Returns this connection's name.";
    "client|id", 2, [NOSCRIPT LOADING STALE], Keys::None, {Handler::Client(id)}, "Returns this connection's id.";
    "client|info", 2, [NOSCRIPT LOADING STALE], Keys::None, {Handler::Client(info)}, "Describes this connection.";
    "client|kill", -3, [ADMIN NOSCRIPT LOADING STALE], Keys::None, {Handler::Client(kill)}, "Closes connections.";
    "client|list", -2, [ADMIN NOSCRIPT LOADING STALE], Keys::None, {Handler::Client(list)}, "Describes connections.";
    "client|no-touch", 3, [NOSCRIPT LOADING STALE], Keys::None, {Handler::Client(no_touch)}, "Stops this connection's commands from counting as uses of keys.";
    "client|pause", -3, [ADMIN NOSCRIPT LOADING STALE], Keys::None, {Handler::Joint(pause)}, "Holds back all commands, or all writes, for a time.";
    "client|reply", 3, [NOSCRIPT LOADING STALE], Keys::None, {Handler::Client(set_replies)}, "Turns this connection's replies on or off.";
    "client|setinfo", 4, [NOSCRIPT LOADING STALE], Keys::None, {Handler::Client(set_info)}, "Records the client library's name or version.";
    "client|setname", 3, [NOSCRIPT LOADING STALE], Keys::None, {Handler::Client(set_name)}, "Names this connection.";
    "client|unblock", -3, [ADMIN NOSCRIPT LOADING STALE], Keys::None, {Handler::Joint(unblock)}, "Ends another connection's wait.";
    "client|unpause", 2, [ADMIN NOSCRIPT LOADING STALE], Keys::None, {Handler::Joint(unpause)}, "Ends a pause.";
    "client|help", 2, [LOADING STALE], Keys::None, help, "Lists the subcommands.";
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

fn describe(slot: Slot, net: &Net, sessions: &Sessions, now: Instant) -> String {
    let connection = &net[slot];
    let session = &sessions[slot];
    let profile = &session.profile;
    let marks = [
        ('O', sessions.monitors().contains(&slot)),
        ('S', connection.role() == Role::Replica),
        ('M', connection.role() == Role::Primary),
        ('P', session.subscriptions().any()),
        ('x', session.transaction().is_some()),
        ('b', session.wait().is_some()),
        ('d', sessions.watchers().has_heard_of_change(slot)),
        ('c', connection.life() == Life::Finishing),
        ('U', connection.socket().is_unix()),
        ('T', profile.no_touch),
    ];
    let flags: String = marks.iter().filter(|mark| mark.1).map(|mark| mark.0).collect();
    let [address, own_address] = connection.socket().addresses();
    let [name, library, version] =
        [&profile.name, &profile.library[0], &profile.library[1]].map(|text| String::from_utf8_lossy(text));
    let [age, idle] = [connection.connected(), connection.last_active()].map(|since| (now - since).as_secs());
    let [channels, patterns, shards] = Topic::ALL.map(|topic| session.subscriptions().count(topic));
    let queued = session.transaction().map_or(-1, |transaction| transaction.commands().len() as i64);
    let input = connection.input();
    format!(
        "id={} addr={address} laddr={own_address} fd={} name={name} age={age} idle={idle} flags={} db={} \
         sub={channels} psub={patterns} ssub={shards} multi={queued} qbuf={} qbuf-free={} argv-mem=0 \
         multi-mem={} obl={unsent} oll=0 omem={unsent} tot-mem={} events={} cmd={} user=default redir=-1 \
         resp={} lib-name={library} lib-ver={version}\n",
        connection.id(),
        connection.socket().descriptor(),
        if flags.is_empty() { "N" } else { &flags },
        profile.db.number(),
        input.len(),
        input.capacity() - input.len(),
        session.queued_bytes(),
        connection.memory_bytes() + session.memory_bytes(),
        if connection.output().is_congested() { "rw" } else { "r" },
        profile.last_command.map_or("NULL", |command| command.name),
        if connection.protocol() == Protocol::Resp3 { 3 } else { 2 },
        unsent = connection.output().unsent_bytes(),
    )
}

fn info(net: &mut Net, sessions: &mut Sessions, call: Call) -> Result<Written> {
    Ok(call.reply.verbatim(describe(call.me, net, sessions, call.now.instant)))
}

type Filter<'a> = Box<dyn Fn(&Connection) -> bool + 'a>;

fn of_type(name: &[u8]) -> Result<Filter<'_>> {
    let class = match parse::keyword(name, &ClientClass::WORDS) {
        Ok(class) => Some(class),
        Err(_) if parse::is(name, "master") => None,
        Err(_) => return Err(Error::around("ERR Unknown client type '", name, "'")),
    };
    Ok(Box::new(move |client| Some(client.class()).filter(|_| client.role() != Role::Primary) == class))
}

/// The peer's address for 0, our own for 1.
fn at_address(end: usize, address: &[u8]) -> Filter<'_> {
    Box::new(move |client| client.socket().addresses()[end].as_bytes() == address)
}

/// In the order in which they connected.
fn clients_where(net: &Net, filters: &[Filter]) -> Vec<Slot> {
    let matching = net.iter().filter(|(_, client)| filters.iter().all(|filter| filter(client)));
    let mut slots: Vec<Slot> = matching.map(|(slot, _)| slot).collect();
    slots.sort_unstable_by_key(|&slot| net[slot].id());
    slots
}

fn list(net: &mut Net, sessions: &mut Sessions, Call { args, reply, now, .. }: Call) -> Result<Written> {
    let mut rest = args.from(2);
    let filter: Filter = if rest.is_empty() {
        Box::new(|_| true)
    } else if rest.len() == 2 && rest.eat("type") {
        of_type(args.at(3))?
    } else if rest.len() > 1 && rest.eat("id") {
        let ids = rest
            .map(parse::integer)
            .collect::<Result<Vec<_>>>()
            .map_err(|_| Error::fixed("ERR Invalid client ID"))?;
        Box::new(move |client| ids.contains(&(client.id() as i64)))
    } else {
        return Err(Error::SYNTAX);
    };
    Ok(reply.verbatim(
        clients_where(net, &[filter])
            .into_iter()
            .map(|slot| describe(slot, net, sessions, now.instant))
            .collect::<String>(),
    ))
}

fn kill(net: &mut Net, _: &mut Sessions, Call { me, args, reply, .. }: Call) -> Result<Written> {
    let old_form = args.len() == 3;
    let mut rest = args.from(2);
    let mut filters: Vec<Filter> = Vec::new();
    let mut skip_me = !old_form;
    while let Some(word) = rest.next() {
        if old_form {
            filters.push(at_address(0, word));
            break;
        }
        let value = parse::value(&mut rest)?;
        match word.to_ascii_lowercase().as_slice() {
            b"id" => {
                let id = parse::count_or(value, 1, Error::fixed("ERR client-id should be greater than 0"))?;
                filters.push(Box::new(move |client| client.id() == id as u64));
            }
            b"type" => filters.push(of_type(value)?),
            b"addr" => filters.push(at_address(0, value)),
            b"laddr" => filters.push(at_address(1, value)),
            b"user" if value == b"default" => {}
            b"user" => return Err(Error::around("ERR No such user '", value, "'")),
            b"skipme" => skip_me = parse::keyword(value, &[("yes", true), ("no", false)])?,
            _ => return Err(Error::SYNTAX),
        }
    }
    let mut doomed = clients_where(net, &filters);
    doomed.retain(|&slot| slot != me || !skip_me);
    for &slot in &doomed {
        if slot == me { net.finish(slot) } else { net.kill(slot) }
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
    let found = clients_where(&server.net, &[Box::new(|client| client.id() as i64 == id)]).pop();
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
