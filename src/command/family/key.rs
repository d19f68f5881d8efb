//! Commands on keys of any type.

use super::database::db_index;
use super::help;
use super::prelude::*;
use super::room::Shortage;
use crate::command::Store;
use crate::keyspace::{Entry, LastUse, UnixMillis, Value};
use crate::rdb::{self, PayloadError};

commands! { generic:
    "del", -2, [WRITE], Keys::ALL, [ERASE], del,
        "key...", "Deletes keys.";
    "unlink", -2, [WRITE FAST], Keys::ALL, [ERASE], del,
        "key...", "Deletes keys, as DEL does.";
    "exists", -2, [READONLY FAST], Keys::ALL, [INSPECT], exists,
        "key...", "Counts the keys that exist.";
    "touch", -2, [READONLY FAST TOUCHES], Keys::ALL, [INSPECT], touch,
        "key...", "Counts keys, and marks them as used.";
    "type", 2, [READONLY FAST], Keys::FIRST, [INSPECT], kind,
        "key", "Returns the type of a key's value.";
    "rename", 3, [WRITE], Keys::FIRST_TWO, [TAKE REPLACE], rename,
        "key newkey:key", "Renames a key, replacing any other of that name.";
    "renamenx", 3, [WRITE FAST], Keys::FIRST_TWO, [TAKE CREATE], renamenx,
        "key newkey:key", "Renames a key if the new name is free.";
    "copy", -3, [WRITE DENYOOM], Keys::FIRST_TWO, [READ REPLACE], copy,
        "source:key destination:key [DB destination-db:int] [REPLACE]", "Copies a value to another key.";
    "move", 3, [WRITE FAST], Keys::FIRST, [CHANGE], move_key,
        "key db:int", "Moves a key to another database.";
    "dump", 2, [READONLY], Keys::FIRST, [READ], dump,
        "key", "Returns a value in the form that RESTORE takes.";
    "restore", -4, [WRITE DENYOOM @DANGEROUS], Keys::FIRST, [REPLACE], restore,
        "key ttl:int serialized-value [REPLACE] [ABSTTL] [IDLETIME seconds:int] [FREQ frequency:int]", "Makes a key from the output of DUMP.";
    "object", -2, [], Keys::None, [], _,
        "", "Inspects how a key is stored.";
    "object|encoding", 3, [READONLY], Keys::SECOND, [INSPECT], encoding,
        "key", "Returns the nearest of Redis's names for how a value is stored.";
    "object|freq", 3, [READONLY], Keys::SECOND, [INSPECT], frequency,
        "key", "Returns a key's logarithmic count of uses.";
    "object|idletime", 3, [READONLY], Keys::SECOND, [INSPECT], idle_time,
        "key", "Returns the seconds since a key was used.";
    "object|refcount", 3, [READONLY], Keys::SECOND, [INSPECT], reference_count,
        "key", "Returns how many keys share a value, which is always one.";
    "object|help", 2, [LOADING STALE], Keys::None, [], help,
        "", "Lists the subcommands.";
}

const SAME_KEY: Error = Error::fixed("ERR source and destination objects are the same");

fn del(cx: &mut Context, args: Args) -> Result<Written> {
    Ok(cx.reply.integer(args.from(1).filter(|key| cx.db.delete(key)).count()))
}

fn exists(cx: &mut Context, args: Args) -> Result<Written> {
    Ok(cx.reply.integer(args.from(1).filter(|key| cx.db.peek(key).is_some()).count()))
}

fn touch(cx: &mut Context, args: Args) -> Result<Written> {
    Ok(cx.reply.integer(args.from(1).filter(|key| cx.db.entry(key).is_some()).count()))
}

fn kind(cx: &mut Context, args: Args) -> Result<Written> {
    Ok(cx.reply.status(cx.db.peek(args.key()).map_or("none", |entry| entry.kind().name())))
}

