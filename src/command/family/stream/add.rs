//! Adding entries and removing them.
//!
//! How much `~` trims depends on where nodes end, which differs after a rewrite and between servers.
//! So every trim is logged as the length that it left.

use super::ids::{self, Wanted};
use super::references::{References, Removal};
use super::{is_replayed, limit};
use crate::command::family::prelude::*;
use crate::keyspace::stream::{Counters, Entries, Id, Keep, Precision, weight};
use crate::keyspace::{Stream, UnixMillis};
use crate::resp::ArgList;

commands! { stream:
    "xadd", -5, [WRITE DENYOOM FAST], Keys::FIRST, [UPDATE], xadd,
        "key [NOMKSTREAM] [KEEPREF|DELREF|ACKED] [(MAXLEN|MINID) [=|~] threshold [LIMIT count:int]] (*|id) (field value)...", "Adds an entry to a stream.";
    "xtrim", -4, [WRITE], Keys::FIRST, [REMOVE], xtrim,
        "key (MAXLEN|MINID) [=|~] threshold [LIMIT count:int] [KEEPREF|DELREF|ACKED]", "Removes a stream's oldest entries.";
    "xdel", -3, [WRITE FAST], Keys::FIRST, [REMOVE], xdel,
        "key id...", "Removes entries by id.";
    "xsetid", -3, [WRITE DENYOOM FAST], Keys::FIRST, [UPDATE], xsetid,
        "key last-id [ENTRIESADDED entries-added:int] [MAXDELETEDID max-deleted-id]", "Sets a stream's last id and counters.";
}

/// The most that `~` trims in one command when there is no LIMIT.
const DEFAULT_LIMIT: i64 = 10_000;
/// A snapshot holds an entry in one listpack, which Redis keeps below this.
const HEAVIEST_ENTRY: usize = 1 << 30;

#[derive(Default)]
struct TrimOptions {
    keep: Option<Keep>,
    approximate: bool,
    limit: Option<i64>,
    references: Option<References>,
}

impl TrimOptions {
    /// Consumes one option, if the next argument begins one.
    fn eat(&mut self, rest: &mut ArgList) -> Result<bool> {
        if self.references.is_none()
            && let Some(references) = References::eat(rest)
        {
            self.references = Some(references);
            return Ok(true);
        } else if rest.len() < 2 {
            return Ok(false);
        } else if rest.eat("limit") {
            self.limit = Some(not_negative(parse::value(rest)?, "LIMIT")?);
            return Ok(true);
        }
        let by_length = rest.eat("maxlen");
        if !by_length && !rest.eat("minid") {
            return Ok(false);
        } else if self.keep.is_some() {
            return Err(syntax("MAXLEN and MINID options at the same time are not compatible"));
        }
        self.approximate = rest.len() >= 2 && !rest.eat("=") && rest.eat("~");
        let threshold = parse::value(rest)?;
        self.keep = Some(match by_length {
            true => Keep::Newest(not_negative(threshold, "MAXLEN")? as usize),
            false => Keep::From(ids::exact(threshold)?),
        });
        Ok(true)
    }

    fn check_limit_has_strategy(&self) -> Result<()> {
        match (self.keep, self.limit) {
            (None, Some(1..)) => Err(syntax("LIMIT cannot be used without specifying a trimming strategy")),
            _ => Ok(()),
        }
    }

    fn precision(&self, cx: &Context) -> Result<Precision> {
        if self.approximate {
            return Ok(Precision::WholeNodes { most: limit(self.limit.unwrap_or(DEFAULT_LIMIT)) });
        }
        // When Redis logs `~` as `=`, it leaves the LIMIT in.
        if self.limit.is_some() && !is_replayed(cx) {
            return Err(syntax("LIMIT cannot be used without the special ~ option"));
        }
        Ok(Precision::Exact)
    }
}

fn syntax(reason: &str) -> Error {
    Error::new(format!("ERR syntax error, {reason}"))
}

fn not_negative(text: &[u8], option: &str) -> Result<i64> {
    match parse::integer(text)? {
        ..0 => Err(Error::new(format!("ERR The {option} argument must be >= 0."))),
        number => Ok(number),
    }
}

fn next_id(wanted: Wanted, last: Id, now: UnixMillis) -> Result<Id> {
    const EXHAUSTED: &str = "ERR The stream has exhausted the last possible ID, unable to add more items";
    const TOO_SMALL: &str =
        "ERR The ID specified in XADD is equal or smaller than the target stream top item";
    let least = last.next().ok_or(Error::fixed(EXHAUSTED))?;
    match wanted {
        Wanted::Any => Ok(least.max(Id::new(now.0 as u64, 0))),
        Wanted::Within(millis) if millis >= least.millis => Ok(least.max(Id::new(millis, 0))),
        Wanted::Exactly(id) if id >= least => Ok(id),
        _ => Err(Error::fixed(TOO_SMALL)),
    }
}

