//! HyperLogLogs: strings that estimate how many different elements they have been given.
//!
//! PFCOUNT is a read. Redis writes the count back into the value; here a count that is already
//! there is used, and otherwise the registers are tallied, which is one pass over at most 12 KiB.

mod estimate;
mod format;

use self::format::{EMPTY, Sketch};
use super::prelude::*;
use crate::keyspace::Text;

commands! { hyperloglog:
    "pfadd", -2, [WRITE DENYOOM FAST], Keys::FIRST, pfadd, "Adds elements to a HyperLogLog.";
    "pfcount", -2, [READONLY], Keys::ALL, pfcount, "Estimates how many different elements were added.";
    "pfmerge", -2, [WRITE DENYOOM], Keys::ALL, pfmerge, "Merges HyperLogLogs into the first.";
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
