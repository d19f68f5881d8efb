//! Commands that need nothing of the server, and belong to no type.

use super::help;
use super::prelude::*;

commands! {
    connection:
    "echo", 2, [LOADING STALE FAST], Keys::None, (|cx, args| Ok(cx.reply.bulk(args.at(1)))), "Returns its argument.";
    server:
    "time", 1, [LOADING STALE FAST], Keys::None, time, "Returns the server's clock.";
    "memory", -2, [], Keys::None, _, "Inspects memory.";
    "memory|usage", -3, [READONLY], Keys::SECOND, memory_usage, "Estimates the bytes that a key takes.";
    "memory|help", 2, [LOADING STALE], Keys::None, help, "Lists the subcommands.";
}

fn memory_usage(cx: &mut Context, args: Args) -> Result<Written> {
    let mut options = args.from(3);
    let mut samples = 5;
    while let Some(word) = options.next() {
        parse::keyword(word, &[("samples", ())])?;
        samples = usize::try_from(parse::integer(parse::value(&mut options)?)?).map_err(|_| Error::SYNTAX)?;
    }
    Ok(match cx.db.inspect(args.at(2)) {
        Some(entry) => cx
            .reply
            .integer(crate::keyspace::footprint(entry, if samples == 0 { usize::MAX } else { samples })),
        None => cx.reply.null(),
    })
}

fn time(cx: &mut Context, _: Args) -> Result<Written> {
    let now = std::time::UNIX_EPOCH.elapsed().unwrap_or_default();
    Ok(cx.reply.bulks([Digits::integer(now.as_secs()), Digits::integer(now.subsec_micros())]))
}
