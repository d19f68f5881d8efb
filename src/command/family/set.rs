//! Sets.

use hashbrown::HashSet;

use super::cardinality;
use super::prelude::*;
use super::room::Shortage;
use crate::keyspace::{Members, Set, Typed};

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
    let added =
        cx.db.upsert(args.key(), |set: &mut Set| args.rest().filter(|member| set.insert(member)).count())?;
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

fn smembers(cx: &mut Context, args: Args) -> Result<Written> {
    let Some(set) = cx.db.read::<Set>(args.key())? else { return Ok(cx.reply.set(0)) };
    cx.reply.set(set.len());
    for member in set.members() {
        _ = cx.reply.item(member);
    }
    Ok(Written)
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

/// Gives different members from the sets, where `None` is a missing key.
type Operation = for<'a> fn(Vec<Option<&'a Set>>, Shortage) -> Result<Vec<Item<'a>>>;

/// A key may be named any number of times, and is worked on only once.
fn each_once<'a>(sets: impl IntoIterator<Item = &'a Set>) -> Vec<&'a Set> {
    let mut seen = HashSet::new();
    sets.into_iter().filter(|&set| seen.insert(std::ptr::from_ref(set))).collect()
}

/// Up to `limit` members of `first` that are in all of the `others`, or else in none.
fn sift<'a>(first: &'a Set, others: &[&'a Set], in_all: bool, limit: usize) -> Vec<Item<'a>> {
    /// Candidates are taken in batches that double up to this, so that a low limit ends the work early.
    const LARGEST_BATCH: usize = 1024;
    if let Some(numbers) = first.integers()
        && let Some(others) = others.iter().map(|set| set.integers()).collect::<Option<Vec<_>>>()
    {
        let mut numbers: Vec<_> = numbers.iter().collect();
        for other in others {
            other.filter(&mut numbers, in_all);
        }
        return numbers.into_iter().take(limit).map(Item::Integer).collect();
    }
    let mut candidates = first.members();
    let mut size = limit.min(LARGEST_BATCH);
    let mut batch = Vec::new();
    let mut members = Vec::new();
    while members.len() < limit {
        batch.extend(candidates.by_ref().take(size));
        if batch.is_empty() {
            break;
        }
        for other in others {
            other.filter(&mut batch, in_all);
        }
        members.append(&mut batch);
        size = LARGEST_BATCH.min(size * 2);
    }
    members.truncate(limit);
    members
}

fn shared(sets: Vec<Option<&Set>>, limit: usize, shortage: Shortage) -> Result<Vec<Item<'_>>> {
    let Some(sets) = sets.into_iter().collect::<Option<Vec<_>>>() else { return Ok(Vec::new()) };
    let mut sets = each_once(sets);
    sets.sort_by_key(|set| set.len());
    shortage.foresee_combining(sets[0].len().min(limit))?;
    Ok(sift(sets[0], &sets[1..], true, limit))
}

fn intersection(sets: Vec<Option<&Set>>, shortage: Shortage) -> Result<Vec<Item<'_>>> {
    shared(sets, usize::MAX, shortage)
}

/// The largest set is asked what it has, so only the members that it lacks need be remembered.
fn union(sets: Vec<Option<&Set>>, shortage: Shortage) -> Result<Vec<Item<'_>>> {
    let mut sets = each_once(sets.into_iter().flatten());
    sets.sort_by_key(|set| std::cmp::Reverse(set.len()));
    let Some((largest, others)) = sets.split_first() else { return Ok(Vec::new()) };
    shortage.foresee_combining(sets.iter().map(|set| set.len()).sum())?;
    let mut members: Vec<_> = largest.members().collect();
    let mut seen = HashSet::new();
    for set in others {
        let absent = sift(set, &[largest], false, usize::MAX);
        members.extend(absent.into_iter().filter(|&member| others.len() == 1 || seen.insert(member)));
    }
    Ok(members)
}

fn difference(sets: Vec<Option<&Set>>, shortage: Shortage) -> Result<Vec<Item<'_>>> {
    let Some(first) = sets[0] else { return Ok(Vec::new()) };
    let others = each_once(sets.into_iter().skip(1).flatten());
    // Each of the others is either probed or walked, whichever is less work.
    let (probed, walked): (Vec<&Set>, Vec<&Set>) =
        others.into_iter().partition(|set| first.table().is_none() || set.len() > first.len() / 2);
    shortage.foresee_combining(first.len() + walked.iter().map(|set| set.len()).sum::<usize>())?;
    let mut members = sift(first, &probed, false, usize::MAX);
    let walked: HashSet<_> = walked.into_iter().flat_map(Set::members).collect();
    members.retain(|member| !walked.contains(member));
    Ok(members)
}

fn combine(cx: &mut Context, args: Args, operation: Operation) -> Result<Written> {
    let shortage = Shortage::in_store(cx.db);
    let mut members = operation(cx.db.read_many(args.from(1))?, shortage)?;
    Set::arrange(&mut members);
    cx.reply.set(members.len());
    for member in members {
        _ = cx.reply.item(member);
    }
    Ok(Written)
}

fn store(cx: &mut Context, args: Args, operation: Operation, event: &'static str) -> Result<Written> {
    let shortage = Shortage::in_store(cx.db);
    let members = operation(cx.db.read_many(args.rest())?, shortage)?;
    let len = members.len();
    shortage.foresee_members(members.iter().copied())?;
    let (result, ()) = Set::build(args.key(), |result| result.fill_with(&members));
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
    let shortage = Shortage::in_store(cx.db);
    Ok(cx.reply.integer(shared(cx.db.read_many(keys)?, limit, shortage)?.len()))
}
