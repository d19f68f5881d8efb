//! Streams. This file has what their handlers share.

mod add;
mod claim;
mod effects;
mod group;
mod ids;
mod info;
mod pending;
mod read;
mod references;

use super::prelude::*;
use crate::command::Expiry;
use crate::keyspace::Stream;
use crate::keyspace::stream::{Contents, Entries, Group, Record};
use crate::resp::Reply;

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
    for word in record.fields().flatten() {
        _ = reply.item(word);
    }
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