/// Stores a whole key. Unlike a new value for an old key, it is announced as new.
fn put_anew(store: &mut Store, entry: Entry) {
    if let Some(old) = store.take(entry.key()) {
        store.keyspace.garbage.discard(old);
    }
    store.put(entry);
}

/// Returns whether the key got its new name.
fn rename_key(cx: &mut Context, args: Args, replace: bool) -> Result<bool> {
    let from = args.key();
    let to = args.at(2);
    cx.db.entry(from).ok_or(Error::NO_SUCH_KEY)?;
    if from == to || (!replace && cx.db.entry(to).is_some()) {
        return Ok(false);
    }
    let mut entry = cx.db.take(from).ok_or(Error::NO_SUCH_KEY)?;
    entry.rename(to);
    put_anew(cx.db, entry);
    cx.db.changed(from, true, Event::generic("rename_from"));
    cx.db.changed(to, true, Event::generic("rename_to"));
    Ok(true)
}

fn rename(cx: &mut Context, args: Args) -> Result<Written> {
    rename_key(cx, args, true)?;
    Ok(cx.reply.ok())
}

fn renamenx(cx: &mut Context, args: Args) -> Result<Written> {
    let renamed = rename_key(cx, args, false)?;
    Ok(cx.reply.flag(renamed))
}

fn copy(cx: &mut Context, args: Args) -> Result<Written> {
    let from = args.key();
    let to = args.at(2);
    let mut options = args.from(3);
    let mut target = cx.db.selected;
    let mut replace = false;
    while !options.is_empty() {
        if options.eat("replace") {
            replace = true;
        } else if options.eat("db") {
            target = db_index(cx, parse::value(&mut options)?)?;
        } else {
            return Err(Error::SYNTAX);
        }
    }
    if from == to && target == cx.db.selected {
        return Err(SAME_KEY);
    }
    let blocked = !replace && cx.db.in_db(target, |db| db.entry(to).is_some());
    let shortage = Shortage::in_store(cx.db);
    let Some(source) = cx.db.entry(from).filter(|_| !blocked) else { return Ok(cx.reply.flag(false)) };
    shortage.foresee_copies(source, 1)?;
    let mut copy = source.clone();
    copy.rename(to);
    cx.db.in_db(target, |db| {
        put_anew(db, copy);
        db.changed(to, true, Event::generic("copy_to"));
    });
    Ok(cx.reply.flag(true))
}

fn move_key(cx: &mut Context, args: Args) -> Result<Written> {
    let key = args.key();
    let target = db_index(cx, args.at(2))?;
    if target == cx.db.selected {
        return Err(SAME_KEY);
    }
    let free = cx.db.in_db(target, |db| db.entry(key).is_none());
    let Some(entry) = free.then(|| cx.db.take(key)).flatten() else { return Ok(cx.reply.flag(false)) };
    cx.db.in_db(target, |db| db.put(entry));
    cx.db.changed(key, true, Event::generic("move_from"));
    cx.db.in_db(target, |db| db.changed(key, true, Event::generic("move_to")));
    Ok(cx.reply.flag(true))
}

/// A payload is gathered in one buffer and passed on to another, which grows by doubling.
const COPIES_TO_DUMP: usize = 3;

fn dump(cx: &mut Context, args: Args) -> Result<Written> {
    let shortage = Shortage::in_store(cx.db);
    let Some(entry) = cx.db.entry(args.key()) else { return Ok(cx.reply.null()) };
    shortage.foresee_copies(entry, COPIES_TO_DUMP)?;
    Ok(cx.reply.bulk(rdb::dump(Value::of(entry))))
}

