//! Acknowledging pending entries, and listing them.

use super::{has_group, ids, no_key_or_group, update_group, write_all};
use crate::command::Store;
use crate::command::family::prelude::*;
use crate::keyspace::Stream;
use crate::keyspace::stream::Group;
use crate::resp::Reply;

commands! { stream:
    "xack", -4, [WRITE FAST], Keys::FIRST, [UPDATE], xack,
        "key group id...", "Acknowledges entries, so that they are no longer pending.";
    "xpending", -3, [READONLY], Keys::FIRST, [READ], xpending,
        "key group [[IDLE min-idle-time:int] start end count:int [consumer]]", "Sums up or lists a group's pending entries.";
}

fn xack(cx: &mut Context, args: Args) -> Result<Written> {
    let key = args.key();
    let name = args.at(2);
    if !has_group(cx, key, name)? {
        return Ok(cx.reply.integer(0));
    }
    let ids = args.from(3).map(ids::exact).collect::<Result<Vec<_>>>()?;
    let count =
        update_group(cx, key, name, |_, group, _| ids.iter().filter(|&&id| group.acknowledge(id)).count())?;
    cx.db.changed_unwatched(key, count, Event::SILENT);
    Ok(cx.reply.integer(count))
}

fn find_group<'a>(db: &'a mut Store, args: Args) -> Result<&'a Group> {
    let group = db.read::<Stream>(args.key())?.and_then(|stream| stream.groups.get(args.at(2)));
    group.ok_or_else(|| no_key_or_group(args.key(), args.at(2), ""))
}

/// `key group [[IDLE millis] start end count [consumer]]`
fn xpending(cx: &mut Context, args: Args) -> Result<Written> {
    let mut rest = args.from(3);
    let now = cx.db.now;
    match rest.len() {
        0 => return Ok(write_summary(cx.reply, find_group(cx.db, args)?)),
        3..=6 => {}
        _ => return Err(Error::SYNTAX),
    }
    let least_idle = if rest.eat("idle") { parse::integer(parse::value(&mut rest)?)? } else { 0 };
    let (Some(from), Some(to), Some(count)) = (rest.next(), rest.next(), rest.next()) else {
        return Err(Error::SYNTAX);
    };
    let count = parse::integer(count)?.max(0) as usize;
    let ids = ids::interval(from, to)?;
    let group = find_group(cx.db, args)?;
    let consumer = match rest.next().map(|name| group.consumer(name)) {
        Some(None) => return Ok(cx.reply.array(0)),
        named => named.flatten(),
    };
    let idle = group.pending_in(ids, consumer).filter(|(_, it)| it.delivery.idle_millis(now) >= least_idle);
    Ok(write_all(cx.reply, idle.take(count), |reply, (id, pending)| {
        reply.array(4);
        reply.bulk(id.text());
        reply.bulk(&pending.consumer);
        reply.integer(pending.delivery.idle_millis(now));
        reply.integer(pending.delivery.count)
    }))
}

fn write_summary(reply: &mut Reply, group: &Group) -> Written {
    let pending = group.pending();
    reply.array(4);
    reply.integer(pending.len());
    for end in [pending.first_key_value(), pending.last_key_value()] {
        reply.bulk_or_null(end.map(|(id, _)| id.text()));
    }
    if pending.is_empty() {
        return reply.null_array();
    }
    write_all(reply, group.consumers().filter(|consumer| consumer.pending_count() > 0), |reply, consumer| {
        reply.bulks([consumer.name(), &Digits::integer(consumer.pending_count())])
    })
}
