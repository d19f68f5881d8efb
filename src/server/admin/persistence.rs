//! Commands that save, rewrite or stop.

use super::prelude::*;
use crate::access::Busy;
use crate::config::ShutdownMode;
use crate::persistence::{Job, Persistence};
use crate::server::shutdown;
use crate::session::Wait;

commands! {
    server:
    "save", 1, [ADMIN NOSCRIPT NO_MULTI], Keys::None, [], {Handler::Joint(save)},
        "", "Writes a snapshot, while every client waits.";
    "bgsave", -1, [ADMIN NOSCRIPT], Keys::None, [], {Handler::Joint(bgsave)},
        "[SCHEDULE|CANCEL]", "Writes a snapshot in a forked child.";
    "bgrewriteaof", 1, [ADMIN NOSCRIPT], Keys::None, [], {Handler::Joint(bgrewriteaof)},
        "", "Rewrites the log from memory in a forked child.";
    "lastsave", 1, [LOADING STALE FAST @ADMIN @DANGEROUS], Keys::None, [], {Handler::Joint(lastsave)},
        "", "Returns the Unix time of the last snapshot.";
    "shutdown", -1, [ADMIN NOSCRIPT LOADING STALE NO_MULTI ALLOW_BUSY], Keys::None, [], {Handler::Joint(shutdown)},
        "[NOSAVE|SAVE] [NOW] [FORCE] [SAFE] [ABORT]", "Lets replicas catch up, syncs the log, saves and stops the server.";
}

const SAVING: Error = Error::fixed("ERR Background save already in progress");

fn save(server: &mut Server, Call { reply, .. }: Call) -> Result<Written> {
    if server.persistence.is_saving() {
        return Err(SAVING);
    }
    server.save_now().map_err(|error| Error::new(format!("ERR {error}")))?;
    Ok(reply.ok())
}

fn cancel_save(persistence: &mut Persistence) -> Result<&'static str> {
    if persistence.is_saving() {
        persistence.stop_saving();
        Ok("Background saving cancelled")
    } else if persistence.unschedule_save() {
        Ok("Scheduled background saving cancelled")
    } else {
        Err(Error::fixed("ERR Background saving is currently not in progress or scheduled"))
    }
}

fn bgsave(server: &mut Server, Call { args, reply, atomic, .. }: Call) -> Result<Written> {
    if args.len() == 2 && parse::is(args.at(1), "cancel") {
        return cancel_save(&mut server.persistence).map(|done| reply.status(done));
    }
    let schedule =
        parse::optional(args.from(1))?.map(|word| parse::keyword(word, &[("schedule", ())])).transpose()?;
    if server.persistence.is_saving() {
        Err(SAVING)
    } else if atomic || (server.persistence.is_occupied() && schedule.is_some()) {
        server.persistence.schedule_save();
        Ok(reply.status("Background saving scheduled"))
    } else if server.persistence.is_occupied() {
        Err(Error::fixed(
            "ERR Another child process is active (AOF?): can't BGSAVE right now. Use BGSAVE SCHEDULE in order to \
                 schedule a BGSAVE whenever possible.",
        ))
    } else {
        server.start(Job::Save).map_err(|error| Error::new(format!("ERR {error}")))?;
        Ok(reply.status("Background saving started"))
    }
}

fn bgrewriteaof(server: &mut Server, Call { reply, atomic, .. }: Call) -> Result<Written> {
    if server.persistence.log().is_rewriting() {
        return Err(Error::fixed("ERR Background append only file rewriting already in progress"));
    } else if atomic || server.persistence.is_occupied() {
        server.persistence.schedule_rewrite();
        return Ok(reply.status("Background append only file rewriting scheduled"));
    }
    server.start(Job::Rewrite).map_err(|_| {
            Error::fixed("ERR Can't execute an AOF background rewriting. Please check the server logs for more information.")
        })?;
    Ok(reply.status("Background append only file rewriting started"))
}

fn lastsave(server: &mut Server, call: Call) -> Result<Written> {
    Ok(call.reply.integer(server.persistence.last_save().wall.seconds()))
}

fn shutdown(server: &mut Server, Call { me, args, reply, .. }: Call) -> Result<Written> {
    let mut mode = ShutdownMode::empty();
    let mut abort = false;
    for word in args.from(1) {
        abort |= parse::is(word, "abort");
        if parse::is(word, "failover") {
            return Err(Error::fixed("ERR SHUTDOWN FAILOVER is only supported in cluster mode."));
        } else if !parse::is(word, "abort") {
            mode |= parse::keyword(word, &ShutdownMode::WORDS[..5])?;
        }
    }
    if mode.contains(ShutdownMode::SAVE | ShutdownMode::NOSAVE) || (abort && args.len() > 2) {
        return Err(Error::SYNTAX);
    } else if abort && server.departure.is_none() {
        return Err(Error::fixed("ERR No shutdown in progress."));
    } else if abort {
        log::info!("The shutdown was aborted.");
        shutdown::cancel(server);
        return Ok(reply.ok());
    }
    if let (Some(Busy::Script(kind)), false) = (server.access.busy(), mode.contains(ShutdownMode::NOSAVE)) {
        return Err(crate::script::busy(kind));
    }
    log::info!("User requested shutdown...");
    if !shutdown::begin(server, mode) {
        return Err(shutdown::FAILED);
    } else if !server.stopping {
        server.sessions.start_waiting(me, Wait::Shutdown, &mut server.store.observed);
    }
    // The connection closing is the reply.
    Ok(Written)
}
