//! MONITOR, SLOWLOG and LATENCY.

use crate::command::{Error, Result, parse, table};
use crate::resp::{Args, Reply, Written};
use crate::server::Server;
use crate::server::client::Slot;

impl Server {
    pub(super) fn monitor(&mut self, me: Slot, reply: &mut Reply) -> Result<Written> {
        if self.atomic {
            return Err(Error::fixed("ERR MONITOR isn't allowed for DENY BLOCKING client"));
        } else if !self.monitoring.monitors.contains(&me) {
            self.monitoring.monitors.push(me);
        }
        Ok(reply.ok())
    }

    pub(super) fn slowlog_get(&self, args: Args, reply: &mut Reply) -> Result<Written> {
        if args.len() > 3 {
            return Err(Error::subcommand_usage(args));
        }
        let invalid = Error::fixed("ERR count should be greater than or equal to -1");
        let count = args.get(2).map_or(Ok(10), |count| parse::integer_or(count, -1..=i64::MAX, invalid))?;
        let entries = self.monitoring.slow.iter().take(count as usize);
        reply.array(entries.len());
        for entry in entries {
            reply.array(6);
            [entry.id as i64, entry.time, entry.duration.as_micros() as i64]
                .into_iter()
                .for_each(|number| _ = reply.integer(number));
            reply.bulks(&entry.words);
            reply.bulk(&entry.address);
            reply.bulk(&entry.client_name);
        }
        Ok(Written)
    }

    pub(super) fn slowlog_reset(&mut self, reply: &mut Reply) -> Written {
        self.monitoring.slow.clear();
        reply.ok()
    }

    pub(super) fn latency_latest(&self, reply: &mut Reply) -> Written {
        reply.array(self.monitoring.latency.len());
        for (name, event) in &self.monitoring.latency {
            let (second, latest) = event.samples.back().copied().unwrap_or_default();
            reply.array(4);
            reply.bulk(name);
            [second as u64, latest, event.longest].into_iter().for_each(|number| _ = reply.integer(number));
        }
        Written
    }

    pub(super) fn latency_history(&self, args: Args, reply: &mut Reply) -> Written {
        let event = self.monitoring.latency.get(&*String::from_utf8_lossy(args.at(2)));
        reply.array(event.map_or(0, |event| event.samples.len()));
        for &(second, millis) in event.into_iter().flat_map(|event| &event.samples) {
            reply.array(2);
            reply.integer(second);
            reply.integer(millis);
        }
        Written
    }

    pub(super) fn latency_reset(&mut self, args: Args, reply: &mut Reply) -> Written {
        let before = self.monitoring.latency.len();
        self.monitoring
            .latency
            .retain(|name, _| args.len() > 2 && !args.rest().any(|given| given == name.as_bytes()));
        reply.integer(before - self.monitoring.latency.len())
    }

    /// For each command, how many calls took at most 1, 2, 4 ... microseconds.
    pub(super) fn latency_histogram(&self, args: Args, reply: &mut Reply) -> Written {
        let is_named = |name: &str| {
            args.rest().any(|given| {
                parse::is(given, name)
                    || name.split_once('|').is_some_and(|(container, _)| parse::is(given, container))
            })
        };
        let commands = table::all().iter().zip(&self.stats.commands);
        let commands: Vec<_> = commands
            .filter(|(command, counters)| counters.calls > 0 && (args.len() == 2 || is_named(command.name)))
            .collect();
        reply.map(commands.len());
        for (command, counters) in commands {
            let (buckets, mut total) =
                (counters.histogram.iter().enumerate().filter(|(_, calls)| **calls > 0), 0);
            reply.field(command.name).map(2);
            reply.field("calls").integer(counters.histogram.iter().sum::<u64>());
            reply.field("histogram_usec").map(buckets.clone().count());
            for (power, calls) in buckets {
                total += calls;
                reply.integer(1u64 << power);
                reply.integer(total);
            }
        }
        Written
    }
}
