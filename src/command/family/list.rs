//! Lists, apart from popping.

use super::prelude::*;
use crate::keyspace::{End, List};

commands! { list:
    "lpush", -3, [WRITE DENYOOM FAST], Keys::FIRST, [ADD], (|cx, args| push(cx, args, End::Left)),
        "key element...", "Adds items at the head.";
    "rpush", -3, [WRITE DENYOOM FAST], Keys::FIRST, [ADD], (|cx, args| push(cx, args, End::Right)),
        "key element...", "Adds items at the tail.";
    "lpushx", -3, [WRITE DENYOOM FAST], Keys::FIRST, [ADD], (|cx, args| push_existing(cx, args, End::Left)),
        "key element...", "Adds items at the head of a list that exists.";
    "rpushx", -3, [WRITE DENYOOM FAST], Keys::FIRST, [ADD], (|cx, args| push_existing(cx, args, End::Right)),
        "key element...", "Adds items at the tail of a list that exists.";
    "linsert", 5, [WRITE DENYOOM], Keys::FIRST, [ADD], linsert,
        "key (BEFORE|AFTER) pivot element", "Adds an item beside another.";
    "lset", 4, [WRITE DENYOOM], Keys::FIRST, [UPDATE], lset,
        "key index:int element", "Replaces the item at an index.";
    "lrem", 4, [WRITE], Keys::FIRST, [REMOVE], lrem,
        "key count:int element", "Removes items equal to a value.";
    "ltrim", 4, [WRITE], Keys::FIRST, [REMOVE], ltrim,
        "key start:int stop:int", "Keeps only a range of items.";
    "llen", 2, [READONLY FAST], Keys::FIRST, [INSPECT], llen,
        "key", "Counts the items.";
    "lindex", 3, [READONLY], Keys::FIRST, [READ], lindex,
        "key index:int", "Returns the item at an index.";
    "lrange", 4, [READONLY], Keys::FIRST, [READ], lrange,
        "key start:int stop:int", "Returns a range of items.";
    "lpos", -3, [READONLY], Keys::FIRST, [READ], lpos,
        "key element [RANK rank:int] [COUNT num-matches:int] [MAXLEN len:int]", "Finds the indexes of items equal to a value.";
}

/// Returns the list's new length.
#[inline]
pub(super) fn push_items<'a>(
    cx: &mut Context,
    key: &[u8],
    end: End,
    items: impl ExactSizeIterator<Item = &'a [u8]>,
) -> Result<usize> {
    let count = items.len();
    let len = cx.db.upsert(key, |list: &mut List| {
        for item in items {
            list.push(end, item);
        }
        list.len()
    })?;
    cx.db.changed(key, count, Event::list(if end == End::Left { "lpush" } else { "rpush" }));
    Ok(len)
}

fn push(cx: &mut Context, args: Args, end: End) -> Result<Written> {
    let len = push_items(cx, args.key(), end, args.rest())?;
    Ok(cx.reply.integer(len))
}

fn push_existing(cx: &mut Context, args: Args, end: End) -> Result<Written> {
    if cx.db.read::<List>(args.key())?.is_some() { push(cx, args, end) } else { Ok(cx.reply.integer(0)) }
}

fn linsert(cx: &mut Context, args: Args) -> Result<Written> {
    let offset = parse::keyword(args.at(2), &[("before", 0), ("after", 1)])?;
    let len = cx.db.update(args.key(), |list: &mut List| {
        let pivot = list.position(args.at(3))?;
        list.insert(pivot + offset, args.at(4));
        Some(list.len() as i64)
    })?;
    cx.db.changed(args.key(), len.flatten().is_some(), Event::list("linsert"));
    Ok(cx.reply.integer(len.map_or(0, |len| len.unwrap_or(-1))))
}

fn index_in(list: &List, text: &[u8]) -> Result<Option<usize>> {
    let index = parse::integer(text)?;
    Ok(parse::index_range(index, index, list.len()).next())
}

fn lset(cx: &mut Context, args: Args) -> Result<Written> {
    let outcome = cx.db.update(args.key(), |list: &mut List| {
        let index = index_in(list, args.at(2))?.ok_or(Error::fixed("ERR index out of range"))?;
        list.set(index, args.at(3));
        Ok(())
    })?;
    outcome.ok_or(Error::NO_SUCH_KEY)??;
    cx.db.changed(args.key(), true, Event::list("lset"));
    Ok(cx.reply.ok())
}

