//! Setting and reading expiries. Each is logged as PEXPIREAT, or as DEL if it is already past.

use super::prelude::*;
use crate::keyspace::{Entry, UnixMillis};

commands! { generic:
    "expire", -3, [WRITE FAST], Keys::FIRST, [UPDATE], (|cx, args| expire(cx, args, Moment::IN_SECONDS)),
        "key seconds:int [NX|XX|GT|LT]", "Makes a key expire in some seconds.";
    "pexpire", -3, [WRITE FAST], Keys::FIRST, [UPDATE], (|cx, args| expire(cx, args, Moment::IN_MILLIS)),
        "key milliseconds:int [NX|XX|GT|LT]", "Makes a key expire in some milliseconds.";
    "expireat", -3, [WRITE FAST], Keys::FIRST, [UPDATE], (|cx, args| expire(cx, args, Moment::AT_SECONDS)),
        "key unix-time-seconds:time [NX|XX|GT|LT]", "Makes a key expire at a Unix time.";
    "pexpireat", -3, [WRITE FAST], Keys::FIRST, [UPDATE], (|cx, args| expire(cx, args, Moment::AT_MILLIS)),
        "key unix-time-milliseconds:time [NX|XX|GT|LT]", "Makes a key expire at a Unix time in milliseconds.";
    "persist", 2, [WRITE FAST], Keys::FIRST, [UPDATE], persist,
        "key", "Removes a key's expiry.";
    "ttl", 2, [READONLY FAST], Keys::FIRST, [READ], (|cx, args| ttl(cx, args, Moment::IN_SECONDS)),
        "key", "Returns the seconds until a key expires.";
    "pttl", 2, [READONLY FAST], Keys::FIRST, [READ], (|cx, args| ttl(cx, args, Moment::IN_MILLIS)),
        "key", "Returns the milliseconds until a key expires.";
    "expiretime", 2, [READONLY FAST], Keys::FIRST, [READ], (|cx, args| ttl(cx, args, Moment::AT_SECONDS)),
        "key", "Returns the Unix time at which a key expires.";
    "pexpiretime", 2, [READONLY FAST], Keys::FIRST, [READ], (|cx, args| ttl(cx, args, Moment::AT_MILLIS)),
        "key", "Returns the Unix time in milliseconds at which a key expires.";
}

pub(super) fn invalid_time(args: Args) -> Error {
    Error::around("ERR invalid expire time in '", &args.name().to_ascii_lowercase(), "' command")
}

/// A way to state a time.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Moment {
    unit_millis: i64,
    from_now: bool,
}

impl Moment {
    pub const IN_SECONDS: Self = Self { unit_millis: 1000, from_now: true };
    pub const IN_MILLIS: Self = Self { unit_millis: 1, from_now: true };
    pub const AT_SECONDS: Self = Self { unit_millis: 1000, from_now: false };
    pub const AT_MILLIS: Self = Self { unit_millis: 1, from_now: false };
    pub const KEYWORDS: [(&str, Self); 4] = [
        ("pxat", Self::AT_MILLIS),
        ("ex", Self::IN_SECONDS),
        ("px", Self::IN_MILLIS),
        ("exat", Self::AT_SECONDS),
    ];

    fn origin(self, now: UnixMillis) -> i64 {
        if self.from_now { now.0 } else { 0 }
    }

    /// `at` in these terms, rounded up.
    pub fn state(self, at: UnixMillis, now: UnixMillis) -> i64 {
        (at.0.saturating_sub(self.origin(now)).max(0) + self.unit_millis - 1) / self.unit_millis
    }

    pub fn read(self, text: &[u8], least: i64, args: Args, now: UnixMillis) -> Result<UnixMillis> {
        let amount = Some(parse::integer(text)?).filter(|&amount| amount >= least);
        let at =
            amount.and_then(|amount| amount.checked_mul(self.unit_millis)?.checked_add(self.origin(now)));
        at.map(UnixMillis).ok_or_else(|| invalid_time(args))
    }

    pub fn read_positive(self, text: &[u8], args: Args, now: UnixMillis) -> Result<UnixMillis> {
        self.read(text, 1, args, now)
    }
}

/// Gives a key that exists its expiry.
pub(super) fn apply_expiry(cx: &mut Context, key: &[u8], at: UnixMillis) {
    if cx.db.is_past(at) {
        cx.db.delete(key);
        return cx.db.log(&[b"DEL", key]);
    }
    cx.db.set_expiry(key, Some(at));
    cx.db.changed(key, true, Event::EXPIRE);
    cx.db.log(&[b"PEXPIREAT", key, &Digits::integer(at.0)]);
}

/// Returns whether the key had an expiry.
pub(super) fn persist_key(cx: &mut Context, key: &[u8]) -> bool {
    let expires = cx.db.entry(key).is_some_and(Entry::expires);
    if expires {
        cx.db.set_expiry(key, None);
        cx.db.changed(key, true, Event::generic("persist"));
        cx.db.log(&[b"PERSIST", key]);
    }
    expires
}

fn expire(cx: &mut Context, args: Args, moment: Moment) -> Result<Written> {
    let mut given = [false; 4];
    for word in args.from(3) {
        let option = ["nx", "xx", "gt", "lt"].iter().position(|name| parse::is(word, name));
        given[option.ok_or_else(|| Error::around("ERR Unsupported option ", word, ""))?] = true;
    }
    let [nx, xx, gt, lt] = given;
    if nx && (xx || gt || lt) {
        return Err(Error::fixed("ERR NX and XX, GT or LT options at the same time are not compatible"));
    } else if gt && lt {
        return Err(Error::fixed("ERR GT and LT options at the same time are not compatible"));
    }
    let at = moment.read(args.at(2), i64::MIN, args, cx.db.now)?;
    let allowed = cx.db.entry(args.key()).is_some_and(|entry| match entry.expiry() {
        Some(old) => !(nx || (gt && at <= old) || (lt && at >= old)),
        None => !xx && !gt,
    });
    if allowed {
        apply_expiry(cx, args.key(), at);
    }
    Ok(cx.reply.flag(allowed))
}

fn persist(cx: &mut Context, args: Args) -> Result<Written> {
    let had_expiry = persist_key(cx, args.key());
    Ok(cx.reply.flag(had_expiry))
}

fn ttl(cx: &mut Context, args: Args, moment: Moment) -> Result<Written> {
    let origin = moment.origin(cx.db.now);
    let unit = moment.unit_millis;
    Ok(cx.reply.integer(match cx.db.peek(args.key()).map(Entry::expiry) {
        None => -2,
        Some(None) => -1,
        Some(Some(at)) => {
            let millis = at.0.saturating_sub(origin).max(0);
            millis / unit + i64::from(millis % unit * 2 >= unit)
        }
    }))
}
