//! Reading entries: by range, after an id, or as a consumer of a group.

use super::effects::{Names, Visit, visit};
use super::{has_group, ids, limit, no_key_or_group, write_all, write_record};
use crate::command::Block;
use crate::command::family::prelude::*;
use crate::keyspace::stream::{Delivery, Id};
use crate::keyspace::{Kind, Stream, UnixMillis};
use crate::resp::{ArgList, Frame, Reply};

const AFTER_STREAMS: Keys = Keys::Custom { first: 0, find: key_positions };

commands! { stream:
    "xlen", 2, [READONLY FAST], Keys::FIRST, [INSPECT], xlen,
        "key", "Counts a stream's entries.";
    "xrange", -4, [READONLY], Keys::FIRST, [READ], xrange,
        "key start end [COUNT count:int]", "Returns the entries between two ids.";
    "xrevrange", -4, [READONLY], Keys::FIRST, [READ], xrevrange,
        "key end start [COUNT count:int]", "Returns the entries between two ids, newest first.";
    "xread", -4, [READONLY BLOCKING], AFTER_STREAMS, [READ], xread,
        "[COUNT count:int] [BLOCK milliseconds:int] STREAMS key... id...", "Returns the entries after an id in some streams, or waits for them.";
    "xreadgroup", -7, [WRITE BLOCKING], AFTER_STREAMS, [READ], xreadgroup,
        "GROUP group consumer [COUNT count:int] [BLOCK milliseconds:int] [NOACK] STREAMS key... id...", "Gives a consumer entries that are new to its group, or its own pending ones.";
}

fn xlen(cx: &mut Context, args: Args) -> Result<Written> {
    Ok(cx.reply.integer(cx.db.read::<Stream>(args.key())?.map_or(0, |stream| stream.entries.len())))
}

fn xrange(cx: &mut Context, args: Args) -> Result<Written> {
    range(cx, args, false)
}

fn xrevrange(cx: &mut Context, args: Args) -> Result<Written> {
    range(cx, args, true)
}

fn range(cx: &mut Context, args: Args, backwards: bool) -> Result<Written> {
    let (from, to) = if backwards { (args.at(3), args.at(2)) } else { (args.at(2), args.at(3)) };
    let ids = ids::interval(from, to)?;
    let mut options = args.from(4);
    let mut count = usize::MAX;
    while options.eat("count") {
        count = parse::integer(parse::value(&mut options)?)?.max(0) as usize;
    }
    if !options.is_empty() {
        return Err(Error::SYNTAX);
    }
    Ok(match cx.db.read::<Stream>(args.key())?.map(|stream| &stream.entries) {
        None => cx.reply.array(0),
        Some(_) if count == 0 => cx.reply.null_array(),
        Some(entries) if backwards => {
            write_all(cx.reply, entries.range_backwards(ids).take(count), write_record)
        }
        Some(entries) => write_all(cx.reply, entries.range(ids).take(count), write_record),
    })
}

/// The arguments of XREAD or XREADGROUP.
struct Request<'a> {
    keys: ArgList<'a>,
    ids: ArgList<'a>,
    count: usize,
    /// Whether to wait, and if so until when.
    wait: Option<Option<UnixMillis>>,
    /// The group and the consumer.
    reader: Option<(&'a [u8], &'a [u8])>,
    no_ack: bool,
}

impl<'a> Request<'a> {
    fn parse(args: Args<'a>, in_group: bool, now: UnixMillis) -> Result<Self> {
        let only_in_group = |option| {
            let text =
                format!("ERR The {option} option is only supported by XREADGROUP. You called XREAD instead.");
            if in_group { Ok(()) } else { Err(Error::new(text)) }
        };
        let mut rest = args.from(1);
        let mut count = 0;
        let mut wait = None;
        let mut reader = None;
        let mut no_ack = false;
        while !(rest.len() > 1 && rest.eat("streams")) {
            if rest.eat("block") {
                wait = Some(parse::deadline_in_millis(parse::value(&mut rest)?, now)?);
            } else if rest.eat("count") {
                count = parse::integer(parse::value(&mut rest)?)?;
            } else if rest.len() > 2 && rest.eat("group") {
                only_in_group("GROUP")?;
                reader = rest.next().zip(rest.next());
            } else if rest.eat("noack") {
                only_in_group("NOACK")?;
                no_ack = true;
            } else {
                return Err(Error::SYNTAX);
            }
        }
        let keys = rest.split_off(rest.len() / 2).filter(|keys| keys.len() == rest.len()).ok_or_else(|| {
            let (name, newest) = if in_group { ("xreadgroup", " or '>'") } else { ("xread", ", '+', or '$'") };
            Error::new(format!(
                "ERR Unbalanced '{name}' list of streams: for each stream key an ID{newest} must be specified."
            ))
        })?;
        Ok(Self { keys, ids: rest, count: limit(count), wait, reader, no_ack })
    }

    /// Replies with each stream for which `serve` writes entries and returns true. `None` if none does.
    fn answer<T: Copy>(
        &self,
        cx: &mut Context,
        starts: &[T],
        mut serve: impl FnMut(&mut Context, &[u8], T) -> Result<bool>,
    ) -> Result<Option<Written>> {
        let start = cx.reply.mark();
        let mut served = 0;
        for (key, &from) in self.keys.clone().zip(starts) {
            let before = cx.reply.mark();
            if !cx.reply.is_resp3() {
                cx.reply.array(2);
            }
            cx.reply.bulk(key);
            if serve(cx, key, from)? { served += 1 } else { cx.reply.rewind(before) }
        }
        let head = |reply: &mut Reply| if reply.is_resp3() { reply.map(served) } else { reply.array(served) };
        Ok((served > 0).then(|| cx.reply.insert(start, head)))
    }

