//! ACL.

use ring::rand::{SecureRandom, SystemRandom};

use super::prelude::*;
use crate::access::{Access, Selector, Users};
use crate::command::{Categories, table};
use crate::config::{self, Config};
use crate::net::Net;
use crate::resp::{Frame, Reply};
use crate::server::client_info::Client;
use crate::server::permits::{explain, renew_rights};
use crate::session::Sessions;
use crate::slot::Slot;

commands! {
    server:
    "acl", -2, [], Keys::None, [], _,
        "", "Manages users and their rights.";
    "acl|cat", -2, [NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Table(categories)},
        "[category]", "Lists the categories, or the commands in one.";
    "acl|deluser", -3, [ADMIN NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Joint(delete_users)},
        "username...", "Deletes users, and closes their connections.";
    "acl|dryrun", -4, [ADMIN NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Access(dry_run)},
        "username command [arg...]", "Says whether a user may give a command.";
    "acl|genpass", -2, [NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Table(make_password)},
        "[bits:int]", "Returns a random password.";
    "acl|getuser", 3, [ADMIN NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Access(get_user)},
        "username", "Describes a user.";
    "acl|list", 2, [ADMIN NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Access(list)},
        "", "Returns the rules that make each user.";
    "acl|load", 2, [ADMIN NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Joint(load)},
        "", "Replaces the users with those of the ACL file, if all of it is valid.";
    "acl|log", -2, [ADMIN NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Access(denials)},
        "[count:int|RESET]", "Returns the latest refusals, or forgets them.";
    "acl|save", 2, [ADMIN NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Joint(save)},
        "", "Writes the users to the ACL file.";
    "acl|setuser", -3, [ADMIN NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Joint(set_user)},
        "username [rule...]", "Makes or changes a user, by all of the rules or none.";
    "acl|users", 2, [ADMIN NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Access(|access, call| Ok(call.reply.bulks(access.users().names())))},
        "", "Lists the users' names.";
    "acl|whoami", 2, [NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Client(who_am_i)},
        "", "Returns this connection's user.";
    "acl|help", 2, [LOADING STALE], Keys::None, [], help,
        "", "Lists the subcommands.";
}

fn categories(Call { args, reply, .. }: Call) -> Result<Written> {
    let Some(name) = parse::optional(args.rest()).map_err(|_| Error::subcommand_usage(args))? else {
        return Ok(reply.bulks(Categories::all().names().collect::<Vec<_>>()));
    };
    let category =
        Categories::named(name).ok_or_else(|| Error::around("ERR Unknown category '", name, "'"))?;
    let members = table::all().iter().filter(|command| command.categories().contains(category));
    Ok(reply.bulks(members.map(|command| command.name).collect::<Vec<_>>()))
}

fn make_password(Call { args, reply, .. }: Call) -> Result<Written> {
    let bits = parse::optional(args.rest()).map_err(|_| Error::subcommand_usage(args))?;
    let bits @ 1..=4096 = bits.map_or(Ok(256), parse::integer)? else {
        return Err(Error::fixed(
            "ERR ACL GENPASS argument must be the number of bits for the output password, a positive number up to 4096",
        ));
    };
    let mut digits = vec![0; (bits as usize).div_ceil(4)];
    SystemRandom::new().fill(&mut digits).map_err(|_| Error::fixed("ERR the system gave no random bytes"))?;
    Ok(reply.bulk(Vec::from_iter(digits.iter().map(|byte| b"0123456789abcdef"[usize::from(byte % 16)]))))
}

fn who_am_i(net: &mut Net, sessions: &mut Sessions, call: Call) -> Result<Written> {
    Ok(call.reply.bulk(Client::at(call.me, net, sessions).user()))
}

fn list(access: &mut Access, call: Call) -> Result<Written> {
    Ok(call
        .reply
        .bulks(access.users().lines().0.iter().map(|line| line.words().collect::<Vec<_>>().join(&b' '))))
}

fn write_selector(reply: &mut Reply, selector: &Selector) {
    reply.field("commands").bulk(selector.commands.words().join(&b' '));
    reply.field("keys").bulk(selector.keys.words().join(&b' '));
    reply.field("channels").bulk(selector.channels.words().join(&b' '));
}

