//! Sets.

use super::cardinality;
use super::prelude::*;
use crate::keyspace::{Members, Set, Typed};
use crate::resp::Reply;

commands! { set:
    "sadd", -3, [WRITE DENYOOM FAST], Keys::FIRST, [ADD], sadd,
        "key member...", "Adds members.", Member::Second;
    "srem", -3, [WRITE FAST], Keys::FIRST, [REMOVE], srem,
        "key member...", "Removes members.", Member::Second;
    "smove", 4, [WRITE FAST], Keys::FIRST_TWO, [TAKE ADD], smove,
        "source:key destination:key member", "Moves a member to another set.";
    "scard", 2, [READONLY FAST], Keys::FIRST, [INSPECT], (cardinality::<Set>),
        "key", "Counts the members.";
    "smembers", 2, [READONLY], Keys::FIRST, [READ], smembers,
        "key", "Returns every member.";
    "sismember", 3, [READONLY FAST], Keys::FIRST, [INSPECT], sismember,
        "key member", "Says whether a value is a member.", Member::Second;
    "smismember", -3, [READONLY FAST], Keys::FIRST, [READ], smismember,
        "key member...", "Says which values are members.";
    "sinter", -2, [READONLY], Keys::ALL, [READ], (|cx, args| combine(cx, args, intersection)),
        "key...", "Returns the members that are in every set.";
    "sunion", -2, [READONLY], Keys::ALL, [READ], (|cx, args| combine(cx, args, union)),
        "key...", "Returns the members that are in any set.";
    "sdiff", -2, [READONLY], Keys::ALL, [READ], (|cx, args| combine(cx, args, difference)),
        "key...", "Returns the members that are only in the first set.";
    "sinterstore", -3, [WRITE DENYOOM], Keys::ALL, [REPLACE READ], (|cx, args| store(cx, args, intersection, "sinterstore")),
        "destination:key key...", "Stores the result of SINTER.";
    "sunionstore", -3, [WRITE DENYOOM], Keys::ALL, [REPLACE READ], (|cx, args| store(cx, args, union, "sunionstore")),
        "destination:key key...", "Stores the result of SUNION.";
    "sdiffstore", -3, [WRITE DENYOOM], Keys::ALL, [REPLACE READ], (|cx, args| store(cx, args, difference, "sdiffstore")),
        "destination:key key...", "Stores the result of SDIFF.";
    "sintercard", -3, [READONLY], Keys::COUNTED, [READ], sintercard,
        "numkeys:int key... [LIMIT limit:int]", "Counts the members that are in every set.";
}

const SADD: Event = Event::set("sadd");
const SREM: Event = Event::set("srem");

fn sadd(cx: &mut Context, args: Args) -> Result<Written> {
    let added = cx.db.upsert(args.key(), |set: &mut Set| set.extend(args.rest()))?;
    cx.db.changed(args.key(), added, SADD);
    Ok(cx.reply.integer(added))
}

fn srem(cx: &mut Context, args: Args) -> Result<Written> {
    let removed =
        cx.db.update(args.key(), |set: &mut Set| args.rest().filter(|member| set.remove(member)).count())?;
    cx.db.changed(args.key(), removed.unwrap_or(0), SREM);
    Ok(cx.reply.integer(removed.unwrap_or(0)))
}

fn smove(cx: &mut Context, args: Args) -> Result<Written> {
    let from = args.key();
    let to = args.at(2);
    let member = args.at(3);
    let Some(present) = cx.db.read::<Set>(from)?.map(|set| set.contains(member)) else {
        return Ok(cx.reply.flag(false));
    };
    cx.db.read::<Set>(to)?;
    if present && from != to {
        cx.db.update(from, |set: &mut Set| set.remove(member))?;
        cx.db.changed(from, true, SREM);
        let added = cx.db.upsert(to, |set: &mut Set| set.insert(member))?;
        cx.db.changed(to, added, SADD);
    }
    Ok(cx.reply.flag(present))
}

