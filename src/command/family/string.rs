//! Reading and writing strings.

use super::expire::{Moment, apply_expiry, persist_key};
use super::prelude::*;
use super::room::Shortage;
use crate::command::Store;
use crate::keyspace::{Entry, Text, Typed, UnixMillis};
use crate::resp::ArgList;

commands! { string:
    "get", 2, [READONLY FAST], Keys::FIRST, [READ], get,
        "key", "Returns a string.";
    "mget", -2, [READONLY FAST], Keys::ALL, [READ], mget,
        "key...", "Returns several strings.";
    "getex", -2, [WRITE FAST], Keys::FIRST, [CHANGE], getex,
        "key [EX seconds:int|PX milliseconds:int|EXAT unix-time-seconds:time|PXAT unix-time-milliseconds:time|PERSIST]", "Returns a string and changes its expiry.";
    "getdel", 2, [WRITE FAST], Keys::FIRST, [TAKE], getdel,
        "key", "Returns a string and deletes it.";
    "getset", 3, [WRITE DENYOOM FAST], Keys::FIRST, [CHANGE], getset,
        "key value", "Replaces a string and returns the old one.";
    "getrange", 4, [READONLY], Keys::FIRST, [READ], getrange,
        "key start:int end:int", "Returns part of a string.";
    "substr", 4, [READONLY], Keys::FIRST, [READ], getrange,
        "key start:int end:int", "The old name of GETRANGE.";
    "strlen", 2, [READONLY FAST], Keys::FIRST, [INSPECT], strlen,
        "key", "Returns a string's length.";
    "set", -3, [WRITE DENYOOM], Keys::FIRST, (set_use), set,
        "key value [NX|XX|IFEQ comparison-value] [GET] [EX seconds:int|PX milliseconds:int|EXAT unix-time-seconds:time|PXAT unix-time-milliseconds:time|KEEPTTL]", "Stores a string, whatever the key held.";
    "setnx", 3, [WRITE DENYOOM FAST], Keys::FIRST, [CREATE], setnx,
        "key value", "Stores a string if the key is free.";
    "setex", 4, [WRITE DENYOOM], Keys::FIRST, [REPLACE], (|cx, args| setex(cx, args, Moment::IN_SECONDS)),
        "key seconds:int value", "Stores a string for some seconds.";
    "psetex", 4, [WRITE DENYOOM], Keys::FIRST, [REPLACE], (|cx, args| setex(cx, args, Moment::IN_MILLIS)),
        "key milliseconds:int value", "Stores a string for some milliseconds.";
    "mset", -3, [WRITE DENYOOM], Keys::PAIRS, [REPLACE], mset,
        "(key value)...", "Stores several strings at once.";
    "msetnx", -3, [WRITE DENYOOM], Keys::PAIRS, [CREATE], msetnx,
        "(key value)...", "Stores several strings if all the keys are free.";
    "msetex", -4, [WRITE DENYOOM], Keys::COUNTED_PAIRS, [REPLACE], msetex,
        "numkeys:int (key value)... [NX|XX] [EX seconds:int|PX milliseconds:int|EXAT unix-time-seconds:time|PXAT unix-time-milliseconds:time|KEEPTTL]", "Stores several strings at once, with one expiry.";
    "delifeq", 3, [WRITE FAST], Keys::FIRST, [TAKE], delifeq,
        "key value", "Deletes a string if it is equal to the one given.";
    "append", 3, [WRITE DENYOOM FAST], Keys::FIRST, [ADD], append,
        "key value", "Adds to the end of a string.";
    "setrange", 4, [WRITE DENYOOM], Keys::FIRST, [UPDATE], setrange,
        "key offset:int value", "Overwrites part of a string, padding with zeros.";
}

const SET: Event = Event::string("set");
const APPEND: Event = Event::string("append");

fn get(cx: &mut Context, args: Args) -> Result<Written> {
    Ok(cx.reply.bulk_or_null(cx.db.read(args.key())?.map(Text::bytes)))
}

