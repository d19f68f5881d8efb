//! Telling the clients that keep caches what has changed. Each notice waits at the gate, like any message.

use std::time::Instant;

use crate::command::{Cause, Command, Flags, Position, Store};
use crate::net::Net;
use crate::resp::{Args, Reply};
use crate::session::{Notice, Sessions};
use crate::slot::Slot;

/// The client has run a command, in any way. It made the touches that the store has beyond the `earlier` ones.
#[inline(never)]
pub fn note_command(
    slot: Slot,
    command: &Command,
    args: Args,
    earlier: usize,
    store: &mut Store,
    sessions: &mut Sessions,
) {
    for touch in
        store.observed.touches.iter_mut().skip(earlier).filter(|touch| touch.cause == Cause::Write(None))
    {
        touch.cause = Cause::Write(Some(slot));
    }
    // What a script reads is noted call by call.
    if command.is(Flags::READONLY) && command.group != "scripting" {
        let keys = command.keys_in(args).map(|(key, _)| key);
        sessions.tracking_mut().note_read(slot, keys, &store.observed.touches);
    }
}

/// CLIENT CACHING holds for one command or one transaction, and other CLIENT commands do not count.
#[inline(never)]
pub fn end_caching(slot: Slot, command: &Command, sessions: &mut Sessions) {
    if sessions[slot].transaction().is_none()
        && !command.name.starts_with("client|")
        && let Some(tracker) = sessions.tracking_mut().tracker_mut(slot)
    {
        tracker.is_flagged = false;
    }
}

pub fn send_notices(
    notices: Vec<Notice>,
    sessions: &mut Sessions,
    net: &mut Net,
    seen: Position,
    safe: Position,
    now: Instant,
) {
    for (slot, keys) in notices {
        let Some(tracker) = sessions.tracking_mut().tracker_mut(slot) else { continue };
        let lost = tracker.redirect.filter(|&(target, id)| net.get(target, id).is_none());
        tracker.is_redirect_broken = lost.is_some();
        let redirect = tracker.redirect.filter(|_| lost.is_none());
        let target = redirect.map_or(slot, |(target, _)| target);

        let mut message = Vec::new();
        let mut out = Reply::new(&mut message, net[target].protocol());
        match lost {
            Some((_, id)) if out.is_resp3() => {
                out.array(2);
                out.field("tracking-redir-broken").integer(id);
            }
            None if out.is_resp3() => {
                out.array(2);
                out.bulk("invalidate");
            }
            None if redirect.is_some() && sessions[target].subscriptions().any() => {
                out.array(3);
                out.field("message").bulk("__redis__:invalidate");
            }
            // RESP2 has no other way to tell a message from a reply.
            _ => continue,
        }
        match keys {
            _ if lost.is_some() => {}
            Some(keys) => _ = out.bulks(keys),
            None => _ = out.null(),
        }
        net.push_message(target, &[&message[1..]], seen, safe, now);
    }
}
