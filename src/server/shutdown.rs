//! Stopping: let the replicas catch up, end the child, make the log durable, save, and only then leave the loop.
//!
//! If the data cannot be put on disk, the server goes on running, since memory is then the only copy.

use super::state::{Departure, Server};
use crate::access::Busy;
use crate::command::Error;
use crate::config::ShutdownMode;
use crate::persistence::Data;
use crate::session::Wait;

pub const FAILED: Error = Error::fixed("ERR Errors trying to SHUTDOWN. Check logs.");

/// Stops, or starts to wait for replicas. Returns false if it did neither.
pub fn begin(server: &mut Server, mode: ShutdownMode) -> bool {
    let may_wait = !mode.contains(ShutdownMode::NOW) && server.access.busy().is_none() && !server.stopping;
    let Some(timeout) = server.config.shutdown_timeout.0.filter(|_| may_wait) else {
        return finish(server, mode);
    };
    server.flush_effects();
    if lagging(server).is_empty() {
        return finish(server, mode);
    }
    let deadline = match &server.departure {
        Some(earlier) => earlier.deadline,
        None => {
            log::info!("Waiting for replicas before shutting down.");
            server.clock.now.instant + timeout
        }
    };
    server.departure = Some(Departure { mode, deadline, _long_work: server.supervisor.long_work() });
    server.replication.stream_mut().request_acknowledgements();
    server.review_restrictions();
    true
}

fn lagging(server: &Server) -> Vec<String> {
    let last_write = server.replication.stream().last_write();
    server.replication.primary().lacking(last_write).map(ToString::to_string).collect()
}

/// Called each turn.
pub fn advance(server: &mut Server) {
    let Some(Departure { mode, deadline, .. }) = server.departure else { return };
    if server.clock.now.instant >= deadline || lagging(server).is_empty() {
        finish(server, mode);
    }
}

/// Ends the wait, and goes on serving.
pub fn cancel(server: &mut Server) {
    server.departure = None;
    for slot in server.sessions.polled().to_vec() {
        if matches!(server.sessions[slot].wait(), Some(Wait::Shutdown)) {
            server.interrupt_wait(slot, Some(FAILED));
        }
    }
    server.review_restrictions();
}

fn finish(server: &mut Server, mode: ShutdownMode) -> bool {
    for replica in lagging(server) {
        log::warn!("The replica {replica} has not confirmed the last writes, and is not waited for.");
    }
    let stops = try_to_stop(server, mode);
    if !stops {
        cancel(server);
    }
    stops
}

/// Returns whether the loop will end.
fn try_to_stop(server: &mut Server, mode: ShutdownMode) -> bool {
    // What is half loaded must not be saved over the files it came from.
    if server.stopping || !server.persistence.is_loaded() {
        server.stopping = true;
        return true;
    }
    if let Some(Busy::Script(_)) = server.access.busy() {
        server.store.effects.abandon_group();
        server.stop_child();
        // A rewrite would save the script's half, so what the disk refuses stays unacknowledged.
        if let Err(error) = server.persistence.sync_now(server.clock.now) {
            log::error!("The log could not be made durable: {error}");
        }
        server.stopping = true;
        return true;
    }
    let _long_work = server.supervisor.long_work();
    server.supervisor.status(|| "Syncing and saving before stopping".into());
    server.stop_child();
    let data = Data::new(&server.store, server.replication.stream().mark());
    let logged = server.persistence.make_durable(data, server.clock.now);
    if let Err(error) = &logged {
        log::error!("The log could not be made durable: {error}");
    }
    let wanted = mode.contains(ShutdownMode::SAVE) || !server.config.save_points.is_empty();
    let saved = !wanted || mode.contains(ShutdownMode::NOSAVE) || server.save_now().is_ok();
    server.stopping = (logged.is_ok() && saved) || mode.contains(ShutdownMode::FORCE);
    if !server.stopping {
        log::error!("Not shutting down, because data would be lost. Mend the disk, or use SHUTDOWN FORCE.");
    }
    server.stopping
}

/// Called once the loop has ended, when the stream can grow no more.
pub fn leave_bookmark(server: &Server) {
    // The files lack the half of a script that memory has.
    if let Some(bookmark) = server.replication.bookmark().filter(|_| server.access.busy().is_none()) {
        server.persistence.leave_bookmark(&bookmark, server.store.changes);
    }
}
