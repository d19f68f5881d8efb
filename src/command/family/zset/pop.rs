//! Taking the lowest or highest members off sorted sets, at once or by waiting.

use either::Either;

use super::write_members;
use crate::command::Block;
use crate::command::family::pop_any::{first_existing, keys_and_deadline, multi_pop_arguments};
use crate::command::family::prelude::*;
use crate::keyspace::{End, Kind, Members, SortedSet};
use crate::resp::ArgList;

commands! { sorted_set:
    "zpopmin", -2, [WRITE FAST], Keys::FIRST, [TAKE], (|cx, args| zpop(cx, args, End::Left)),
        "key [count:int]", "Removes and returns the lowest members.";
    "zpopmax", -2, [WRITE FAST], Keys::FIRST, [TAKE], (|cx, args| zpop(cx, args, End::Right)),
        "key [count:int]", "Removes and returns the highest members.";
    "bzpopmin", -3, [WRITE BLOCKING FAST], Keys::ALL_BUT_LAST, [TAKE], (|cx, args| bzpop(cx, args, End::Left)),
        "key... timeout:float", "Waits for the lowest member of any of some sorted sets.";
    "bzpopmax", -3, [WRITE BLOCKING FAST], Keys::ALL_BUT_LAST, [TAKE], (|cx, args| bzpop(cx, args, End::Right)),
        "key... timeout:float", "Waits for the highest member of any of some sorted sets.";
    "zmpop", -4, [WRITE], Keys::COUNTED, [TAKE], zmpop,
        "numkeys:int key... (MIN|MAX) [COUNT count:int]", "Pops from the first of some sorted sets that has members.";
    "bzmpop", -5, [WRITE BLOCKING], Keys::COUNTED_SECOND, [TAKE], bzmpop,
        "timeout:float numkeys:int key... (MIN|MAX) [COUNT count:int]", "As ZMPOP, waiting for members.";
}

const ENDS: [(&str, End); 2] = [("min", End::Left), ("max", End::Right)];

/// How the popped members are written.
#[derive(Clone, Copy)]
enum Form {
    /// One member and its score, into an array that is already open.
    Bare,
    /// As a range with scores.
    Range,
    /// An array of pairs, in either protocol.
    Pairs,
}

/// The key exists.
fn pop(cx: &mut Context, key: &[u8], end: End, count: usize, form: Form) -> Result<Written> {
    let popped = cx.db.update(key, |zset: &mut SortedSet| {
        let len = zset.len();
        let count = count.min(zset.len());
        let ranks = if end == End::Left { 0..count } else { len - count..len };
        let members = zset.range(ranks.clone());
        let members = if end == End::Left { Either::Left(members) } else { Either::Right(members.rev()) };
        if let Form::Range = form {
            write_members(cx.reply, count, members, true);
        } else {
            let paired = matches!(form, Form::Pairs);
            paired.then(|| cx.reply.array(count));
            for (member, score) in members {
                paired.then(|| cx.reply.array(2));
                cx.reply.item(member);
                cx.reply.double(score);
            }
        }
        zset.remove_range(ranks);
        count
    })?;
    if let Some(popped @ 1..) = popped {
        let (event, command) =
            if end == End::Left { ("zpopmin", b"ZPOPMIN") } else { ("zpopmax", b"ZPOPMAX") };
        cx.db.changed(key, popped, Event::zset(event));
        cx.db.log_with(&[command, key], (popped > 1).then(|| Digits::integer(popped)).into_iter());
    }
    Ok(Written)
}

fn zpop(cx: &mut Context, args: Args, end: End) -> Result<Written> {
    let count = parse::optional(args.rest())?.map(parse::count).transpose()?;
    match (cx.db.read::<SortedSet>(args.key())?, count) {
        (None, _) => Ok(cx.reply.array(0)),
        (Some(_), Some(count)) => pop(cx, args.key(), end, count, Form::Range),
        (Some(_), None) => {
            cx.reply.array(2);
            pop(cx, args.key(), end, 1, Form::Bare)
        }
    }
}

/// Replies with the first non-empty set's key and what was popped from it.
fn pop_any(cx: &mut Context, keys: ArgList, end: End, count: Option<usize>) -> Result<Option<Written>> {
    let Some(key) = first_existing::<SortedSet>(cx, keys)? else { return Ok(None) };
    cx.reply.array(if count.is_some() { 2 } else { 3 });
    cx.reply.bulk(key);
    pop(cx, key, end, count.unwrap_or(1), count.map_or(Form::Bare, |_| Form::Pairs)).map(Some)
}

fn bzpop(cx: &mut Context, args: Args, end: End) -> Result<Written> {
    let (keys, deadline) = keys_and_deadline(cx, args)?;
    pop_any(cx, keys.clone(), end, None)?
        .map_or_else(|| cx.block(Block::new(keys, Kind::SortedSet, deadline)), Ok)
}

fn zmpop(cx: &mut Context, args: Args) -> Result<Written> {
    let (keys, end, count) = multi_pop_arguments(args.from(1), &ENDS)?;
    Ok(pop_any(cx, keys, end, Some(count))?.unwrap_or_else(|| cx.reply.null_array()))
}

fn bzmpop(cx: &mut Context, args: Args) -> Result<Written> {
    let (keys, end, count) = multi_pop_arguments(args.from(2), &ENDS)?;
    let deadline = parse::deadline_in_seconds(args.at(1), cx.db.now)?;
    let popped = pop_any(cx, keys.clone(), end, Some(count))?;
    popped.map_or_else(|| cx.block(Block::new(keys, Kind::SortedSet, deadline)), Ok)
}