fn lrem(cx: &mut Context, args: Args) -> Result<Written> {
    let (from, most) = match parse::integer_in(args.at(2), -i64::MAX..=i64::MAX)? {
        0 => (End::Left, usize::MAX),
        count => (if count < 0 { End::Right } else { End::Left }, count.unsigned_abs() as usize),
    };
    let removed =
        cx.db.update(args.key(), |list: &mut List| list.remove_equal(args.at(3), from, most))?.unwrap_or(0);
    cx.db.changed(args.key(), removed, Event::list("lrem"));
    Ok(cx.reply.integer(removed))
}

fn ltrim(cx: &mut Context, args: Args) -> Result<Written> {
    let start = parse::integer(args.at(2))?;
    let stop = parse::integer(args.at(3))?;
    let removed = cx.db.update(args.key(), |list: &mut List| {
        let len = list.len();
        let kept = parse::index_range(start, stop, list.len());
        list.remove_range(kept.end..len);
        list.remove_range(0..kept.start);
        len - kept.len()
    })?;
    match removed {
        Some(0) => cx.db.notify(args.key(), Event::list("ltrim")),
        _ => cx.db.changed(args.key(), removed.unwrap_or(0), Event::list("ltrim")),
    }
    Ok(cx.reply.ok())
}

fn llen(cx: &mut Context, args: Args) -> Result<Written> {
    Ok(cx.reply.integer(cx.db.read(args.key())?.map_or(0, List::len)))
}

fn lindex(cx: &mut Context, args: Args) -> Result<Written> {
    let Some(list) = cx.db.read::<List>(args.key())? else { return Ok(cx.reply.null()) };
    Ok(cx.reply.item_or_null(index_in(list, args.at(2))?.and_then(|index| list.get(index))))
}

fn lrange(cx: &mut Context, args: Args) -> Result<Written> {
    let start = parse::integer(args.at(2))?;
    let stop = parse::integer(args.at(3))?;
    let Some(list) = cx.db.read::<List>(args.key())? else { return Ok(cx.reply.array(0)) };
    let range = parse::index_range(start, stop, list.len());
    cx.reply.array(range.len());
    for item in list.iter_from(range.start).take(range.len()) {
        _ = cx.reply.item(item);
    }
    Ok(Written)
}

fn lpos(cx: &mut Context, args: Args) -> Result<Written> {
    let mut options = args.from(3);
    let mut rank = 1;
    let mut count = None;
    let mut compared = 0;
    while let Some(word) = options.next() {
        let value = parse::value(&mut options)?;
        if parse::is(word, "rank") {
            rank = parse::integer_in(value, -i64::MAX..=i64::MAX)?;
        } else if parse::is(word, "count") {
            count = Some(parse::count_or(value, 0, Error::fixed("ERR COUNT can't be negative"))?);
        } else if parse::is(word, "maxlen") {
            compared = parse::count_or(value, 0, Error::fixed("ERR MAXLEN can't be negative"))?;
        } else {
            return Err(Error::SYNTAX);
        }
        if rank == 0 {
            return Err(Error::fixed(
                "ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... \
                 or use negative to start from the end of the list",
            ));
        }
    }
    let or_all = |limit: usize| if limit == 0 { usize::MAX } else { limit };
    let wanted = Item::of(args.at(2));
    let found: Vec<usize> = cx.db.read::<List>(args.key())?.map_or(Vec::new(), |list| {
        if (rank, count, compared) == (1, None, 0) {
            return list.position(args.at(2)).into_iter().collect();
        }
        let items =
            list.iter(if rank < 0 { End::Right } else { End::Left }).take(or_all(compared)).enumerate();
        let steps = items.filter(|(_, item)| item.is(wanted)).skip(rank.unsigned_abs() as usize - 1);
        let indexes = steps.map(|(step, _)| if rank < 0 { list.len() - 1 - step } else { step });
        indexes.take(or_all(count.unwrap_or(1))).collect()
    });
    match (count, found.first()) {
        (Some(_), _) => cx.reply.array(found.len()),
        (None, Some(_)) => Written,
        (None, None) => cx.reply.null(),
    };
    for index in found {
        _ = cx.reply.integer(index);
    }
    Ok(Written)
}
