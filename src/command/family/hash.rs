//! Hashes.

use super::cardinality;
use super::prelude::*;
use crate::keyspace::{Hash, Members};

commands! { hash:
    "hset", -4, [WRITE DENYOOM FAST], Keys::FIRST, [UPDATE], hset,
        "key (field value)...", "Stores fields, and counts the new ones.", Member::Second;
    "hmset", -4, [WRITE DENYOOM FAST], Keys::FIRST, [UPDATE], hmset,
        "key (field value)...", "Stores fields.", Member::Second;
    "hsetnx", 4, [WRITE DENYOOM FAST], Keys::FIRST, [ADD], hsetnx,
        "key field value", "Stores a field if it is new.", Member::Second;
    "hdel", -3, [WRITE FAST], Keys::FIRST, [REMOVE], hdel,
        "key field...", "Removes fields.", Member::Second;
    "hget", 3, [READONLY FAST], Keys::FIRST, [READ], hget,
        "key field", "Returns a field's value.", Member::Second;
    "hmget", -3, [READONLY FAST], Keys::FIRST, [READ], hmget,
        "key field...", "Returns several fields' values.", Member::Second;
    "hexists", 3, [READONLY FAST], Keys::FIRST, [INSPECT], hexists,
        "key field", "Says whether a field exists.", Member::Second;
    "hstrlen", 3, [READONLY FAST], Keys::FIRST, [INSPECT], hstrlen,
        "key field", "Returns the length of a field's value.";
    "hlen", 2, [READONLY FAST], Keys::FIRST, [INSPECT], (cardinality::<Hash>),
        "key", "Counts the fields.";
    "hkeys", 2, [READONLY], Keys::FIRST, [READ], (|cx, args| column(cx, args, 0)),
        "key", "Returns every field.";
    "hvals", 2, [READONLY], Keys::FIRST, [READ], (|cx, args| column(cx, args, 1)),
        "key", "Returns every value.";
    "hgetall", 2, [READONLY], Keys::FIRST, [READ], hgetall,
        "key", "Returns every field with its value.";
}

const HSET: Event = Event::hash("hset");

fn store_fields(cx: &mut Context, args: Args, name: &str) -> Result<usize> {
    if !args.len().is_multiple_of(2) {
        return Err(Error::arity(name));
    }
    let added = cx.db.upsert(args.key(), |hash: &mut Hash| hash.insert_all(args.rest().pairs()))?;
    cx.db.changed(args.key(), args.rest().len() / 2, HSET);
    Ok(added)
}

fn hset(cx: &mut Context, args: Args) -> Result<Written> {
    let added = store_fields(cx, args, "hset")?;
    Ok(cx.reply.integer(added))
}

fn hmset(cx: &mut Context, args: Args) -> Result<Written> {
    store_fields(cx, args, "hmset")?;
    Ok(cx.reply.ok())
}

fn hsetnx(cx: &mut Context, args: Args) -> Result<Written> {
    let field = args.at(2);
    let value = args.at(3);
    let added =
        cx.db.upsert(args.key(), |hash: &mut Hash| hash.get(field).is_none() && hash.insert(field, value))?;
    cx.db.changed(args.key(), added, HSET);
    Ok(cx.reply.flag(added))
}

fn hdel(cx: &mut Context, args: Args) -> Result<Written> {
    let removed =
        cx.db.update(args.key(), |hash: &mut Hash| args.rest().filter(|field| hash.remove(field)).count())?;
    cx.db.changed(args.key(), removed.unwrap_or(0), Event::hash("hdel"));
    Ok(cx.reply.integer(removed.unwrap_or(0)))
}

fn field<'a>(store: &'a mut crate::command::Store, args: Args) -> Result<Option<Item<'a>>> {
    Ok(store.read::<Hash>(args.key())?.and_then(|hash| hash.get(args.at(2))))
}

fn hget(cx: &mut Context, args: Args) -> Result<Written> {
    Ok(cx.reply.item_or_null(field(cx.db, args)?))
}

fn hexists(cx: &mut Context, args: Args) -> Result<Written> {
    Ok(cx.reply.flag(field(cx.db, args)?.is_some()))
}

fn hstrlen(cx: &mut Context, args: Args) -> Result<Written> {
    Ok(cx.reply.integer(field(cx.db, args)?.map_or(0, Item::text_len)))
}

fn hmget(cx: &mut Context, args: Args) -> Result<Written> {
    let hash = cx.db.read::<Hash>(args.key())?;
    cx.reply.array(args.rest().len());
    for field in args.rest() {
        _ = cx.reply.item_or_null(hash.and_then(|hash| hash.get(field)));
    }
    Ok(Written)
}

/// The fields for 0, the values for 1.
fn column(cx: &mut Context, args: Args, column: usize) -> Result<Written> {
    let hash = cx.db.read::<Hash>(args.key())?;
    cx.reply.array(hash.map_or(0, Hash::len));
    for (field, value) in hash.into_iter().flat_map(Hash::iter) {
        _ = cx.reply.item([field, value][column]);
    }
    Ok(Written)
}

fn hgetall(cx: &mut Context, args: Args) -> Result<Written> {
    let hash = cx.db.read::<Hash>(args.key())?;
    cx.reply.map(hash.map_or(0, Hash::len));
    for (field, value) in hash.into_iter().flat_map(Hash::iter) {
        cx.reply.item(field);
        cx.reply.item(value);
    }
    Ok(Written)
}
