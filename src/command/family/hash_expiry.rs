//! Expiries of the fields of a hash. A time is logged as an absolute one, or as HDEL if it is already past.
//!
//! What gives no field an expiry is logged as HSET or HDEL, which a server without these commands can replay.

use super::expire::{Moment, invalid_time};
use super::prelude::*;
use crate::command::Expiry;
use crate::keyspace::{Hash, UnixMillis};
use crate::resp::ArgList;

commands! { hash:
    "hexpire", -6, [WRITE FAST], Keys::FIRST, [UPDATE], (|cx, args| expire(cx, args, Moment::IN_SECONDS)),
        "key seconds:int [NX|XX|GT|LT] FIELDS numfields:int field...", "Makes fields expire in some seconds.";
    "hpexpire", -6, [WRITE FAST], Keys::FIRST, [UPDATE], (|cx, args| expire(cx, args, Moment::IN_MILLIS)),
        "key milliseconds:int [NX|XX|GT|LT] FIELDS numfields:int field...", "Makes fields expire in some milliseconds.";
    "hexpireat", -6, [WRITE FAST], Keys::FIRST, [UPDATE], (|cx, args| expire(cx, args, Moment::AT_SECONDS)),
        "key unix-time-seconds:time [NX|XX|GT|LT] FIELDS numfields:int field...", "Makes fields expire at a Unix time.";
    "hpexpireat", -6, [WRITE FAST], Keys::FIRST, [UPDATE], (|cx, args| expire(cx, args, Moment::AT_MILLIS)),
        "key unix-time-milliseconds:time [NX|XX|GT|LT] FIELDS numfields:int field...", "Makes fields expire at a Unix time in milliseconds.";
    "hpersist", -5, [WRITE FAST], Keys::FIRST, [UPDATE], hpersist,
        "key FIELDS numfields:int field...", "Removes the expiries of fields.";
    "httl", -5, [READONLY FAST], Keys::FIRST, [READ], (|cx, args| ttl(cx, args, Moment::IN_SECONDS)),
        "key FIELDS numfields:int field...", "Returns the seconds until fields expire.";
    "hpttl", -5, [READONLY FAST], Keys::FIRST, [READ], (|cx, args| ttl(cx, args, Moment::IN_MILLIS)),
        "key FIELDS numfields:int field...", "Returns the milliseconds until fields expire.";
    "hexpiretime", -5, [READONLY FAST], Keys::FIRST, [READ], (|cx, args| ttl(cx, args, Moment::AT_SECONDS)),
        "key FIELDS numfields:int field...", "Returns the Unix times at which fields expire.";
    "hpexpiretime", -5, [READONLY FAST], Keys::FIRST, [READ], (|cx, args| ttl(cx, args, Moment::AT_MILLIS)),
        "key FIELDS numfields:int field...", "Returns the Unix times in milliseconds at which fields expire.";
    "hgetex", -5, [WRITE FAST], Keys::FIRST, [CHANGE], hgetex,
        "key [EX seconds:int|PX milliseconds:int|EXAT unix-time-seconds:time|PXAT unix-time-milliseconds:time|PERSIST] FIELDS numfields:int field...", "Returns the values of fields, and changes their expiries.";
    "hgetdel", -5, [WRITE FAST], Keys::FIRST, [TAKE], hgetdel,
        "key FIELDS numfields:int field...", "Returns the values of fields, and removes them.";
    "hsetex", -6, [WRITE DENYOOM FAST], Keys::FIRST, [UPDATE], hsetex,
        "key [NX|XX] [FNX|FXX] [EX seconds:int|PX milliseconds:int|EXAT unix-time-seconds:time|PXAT unix-time-milliseconds:time|KEEPTTL] FIELDS numfields:int (field value)...", "Stores fields with an expiry.";
}

const HEXPIRE: Event = Event::hash("hexpire");
const NOT_A_COUNT: Error = Error::fixed("ERR Number of fields must be a positive integer");

