//! HyperLogLogs: strings that estimate how many different elements they have been given.
//!
//! PFCOUNT is a read. Redis writes the count back into the value. Here a count that is already there
//! is used, and a new one is kept beside the value, so that its bytes stay those of the log.

mod estimate;
mod format;

use self::estimate::{REGISTERS, Registers, Tally};
use self::format::{EMPTY, Sketch};
use super::prelude::*;
use crate::keyspace::{Text, Typed};

commands! { hyperloglog:
    "pfadd", -2, [WRITE DENYOOM FAST], Keys::FIRST, [ADD], pfadd,
        "key [element...]", "Adds elements to a HyperLogLog.";
    "pfcount", -2, [READONLY], Keys::ALL, [REFRESH], pfcount,
        "key...", "Estimates how many different elements were added.";
    "pfmerge", -2, [WRITE DENYOOM], Keys::ALL, [MERGE READ], pfmerge,
        "destkey:key [sourcekey:key...]", "Merges HyperLogLogs into the first.";
    "pfdebug", 3, [WRITE DENYOOM ADMIN], Keys::SECOND, [REFRESH], pfdebug,
        "subcommand key", "Shows a HyperLogLog's encoding or registers, or makes it dense.";
    "pfselftest", 1, [ADMIN], Keys::None, [], pfselftest,
        "", "Checks the registers and the estimate against known counts.";
}

const PFADD: Event = Event::string("pfadd");

fn sketch<'a>(store: &'a mut crate::command::Store, key: &[u8]) -> Result<Option<Sketch<'a>>> {
    store.read::<Text>(key)?.map(|text| Sketch::open(text.bytes())).transpose()
}

fn pfadd(cx: &mut Context, args: Args) -> Result<Written> {
    let add = |text: &mut Text| format::raise(text, args.rest().map(estimate::observe));
    let raised = cx.db.update(args.key(), |text: &mut Text| {
        Sketch::open(text.bytes())?.check()?;
        Ok(add(text))
    })?;
    let changed = match raised {
        Some(raised) => raised?,
        None => cx.db.upsert(args.key(), |text: &mut Text| {
            text.set(EMPTY);
            add(text);
            true
        })?,
    };
    cx.db.changed(args.key(), changed, PFADD);
    Ok(cx.reply.flag(changed))
}

/// Raises `registers` to those of `keys`. Returns whether any of them is dense.
fn unite(cx: &mut Context, keys: crate::resp::ArgList, registers: &mut Registers) -> Result<bool> {
    let mut dense = false;
    for key in keys {
        if let Some(sketch) = sketch(cx.db, key)? {
            sketch.check()?.merge_into(registers);
            dense |= sketch.is_dense();
        }
    }
    Ok(dense)
}

fn count_of(text: &mut Text) -> Result<i64> {
    if let Some(count) = text.memo() {
        return Ok(count);
    }
    let count = Sketch::open(text.bytes())?.count()?;
    text.keep_memo(count);
    Ok(count)
}

fn pfcount(cx: &mut Context, args: Args) -> Result<Written> {
    if args.len() == 2 {
        return Ok(cx.reply.integer(cx.db.update(args.key(), count_of)?.unwrap_or(Ok(0))?));
    }
    let mut registers = [0; REGISTERS];
    unite(cx, args.from(1), &mut registers)?;
    Ok(cx.reply.integer(Tally::of(&registers).estimate()))
}

fn pfmerge(cx: &mut Context, args: Args) -> Result<Written> {
    let mut registers = [0; REGISTERS];
    let dense = unite(cx, args.from(1), &mut registers)?;
    let changed = cx.db.upsert(args.key(), |text: &mut Text| {
        let is_new = text.bytes().is_empty();
        if is_new {
            text.set(EMPTY);
        }
        if dense {
            return format::set_dense(text, &registers);
        }
        let old = text.bytes().to_vec();
        format::raise(text, registers.iter().copied().enumerate().filter(|&(_, value)| value > 0));
        format::forget_count(text);
        is_new || text.bytes() != old
    })?;
    if changed {
        cx.db.changed(args.key(), true, PFADD);
    } else {
        cx.db.notify(args.key(), PFADD);
    }
    Ok(cx.reply.ok())
}

fn pfdebug(cx: &mut Context, args: Args) -> Result<Written> {
    let key = args.at(2);
    let found = sketch(cx.db, key)?.ok_or(Error::fixed("ERR The specified key does not exist"))?.check()?;
    let is_sparse = !found.is_dense();
    match args.at(1).to_ascii_lowercase().as_slice() {
        b"encoding" => return Ok(cx.reply.status(if is_sparse { "sparse" } else { "dense" })),
        b"decode" if is_sparse => return Ok(cx.reply.bulk(found.describe_runs())),
        b"decode" => return Err(Error::fixed("ERR HLL encoding is not sparse")),
        b"todense" => _ = cx.reply.flag(is_sparse),
        b"getreg" => {
            let mut registers = [0; REGISTERS];
            found.merge_into(&mut registers);
            cx.reply.array(registers.len());
            for value in registers {
                cx.reply.integer(value);
            }
        }
        _ => return Err(Error::around("ERR Unknown PFDEBUG subcommand '", args.at(1), "'")),
    }
    if is_sparse {
        cx.db.update(key, format::make_dense)?;
        cx.db.changed(key, true, Event::SILENT);
    }
    Ok(Written)
}

/// A sparse sketch and a dense one must agree, and stay within six standard errors of the truth.
fn pfselftest(cx: &mut Context, _: Args) -> Result<Written> {
    const TOLERANCE: f64 = 0.05;
    for count in [100_u32, 1000, 100_000] {
        let estimate = |is_dense| {
            let (_, estimate) = Text::build(b"", |text| {
                text.set(EMPTY);
                if is_dense {
                    format::make_dense(text);
                }
                format::raise(text, (0..count).map(|element| estimate::observe(&element.to_le_bytes())));
                Sketch::open(text.bytes())?.count()
            });
            estimate
        };
        let found = estimate(true)?;
        if found != estimate(false)? || (found as f64 / f64::from(count) - 1.0).abs() > TOLERANCE {
            return Err(Error::new(format!("TESTFAILED {count} elements were counted as {found}")));
        }
    }
    Ok(cx.reply.ok())
}