    fn block(&self) -> Option<Block> {
        self.wait.map(|deadline| Block::new(self.keys.clone(), Kind::Stream, deadline))
    }
}

/// The first half of what follows STREAMS. A group or a consumer may have that name too.
fn key_positions(args: Args) -> Vec<usize> {
    let mut rest = args.from(1);
    while !rest.is_empty() && !rest.eat("streams") {
        _ = if rest.eat("group") { rest.nth(1) } else { rest.next() };
    }
    (args.len() - rest.len()..).take(rest.len() / 2).collect()
}

fn xread(cx: &mut Context, args: Args) -> Result<Written> {
    const NEEDS_GROUP: &str = "ERR The > ID can be specified only when calling XREADGROUP using the GROUP <group> <consumer> option.";
    let request = Request::parse(args, false, cx.db.now)?;
    let resolve = |(key, id): (&[u8], &[u8])| match (cx.db.read::<Stream>(key)?, id) {
        (stream, b"$") => Ok(stream.map_or(Id::ZERO, |stream| stream.entries.counters.last_id)),
        (stream, b"+") => Ok(stream.map_or(Id::ZERO, |stream| match stream.entries.last() {
            Some(last) => last.id.previous().unwrap_or(Id::ZERO),
            None => stream.entries.counters.last_id,
        })),
        (_, b">") => Err(Error::fixed(NEEDS_GROUP)),
        _ => ids::exact(id),
    };
    let starts = request.keys.clone().zip(request.ids.clone()).map(resolve).collect::<Result<Vec<_>>>()?;
    let answered = request.answer(cx, &starts, |cx, key, after| {
        let Some(stream) = cx.db.read::<Stream>(key)? else { return Ok(false) };
        let mut records = stream.entries.after(after).take(request.count).peekable();
        let any = records.peek().is_some();
        write_all(cx.reply, records, write_record);
        Ok(any)
    })?;
    if let Some(written) = answered {
        return Ok(written);
    }
    let Some(block) = request.block() else { return Ok(cx.reply.null_array()) };
    // `$` means the last id as it is now, not as it will be when the command is run again.
    let mut retry = Frame::default();
    retry.restart(args.len());
    for word in args.from(0).take(args.len() - starts.len()) {
        retry.push(word);
    }
    for id in &starts {
        retry.push(&id.text());
    }
    cx.block(Block { retry: Some(retry), ..block })
}

fn xreadgroup(cx: &mut Context, args: Args) -> Result<Written> {
    const MEANINGLESS: &str = "ERR The $ ID is meaningless in the context of XREADGROUP: you want to read the \
        history of this consumer by specifying a proper ID, or use the > ID to get new messages. The $ ID would \
        just return an empty result set.";
    let request = Request::parse(args, true, cx.db.now)?;
    let (group, consumer) = request.reader.ok_or(Error::fixed("ERR Missing GROUP option for XREADGROUP"))?;
    // The first pending id to give again, or `None` for new entries. Redis takes the greatest id as `>`.
    let resolve = |(key, id): (&[u8], &[u8])| match (has_group(cx, key, group)?, id) {
        (false, _) => Err(no_key_or_group(key, group, " in XREADGROUP with GROUP option")),
        (_, b"$") => Err(Error::fixed(MEANINGLESS)),
        (_, b">") => Ok(None),
        _ => ids::exact(id).map(Id::next),
    };
    let starts = request.keys.clone().zip(request.ids.clone()).map(resolve).collect::<Result<Vec<_>>>()?;
    let answered = request.answer(cx, &starts, |cx, key, start| {
        // Each mention of a key logs its history again, and nobody will be sent it.
        if start.is_some() && cx.reply.is_overflowed() {
            return Ok(true);
        }
        visit(cx, Names { key, group, consumer }, |visit, reply| {
            let history = start.map(|start| deliver_again(visit, reply, start, request.count));
            history.is_some() || deliver_new(visit, reply, &request)
        })
    })?;
    match (answered, request.block()) {
        (Some(written), _) => Ok(written),
        (None, Some(block)) => cx.block(Block { needs_key: true, ..block }),
        (None, None) => Ok(cx.reply.null_array()),
    }
}

/// Returns whether there were any.
fn deliver_new(visit: &mut Visit, reply: &mut Reply, request: &Request) -> bool {
    let entries = visit.entries;
    let before = visit.group.progress.last_id;
    write_all(reply, entries.after(before).take(request.count), |reply, record| {
        visit.group.progress = entries.advance(visit.group.progress, record.id);
        if !request.no_ack {
            visit.assign(record.id, Delivery { time: visit.now, count: 1 });
        }
        write_record(reply, record)
    });
    let any = visit.group.progress.last_id != before;
    if any && !request.no_ack {
        visit.mark_active();
    }
    any
}

fn deliver_again(visit: &mut Visit, reply: &mut Reply, start: Id, count: usize) -> Written {
    let own = visit.group.pending_in(start..=Id::MAX, visit.group.consumer(visit.consumer)).take(count);
    let own: Vec<_> = own.map(|(id, pending)| (id, pending.delivery.count)).collect();
    write_all(reply, own.into_iter(), |reply, (id, deliveries)| match visit.entries.get(id) {
        Some(record) => {
            visit.assign(id, Delivery { time: visit.now, count: deliveries.saturating_add(1) });
            write_record(reply, record)
        }
        None => {
            reply.array(2);
            reply.bulk(id.text());
            reply.null_array()
        }
    })
}
