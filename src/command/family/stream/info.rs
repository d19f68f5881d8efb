//! XINFO: describing a stream, its groups and their consumers.

use super::{limit, no_group, write_all, write_record};
use crate::command::Store;
use crate::command::family::prelude::*;
use crate::command::help;
use crate::keyspace::Stream;
use crate::keyspace::stream::{ALL_IDS, Consumer, Entries, Group};
use crate::resp::Reply;

commands! { stream:
    "xinfo", -2, [], Keys::None, [], _,
        "", "Inspects a stream.";
    "xinfo|stream", -3, [READONLY], Keys::SECOND, [READ], stream,
        "key [FULL [COUNT count:int]]", "Describes a stream; with FULL, also its entries and groups.";
    "xinfo|groups", 3, [READONLY], Keys::SECOND, [READ], groups,
        "key", "Describes a stream's groups.";
    "xinfo|consumers", 4, [READONLY], Keys::SECOND, [READ], consumers,
        "key group", "Describes a group's consumers.";
    "xinfo|help", 2, [LOADING STALE], Keys::None, [], help,
        "", "Lists the subcommands.";
}

/// How many entries, and pending entries, FULL lists when it has no COUNT.
const DEFAULT_COUNT: usize = 10;

fn find<'a>(db: &'a mut Store, args: Args) -> Result<&'a Stream> {
    db.read(args.at(2))?.ok_or(Error::NO_SUCH_KEY)
}

/// `[FULL [COUNT count]]`: how many to list, if anything is to be listed.
fn full_count(args: Args) -> Result<Option<usize>> {
    let mut rest = args.from(3);
    match (rest.len(), rest.eat("full"), rest.eat("count")) {
        (0, ..) => Ok(None),
        (1, true, _) => Ok(Some(DEFAULT_COUNT)),
        (3, true, true) => {
            parse::integer(args.at(5)).map(|count| Some(if count < 0 { DEFAULT_COUNT } else { limit(count) }))
        }
        _ => Err(Error::subcommand_usage(args)),
    }
}

fn stream(cx: &mut Context, args: Args) -> Result<Written> {
    let stream = find(cx.db, args)?;
    let full = full_count(args)?;
    let reply = &mut *cx.reply;
    let entries = &stream.entries;
    reply.map(if full.is_some() { 9 } else { 10 });
    reply.field("length").integer(entries.len());
    // There is no radix tree. These are its figures if it had a root with a leaf for each node.
    reply.field("radix-tree-keys").integer(entries.nodes().len());
    reply.field("radix-tree-nodes").integer(entries.nodes().len() + 1);
    reply.field("last-generated-id").bulk(entries.counters.last_id.text());
    reply.field("max-deleted-entry-id").bulk(entries.counters.max_deleted.text());
    reply.field("entries-added").integer(entries.counters.added);
    reply.field("recorded-first-entry-id").bulk(entries.first_id().text());
    if let Some(count) = full {
        write_all(reply.field("entries"), entries.iter().take(count), write_record);
        return Ok(write_all(reply.field("groups"), stream.groups.iter(), |reply, (name, group)| {
            reply.map(7);
            reply.field("name").bulk(name);
            write_progress(reply, entries, group);
            write_pending(reply, group, None, count);
            write_all(reply.field("consumers"), group.consumers(), |reply, consumer| {
                reply.map(5);
                reply.field("name").bulk(consumer.name());
                reply.field("seen-time").integer(consumer.seen.0);
                reply.field("active-time").integer(consumer.active.map_or(-1, |time| time.0));
                write_pending(reply, group, Some(consumer), count)
            })
        }));
    }
    reply.field("groups").integer(stream.groups.len());
    for (name, record) in [("first-entry", entries.first()), ("last-entry", entries.last())] {
        reply.field(name);
        record.map(|record| write_record(reply, record)).unwrap_or_else(|| reply.null());
    }
    Ok(Written)
}

/// Three fields.
fn write_progress(reply: &mut Reply, entries: &Entries, group: &Group) -> Written {
    reply.field("last-delivered-id").bulk(group.progress.last_id.text());
    for (name, count) in [("entries-read", group.progress.read), ("lag", entries.lag(group.progress))] {
        reply.field(name);
        count.map(|count| reply.integer(count)).unwrap_or_else(|| reply.null());
    }
    Written
}

/// Two fields, for one consumer or for the whole group.
fn write_pending(reply: &mut Reply, group: &Group, consumer: Option<&Consumer>, count: usize) -> Written {
    reply.field("pel-count").integer(consumer.map_or(group.pending().len(), Consumer::pending_count));
    write_all(
        reply.field("pending"),
        group.pending_in(ALL_IDS, consumer).take(count),
        |reply, (id, pending)| {
            reply.array(if consumer.is_some() { 3 } else { 4 });
            reply.bulk(id.text());
            if consumer.is_none() {
                reply.bulk(&pending.consumer);
            }
            reply.integer(pending.delivery.time.0);
            reply.integer(pending.delivery.count)
        },
    )
}

fn groups(cx: &mut Context, args: Args) -> Result<Written> {
    let stream = find(cx.db, args)?;
    Ok(write_all(cx.reply, stream.groups.iter(), |reply, (name, group)| {
        reply.map(6);
        reply.field("name").bulk(name);
        reply.field("consumers").integer(group.consumers().len());
        reply.field("pending").integer(group.pending().len());
        write_progress(reply, &stream.entries, group)
    }))
}

fn consumers(cx: &mut Context, args: Args) -> Result<Written> {
    let now = cx.db.now;
    let group = find(cx.db, args)?.groups.get(args.at(3)).ok_or_else(|| no_group(args.at(2), args.at(3)))?;
    Ok(write_all(cx.reply, group.consumers(), |reply, consumer| {
        reply.map(4);
        reply.field("name").bulk(consumer.name());
        reply.field("pending").integer(consumer.pending_count());
        reply.field("idle").integer((now.0 - consumer.seen.0).max(0));
        reply.field("inactive").integer(consumer.active.map_or(-1, |time| (now.0 - time.0).max(0)))
    }))
}
