//! Commands that need nothing of the server, and belong to no type.

use super::prelude::*;

commands! {
    connection:
    "echo", 2, [LOADING STALE FAST], Keys::None, [], (|cx, args| Ok(cx.reply.bulk(args.at(1)))),
        "message", "Returns its argument.";
    server:
    "time", 1, [LOADING STALE FAST], Keys::None, [], time,
        "", "Returns the server's clock.";
    "lolwut", -1, [READONLY FAST], Keys::None, [], lolwut,
        "[VERSION version:int]", "Draws a maze, and gives the version.";
}

fn lolwut(cx: &mut Context, args: Args) -> Result<Written> {
    const WIDTH: usize = 40;
    const HEIGHT: usize = 12;
    if args.len() > 2 && parse::is(args.at(1), "version") {
        parse::integer(args.at(2))?;
    }
    let row =
        |_| (0..WIDTH).map(|_| if fastrand::bool() { '/' } else { '\\' }).chain(['\n']).collect::<String>();
    let maze: String = (0..HEIGHT).map(row).collect();
    let own = env!("CARGO_PKG_VERSION");
    Ok(cx
        .reply
        .verbatim(format!("{maze}aofd {own}, with the commands of Redis ver. {}\n", crate::REDIS_VERSION)))
}

fn time(cx: &mut Context, _: Args) -> Result<Written> {
    let now = std::time::UNIX_EPOCH.elapsed().unwrap_or_default();
    Ok(cx.reply.bulks([Digits::integer(now.as_secs()), Digits::integer(now.subsec_micros())]))
}
