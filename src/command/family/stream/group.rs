//! XGROUP: making, moving and removing groups and their consumers.

use super::effects::{NEW_CONSUMER, log_entries_read, log_progress};
use super::{ids, no_group, update_group};
use crate::command::Expiry;
use crate::command::family::prelude::*;
use crate::command::help;
use crate::keyspace::Stream;
use crate::keyspace::stream::{Group, Id, Progress};

commands! { stream:
    "xgroup", -2, [], Keys::None, [], _,
        "", "Manages consumer groups.";
    "xgroup|create", -5, [WRITE DENYOOM], Keys::SECOND, [ADD], create,
        "key group (id|$) [MKSTREAM] [ENTRIESREAD entries-read:int]", "Makes a group that reads on from an id.";
    "xgroup|setid", -5, [WRITE], Keys::SECOND, [UPDATE], set_id,
        "key group (id|$) [ENTRIESREAD entries-read:int]", "Sets the id from which a group reads on.";
    "xgroup|destroy", 4, [WRITE], Keys::SECOND, [REMOVE], destroy,
        "key group", "Removes a group.";
    "xgroup|createconsumer", 5, [WRITE DENYOOM], Keys::SECOND, [ADD], create_consumer,
        "key group consumer", "Adds a consumer to a group.";
    "xgroup|delconsumer", 5, [WRITE], Keys::SECOND, [REMOVE], delete_consumer,
        "key group consumer", "Removes a consumer with its pending entries.";
    "xgroup|help", 2, [LOADING STALE], Keys::None, [], help,
        "", "Lists the subcommands.";
}

const NEEDS_KEY: Error = Error::fixed(
    "ERR The XGROUP subcommand requires the key to exist. Note that for CREATE you may want to use the MKSTREAM \
     option to create an empty stream automatically.",
);

/// What follows the id: ENTRIESREAD, and whether there is a MKSTREAM.
fn options(args: Args, creating: bool) -> Result<(Option<i64>, bool)> {
    let mut rest = args.from(5);
    let mut read = None;
    let mut make_stream = false;
    while !rest.is_empty() {
        if creating && rest.eat("mkstream") {
            make_stream = true;
        } else if rest.len() > 1 && rest.eat("entriesread") {
            read = match parse::integer(parse::value(&mut rest)?)? {
                ..-1 => return Err(Error::fixed("ERR value for ENTRIESREAD must be positive or -1")),
                -1 => None,
                count => Some(count),
            };
        } else {
            return Err(Error::subcommand_usage(args));
        }
    }
    Ok((read, make_stream))
}

/// No group has read more than was ever added. A log may say otherwise, and is taken at its word.
fn capped(read: Option<i64>, cx: &mut Context, key: &[u8]) -> Result<Option<i64>> {
    if cx.db.expiry == Expiry::Ignored {
        return Ok(read);
    }
    let added = cx.db.read::<Stream>(key)?.map_or(0, |stream| stream.entries.counters.added);
    Ok(read.map(|read| read.min(added)))
}

/// The key and the group's name, once both are known to exist, and the stream's last id.
fn existing<'a>(cx: &mut Context, args: Args<'a>) -> Result<(&'a [u8], &'a [u8], Id)> {
    let key = args.at(2);
    let name = args.at(3);
    let stream = cx.db.read::<Stream>(key)?.ok_or(NEEDS_KEY)?;
    stream.groups.get(name).ok_or_else(|| no_group(key, name))?;
    Ok((key, name, stream.entries.counters.last_id))
}

fn create(cx: &mut Context, args: Args) -> Result<Written> {
    const EVENT: Event = Event::stream("xgroup-create");
    let key = args.at(2);
    let name = args.at(3);
    let (read, make_stream) = options(args, true)?;
    let stream = cx.db.read::<Stream>(key)?;
    let is_new_key = stream.is_none();
    if is_new_key && !make_stream {
        return Err(NEEDS_KEY);
    } else if args.len() > 8 {
        return Err(Error::subcommand_usage(args));
    }
    let last_id = match args.at(4) {
        b"$" => stream.map_or(Id::ZERO, |stream| stream.entries.counters.last_id),
        id => ids::exact(id)?,
    };
    if stream.is_some_and(|stream| stream.groups.contains_key(name)) {
        return Err(Error::fixed("BUSYGROUP Consumer Group name already exists"));
    }
    let progress = Progress { last_id, read: capped(read, cx, key)? };
    cx.db.upsert(key, |stream: &mut Stream| _ = stream.groups.insert(name.into(), Group::new(progress)))?;
    if is_new_key {
        cx.db.changed(key, true, EVENT)
    } else {
        cx.db.changed_unwatched(key, true, EVENT)
    }
    cx.db.log_with(
        &[b"XGROUP", b"CREATE", key, name, &last_id.text()],
        is_new_key.then_some("MKSTREAM").into_iter(),
    );
    log_entries_read(cx.db, key, name, progress);
    Ok(cx.reply.ok())
}

fn set_id(cx: &mut Context, args: Args) -> Result<Written> {
    let (read, _) = options(args, false)?;
    let (key, name, newest) = existing(cx, args)?;
    if args.len() > 7 {
        return Err(Error::subcommand_usage(args));
    }
    let read = capped(read, cx, key)?;
    let progress =
        Progress { last_id: if args.at(4) == b"$" { newest } else { ids::bound(args.at(4), 0)? }, read };
    if update_group(cx, key, name, |_, group, _| std::mem::replace(&mut group.progress, progress))?
        != progress
    {
        cx.db.changed_unwatched(key, true, Event::SILENT);
        log_progress(cx.db, key, name, progress);
    }
    cx.db.notify(key, Event::stream("xgroup-setid"));
    Ok(cx.reply.ok())
}

fn destroy(cx: &mut Context, args: Args) -> Result<Written> {
    let key = args.at(2);
    let group =
        cx.db.update(key, |stream: &mut Stream| stream.groups.remove(args.at(3)))?.ok_or(NEEDS_KEY)?;
    // Consumers that wait on the group must hear of this, so it is reported as a change to the key.
    cx.db.changed(key, group.is_some(), Event::stream("xgroup-destroy"));
    Ok(cx.reply.flag(group.map(|group| cx.db.keyspace.garbage.discard_group(group)).is_some()))
}

fn create_consumer(cx: &mut Context, args: Args) -> Result<Written> {
    let (key, name, _) = existing(cx, args)?;
    let now = cx.db.now;
    let is_new = update_group(cx, key, name, |_, group, _| group.add_consumer(args.at(4), now, None))?;
    cx.db.changed_unwatched(key, is_new, NEW_CONSUMER);
    Ok(cx.reply.flag(is_new))
}

fn delete_consumer(cx: &mut Context, args: Args) -> Result<Written> {
    let (key, name, _) = existing(cx, args)?;
    let pending = update_group(cx, key, name, |_, group, _| group.remove_consumer(args.at(4)))?;
    cx.db.changed_unwatched(key, pending.is_some(), Event::stream("xgroup-delconsumer"));
    Ok(cx.reply.integer(pending.unwrap_or(0)))
}
