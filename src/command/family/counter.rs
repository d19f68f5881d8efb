//! Arithmetic on strings and on hash fields.

use super::prelude::*;
use crate::command::long_double::LongDouble;
use crate::keyspace::{Hash, Text};

commands! {
    string:
    "incr", 2, [WRITE DENYOOM FAST], Keys::FIRST, [CHANGE], (|cx, args| add(cx, args.key(), 1)),
        "key", "Adds one to an integer.";
    "decr", 2, [WRITE DENYOOM FAST], Keys::FIRST, [CHANGE], (|cx, args| add(cx, args.key(), -1)),
        "key", "Subtracts one from an integer.";
    "incrby", 3, [WRITE DENYOOM FAST], Keys::FIRST, [CHANGE], incrby,
        "key increment:int", "Adds to an integer.";
    "decrby", 3, [WRITE DENYOOM FAST], Keys::FIRST, [CHANGE], decrby,
        "key decrement:int", "Subtracts from an integer.";
    "incrbyfloat", 3, [WRITE DENYOOM FAST], Keys::FIRST, [CHANGE], incrbyfloat,
        "key increment:float", "Adds to a decimal number.";
    hash:
    "hincrby", 4, [WRITE DENYOOM FAST], Keys::FIRST, [CHANGE], hincrby,
        "key field increment:int", "Adds to an integer in a field.", Member::Second;
    "hincrbyfloat", 4, [WRITE DENYOOM FAST], Keys::FIRST, [CHANGE], hincrbyfloat,
        "key field increment:float", "Adds to a decimal number in a field.";
}

fn add(cx: &mut Context, key: &[u8], step: i64) -> Result<Written> {
    let updated = cx.db.update(key, |text: &mut Text| {
        let sum = parse::integer(text.bytes())?.checked_add(step).ok_or(Error::OVERFLOW)?;
        text.set(&Digits::integer(sum));
        Ok(sum)
    })?;
    let sum = updated.unwrap_or_else(|| {
        cx.db.set_string(key, &Digits::integer(step), None);
        Ok(step)
    })?;
    cx.db.changed(key, true, Event::string("incrby"));
    Ok(cx.reply.integer(sum))
}

fn incrby(cx: &mut Context, args: Args) -> Result<Written> {
    add(cx, args.key(), parse::integer(args.at(2))?)
}

fn decrby(cx: &mut Context, args: Args) -> Result<Written> {
    let step =
        parse::integer(args.at(2))?.checked_neg().ok_or(Error::fixed("ERR decrement would overflow"))?;
    add(cx, args.key(), step)
}

fn incrbyfloat(cx: &mut Context, args: Args) -> Result<Written> {
    let key = args.key();
    let old = LongDouble::parse(cx.db.read(key)?.map_or(b"0", Text::bytes)).ok_or(Error::NOT_FLOAT)?;
    let sum =
        old.sum_as_text(LongDouble::parse(args.at(2)).ok_or(Error::NOT_FLOAT)?).ok_or(Error::NOT_FINITE)?;
    cx.db.upsert(key, |text: &mut Text| text.set(sum.as_bytes()))?;
    cx.db.changed(key, true, Event::string("incrbyfloat"));
    cx.db.log(&[b"SET", key, sum.as_bytes(), b"KEEPTTL"]);
    Ok(cx.reply.bulk(sum))
}

fn hincrby(cx: &mut Context, args: Args) -> Result<Written> {
    let field = args.at(2);
    let step = parse::integer(args.at(3))?;
    let sum = cx.db.upsert(args.key(), |hash: &mut Hash| {
        let old = hash
            .get(field)
            .map_or(Some(0), Item::integer)
            .ok_or(Error::fixed("ERR hash value is not an integer"))?;
        let sum = old.checked_add(step).ok_or(Error::OVERFLOW)?;
        hash.overwrite(field, &Digits::integer(sum));
        Ok(sum)
    })??;
    cx.db.changed(args.key(), true, Event::hash("hincrby"));
    Ok(cx.reply.integer(sum))
}

fn hincrbyfloat(cx: &mut Context, args: Args) -> Result<Written> {
    let field = args.at(2);
    let step = LongDouble::parse(args.at(3)).ok_or(Error::NOT_FLOAT)?;
    if !step.is_finite() {
        return Err(Error::fixed("ERR value is NaN or Infinity"));
    }
    let (sum, expires) = cx.db.upsert(args.key(), |hash: &mut Hash| {
        let old = hash.get(field).unwrap_or(Item::Integer(0)).with_bytes(LongDouble::parse);
        let sum = old
            .ok_or(Error::fixed("ERR hash value is not a float"))?
            .sum_as_text(step)
            .ok_or(Error::NOT_FINITE)?;
        hash.overwrite(field, sum.as_bytes());
        Ok((sum, hash.expiry_of(field).is_some()))
    })??;
    cx.db.changed(args.key(), true, Event::hash("hincrbyfloat"));
    if expires {
        cx.db.log(&[b"HSETEX", args.key(), b"KEEPTTL", b"FIELDS", b"1", field, sum.as_bytes()]);
    } else {
        cx.db.log(&[b"HSET", args.key(), field, sum.as_bytes()]);
    }
    Ok(cx.reply.bulk(sum))
}
