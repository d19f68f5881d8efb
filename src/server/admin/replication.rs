//! Commands between a primary and its replicas, and those that wait for either to have a write.

use std::time::{Duration, Instant};

use super::prelude::*;
use crate::config::Endpoint;
use crate::history::Offset;
use crate::net::Role;
use crate::replication::Failover;
use crate::resp::Args;
use crate::server::durability::Reached;
use crate::session::{Durability, Wait};

commands! {
    generic:
    "wait", 3, [BLOCKING @CONNECTION], Keys::None, [], {Handler::Joint(wait)},
        "numreplicas:int timeout:int", "Waits until replicas have this connection's writes.";
    "waitaof", 4, [BLOCKING @CONNECTION], Keys::None, [], {Handler::Joint(waitaof)},
        "numlocal:int numreplicas:int timeout:int", "Syncs the log, and waits until this connection's writes are on disk.";
    server:
    "role", 1, [NOSCRIPT LOADING STALE FAST @ADMIN @DANGEROUS], Keys::None, [], {Handler::Joint(role)},
        "", "Reports the server's part in replication.";
    "replicaof", 3, [ADMIN NOSCRIPT STALE], Keys::None, [], {Handler::Joint(replicaof)},
        "(host port:int|NO ONE)", "Follows a primary, or with NO ONE becomes one.";
    "slaveof", 3, [ADMIN NOSCRIPT STALE], Keys::None, [], {Handler::Joint(replicaof)},
        "(host port:int|NO ONE)", "The old name of REPLICAOF.";
    "failover", -1, [ADMIN NOSCRIPT STALE], Keys::None, [], {Handler::Joint(failover)},
        "[TO host port:int [FORCE]] [ABORT] [TIMEOUT milliseconds:int]", "Changes places with a replica, once that has every write.";
    "replconf", -1, [ADMIN NOSCRIPT LOADING STALE ALLOW_BUSY], Keys::None, [], {Handler::Joint(replconf)},
        "[option value]...", "Passes a replica's details and progress.";
    "psync", -3, [ADMIN NOSCRIPT NO_MULTI], Keys::None, [], {Handler::Joint(sync)},
        "replicationid offset:int [FAILOVER]", "Starts replication, from an offset if it can.";
    "sync", 1, [ADMIN NOSCRIPT NO_MULTI], Keys::None, [], {Handler::Joint(sync)},
        "", "Starts replication from a snapshot.";
}

fn role(server: &mut Server, call: Call) -> Result<Written> {
    Ok(server.replication.role(call.reply))
}

fn replicaof(server: &mut Server, Call { args, reply, .. }: Call) -> Result<Written> {
    if server.replication.is_failing_over() {
        return Err(Error::fixed("ERR REPLICAOF not allowed while failing over."));
    }
    let wanted = if parse::is(args.at(1), "no") && parse::is(args.at(2), "one") {
        None
    } else {
        let port = parse::integer_or(args.at(2), 0..=65535, Error::fixed("ERR Invalid master port"))? as u16;
        Some(Endpoint::new(args.at(1), port).ok_or(Error::fixed("ERR Invalid master host"))?)
    };
    if wanted.is_some() && wanted == server.config.primary && !server.replication.is_halted() {
        return Ok(reply.status("OK Already connected to specified master"));
    }
    server.config.primary = wanted;
    server.role_is_due = true;
    Ok(reply.ok())
}

fn failover(server: &mut Server, Call { args, reply, now, .. }: Call) -> Result<Written> {
    if args.len() == 2 && parse::is(args.at(1), "abort") {
        if !server.replication.is_failing_over() {
            return Err(Error::fixed("ERR No failover in progress."));
        }
        server.replication.abort_failover("FAILOVER ABORT was given");
        server.carry_out_events();
    } else {
        server.replication.begin_failover(parse_failover(args, now.instant)?)?;
    }
    server.review_restrictions();
    Ok(reply.ok())
}