fn get_user(access: &mut Access, Call { args, reply, .. }: Call) -> Result<Written> {
    let Some(user) = access.users().get(args.at(2)) else { return Ok(reply.null()) };
    let selectors = &user.rights.selectors;
    reply.map(6);
    reply.field("flags").set(user.flags().len());
    for flag in user.flags() {
        reply.bulk(flag);
    }
    reply.field("passwords").bulks(&user.passwords);
    write_selector(reply, &selectors[0]);
    reply.field("selectors").array(selectors.len() - 1);
    for selector in &selectors[1..] {
        reply.map(3);
        write_selector(reply, selector);
    }
    Ok(Written)
}

fn dry_run(access: &mut Access, Call { args, reply, .. }: Call) -> Result<Written> {
    let user = access
        .users()
        .get(args.at(2))
        .ok_or_else(|| Error::around("ERR User '", args.at(2), "' not found"))?;
    let frame = Frame::new(&args.from(3).collect::<Vec<_>>());
    let call = frame.args();
    let named = table::find(call.name());
    let found = access.translate(named, call).map_or(named, |(meant, _)| meant);
    let command = match found
        .map(|found| (found, call.get(1).filter(|_| table::subcommands(found).next().is_some())))
    {
        Some((container, Some(name))) => table::find_subcommand(container, name),
        _ => found,
    };
    let command = command.ok_or_else(|| Error::around("ERR Command '", call.name(), "' not found"))?;
    if !command.takes(call.len()) {
        return Err(Error::arity(command.name));
    }
    Ok(match user.rights.check(command, call) {
        Ok(()) => reply.ok(),
        Err(denial) => reply.bulk(explain(denial, args.at(2), command, call)),
    })
}

fn denials(access: &mut Access, Call { args, reply, now, .. }: Call) -> Result<Written> {
    let word = parse::optional(args.rest()).map_err(|_| Error::subcommand_usage(args))?;
    if word.is_some_and(|word| parse::is(word, "reset")) {
        access.denials_mut().clear();
        return Ok(reply.ok());
    }
    let records =
        access.denials().records().iter().take(word.map_or(Ok(10), parse::integer)?.max(0) as usize);
    reply.array(records.len());
    for record in records {
        reply.map(10);
        reply.field("count").integer(record.count);
        reply.field("reason").bulk(record.occasion.reason);
        reply.field("context").bulk(record.occasion.context);
        reply.field("object").bulk(&record.occasion.object);
        reply.field("username").bulk(&record.occasion.user);
        reply.field("age-seconds").double((now.wall.0 - record.last.0) as f64 / 1000.0);
        reply.field("client-info").bulk(&record.client);
        reply.field("entry-id").integer(record.id);
        reply.field("timestamp-created").integer(record.first.0);
        reply.field("timestamp-last-updated").integer(record.last.0);
    }
    Ok(Written)
}

fn note_change(server: &mut Server, me: Slot) {
    renew_rights(me, &server.access, &mut server.sessions, &mut server.net);
    server.net.configure(&server.config, server.access.needs_password());
}

fn set_user(server: &mut Server, Call { me, args, reply, .. }: Call) -> Result<Written> {
    server.access.users_mut().change(
        args.at(2),
        &args.from(3).collect::<Vec<_>>(),
        server.config.channel_default,
    )?;
    note_change(server, me);
    Ok(reply.ok())
}

fn delete_users(server: &mut Server, Call { me, args, reply, .. }: Call) -> Result<Written> {
    let deleted = server.access.users_mut().remove(&args.rest().collect::<Vec<_>>())?;
    note_change(server, me);
    Ok(reply.integer(deleted))
}

fn acl_file(config: &Config) -> Result<&std::path::Path> {
    config.acl_file.as_deref().ok_or(Error::fixed(
        "ERR This Redis instance is not configured to use an ACL file. You may want to specify users via the ACL SETUSER \
         command and then issue a CONFIG REWRITE (assuming you have a Redis configuration file set) in order to store \
         users in the Redis configuration.",
    ))
}

fn load(server: &mut Server, call: Call) -> Result<Written> {
    acl_file(&server.config)?;
    let users = Users::load(&server.config);
    *server.access.users_mut() =
        users.map_err(|problem| Error::new(format!("ERR {problem}. No user was changed.")))?;
    note_change(server, call.me);
    Ok(call.reply.ok())
}

fn save(server: &mut Server, call: Call) -> Result<Written> {
    let path = acl_file(&server.config)?;
    if let Err(error) = config::write_acl_file(path, &server.access.users().lines()) {
        log::warn!("ACL SAVE failed: {}: {error}", path.display());
        return Err(Error::new(format!("ERR There was an error trying to save the ACLs: {error}")));
    }
    Ok(call.reply.ok())
}