fn write_members(reply: &mut Reply, set: Option<&Set>) -> Written {
    reply.set(set.map_or(0, Set::len));
    for member in set.into_iter().flat_map(Set::members) {
        _ = reply.bulk(member);
    }
    Written
}

fn smembers(cx: &mut Context, args: Args) -> Result<Written> {
    Ok(write_members(cx.reply, cx.db.read(args.key())?))
}

fn sismember(cx: &mut Context, args: Args) -> Result<Written> {
    Ok(cx.reply.flag(cx.db.read::<Set>(args.key())?.is_some_and(|set| set.contains(args.at(2)))))
}

fn smismember(cx: &mut Context, args: Args) -> Result<Written> {
    let set = cx.db.read::<Set>(args.key())?;
    cx.reply.array(args.rest().len());
    for member in args.rest() {
        _ = cx.reply.flag(set.is_some_and(|set| set.contains(member)));
    }
    Ok(Written)
}

/// Fills its second argument from the sets, where `None` is a missing key.
type Operation = fn(Vec<Option<&Set>>, &mut Set);

fn shared(sets: Vec<Option<&Set>>) -> impl Iterator<Item = &[u8]> {
    let mut sets = sets.into_iter().collect::<Option<Vec<_>>>().unwrap_or_default();
    sets.sort_by_key(|set| set.len());
    let smallest = sets.first().copied();
    let times = sets.first().map_or(0, |set| set.len());
    let others: Vec<_> = sets.into_iter().skip(1).map(|set| set.tester(times)).collect();
    smallest.into_iter().flat_map(Set::members).filter(move |member| others.iter().all(|has| has(member)))
}

fn intersection(sets: Vec<Option<&Set>>, result: &mut Set) {
    result.extend(shared(sets));
}

fn union(sets: Vec<Option<&Set>>, result: &mut Set) {
    result.extend(sets.into_iter().flatten().flat_map(Set::members));
}

fn difference(sets: Vec<Option<&Set>>, result: &mut Set) {
    let Some(first) = sets[0] else { return };
    // Each of the others is either probed or walked, whichever is less work.
    let (probed, walked): (Vec<&Set>, _) =
        sets[1..].iter().flatten().partition(|set| first.table().is_none() || set.len() > first.len());
    let probed: Vec<_> = probed.into_iter().map(|set| set.tester(first.len())).collect();
    result.extend(first.members().filter(|member| !probed.iter().any(|has| has(member))));
    for member in walked.into_iter().flat_map(Set::members) {
        _ = result.remove(member);
    }
}

fn combine(cx: &mut Context, args: Args, operation: Operation) -> Result<Written> {
    let sets = cx.db.read_many(args.from(1))?;
    let (result, ()) = Set::build(&[], |result| operation(sets, result));
    Ok(write_members(cx.reply, result.as_ref().and_then(Set::of)))
}

fn store(cx: &mut Context, args: Args, operation: Operation, event: &'static str) -> Result<Written> {
    let sets = cx.db.read_many(args.rest())?;
    let (result, len) = Set::build(args.key(), |result| {
        operation(sets, result);
        result.len()
    });
    cx.db.put_result(args.key(), result, Event::set(event));
    Ok(cx.reply.integer(len))
}

/// The LIMIT of SINTERCARD and ZINTERCARD, where zero means none.
pub(super) fn cardinality_limit(text: &[u8]) -> Result<usize> {
    let limit = parse::count_or(text, 0, Error::fixed("ERR LIMIT can't be negative"))?;
    Ok(if limit == 0 { usize::MAX } else { limit })
}

fn sintercard(cx: &mut Context, args: Args) -> Result<Written> {
    let mut rest = args.from(1);
    let mut limit = usize::MAX;
    let keys = parse::counted_keys(
        &mut rest,
        Error::fixed("ERR Number of keys can't be greater than number of args"),
    )?;
    while let Some(word) = rest.next() {
        parse::keyword(word, &[("limit", ())])?;
        limit = cardinality_limit(parse::value(&mut rest)?)?;
    }
    Ok(cx.reply.integer(shared(cx.db.read_many(keys)?).take(limit).count()))
}
