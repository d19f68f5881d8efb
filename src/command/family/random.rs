//! Members drawn at random from hashes, sets and sorted sets.

use either::Either;

use super::prelude::*;
use super::room::Shortage;
use crate::keyspace::{Hash, Members, Set, SortedSet};
use crate::resp::Reply;

commands! {
    hash:
    "hrandfield", -2, [READONLY], Keys::FIRST, [READ], hrandfield,
        "key [count:int [WITHVALUES]]", "Returns fields of a hash at random.";
    set:
    "srandmember", -2, [READONLY], Keys::FIRST, [READ], srandmember,
        "key [count:int]", "Returns members of a set at random.";
    "spop", -2, [WRITE FAST], Keys::FIRST, [TAKE], spop,
        "key [count:int]", "Removes and returns members of a set at random.";
    sorted_set:
    "zrandmember", -2, [READONLY], Keys::FIRST, [READ], zrandmember,
        "key [count:int [WITHSCORES]]", "Returns members of a sorted set at random.";
}

const SPOP: Event = Event::set("spop");
const OUT_OF_RANGE: Error = Error::fixed("ERR value is out of range");

fn hrandfield(cx: &mut Context, args: Args) -> Result<Written> {
    draw::<Hash>(cx, args, "withvalues", |reply, value| reply.item(value))
}

fn zrandmember(cx: &mut Context, args: Args) -> Result<Written> {
    draw::<SortedSet>(cx, args, "withscores", |reply, score| reply.double(score))
}

fn srandmember(cx: &mut Context, args: Args) -> Result<Written> {
    parse::optional(args.rest())?;
    draw::<Set>(cx, args, "", |_, ()| Written)
}

/// A positive count asks for different members; a negative one allows repeats.
fn draw<T: Members>(
    cx: &mut Context,
    args: Args,
    with_values: &str,
    write_value: impl Fn(&mut Reply, T::Value<'_>) -> Written,
) -> Result<Written> {
    let Some(count) = args.get(2) else {
        let drawn = cx.db.read::<T>(args.key())?.and_then(T::random);
        return Ok(cx.reply.item_or_null(drawn.map(|(name, _)| name)));
    };
    let count = parse::integer_in(count, -i64::MAX..=i64::MAX)?;
    let paired =
        parse::optional(args.from(3))?.map(|word| parse::keyword(word, &[(with_values, ())])).transpose()?;
    let paired = paired.is_some();
    let wanted = count.unsigned_abs() as usize;
    let longest_reply = cx.db.longest_string;
    if paired && count.abs() > i64::MAX / 2 {
        return Err(OUT_OF_RANGE);
    }
    let Some(members) = cx.db.read::<T>(args.key())? else { return Ok(cx.reply.array(0)) };
    let (len, drawn) = match count {
        ..0 => (wanted, Either::Left(members.draws().take(wanted))),
        _ => (wanted.min(members.len()), Either::Right(members.sample(wanted).into_iter())),
    };
    let start = cx.reply.mark();
    let nested = paired && cx.reply.is_resp3();
    cx.reply.array(if paired && !nested { len * 2 } else { len });
    for (name, value) in drawn {
        // Repeats let a tiny request ask for any amount of memory.
        if count < 0 && cx.reply.bytes_since(start).max(wanted) > longest_reply {
            return Err(OUT_OF_RANGE);
        } else if cx.reply.is_overflowed() {
            break;
        }
        if nested {
            cx.reply.array(2);
        }
        cx.reply.item(name);
        if paired {
            write_value(cx.reply, value);
        }
    }
    Ok(Written)
}

fn pop_one(cx: &mut Context, key: &[u8]) -> Result<Written> {
    let popped = cx.db.update(key, |set: &mut Set| {
        let member = set.random()?.0.to_vec();
        set.remove(&member);
        Some(member)
    })?;
    let Some(member) = popped.flatten() else { return Ok(cx.reply.null()) };
    cx.db.changed(key, true, SPOP);
    cx.db.log(&[b"SREM", key, &member]);
    Ok(cx.reply.bulk(member))
}

fn spop(cx: &mut Context, args: Args) -> Result<Written> {
    let key = args.key();
    let Some(count) = parse::optional(args.rest())?.map(parse::count).transpose()? else {
        return pop_one(cx, key);
    };
    let shortage = Shortage::in_store(cx.db);
    let popped = cx.db.update(key, |set: &mut Set| {
        let drawn = set.sample(count);
        // They are copied here, and again into the log's buffer, which grows by doubling.
        shortage.foresee_members(drawn.iter().flat_map(|(member, ())| [*member; 3]))?;
        let popped: Vec<Vec<u8>> = drawn.into_iter().map(|(member, ())| member.to_vec()).collect();
        for member in &popped {
            _ = set.remove(member);
        }
        Ok(popped)
    })?;
    let popped = popped.transpose()?.unwrap_or_default();
    cx.db.changed(key, popped.len(), SPOP);
    for members in popped.chunks(super::MOST_LOGGED_AT_ONCE) {
        cx.db.log_with(&[b"SREM", key], members.iter());
    }
    cx.reply.set(popped.len());
    for member in &popped {
        _ = cx.reply.bulk(member);
    }
    Ok(Written)
}