fn restore(cx: &mut Context, args: Args) -> Result<Written> {
    let key = args.key();
    let mut options = args.from(4);
    let now = cx.db.now;
    let mut replace = false;
    let mut absolute = false;
    let mut idle = None;
    let mut frequency = None;
    while !options.is_empty() {
        if options.eat("replace") {
            replace = true;
        } else if options.eat("absttl") {
            absolute = true;
        } else if frequency.is_none() && options.eat("idletime") {
            let seconds = u64::try_from(parse::integer(parse::value(&mut options)?)?);
            idle = Some(seconds.map_err(|_| Error::fixed("ERR Invalid IDLETIME value, must be >= 0"))?);
        } else if idle.is_none() && options.eat("freq") {
            let count = u8::try_from(parse::integer(parse::value(&mut options)?)?);
            frequency =
                Some(count.map_err(|_| Error::fixed("ERR Invalid FREQ value, must be >= 0 and <= 255"))?);
        } else {
            return Err(Error::SYNTAX);
        }
    }
    if !replace && cx.db.entry(key).is_some() {
        return Err(Error::fixed("BUSYKEY Target key name already exists."));
    }
    let expiry = match parse::integer(args.at(2))? {
        ..0 => return Err(Error::fixed("ERR Invalid TTL value, must be >= 0")),
        0 => None,
        ttl => Some(UnixMillis(if absolute { ttl } else { ttl.saturating_add(now.0) })),
    };
    let shortage = Shortage::in_store(cx.db);
    let restored = rdb::restore(args.at(3), key, expiry, shortage == Shortage::Refused);
    let mut entry = restored.map_err(|error| payload_error(error, shortage))?;
    if expiry.is_some_and(|at| cx.db.is_past(at)) {
        if cx.db.delete(key) {
            cx.db.log(&[b"DEL", key]);
        }
        return Ok(cx.reply.ok());
    }
    let last_use = idle.map(LastUse::IdleSeconds).or(frequency.map(LastUse::Frequency));
    entry.set_access(cx.db.keyspace.usage.restored(last_use, now));
    // The payload is made again, since one from a newer server would not replay on an older one.
    let at = Digits::integer(expiry.unwrap_or_default().0);
    shortage.foresee_copies(&entry, COPIES_TO_DUMP)?;
    let payload = rdb::dump(Value::of(&entry));
    put_anew(cx.db, entry);
    cx.db.changed(key, true, Event::generic("restore"));
    cx.db.log(&[b"RESTORE", key, &at, &payload, b"REPLACE", b"ABSTTL"]);
    Ok(cx.reply.ok())
}

fn payload_error(error: PayloadError, shortage: Shortage) -> Error {
    match error {
        PayloadError::Envelope => Error::fixed("ERR DUMP payload version or checksum are wrong"),
        PayloadError::NoRoom => shortage.error(0),
        PayloadError::Malformed => Error::fixed("ERR Bad data format"),
        PayloadError::Unsupported(fault) => Error::new(format!("ERR Bad data format: {fault}")),
    }
}

fn encoding(cx: &mut Context, args: Args) -> Result<Written> {
    Ok(cx.reply.bulk_or_null(cx.db.peek(args.at(2)).map(|entry| Value::of(entry).encoding())))
}

fn reference_count(cx: &mut Context, args: Args) -> Result<Written> {
    Ok(if cx.db.peek(args.at(2)).is_some() { cx.reply.integer(1) } else { cx.reply.null() })
}

fn untracked(reason: &str) -> Error {
    Error::new(format!(
        "ERR An LFU maxmemory policy is {reason} not tracked. Please note that when switching between policies \
         at runtime LRU and LFU data will take some time to adjust."
    ))
}

fn frequency(cx: &mut Context, args: Args) -> Result<Written> {
    let Some(access) = cx.db.peek(args.at(2)).map(Entry::access) else { return Ok(cx.reply.null()) };
    let count = cx.db.keyspace.usage.frequency(access, cx.db.now);
    Ok(cx.reply.integer(count.ok_or_else(|| untracked("not selected, access frequency"))?))
}

fn idle_time(cx: &mut Context, args: Args) -> Result<Written> {
    let Some(access) = cx.db.peek(args.at(2)).map(Entry::access) else { return Ok(cx.reply.null()) };
    let seconds = cx.db.keyspace.usage.idle_seconds(access, cx.db.now);
    Ok(cx.reply.integer(seconds.ok_or_else(|| untracked("selected, idle time"))?))
}