fn mget(cx: &mut Context, args: Args) -> Result<Written> {
    cx.reply.array(args.len() - 1);
    for key in args.from(1) {
        cx.reply.bulk_or_null(cx.db.entry(key).and_then(Text::of).map(Text::bytes));
    }
    Ok(Written)
}

#[derive(Clone, Copy, PartialEq)]
enum Lifetime {
    /// KEEPTTL for SET, PERSIST for GETEX.
    Keyword,
    Until(Moment),
}

#[derive(Default)]
struct Options<'a> {
    /// `Some(true)` for XX, `Some(false)` for NX.
    must_exist: Option<bool>,
    must_equal: Option<&'a [u8]>,
    get: bool,
    lifetime: Option<Lifetime>,
    time: &'a [u8],
}

impl<'a> Options<'a> {
    /// An option may be repeated, but not joined by one that it excludes.
    fn parse(mut words: ArgList<'a>, for_set: bool) -> Result<Self> {
        fn choose<T: PartialEq + Copy>(slot: &mut Option<T>, choice: T) -> Result<()> {
            if *slot.get_or_insert(choice) == choice { Ok(()) } else { Err(Error::SYNTAX) }
        }
        let mut options = Self::default();
        while let Some(word) = words.next() {
            if for_set && (parse::is(word, "nx") || parse::is(word, "xx")) {
                choose(&mut options.must_exist, parse::is(word, "xx"))?;
            } else if for_set && parse::is(word, "ifeq") && options.must_equal.is_none() {
                options.must_equal = Some(parse::value(&mut words)?);
            } else if for_set && parse::is(word, "get") {
                options.get = true;
            } else if parse::is(word, if for_set { "keepttl" } else { "persist" }) {
                choose(&mut options.lifetime, Lifetime::Keyword)?;
            } else {
                choose(&mut options.lifetime, Lifetime::Until(parse::keyword(word, &Moment::KEYWORDS)?))?;
                options.time = parse::value(&mut words)?;
            }
        }
        if options.must_exist.is_some() && options.must_equal.is_some() {
            Err(Error::SYNTAX)
        } else {
            Ok(options)
        }
    }

    fn expiry(&self, args: Args, now: UnixMillis) -> Result<Option<UnixMillis>> {
        match self.lifetime {
            Some(Lifetime::Until(moment)) => moment.read_positive(self.time, args, now).map(Some),
            _ => Ok(None),
        }
    }
}

/// Stores the string and logs it in the one form that does not depend on the clock.
fn store_until(cx: &mut Context, key: &[u8], value: &[u8], at: UnixMillis) {
    cx.db.set_string(key, value, Some(at));
    cx.db.changed(key, true, SET);
    cx.db.notify(key, Event::EXPIRE);
    cx.db.log(&[b"SET", key, value, b"PXAT", &Digits::integer(at.0)]);
}

#[inline]
fn store(cx: &mut Context, key: &[u8], value: &[u8]) {
    cx.db.set_string(key, value, None);
    cx.db.changed(key, true, SET);
}

fn set(cx: &mut Context, args: Args) -> Result<Written> {
    let key = args.key();
    let value = args.at(2);
    if args.len() == 3 {
        store(cx, key, value);
        return Ok(cx.reply.ok());
    }
    let options = Options::parse(args.from(3), true)?;
    let expiry = options.expiry(args, cx.db.now)?;
    if options.get {
        get(cx, args)?;
    }
    let is_refused = match options.must_equal {
        Some(wanted) => cx.db.read(key)?.map(Text::bytes) != Some(wanted),
        None => options.must_exist.is_some_and(|wanted| wanted != cx.db.entry(key).is_some()),
    };
    if is_refused {
        return Ok(if options.get { Written } else { cx.reply.null() });
    }
    store_and_log(cx, key, value, expiry, options.lifetime);
    Ok(if options.get { Written } else { cx.reply.ok() })
}

