//! MULTI, EXEC and WATCH.

use super::prelude::*;
use crate::command::Store;
use crate::server::permits::Origin;
use crate::session::Sessions;

commands! {
    transactions:
    "multi", 1, [NOSCRIPT LOADING STALE FAST ALLOW_BUSY OPENS UNQUEUED], Keys::None, [], {Handler::Session(multi)},
        "", "Starts queueing a transaction.";
    "exec", 1, [NOSCRIPT LOADING STALE SKIP_SLOWLOG COMMITS UNQUEUED], Keys::None, [], {Handler::Joint(exec)},
        "", "Runs the queued transaction.";
    "discard", 1, [NOSCRIPT LOADING STALE FAST ALLOW_BUSY UNQUEUED], Keys::None, [], {Handler::Session(discard)},
        "", "Drops the queued transaction.";
    "watch", -2, [NOSCRIPT LOADING STALE FAST ALLOW_BUSY UNQUEUED], Keys::ALL, [INSPECT], {Handler::Session(watch)},
        "key...", "Makes the next transaction fail if these keys change.";
    "unwatch", 1, [NOSCRIPT LOADING STALE FAST ALLOW_BUSY], Keys::None, [], {Handler::Session(unwatch)},
        "", "Stops watching keys.";
}

fn multi(sessions: &mut Sessions, _: &mut Store, call: Call) -> Result<Written> {
    sessions.begin_transaction(call.me)?;
    Ok(call.reply.ok())
}

fn exec(server: &mut Server, Call { me, reply, .. }: Call) -> Result<Written> {
    let is_outdated = server.sessions.watchers().is_outdated(me, &server.store);
    let Some(transaction) = server.sessions.end_transaction(me, &mut server.store.observed) else {
        return Err(Error::fixed("ERR EXEC without MULTI"));
    };
    if transaction.has_failed() {
        return Err(Error::fixed("EXECABORT Transaction discarded because of previous errors."));
    } else if is_outdated {
        // That a key has changed is itself news of a write.
        server.store.see_everything();
        return Ok(reply.null_array());
    }
    reply.array(transaction.commands().len());
    server.atomic = true;
    for (command, frame) in transaction.commands() {
        if let Err(error) = server.permits().check(me, command, frame.args(), Origin::Transaction) {
            server.metrics.counters().count_rejection(command);
            server.metrics.counters().count_errors(error.code(), 1);
            reply.error(error);
            continue;
        }
        server.perform(me, command, frame.args(), reply);
        if server.stopping {
            break;
        }
    }
    server.atomic = false;
    Ok(Written)
}

fn discard(sessions: &mut Sessions, store: &mut Store, call: Call) -> Result<Written> {
    sessions
        .end_transaction(call.me, &mut store.observed)
        .ok_or(Error::fixed("ERR DISCARD without MULTI"))?;
    Ok(call.reply.ok())
}

fn watch(sessions: &mut Sessions, store: &mut Store, Call { me, args, reply, .. }: Call) -> Result<Written> {
    if sessions[me].transaction().is_some() {
        return Err(Error::fixed("ERR WATCH inside MULTI is not allowed"));
    }
    for key in args.from(1) {
        sessions.watchers_mut().watch(me, key, store);
    }
    Ok(reply.ok())
}

fn unwatch(sessions: &mut Sessions, store: &mut Store, call: Call) -> Result<Written> {
    sessions.watchers_mut().unwatch_all(call.me, &mut store.observed);
    Ok(call.reply.ok())
}