fn parse_failover(args: Args, now: Instant) -> Result<Failover> {
    let mut failover = Failover { target: None, deadline: None, is_forced: false };
    let mut words = args.from(1);
    while let Some(word) = words.next() {
        if parse::is(word, "timeout") && failover.deadline.is_none() {
            let millis = parse::integer(words.next().ok_or(Error::SYNTAX)?)?;
            if millis <= 0 {
                return Err(Error::fixed("ERR FAILOVER timeout must be greater than 0"));
            }
            failover.deadline = Some(now + Duration::from_millis(millis as u64));
        } else if parse::is(word, "to") && failover.target.is_none() {
            let (host, port) = words.next().zip(words.next()).ok_or(Error::SYNTAX)?;
            // No replica listens on port 0.
            let port = u16::try_from(parse::integer(port)?).unwrap_or(0);
            failover.target = Some(Endpoint { host: String::from_utf8_lossy(host).into(), port });
        } else if parse::is(word, "force") && !failover.is_forced {
            failover.is_forced = true;
        } else {
            return Err(Error::SYNTAX);
        }
    }
    Ok(failover)
}

fn replconf(server: &mut Server, Call { me, args, reply, now, .. }: Call) -> Result<Written> {
    let host = || server.net[me].socket().peer_host();
    server.replication.primary_mut().take_options(me, host, args, now.instant)?;
    let unanswered =
        args.get(1).is_some_and(|option| parse::is(option, "ack") || parse::is(option, "getack"));
    Ok(if unanswered { Written } else { reply.ok() })
}

/// SYNC, or PSYNC with an id and the number of the first byte that the replica lacks.
fn sync(server: &mut Server, Call { me, args, now, .. }: Call) -> Result<Written> {
    let first = args.get(2).map(parse::integer).transpose()?;
    if server.net[me].role() == Role::Ordinary {
        if args.get(3).is_some_and(|word| parse::is(word, "failover")) {
            server.replication.admit_promotion(args.at(1))?;
            log::info!("The primary has failed over to this server.");
            server.config.primary = None;
            server.assume_role();
        }
        let host = server.net[me].socket().peer_host();
        server.replication.attach(me, host, args.get(1).zip(first), now.instant)?;
        server.net[me].become_replica();
        server.carry_out_events();
        server.review_restrictions();
    }
    Ok(Written)
}

fn wait(server: &mut Server, call: Call) -> Result<Written> {
    let replicas = parse::integer(call.args.at(1))?;
    let deadline = parse::deadline_in_millis(call.args.at(2), call.now.wall)?;
    let position = server.sessions[call.me].profile.seen;
    await_durability(
        server,
        Durability { position, local: None, replicas, offset: Offset::default(), deadline },
        call,
    )
}

fn waitaof(server: &mut Server, call: Call) -> Result<Written> {
    let local = parse::integer_in(call.args.at(1), 0..=1)? == 1;
    let replicas = parse::count(call.args.at(2))? as i64;
    let deadline = parse::deadline_in_millis(call.args.at(3), call.now.wall)?;
    let position = server.sessions[call.me].profile.seen;
    if local {
        server.persistence.request_sync(position);
    }
    await_durability(
        server,
        Durability { position, local: Some(local), replicas, offset: Offset::default(), deadline },
        call,
    )
}

fn await_durability(server: &mut Server, mut wanted: Durability, call: Call) -> Result<Written> {
    if server.replication.is_replica() {
        let name = if wanted.local.is_some() { "WAITAOF" } else { "WAIT" };
        return Err(Error::new(format!("ERR {name} cannot be used with replica instances.")));
    }
    wanted.position = wanted.position.max(server.store.seen);
    // This turn's effects are not in the stream yet, and will be its next bytes.
    let unsent = server.store.effects.buffered().len() as u64;
    let stream = server.replication.stream();
    wanted.offset = if unsent > 0 { stream.offset_after(unsent) } else { stream.last_write() };
    let log = server.persistence.log();
    let reached = Reached::of(wanted, log, &server.replication);
    if reached.satisfies(wanted, log)? || call.atomic {
        return Ok(reached.write(call.reply));
    }
    if wanted.replicas > 0 {
        server.replication.stream_mut().request_acknowledgements();
    }
    server.sessions.start_waiting(call.me, Wait::Durability(wanted), &mut server.store.observed);
    Ok(Written)
}
