//! HyperLogLogs: strings that estimate how many different elements they have been given.
//!
//! PFCOUNT is a read. Redis writes the count back into the value; here a count that is already
//! there is used, and otherwise the registers are tallied, which is one pass over at most 12 KiB.

mod estimate;
mod format;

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
    let existed = sketch(cx.db, args.key())?.map(Sketch::check).transpose()?.is_some();
    let changed = cx.db.upsert(args.key(), |text: &mut Text| {
        if !existed {
            text.set(EMPTY);
        }
        format::raise(text, args.rest().map(estimate::observe)) || !existed
    })?;
    cx.db.changed(args.key(), changed, PFADD);
    Ok(cx.reply.flag(changed))
}

/// The highest value of each register among `keys`, and whether any of them is dense.
fn union(cx: &mut Context, keys: crate::resp::ArgList) -> Result<(Vec<u8>, bool)> {
    let mut registers = vec![0; estimate::REGISTERS];
    let mut dense = false;
    for key in keys {
        if let Some(sketch) = sketch(cx.db, key)? {
            sketch.check()?.merge_into(&mut registers);
            dense |= sketch.is_dense();
        }
    }
    Ok((registers, dense))
}

fn pfcount(cx: &mut Context, args: Args) -> Result<Written> {
    let count = if args.len() == 2 {
        sketch(cx.db, args.key())?.map_or(Ok(0), Sketch::count)?
    } else {
        let mut tally = estimate::Tally::default();
        for value in union(cx, args.from(1))?.0 {
            tally.add(value, 1);
        }
        tally.estimate()
    };
    Ok(cx.reply.integer(count))
}

fn pfmerge(cx: &mut Context, args: Args) -> Result<Written> {
    let (registers, dense) = union(cx, args.from(1))?;
    let changed = cx.db.upsert(args.key(), |text: &mut Text| {
        let old = text.bytes().to_vec();
        if old.is_empty() {
            text.set(EMPTY);
        }
        if dense {
            format::make_dense(text);
        }
        format::raise(text, registers.into_iter().enumerate().filter(|&(_, value)| value > 0));
        format::forget_count(text);
        text.bytes() != old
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
            let mut registers = vec![0; estimate::REGISTERS];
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
