//! Streams. This file declares the commands, and has what their handlers share.

mod add;
mod claim;
mod effects;
mod group;
mod ids;
mod info;
mod pending;
mod read;

use super::help;
use super::prelude::*;
use crate::command::Expiry;
use crate::keyspace::Stream;
use crate::keyspace::stream::{Contents, Entries, Group, Record};
use crate::resp::Reply;

const AFTER_STREAMS: Keys = Keys::Custom { first: false, find: read::key_positions };

commands! { stream:
    "xadd", -5, [WRITE DENYOOM FAST], Keys::FIRST, (add::xadd), "Adds an entry to a stream.";
    "xtrim", -4, [WRITE], Keys::FIRST, (add::xtrim), "Removes a stream's oldest entries.";
    "xdel", -3, [WRITE FAST], Keys::FIRST, (add::xdel), "Removes entries by id.";
    "xsetid", -3, [WRITE DENYOOM FAST], Keys::FIRST, (add::xsetid), "Sets a stream's last id and counters.";
    "xlen", 2, [READONLY FAST], Keys::FIRST, (read::xlen), "Counts a stream's entries.";
    "xrange", -4, [READONLY], Keys::FIRST, (read::xrange), "Returns the entries between two ids.";
    "xrevrange", -4, [READONLY], Keys::FIRST, (read::xrevrange), "Returns the entries between two ids, newest first.";
    "xread", -4, [READONLY BLOCKING], AFTER_STREAMS, (read::xread), "Returns the entries after an id in some streams, or waits for them.";
    "xreadgroup", -7, [WRITE BLOCKING], AFTER_STREAMS, (read::xreadgroup), "Gives a consumer entries that are new to its group, or its own pending ones.";
    "xack", -4, [WRITE FAST], Keys::FIRST, (pending::xack), "Acknowledges entries, so that they are no longer pending.";
    "xpending", -3, [READONLY], Keys::FIRST, (pending::xpending), "Sums up or lists a group's pending entries.";
    "xclaim", -6, [WRITE FAST], Keys::FIRST, (claim::xclaim), "Gives pending entries to another consumer.";
    "xautoclaim", -6, [WRITE FAST], Keys::FIRST, (claim::xautoclaim), "Finds idle pending entries and claims them.";
    "xgroup", -2, [], Keys::None, _, "Manages consumer groups.";
    "xgroup|create", -5, [WRITE DENYOOM], Keys::SECOND, (group::create), "Makes a group that reads on from an id.";
    "xgroup|setid", -5, [WRITE], Keys::SECOND, (group::set_id), "Sets the id from which a group reads on.";
    "xgroup|destroy", 4, [WRITE], Keys::SECOND, (group::destroy), "Removes a group.";
    "xgroup|createconsumer", 5, [WRITE DENYOOM], Keys::SECOND, (group::create_consumer), "Adds a consumer to a group.";
    "xgroup|delconsumer", 5, [WRITE], Keys::SECOND, (group::delete_consumer), "Removes a consumer with its pending entries.";
    "xgroup|help", 2, [LOADING STALE], Keys::None, help, "Lists the subcommands.";
    "xinfo", -2, [], Keys::None, _, "Inspects a stream.";
    "xinfo|stream", -3, [READONLY], Keys::SECOND, (info::stream), "Describes a stream; with FULL, also its entries and groups.";
    "xinfo|groups", 3, [READONLY], Keys::SECOND, (info::groups), "Describes a stream's groups.";
    "xinfo|consumers", 4, [READONLY], Keys::SECOND, (info::consumers), "Describes a group's consumers.";
    "xinfo|help", 2, [LOADING STALE], Keys::None, help, "Lists the subcommands.";
}

/// Whether the command is another run's effect, which must be obeyed as it stands.
fn is_replayed(cx: &Context) -> bool {
    cx.db.expiry == Expiry::Ignored
}

/// A COUNT for which zero or less means no limit.
fn limit(count: i64) -> usize {
    if count > 0 { count as usize } else { usize::MAX }
}

fn no_key_or_group(key: &[u8], group: &[u8], context: &str) -> Error {
    let parts = [b"NOGROUP No such key '", key, b"' or consumer group '", group, b"'", context.as_bytes()];
    Error::new(parts.concat())
}

fn no_group(key: &[u8], group: &[u8]) -> Error {
    Error::new([b"NOGROUP No such consumer group '", group, b"' for key name '", key, b"'"].concat())
}

fn has_group(cx: &mut Context, key: &[u8], group: &[u8]) -> Result<bool> {
    Ok(cx.db.read::<Stream>(key)?.is_some_and(|stream| stream.groups.contains_key(group)))
}

fn update_group<R>(
    cx: &mut Context,
    key: &[u8],
    name: &[u8],
    change: impl FnOnce(&Entries, &mut Group, &mut Reply) -> R,
) -> Result<R> {
    let changed = cx.db.update(key, |stream: &mut Stream| {
        let Contents { entries, groups } = &mut **stream;
        groups.get_mut(name).map(|group| change(entries, group, cx.reply))
    })?;
    changed.flatten().ok_or_else(|| no_key_or_group(key, name, ""))
}

fn write_record(reply: &mut Reply, record: Record) -> Written {
    reply.array(2);
    reply.bulk(record.id.text());
    reply.array(record.field_count() * 2);
    record.fields().flatten().for_each(|word| _ = reply.bulk(word));
    Written
}

/// An array of however many `items` there turn out to be.
fn write_all<T>(
    reply: &mut Reply,
    items: impl Iterator<Item = T>,
    mut write: impl FnMut(&mut Reply, T) -> Written,
) -> Written {
    let start = reply.mark();
    let count = items.map(|item| write(reply, item)).count();
    reply.insert(start, |reply| reply.array(count))
}
