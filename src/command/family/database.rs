//! Commands on whole databases.

use super::prelude::*;
use crate::command::glob;
use crate::keyspace::DbIndex;

commands! {
    connection:
    "select", 2, [LOADING STALE FAST], Keys::None, [], select,
        "index:int", "Switches to another database.";
    generic:
    "keys", 2, [READONLY @DANGEROUS], Keys::None, [], keys,
        "pattern:glob", "Returns every key that matches a pattern.";
    "randomkey", 1, [READONLY], Keys::None, [], randomkey,
        "", "Returns a key at random.";
    server:
    "dbsize", 1, [READONLY FAST @KEYSPACE], Keys::None, [], dbsize,
        "", "Counts the keys in the database.";
    "swapdb", 3, [WRITE FAST @KEYSPACE @DANGEROUS], Keys::None, [], swapdb,
        "index1:int index2:int", "Exchanges the contents of two databases.";
    "flushdb", -1, [WRITE @KEYSPACE @DANGEROUS], Keys::None, [], flushdb,
        "[ASYNC|SYNC]", "Deletes every key in the database.";
    "flushall", -1, [WRITE @KEYSPACE @DANGEROUS], Keys::None, [], flushall,
        "[ASYNC|SYNC]", "Deletes every key in every database.";
}

const INT: std::ops::RangeInclusive<i64> = i32::MIN as i64..=i32::MAX as i64;

pub(super) fn db_index(cx: &Context, text: &[u8]) -> Result<DbIndex> {
    cx.db.keyspace.index_of(parse::integer_in(text, INT)?).ok_or(Error::DB_OUT_OF_RANGE)
}

fn select(cx: &mut Context, args: Args) -> Result<Written> {
    cx.db.selected = db_index(cx, args.at(1))?;
    Ok(cx.reply.ok())
}

fn keys(cx: &mut Context, args: Args) -> Result<Written> {
    cx.db.see_everything();
    let start = cx.reply.mark();
    let entries = cx.db.keyspace[cx.db.selected].table().iter();
    let found = entries.filter(|entry| glob::matches(args.at(1), entry.key()) && !cx.db.has_expired(entry));
    let count = found.map(|entry| cx.reply.bulk(entry.key())).count();
    Ok(cx.reply.insert(start, |reply| reply.array(count)))
}

fn randomkey(cx: &mut Context, _: Args) -> Result<Written> {
    // Expired keys that may not be removed could be all that there is.
    const MOST_HIDDEN: usize = 100;
    let mut hidden = 0;
    while let Some(key) = cx.db.whole_db().table().random().map(|entry| entry.key().to_vec()) {
        let before = cx.db.whole_db().len();
        if cx.db.inspect(&key).is_some() || hidden == MOST_HIDDEN {
            return Ok(cx.reply.bulk(key));
        }
        hidden += usize::from(cx.db.whole_db().len() == before);
    }
    Ok(cx.reply.null())
}

fn dbsize(cx: &mut Context, _: Args) -> Result<Written> {
    Ok(cx.reply.integer(cx.db.whole_db().len()))
}

fn swapdb(cx: &mut Context, args: Args) -> Result<Written> {
    let first = parse::integer_or(args.at(1), INT, Error::fixed("ERR invalid first DB index"))?;
    let second = parse::integer_or(args.at(2), INT, Error::fixed("ERR invalid second DB index"))?;
    let keyspace = &mut cx.db.keyspace;
    let (first, second) =
        keyspace.index_of(first).zip(keyspace.index_of(second)).ok_or(Error::DB_OUT_OF_RANGE)?;
    if first != second && keyspace[first].len() + keyspace[second].len() > 0 {
        keyspace.swap(first, second);
        for db in [first, second] {
            cx.db.observed.touch_all(db, |key| {
                [first, second].iter().any(|&db| keyspace[db].table().get(key).is_some())
            });
        }
        cx.db.changed_everything(1);
    }
    Ok(cx.reply.ok())
}

/// SYNC and ASYNC are alike: the keys vanish at once, and their memory is freed between commands.
fn check_flush_mode(args: Args) -> Result<()> {
    parse::optional(args.from(1))?.map_or(Ok(()), |mode| parse::keyword(mode, &[("sync", ()), ("async", ())]))
}

fn flushdb(cx: &mut Context, args: Args) -> Result<Written> {
    check_flush_mode(args)?;
    cx.db.flush(cx.db.selected);
    Ok(cx.reply.ok())
}

fn flushall(cx: &mut Context, args: Args) -> Result<Written> {
    check_flush_mode(args)?;
    for db in cx.db.keyspace.indexes() {
        cx.db.flush(db);
    }
    cx.db.flushed_all = true;
    Ok(cx.reply.ok())
}
