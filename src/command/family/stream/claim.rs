//! Moving pending entries to another consumer. One that has left the stream is dropped instead.

use super::effects::{Names, Visit, visit};
use super::{has_group, ids, is_replayed, no_key_or_group, write_record};
use crate::command::family::prelude::*;
use crate::keyspace::UnixMillis;
use crate::keyspace::stream::{Delivery, Id};
use crate::resp::Reply;
use crate::resp::number::parse_i64;

commands! { stream:
    "xclaim", -6, [WRITE FAST], Keys::FIRST, [UPDATE], xclaim,
        "key group consumer min-idle-time id... [IDLE ms:int] [TIME unix-time-milliseconds:time] [RETRYCOUNT count:int] [FORCE] [JUSTID] [LASTID lastid]", "Gives pending entries to another consumer.";
    "xautoclaim", -6, [WRITE FAST], Keys::FIRST, [REMOVE], xautoclaim,
        "key group consumer min-idle-time start [COUNT count:int] [JUSTID]", "Finds idle pending entries and claims them.";
}

/// XAUTOCLAIM looks at up to this many pending entries for each that it may return.
const ATTEMPTS_PER_ENTRY: usize = 10;
const LARGEST_COUNT: i64 = i64::MAX / 16;

#[derive(Default)]
struct Terms {
    least_idle: i64,
    time: UnixMillis,
    /// The count of deliveries to set, in place of adding one.
    count: Option<i64>,
    /// Also claim an entry that is not pending.
    force: bool,
    just_id: bool,
}

#[derive(PartialEq, Eq)]
enum Attempt {
    Claimed,
    Gone,
    Left,
}

/// Writes the entry as a reply if it is claimed.
fn attempt(visit: &mut Visit, reply: &mut Reply, id: Id, terms: &Terms) -> Attempt {
    let Some(record) = visit.entries.get(id) else {
        visit.drop_pending(id);
        return Attempt::Gone;
    };
    let deliveries = match visit.group.pending().get(&id).map(|pending| pending.delivery) {
        Some(delivery) if delivery.idle_millis(visit.now) >= terms.least_idle => delivery.count,
        None if terms.force => 1,
        _ => return Attempt::Left,
    };
    let count = terms.count.unwrap_or(deliveries.saturating_add((!terms.just_id).into()));
    visit.assign(id, Delivery { time: terms.time, count });
    visit.mark_active();
    _ = if terms.just_id { reply.bulk(id.text()) } else { write_record(reply, record) };
    Attempt::Claimed
}

fn names(args: Args) -> Names {
    Names { key: args.key(), group: args.at(2), consumer: args.at(3) }
}

fn integer(text: &[u8], what: &str, command: &str) -> Result<i64> {
    parse_i64(text).ok_or_else(|| Error::new(format!("ERR Invalid {what} argument for {command}")))
}

fn xclaim(cx: &mut Context, args: Args) -> Result<Written> {
    let names = names(args);
    let now = cx.db.now;
    if !has_group(cx, names.key, names.group)? {
        return Err(no_key_or_group(names.key, names.group, ""));
    }
    let mut terms = Terms { least_idle: integer(args.at(4), "min-idle-time", "XCLAIM")?, ..Terms::default() };
    let ids: Vec<Id> = args.from(5).map_while(|word| ids::exact(word).ok()).collect();
    let mut options = args.from(5 + ids.len());
    let mut time = now.0;
    let mut last_id = Id::ZERO;
    while let Some(option) = options.next() {
        let mut value_of = |name| if parse::is(option, name) { options.next() } else { None };
        if parse::is(option, "force") {
            terms.force = true;
        } else if parse::is(option, "justid") {
            terms.just_id = true;
        } else if let Some(value) = value_of("idle") {
            time = now.0.saturating_sub(integer(value, "IDLE option", "XCLAIM")?);
        } else if let Some(value) = value_of("time") {
            time = integer(value, "TIME option", "XCLAIM")?;
        } else if let Some(value) = value_of("retrycount") {
            terms.count = Some(integer(value, "RETRYCOUNT option", "XCLAIM")?).filter(|&count| count >= 0);
        } else if let Some(value) = value_of("lastid") {
            last_id = ids::exact(value)?;
        } else {
            return Err(Error::around("ERR Unrecognized XCLAIM option '", option, "'"));
        }
    }
    // A client's clock may be ahead of ours. A logged time stands, even if ours has since gone back.
    terms.time = if time < 0 || (time > now.0 && !is_replayed(cx)) { now } else { UnixMillis(time) };
    visit(cx, names, |visit, reply| {
        visit.group.progress.last_id = visit.group.progress.last_id.max(last_id);
        let start = reply.mark();
        let claimed = ids.iter().filter(|&&id| attempt(visit, reply, id, &terms) == Attempt::Claimed).count();
        reply.insert(start, |reply| reply.array(claimed))
    })
}

fn xautoclaim(cx: &mut Context, args: Args) -> Result<Written> {
    let least_idle = integer(args.at(4), "min-idle-time", "XAUTOCLAIM")?;
    let mut terms = Terms { least_idle, time: cx.db.now, ..Terms::default() };
    let from = ids::start(args.at(5))?;
    let mut options = args.from(6);
    let mut count = 100;
    while !options.is_empty() {
        if options.eat("count") {
            let error = Error::fixed("ERR COUNT must be > 0");
            count = parse::integer_or(parse::value(&mut options)?, 1..=LARGEST_COUNT, error)? as usize;
        } else if options.eat("justid") {
            terms.just_id = true;
        } else {
            return Err(Error::SYNTAX);
        }
    }
    visit(cx, names(args), |visit, reply| {
        let pending_from =
            |visit: &Visit, id: Id| visit.group.pending().range(id..).next().map(|(&id, _)| id);
        let start = reply.mark();
        let mut cursor = pending_from(visit, from);
        let mut claimed = 0;
        let mut gone = Vec::new();
        for _ in 0..count * ATTEMPTS_PER_ENTRY {
            let Some(id) = cursor.filter(|_| claimed + gone.len() < count) else { break };
            match attempt(visit, reply, id, &terms) {
                Attempt::Claimed => claimed += 1,
                Attempt::Gone => gone.push(id.text()),
                Attempt::Left => {}
            }
            cursor = id.next().and_then(|next| pending_from(visit, next));
        }
        reply.insert(start, |reply| {
            reply.array(3);
            reply.bulk(cursor.unwrap_or(Id::ZERO).text());
            reply.array(claimed)
        });
        reply.bulks(gone)
    })
}
