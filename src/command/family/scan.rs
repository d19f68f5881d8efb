//! The SCAN family.

use super::prelude::*;
use crate::command::glob;
use crate::keyspace::{Hash, Members, Set, SortedSet};
use crate::resp::{ArgList, Reply};

commands! {
    generic:
    "scan", -2, [READONLY], Keys::None, [], scan,
        "cursor:int [MATCH pattern:glob] [COUNT count:int] [TYPE type]", "Returns the next few keys of the database.";
    hash:
    "hscan", -3, [READONLY], Keys::FIRST, [READ], hscan,
        "key cursor:int [MATCH pattern:glob] [COUNT count:int] [NOVALUES]", "Returns the next few fields of a hash.";
    set:
    "sscan", -3, [READONLY], Keys::FIRST, [READ], sscan,
        "key cursor:int [MATCH pattern:glob] [COUNT count:int]", "Returns the next few members of a set.";
    sorted_set:
    "zscan", -3, [READONLY], Keys::FIRST, [READ], zscan,
        "key cursor:int [MATCH pattern:glob] [COUNT count:int] [NOSCORES]", "Returns the next few members of a sorted set.";
}

struct Options<'a> {
    pattern: &'a [u8],
    count: usize,
    kind: Option<&'a [u8]>,
    names_only: bool,
}

impl<'a> Options<'a> {
    fn parse(mut words: ArgList<'a>, command: &[u8]) -> Result<Self> {
        let mut options = Self { pattern: b"*", count: 10, kind: None, names_only: false };
        while let Some(word) = words.next() {
            if parse::is(word, "novalues") && !parse::is(command, "hscan") {
                return Err(Error::fixed("ERR NOVALUES option can only be used in HSCAN"));
            } else if parse::is(word, "novalues")
                || (parse::is(word, "noscores") && parse::is(command, "zscan"))
            {
                options.names_only = true;
                continue;
            }
            let value = parse::value(&mut words)?;
            if parse::is(word, "count") {
                options.count =
                    usize::try_from(parse::integer(value)?).ok().filter(|&n| n > 0).ok_or(Error::SYNTAX)?;
            } else if parse::is(word, "match") {
                options.pattern = value;
            } else if parse::is(command, "scan") && parse::is(word, "type") {
                options.kind = Some(value);
            } else {
                return Err(Error::SYNTAX);
            }
        }
        Ok(options)
    }
}

/// As C reads an unsigned number: nothing is zero, and a minus sign wraps around.
fn cursor(text: &[u8]) -> Result<u64> {
    let number = match std::str::from_utf8(text) {
        Ok("") => Some(0),
        Ok(text) => text.parse::<i128>().ok().filter(|number| number.unsigned_abs() <= u64::MAX.into()),
        Err(_) => None,
    };
    number.map(|number| number as u64).ok_or(Error::fixed("ERR invalid cursor"))
}

/// `step` writes the items, and returns the next cursor and how many they were.
fn page(reply: &mut Reply, step: impl FnOnce(&mut Reply) -> (u64, usize)) -> Written {
    let start = reply.mark();
    let (next, items) = step(reply);
    reply.insert(start, |reply| {
        reply.array(2);
        reply.bulk(Digits::integer(next));
        reply.array(items)
    })
}

fn scan(cx: &mut Context, args: Args) -> Result<Written> {
    let cursor = cursor(args.at(1))?;
    let options = Options::parse(args.from(2), args.name())?;
    cx.db.see_everything();
    Ok(page(cx.reply, |reply| {
        let mut items = 0;
        let next = cx.db.keyspace[cx.db.selected].table().scan(cursor, options.count, |entry| {
            let wanted = options.kind.is_none_or(|kind| parse::is(kind, entry.kind().name()));
            if wanted && glob::matches(options.pattern, entry.key()) && !cx.db.has_expired(entry) {
                reply.bulk(entry.key());
                items += 1;
            }
        });
        (next, items)
    }))
}

/// `write_value` returns how many items it wrote.
fn scan_members<T: Members>(
    cx: &mut Context,
    args: Args,
    write_value: impl Fn(&mut Reply, T::Value<'_>) -> usize,
) -> Result<Written> {
    let cursor = cursor(args.at(2))?;
    let Some(members) = cx.db.read::<T>(args.key())? else { return Ok(page(cx.reply, |_| (0, 0))) };
    let options = Options::parse(args.from(3), args.name())?;
    Ok(page(cx.reply, |reply| {
        let mut items = 0;
        let next = members.scan(cursor, options.count, |name, value| {
            if name.with_bytes(|name| glob::matches(options.pattern, name)) {
                reply.item(name);
                items += 1 + if options.names_only { 0 } else { write_value(reply, value) };
            }
        });
        (next, items)
    }))
}

fn hscan(cx: &mut Context, args: Args) -> Result<Written> {
    scan_members::<Hash>(cx, args, |reply, value| {
        reply.item(value);
        1
    })
}

fn sscan(cx: &mut Context, args: Args) -> Result<Written> {
    scan_members::<Set>(cx, args, |_, ()| 0)
}

fn zscan(cx: &mut Context, args: Args) -> Result<Written> {
    scan_members::<SortedSet>(cx, args, |reply, score| {
        reply.bulk(Digits::float(score));
        1
    })
}