/// What is answered for each field.
const MISSING: i64 = -2;
const HAS_NO_EXPIRY: i64 = -1;
const UNCHANGED: i64 = 0;
const CHANGED: i64 = 1;
const REMOVED: i64 = 2;

#[derive(Clone, Copy)]
enum Change {
    Expire(UnixMillis),
    Persist,
    Remove,
}

/// Whether a field with the first expiry may be given the second.
type Condition = fn(Option<UnixMillis>, UnixMillis) -> bool;

const CONDITIONS: [(&str, Condition); 4] = [
    ("nx", |old, _| old.is_none()),
    ("xx", |old, _| old.is_some()),
    ("gt", |old, new| old.is_some_and(|old| new > old)),
    ("lt", |old, new| old.is_none_or(|old| new < old)),
];

/// `FIELDS count field...`
fn parse_fields(mut rest: ArgList<'_>, not_a_count: Error) -> Result<ArgList<'_>> {
    if !rest.eat("fields") {
        return Err(Error::fixed("ERR Mandatory argument FIELDS is missing or not at the right position"));
    }
    if parse::count_or(rest.next().unwrap_or_default(), 1, not_a_count)? != rest.len() {
        return Err(Error::fixed("ERR The `numfields` parameter must match the number of arguments"));
    }
    Ok(rest)
}

fn parse_time(cx: &Context, args: Args, moment: Moment, text: &[u8]) -> Result<Change> {
    if parse::integer(text)? < 0 {
        return Err(Error::fixed("ERR invalid expire time, must be >= 0"));
    }
    let at = moment.read(text, 0, args, cx.db.now)?;
    // Valkey allows later ones, and may have logged them.
    if at > Hash::LATEST_EXPIRY && cx.db.expiry != Expiry::Ignored {
        return Err(invalid_time(args));
    }
    Ok(if cx.db.is_past(at) { Change::Remove } else { Change::Expire(at) })
}

/// The fields that a command has changed, all in one way.
struct Changed<'a> {
    change: Change,
    fields: Vec<&'a [u8]>,
}

impl<'a> Changed<'a> {
    fn new(change: Change) -> Self {
        Self { change, fields: Vec::new() }
    }

    /// Changes a field that is there.
    fn apply(&mut self, hash: &mut Hash, field: &'a [u8]) -> i64 {
        match self.change {
            Change::Persist if hash.expiry_of(field).is_none() => return HAS_NO_EXPIRY,
            Change::Persist => hash.set_expiry(field, None),
            Change::Expire(at) => hash.set_expiry(field, Some(at)),
            Change::Remove => _ = hash.remove(field),
        }
        self.fields.push(field);
        if matches!(self.change, Change::Remove) { REMOVED } else { CHANGED }
    }

    fn report(self, cx: &mut Context, key: &[u8]) {
        if self.fields.is_empty() {
            return;
        }
        let count = Digits::integer(self.fields.len());
        let fields = self.fields.iter();
        let event = match self.change {
            Change::Expire(at) => {
                cx.db.log_with(&[b"HPEXPIREAT", key, &Digits::integer(at.0), b"FIELDS", &count], fields);
                HEXPIRE
            }
            Change::Persist => {
                cx.db.log_with(&[b"HPERSIST", key, b"FIELDS", &count], fields);
                Event::hash("hpersist")
            }
            Change::Remove => {
                cx.db.log_with(&[b"HDEL", key], fields);
                Event::hash("hdel")
            }
        };
        cx.db.changed(key, self.fields.len(), event);
    }
}

/// Changes the fields whose expiry `qualifies`, and answers with what became of each.
fn change_fields(
    cx: &mut Context,
    key: &[u8],
    fields: ArgList,
    change: Change,
    qualifies: impl Fn(Option<UnixMillis>) -> bool,
) -> Result<Written> {
    let mut changed = Changed::new(change);
    let mut outcomes = vec![MISSING; fields.len()];
    cx.db.update(key, |hash: &mut Hash| {
        for (outcome, field) in outcomes.iter_mut().zip(fields) {
            if hash.get(field).is_some() {
                *outcome =
                    if qualifies(hash.expiry_of(field)) { changed.apply(hash, field) } else { UNCHANGED };
            }
        }
    })?;
    changed.report(cx, key);
    cx.reply.array(outcomes.len());
    for outcome in outcomes {
        cx.reply.integer(outcome);
    }
    Ok(Written)
}