/// With GET or IFEQ, a client learns something of the old value.
fn set_use(args: Args) -> KeyUse {
    let reads = args.len() > 3 && args.from(3).any(|word| parse::is(word, "get") || parse::is(word, "ifeq"));
    if reads { KeyUse::CHANGE } else { KeyUse::REPLACE }
}

#[inline]
fn store_and_log(
    cx: &mut Context,
    key: &[u8],
    value: &[u8],
    expiry: Option<UnixMillis>,
    lifetime: Option<Lifetime>,
) {
    match (expiry, lifetime) {
        (Some(at), _) => store_until(cx, key, value, at),
        (None, Some(_)) => {
            let kept = cx.db.entry(key).and_then(Entry::expiry);
            cx.db.set_string(key, value, kept);
            cx.db.changed(key, true, SET);
            cx.db.log(&[b"SET", key, value, b"KEEPTTL"]);
        }
        (None, None) => {
            store(cx, key, value);
            cx.db.log(&[b"SET", key, value]);
        }
    }
}

fn msetex(cx: &mut Context, args: Args) -> Result<Written> {
    let invalid = Error::fixed("ERR invalid numkeys value or out of range");
    let count = parse::integer_or(args.at(1), 1..=i32::MAX.into(), invalid)? as usize;
    let mut rest = args.rest();
    let pairs = rest.split_off(count * 2).ok_or(Error::SYNTAX)?.pairs();
    let options = Options::parse(rest, true)?;
    if options.get || options.must_equal.is_some() {
        return Err(Error::SYNTAX);
    }
    let expiry = options.expiry(args, cx.db.now)?;
    let is_allowed = options
        .must_exist
        .is_none_or(|wanted| pairs.clone().all(|(key, _)| cx.db.entry(key).is_some() == wanted));
    for (key, value) in pairs.filter(|_| is_allowed) {
        store_and_log(cx, key, value, expiry, options.lifetime);
    }
    Ok(cx.reply.flag(is_allowed))
}

fn delifeq(cx: &mut Context, args: Args) -> Result<Written> {
    let is_equal = cx.db.read(args.key())?.map(Text::bytes) == Some(args.at(2));
    if is_equal {
        cx.db.delete(args.key());
        cx.db.log(&[b"DEL", args.key()]);
    }
    Ok(cx.reply.flag(is_equal))
}

fn setnx(cx: &mut Context, args: Args) -> Result<Written> {
    let free = cx.db.entry(args.key()).is_none();
    if free {
        store(cx, args.key(), args.at(2));
    }
    Ok(cx.reply.flag(free))
}

fn setex(cx: &mut Context, args: Args, moment: Moment) -> Result<Written> {
    let at = moment.read_positive(args.at(2), args, cx.db.now)?;
    store_until(cx, args.key(), args.at(3), at);
    Ok(cx.reply.ok())
}

fn getex(cx: &mut Context, args: Args) -> Result<Written> {
    let key = args.key();
    let options = Options::parse(args.rest(), false)?;
    let Some(text) = cx.db.read::<Text>(key)? else { return Ok(cx.reply.null()) };
    cx.reply.bulk(text.bytes());
    if let Some(at) = options.expiry(args, cx.db.now)? {
        apply_expiry(cx, key, at);
    } else if options.lifetime.is_some() {
        persist_key(cx, key);
    }
    Ok(Written)
}

fn getdel(cx: &mut Context, args: Args) -> Result<Written> {
    get(cx, args)?;
    if cx.db.delete(args.key()) {
        cx.db.log(&[b"DEL", args.key()]);
    }
    Ok(Written)
}

fn getset(cx: &mut Context, args: Args) -> Result<Written> {
    get(cx, args)?;
    store(cx, args.key(), args.at(2));
    cx.db.log(&[b"SET", args.key(), args.at(2)]);
    Ok(Written)
}

fn pairs<'a>(
    args: Args<'a>,
    name: &str,
) -> Result<impl Iterator<Item = (&'a [u8], &'a [u8])> + Clone + use<'a>> {
    if args.len().is_multiple_of(2) { Err(Error::arity(name)) } else { Ok(args.from(1).pairs()) }
}

