//! MONITOR, SLOWLOG, COMMANDLOG and LATENCY.

use super::prelude::*;
use crate::command::Store;
use crate::metrics::{Measure, Metrics};
use crate::resp::Args;
use crate::session::Sessions;

commands! {
    server:
    "monitor", 1, [ADMIN NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Session(monitor)},
        "", "Shows each command as it runs.";
    "slowlog", -2, [], Keys::None, [], _,
        "", "Inspects the commands that ran long.";
    "slowlog|get", -2, [ADMIN LOADING STALE], Keys::None, [], {Handler::Metrics(logged)},
        "[count:int]", "Returns the latest slow commands.";
    "slowlog|len", 2, [ADMIN LOADING STALE], Keys::None, [], {Handler::Metrics(count_logged)},
        "", "Counts the slow commands that are kept.";
    "slowlog|reset", 2, [ADMIN LOADING STALE], Keys::None, [], {Handler::Metrics(forget_logged)},
        "", "Forgets the slow commands.";
    "slowlog|help", 2, [LOADING STALE], Keys::None, [], help,
        "", "Lists the subcommands.";
    "commandlog", -2, [], Keys::None, [], _,
        "", "Inspects the commands that were slow or large.";
    "commandlog|get", 4, [ADMIN LOADING STALE], Keys::None, [], {Handler::Metrics(logged)},
        "count:int (SLOW|LARGE-REQUEST|LARGE-REPLY)", "Returns the latest commands of one kind.";
    "commandlog|len", 3, [ADMIN LOADING STALE], Keys::None, [], {Handler::Metrics(count_logged)},
        "(SLOW|LARGE-REQUEST|LARGE-REPLY)", "Counts the commands of one kind that are kept.";
    "commandlog|reset", 3, [ADMIN LOADING STALE], Keys::None, [], {Handler::Metrics(forget_logged)},
        "(SLOW|LARGE-REQUEST|LARGE-REPLY)", "Forgets the commands of one kind.";
    "commandlog|help", 2, [LOADING STALE], Keys::None, [], help,
        "", "Lists the subcommands.";
    "latency", -2, [], Keys::None, [], _,
        "", "Inspects delays.";
    "latency|doctor", 2, [ADMIN NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Metrics(latency_doctor)},
        "", "Sums up the delays in words.";
    "latency|graph", 3, [ADMIN NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Metrics(latency_graph)},
        "event", "Draws the recent delays of one event.";
    "latency|histogram", -2, [ADMIN NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Metrics(latency_histogram)},
        "[command...]", "Returns how long the calls of each command took.";
    "latency|history", 3, [ADMIN NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Metrics(latency_history)},
        "event", "Returns the recent delays of one event.";
    "latency|latest", 2, [ADMIN NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Metrics(latency_latest)},
        "", "Returns the latest and the longest delay of each event.";
    "latency|reset", -2, [ADMIN NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Metrics(latency_reset)},
        "[event...]", "Forgets delays.";
    "latency|help", 2, [LOADING STALE], Keys::None, [], help,
        "", "Lists the subcommands.";
}

fn monitor(sessions: &mut Sessions, _: &mut Store, call: Call) -> Result<Written> {
    if call.atomic {
        return Err(Error::fixed("ERR MONITOR isn't allowed for DENY BLOCKING client"));
    }
    sessions.add_monitor(call.me);
    Ok(call.reply.ok())
}

/// SLOWLOG has one log. COMMANDLOG names one in its last argument.
fn measure(args: Args) -> Result<Measure> {
    let names =
        [("slow", Measure::Time), ("large-request", Measure::Request), ("large-reply", Measure::Reply)];
    let name = if parse::is(args.name(), "slowlog") { b"slow" } else { args.at(args.len() - 1) };
    parse::keyword(name, &names).map_err(|_| {
        Error::fixed("ERR type should be one of the following: slow, large-request, large-reply")
    })
}

fn logged(metrics: &mut Metrics, Call { args, reply, .. }: Call) -> Result<Written> {
    if args.len() > 3 && parse::is(args.name(), "slowlog") {
        return Err(Error::subcommand_usage(args));
    }
    let invalid = Error::fixed("ERR count should be greater than or equal to -1");
    let count = args.get(2).map_or(Ok(10), |count| parse::integer_or(count, -1..=i64::MAX, invalid))?;
    let entries = metrics.command_log(measure(args)?).entries().iter().take(count as usize);
    reply.array(entries.len());
    for entry in entries {
        reply.array(6);
        for number in [entry.id as i64, entry.time, entry.amount as i64] {
            _ = reply.integer(number);
        }
        reply.bulks(&entry.words);
        reply.bulk(&entry.address);
        reply.bulk(&entry.client_name);
    }
    Ok(Written)
}

