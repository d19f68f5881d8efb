//! MONITOR, SLOWLOG and LATENCY.

use super::prelude::*;
use crate::command::Store;
use crate::metrics::Metrics;
use crate::session::Sessions;

commands! {
    server:
    "monitor", 1, [ADMIN NOSCRIPT LOADING STALE], Keys::None, {Handler::Session(monitor)}, "Shows each command as it runs.";
    "slowlog", -2, [], Keys::None, _, "Inspects the commands that ran long.";
    "slowlog|get", -2, [ADMIN LOADING STALE], Keys::None, {Handler::Metrics(slowlog_get)}, "Returns the latest slow commands.";
    "slowlog|len", 2, [ADMIN LOADING STALE], Keys::None, {Handler::Metrics(slowlog_len)}, "Counts the slow commands that are kept.";
    "slowlog|reset", 2, [ADMIN LOADING STALE], Keys::None, {Handler::Metrics(slowlog_reset)}, "Forgets the slow commands.";
    "slowlog|help", 2, [LOADING STALE], Keys::None, help, "Lists the subcommands.";
    "latency", -2, [], Keys::None, _, "Inspects delays.";
    "latency|histogram", -2, [ADMIN NOSCRIPT LOADING STALE], Keys::None, {Handler::Metrics(latency_histogram)}, "Returns how long the calls of each command took.";
    "latency|history", 3, [ADMIN NOSCRIPT LOADING STALE], Keys::None, {Handler::Metrics(latency_history)}, "Returns the recent delays of one event.";
    "latency|latest", 2, [ADMIN NOSCRIPT LOADING STALE], Keys::None, {Handler::Metrics(latency_latest)}, "Returns the latest and the longest delay of each event.";
    "latency|reset", -2, [ADMIN NOSCRIPT LOADING STALE], Keys::None, {Handler::Metrics(latency_reset)}, "Forgets delays.";
    "latency|help", 2, [LOADING STALE], Keys::None, help, "Lists the subcommands.";
}

fn monitor(sessions: &mut Sessions, _: &mut Store, call: Call) -> Result<Written> {
    if call.atomic {
        return Err(Error::fixed("ERR MONITOR isn't allowed for DENY BLOCKING client"));
    }
    sessions.add_monitor(call.me);
    Ok(call.reply.ok())
}

fn slowlog_get(metrics: &mut Metrics, Call { args, reply, .. }: Call) -> Result<Written> {
    if args.len() > 3 {
        return Err(Error::subcommand_usage(args));
    }
    let invalid = Error::fixed("ERR count should be greater than or equal to -1");
    let count = args.get(2).map_or(Ok(10), |count| parse::integer_or(count, -1..=i64::MAX, invalid))?;
    let entries = metrics.slow_log().entries().iter().take(count as usize);
    reply.array(entries.len());
    for entry in entries {
        reply.array(6);
        for number in [entry.id as i64, entry.time, entry.duration.as_micros() as i64] {
            _ = reply.integer(number);
        }
        reply.bulks(&entry.words);
        reply.bulk(&entry.address);
        reply.bulk(&entry.client_name);
    }
    Ok(Written)
}

fn slowlog_len(metrics: &mut Metrics, call: Call) -> Result<Written> {
    Ok(call.reply.integer(metrics.slow_log().entries().len()))
}

fn slowlog_reset(metrics: &mut Metrics, call: Call) -> Result<Written> {
    metrics.slow_log().clear();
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
        let buckets = counters.histogram.iter().enumerate().filter(|(_, calls)| **calls > 0);
        let mut total = 0;
        reply.field(command.name).map(2);
        reply.field("calls").integer(counters.histogram.iter().sum::<u64>());
        reply.field("histogram_usec").map(buckets.clone().count());
        for (power, calls) in buckets {
            total += calls;
            reply.integer(1u64 << power);
            reply.integer(total);
        }
    }
    Ok(Written)
}