fn expire(cx: &mut Context, args: Args, moment: Moment) -> Result<Written> {
    cx.db.read::<Hash>(args.key())?;
    let change = parse_time(cx, args, moment, args.at(2))?;
    let at = moment.read(args.at(2), 0, args, cx.db.now)?;
    let mut rest = args.from(3);
    let mut conditions: Vec<Condition> = Vec::new();
    // Valkey takes XX beside GT or LT, and logs what it took.
    while let Ok(condition) = parse::keyword(rest.peek().unwrap_or_default(), &CONDITIONS)
        && (conditions.is_empty() || cx.db.expiry == Expiry::Ignored)
    {
        conditions.push(condition);
        rest.next();
    }
    let fields = parse_fields(rest, Error::fixed("ERR Parameter `numFields` should be greater than 0"))?;
    change_fields(cx, args.key(), fields, change, |old| conditions.iter().all(|holds| holds(old, at)))
}

fn hpersist(cx: &mut Context, args: Args) -> Result<Written> {
    cx.db.read::<Hash>(args.key())?;
    change_fields(cx, args.key(), parse_fields(args.rest(), NOT_A_COUNT)?, Change::Persist, |_| true)
}

fn ttl(cx: &mut Context, args: Args, moment: Moment) -> Result<Written> {
    let now = cx.db.now;
    let hash = cx.db.read::<Hash>(args.key())?;
    let fields = parse_fields(args.rest(), NOT_A_COUNT)?;
    cx.reply.array(fields.len());
    for field in fields {
        cx.reply.integer(match hash.filter(|hash| hash.get(field).is_some()) {
            Some(hash) => hash.expiry_of(field).map_or(HAS_NO_EXPIRY, |at| moment.state(at, now)),
            None => MISSING,
        });
    }
    Ok(Written)
}

fn get_and_change(cx: &mut Context, key: &[u8], fields: ArgList, change: Option<Change>) -> Result<Written> {
    let mut changed = change.map(Changed::new);
    cx.reply.array(fields.len());
    let found = cx.db.update(key, |hash: &mut Hash| {
        for field in fields.clone() {
            cx.reply.item_or_null(hash.get(field));
            if let Some(changed) = changed.as_mut().filter(|_| hash.get(field).is_some()) {
                changed.apply(hash, field);
            }
        }
    })?;
    for _ in fields.filter(|_| found.is_none()) {
        cx.reply.null();
    }
    if let Some(changed) = changed {
        changed.report(cx, key);
    }
    Ok(Written)
}

fn hgetex(cx: &mut Context, args: Args) -> Result<Written> {
    cx.db.read::<Hash>(args.key())?;
    let mut rest = args.rest();
    let mut change = rest.eat("persist").then_some(Change::Persist);
    if let Ok(moment) = parse::keyword(args.at(2), &Moment::KEYWORDS) {
        if args.len() < 7 {
            return Err(Error::arity("hgetex"));
        }
        change = Some(parse_time(cx, args, moment, args.at(3))?);
        rest = args.from(4);
    }
    get_and_change(cx, args.key(), parse_fields(rest, NOT_A_COUNT)?, change)
}

fn hgetdel(cx: &mut Context, args: Args) -> Result<Written> {
    cx.db.read::<Hash>(args.key())?;
    get_and_change(cx, args.key(), parse_fields(args.rest(), NOT_A_COUNT)?, Some(Change::Remove))
}

/// The arguments of HSETEX.
#[derive(Default)]
struct Setting {
    key_must_exist: Option<bool>,
    fields_must_exist: Option<bool>,
    keeps_expiry: bool,
    change: Option<Change>,
}