fn count_logged(metrics: &mut Metrics, call: Call) -> Result<Written> {
    Ok(call.reply.integer(metrics.command_log(measure(call.args)?).entries().len()))
}

fn forget_logged(metrics: &mut Metrics, call: Call) -> Result<Written> {
    metrics.command_log(measure(call.args)?).clear();
    Ok(call.reply.ok())
}

fn latency_latest(metrics: &mut Metrics, Call { reply, .. }: Call) -> Result<Written> {
    reply.array(metrics.latency().events().len());
    for (name, event) in metrics.latency().events() {
        let (second, latest) = event.samples.back().copied().unwrap_or_default();
        reply.array(4);
        reply.bulk(name);
        for number in [second as u64, latest, event.longest] {
            _ = reply.integer(number);
        }
    }
    Ok(Written)
}

fn latency_history(metrics: &mut Metrics, Call { args, reply, .. }: Call) -> Result<Written> {
    let event = metrics.latency().events().get(&*String::from_utf8_lossy(args.at(2)));
    reply.array(event.map_or(0, |event| event.samples.len()));
    for &(second, millis) in event.into_iter().flat_map(|event| &event.samples) {
        reply.array(2);
        reply.integer(second);
        reply.integer(millis);
    }
    Ok(Written)
}

fn latency_doctor(metrics: &mut Metrics, call: Call) -> Result<Written> {
    let latency = metrics.latency();
    let mut text = String::new();
    for (name, event) in latency.events() {
        let mean =
            event.samples.iter().map(|(_, millis)| millis).sum::<u64>() / event.samples.len().max(1) as u64;
        let advice = match *name {
            "command" => "SLOWLOG GET shows which.",
            "fast-command" => "Such commands do little, so the machine may be short of CPU or swapping.",
            "fork" => "Transparent huge pages make it quicker.",
            "expire-cycle" | "eviction-cycle" => "Many keys, or large ones, go at the same time.",
            _ => "The disk is slow, or busy with other work.",
        };
        let count = event.samples.len();
        text += &format!(
            "{name}: {count} delays of {mean} ms on average, and {} ms at worst. {advice}\n",
            event.longest
        );
    }
    Ok(call.reply.verbatim(match (text.is_empty(), latency.is_on()) {
        (true, true) => "No delay has reached latency-monitor-threshold.\n",
        (true, false) => "Delays are not recorded until latency-monitor-threshold is set.\n",
        (false, _) => &text,
    }))
}

fn latency_graph(metrics: &mut Metrics, Call { args, reply, now, .. }: Call) -> Result<Written> {
    const WIDEST_BAR: u64 = 50;
    let name = String::from_utf8_lossy(args.at(2));
    let event = metrics.latency().events().get(&*name);
    let event =
        event.ok_or_else(|| Error::around("ERR No samples available for event '", args.at(2), "'"))?;
    let millis = || event.samples.iter().map(|(_, millis)| *millis);
    let high = millis().max().unwrap_or(0);
    let low = millis().min().unwrap_or(0);
    let mut text = format!("{name} - high {high} ms, low {low} ms (all time high {} ms)\n", event.longest);
    for (second, millis) in &event.samples {
        let bar = "#".repeat((millis * WIDEST_BAR).div_ceil(high.max(1)) as usize);
        text += &format!("{:>6} s ago {millis:>6} ms {bar}\n", now.wall.seconds() - second);
    }
    Ok(reply.verbatim(text))
}

fn latency_reset(metrics: &mut Metrics, Call { args, reply, .. }: Call) -> Result<Written> {
    let is_meant = |name: &str| args.len() == 2 || args.rest().any(|given| given == name.as_bytes());
    Ok(reply.integer(metrics.latency().forget(is_meant)))
}

/// For each command, how many calls took at most 1, 2, 4 ... microseconds.
fn latency_histogram(metrics: &mut Metrics, Call { args, reply, .. }: Call) -> Result<Written> {
    let is_named = |name: &str| {
        args.rest().any(|given| {
            parse::is(given, name)
                || name.split_once('|').is_some_and(|(container, _)| parse::is(given, container))
        })
    };
    let commands = metrics.counted().commands();
    let commands: Vec<_> = commands
        .filter(|(command, counters)| counters.calls > 0 && (args.len() == 2 || is_named(command.name)))
        .collect();
    reply.map(commands.len());
    for (command, counters) in commands {
        let buckets = counters.by_power().enumerate().filter(|(_, calls)| *calls > 0);
        let mut total = 0;
        reply.field(command.name).map(2);
        reply.field("calls").integer(counters.by_power().sum::<u64>());
        reply.field("histogram_usec").map(buckets.clone().count());
        for (power, calls) in buckets {
            total += calls;
            reply.integer(1u64 << power);
            reply.integer(total);
        }
    }
    Ok(Written)
}