fn xadd(cx: &mut Context, args: Args) -> Result<Written> {
    let key = args.key();
    let mut fields = args.rest();
    let mut trim = TrimOptions::default();
    let mut create = true;
    let wanted = loop {
        if fields.eat("nomkstream") {
            create = false;
        } else if !trim.eat(&mut fields)? {
            break fields.next().map_or(Ok(Wanted::Any), ids::wanted)?;
        }
    };
    trim.check_limit_has_strategy()?;
    let precision = trim.precision(cx)?;
    let now = cx.db.now;
    if fields.is_empty() || !fields.len().is_multiple_of(2) {
        return Err(Error::arity("xadd"));
    } else if wanted == Wanted::Exactly(Id::ZERO) {
        return Err(Error::fixed("ERR The ID specified in XADD must be greater than 0-0"));
    } else if weight(fields.clone()) > HEAVIEST_ENTRY {
        return Err(Error::fixed("ERR Elements are too large to be stored"));
    }
    let references = trim.references.unwrap_or_default();
    let mut removal = Removal::default();
    let add = |stream: &mut Stream| -> Result<_> {
        let id = next_id(wanted, stream.entries.counters.last_id, now)?;
        stream.entries.push(id, fields.clone());
        let trimmed = trim.keep.map_or(0, |keep| removal.trim(stream, keep, precision, references));
        Ok((id.text(), trimmed, stream.entries.len() + removal.removed()))
    };
    let added = if create { Some(cx.db.upsert(key, add)?) } else { cx.db.update(key, add)? };
    let Some((id, trimmed, len)) = added.transpose()? else { return Ok(cx.reply.null()) };
    cx.db.changed(key, true, Event::stream("xadd"));
    if trimmed + removal.removed() > 0 {
        cx.db.notify(key, Event::stream("xtrim"));
    }
    if trimmed > 0 {
        cx.db.log_with(&[b"XADD", key, b"MAXLEN", b"=", &Digits::integer(len), &id], fields);
    } else {
        cx.db.log_with(&[b"XADD", key, &id], fields);
    }
    removal.log(cx.db, key);
    Ok(cx.reply.bulk(id))
}

fn xtrim(cx: &mut Context, args: Args) -> Result<Written> {
    let key = args.key();
    let mut rest = args.rest();
    let mut options = TrimOptions::default();
    while options.eat(&mut rest)? {}
    if !rest.is_empty() {
        return Err(Error::SYNTAX);
    }
    options.check_limit_has_strategy()?;
    let keep = options.keep.ok_or_else(|| syntax("XTRIM must be called with a trimming strategy"))?;
    let precision = options.precision(cx)?;
    let mut removal = Removal::default();
    let trim = |stream: &mut Stream| {
        let trimmed = removal.trim(stream, keep, precision, options.references.unwrap_or_default());
        (trimmed, stream.entries.len() + removal.removed())
    };
    let (trimmed, len) = cx.db.update(key, trim)?.unwrap_or_default();
    if trimmed > 0 {
        cx.db.log(&[b"XTRIM", key, b"MAXLEN", b"=", &Digits::integer(len)]);
    }
    removal.log(cx.db, key);
    cx.db.changed(key, trimmed + removal.removed(), Event::stream("xtrim"));
    Ok(cx.reply.integer(trimmed + removal.removed()))
}

fn xdel(cx: &mut Context, args: Args) -> Result<Written> {
    let removed = cx.db.update(args.key(), |stream: &mut Stream| -> Result<_> {
        let ids = args.rest().map(ids::exact).collect::<Result<Vec<_>>>()?;
        Ok(ids.into_iter().filter(|&id| stream.entries.remove(id)).count())
    })?;
    let removed = removed.unwrap_or(Ok(0))?;
    cx.db.changed(args.key(), removed, Event::stream("xdel"));
    Ok(cx.reply.integer(removed))
}

fn smaller_than(what: &str) -> Error {
    Error::new(format!("ERR The ID specified in XSETID is smaller than {what}"))
}

fn xsetid(cx: &mut Context, args: Args) -> Result<Written> {
    let key = args.key();
    let last_id = ids::exact(args.at(2))?;
    let mut options = args.from(3);
    let mut added = None;
    let mut max_deleted = None;
    while !options.is_empty() {
        if options.eat("entriesadded") {
            added = Some(parse::integer(parse::value(&mut options)?)?);
            if added < Some(0) {
                return Err(Error::fixed("ERR entries_added must be positive"));
            }
        } else if options.eat("maxdeletedid") {
            max_deleted = Some(ids::exact(parse::value(&mut options)?)?).filter(|&id| id != Id::ZERO);
            if max_deleted > Some(last_id) {
                return Err(smaller_than("the provided max_deleted_entry_id"));
            }
        } else {
            return Err(Error::SYNTAX);
        }
    }
    let replayed = is_replayed(cx);
    let set = cx.db.update(key, |stream: &mut Stream| {
        let old = stream.entries.counters;
        // Redis 7.0 and older allow this, and the entries that they logged next depend on it.
        if last_id < old.max_deleted && !replayed {
            return Err(smaller_than("current max_deleted_entry_id"));
        }
        let added = added.unwrap_or(old.added);
        let max_deleted = max_deleted.unwrap_or(old.max_deleted.min(last_id));
        let new = Counters { last_id, max_deleted, added };
        set_counters(&mut stream.entries, new).map(|()| (old, new))
    })?;
    let (old, new) = set.ok_or(Error::NO_SUCH_KEY)??;
    cx.db.changed_unwatched(key, old != new, Event::SILENT);
    cx.db.notify(key, Event::stream("xsetid"));
    // Redis 6.2 passes over the longer form, so the id goes by itself.
    let id = last_id.text();
    if old.last_id != last_id {
        cx.db.log(&[b"XSETID", key, &id]);
    }
    if (Counters { last_id, ..old }) != new {
        let added = Digits::integer(new.added);
        let deleted = new.max_deleted.text();
        cx.db.log(&[b"XSETID", key, &id, b"ENTRIESADDED", &added, b"MAXDELETEDID", &deleted]);
    }
    Ok(cx.reply.ok())
}

fn set_counters(entries: &mut Entries, new: Counters) -> Result<()> {
    const TOO_FEW: &str =
        "ERR The entries_added specified in XSETID is smaller than the target stream length";
    if entries.last().is_some_and(|record| new.last_id < record.id) {
        return Err(smaller_than("the target stream top item"));
    } else if new.added < entries.len() as i64 {
        return Err(Error::fixed(TOO_FEW));
    }
    entries.counters = new;
    Ok(())
}