fn mset(cx: &mut Context, args: Args) -> Result<Written> {
    for (key, value) in pairs(args, "mset")? {
        store(cx, key, value);
    }
    Ok(cx.reply.ok())
}

fn msetnx(cx: &mut Context, args: Args) -> Result<Written> {
    let pairs = pairs(args, "msetnx")?;
    let free = pairs.clone().all(|(key, _)| cx.db.entry(key).is_none());
    if free {
        for (key, value) in pairs {
            store(cx, key, value);
        }
    }
    Ok(cx.reply.flag(free))
}

fn length(cx: &mut Context, key: &[u8]) -> Result<usize> {
    Ok(cx.db.read::<Text>(key)?.map_or(0, |text| text.bytes().len()))
}

fn strlen(cx: &mut Context, args: Args) -> Result<Written> {
    let len = length(cx, args.key())?;
    Ok(cx.reply.integer(len))
}

fn getrange(cx: &mut Context, args: Args) -> Result<Written> {
    let start = parse::integer(args.at(2))?;
    let stop = parse::integer(args.at(3))?;
    let bytes = cx.db.read(args.key())?.map_or(&[][..], Text::bytes);
    Ok(cx.reply.bulk(&bytes[clamped_range(start, stop, bytes.len())]))
}

/// A range of a string. Unlike a list's, one that stops before the start stops at the first byte.
pub(super) fn clamped_range(start: i64, stop: i64, len: usize) -> std::ops::Range<usize> {
    if stop < 0 && start < 0 && start > stop {
        return 0..0;
    }
    parse::index_range(start, stop.max(-(len as i64)), len)
}

/// Changes the string at `key`, which is first made, or padded with zeros, to have at least `len` bytes.
/// `change` is also told whether it grew.
#[inline]
pub(super) fn change_padded<R>(
    store: &mut Store,
    key: &[u8],
    len: usize,
    mut change: impl FnMut(&mut [u8], bool) -> R,
) -> Result<R> {
    let shortage = Shortage::in_store(store);
    let mut pad_and_change = |text: &mut Text| {
        let grows = text.bytes().len() < len;
        text.pad_to(len).map_err(|_| shortage.error(len))?;
        Ok(change(text.bytes_mut(), grows))
    };
    if let Some(outcome) = store.update(key, &mut pad_and_change)? {
        return outcome;
    }
    // The key must not come to be unless its value does.
    let (entry, outcome) = Text::build(key, pad_and_change);
    if let (Some(entry), Ok(_)) = (entry, &outcome) {
        store.put(entry);
    }
    outcome
}

fn write_at(cx: &mut Context, key: &[u8], offset: usize, bytes: &[u8], event: Event) -> Result<Written> {
    let end = Some(offset + bytes.len()).filter(|&end| end <= cx.db.longest_string).ok_or(Error::TOO_LONG)?;
    let len = change_padded(cx.db, key, end, |padded, _| {
        padded[offset..end].copy_from_slice(bytes);
        padded.len()
    })?;
    cx.db.changed(key, true, event);
    Ok(cx.reply.integer(len))
}

fn append(cx: &mut Context, args: Args) -> Result<Written> {
    match cx.db.read::<Text>(args.key())?.map(|text| text.bytes().len()) {
        Some(len) if args.at(2).is_empty() => {
            cx.db.notify(args.key(), APPEND);
            Ok(cx.reply.integer(len))
        }
        len => write_at(cx, args.key(), len.unwrap_or(0), args.at(2), APPEND),
    }
}

fn setrange(cx: &mut Context, args: Args) -> Result<Written> {
    let offset = usize::try_from(parse::integer(args.at(2))?)
        .map_err(|_| Error::fixed("ERR offset is out of range"))?;
    let len = length(cx, args.key())?;
    if args.at(3).is_empty() {
        return Ok(cx.reply.integer(len));
    }
    write_at(cx, args.key(), offset, args.at(3), Event::string("setrange"))
}