impl Setting {
    /// Returns the fields and their values too.
    fn parse<'a>(cx: &Context, args: Args<'a>) -> Result<(Self, ArgList<'a>)> {
        let only_one = |names| Error::new(format!("ERR Only one of {names} arguments can be specified"));
        let mut setting = Self::default();
        let mut rest = args.rest();
        while !rest.eat("fields") {
            let word = rest.next().ok_or_else(|| Error::arity("hsetex"))?;
            let moment = parse::keyword(word, &Moment::KEYWORDS).ok();
            if moment.is_some() || parse::is(word, "keepttl") {
                if setting.keeps_expiry || setting.change.is_some() {
                    return Err(only_one("EX, PX, EXAT, PXAT or KEEPTTL"));
                }
                match moment {
                    Some(moment) => {
                        setting.change = Some(parse_time(cx, args, moment, parse::value(&mut rest)?)?)
                    }
                    None => setting.keeps_expiry = true,
                }
            } else if let Ok(wanted) = parse::keyword(word, &[("fnx", false), ("fxx", true)]) {
                if setting.fields_must_exist.replace(wanted).is_some() {
                    return Err(only_one("FXX or FNX"));
                }
            } else if let Ok(wanted) = parse::keyword(word, &[("nx", false), ("xx", true)]) {
                if setting.key_must_exist.replace(wanted).is_some() {
                    return Err(only_one("XX or NX"));
                }
            } else {
                return Err(Error::around("ERR unknown argument: ", word, ""));
            }
        }
        let count = parse::count_or(
            rest.next().unwrap_or_default(),
            1,
            Error::fixed("ERR invalid number of fields"),
        )?;
        if count.checked_mul(2) == Some(rest.len()) {
            Ok((setting, rest))
        } else {
            Err(Error::arity("hsetex"))
        }
    }
}

fn hsetex(cx: &mut Context, args: Args) -> Result<Written> {
    let key = args.key();
    let (setting, words) = Setting::parse(cx, args)?;
    let pairs = words.clone().pairs();
    let old = cx.db.read::<Hash>(key)?;
    let existed = old.is_some();
    let exists = |field| old.is_some_and(|hash| hash.get(field).is_some());
    if setting.key_must_exist.is_some_and(|wanted| wanted != existed)
        || setting
            .fields_must_exist
            .is_some_and(|wanted| pairs.clone().any(|(field, _)| exists(field) != wanted))
    {
        return Ok(cx.reply.flag(false));
    }
    let keeps_some = setting.keeps_expiry && old.and_then(Hash::soonest).is_some();

    let mut changed = setting.change.map(Changed::new);
    cx.db.upsert(key, |hash: &mut Hash| {
        for (field, value) in pairs.clone() {
            if keeps_some {
                hash.overwrite(field, value);
            } else {
                hash.insert(field, value);
            }
            if let Some(changed) = &mut changed {
                changed.apply(hash, field);
            }
        }
    })?;

    const HSET: Event = Event::hash("hset");
    let count = Digits::integer(pairs.len());
    match changed {
        Some(changed @ Changed { change: Change::Remove, .. }) => {
            if !existed {
                cx.db.notify(key, Event::NEW);
            }
            cx.db.notify(key, HSET);
            changed.report(cx, key);
            return Ok(cx.reply.flag(true));
        }
        Some(Changed { change: Change::Expire(at), .. }) => {
            cx.db.log_with(&[b"HSETEX", key, b"PXAT", &Digits::integer(at.0), b"FIELDS", &count], words);
        }
        _ if keeps_some => cx.db.log_with(&[b"HSETEX", key, b"KEEPTTL", b"FIELDS", &count], words),
        _ => cx.db.log_with(&[b"HSET", key], words),
    }
    cx.db.changed(key, pairs.len(), HSET);
    if setting.change.is_some() {
        cx.db.notify(key, HEXPIRE);
    }
    Ok(cx.reply.flag(true))
}
