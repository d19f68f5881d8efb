//! The subcommands of CLIENT for a client that keeps a cache.

use super::prelude::*;
use crate::net::Net;
use crate::server::client_info::Client;
use crate::session::{Scope, Sessions};

const SWITCH_OFF_FIRST: &str =
    "before disabling tracking for this client, and then re-enabling it with a different mode.";

fn choose_scope(
    [broadcast, opt_in, opt_out]: [bool; 3],
    has_prefixes: bool,
    old: Option<Scope>,
) -> Result<Scope> {
    if has_prefixes && !broadcast {
        return Err(Error::fixed("ERR PREFIX option requires BCAST mode to be enabled"));
    } else if old.is_some_and(|old| (old == Scope::Broadcast) != broadcast) {
        return Err(Error::new(format!("ERR You can't switch BCAST mode on/off {SWITCH_OFF_FIRST}")));
    }
    match (broadcast, opt_in, opt_out, old) {
        (true, false, false, _) => Ok(Scope::Broadcast),
        (true, ..) => Err(Error::fixed("ERR OPTIN and OPTOUT are not compatible with BCAST")),
        (_, true, true, _) => Err(Error::fixed("ERR You can't specify both OPTIN mode and OPTOUT mode")),
        (_, true, _, Some(Scope::OptOut)) | (_, _, true, Some(Scope::OptIn)) => {
            Err(Error::new(format!("ERR You can't switch OPTIN/OPTOUT mode {SWITCH_OFF_FIRST}")))
        }
        (_, true, ..) => Ok(Scope::OptIn),
        (_, _, true, _) => Ok(Scope::OptOut),
        _ => Ok(Scope::Read),
    }
}

pub fn tracking(server: &mut Server, Call { me, args, reply, .. }: Call) -> Result<Written> {
    let mut rest = args.from(3);
    let mut redirect = None;
    let mut prefixes = Vec::new();
    let mut scopes = [false; 3];
    let mut skips_own_writes = false;
    while let Some(word) = rest.next() {
        match word.to_ascii_lowercase().as_slice() {
            b"redirect" if redirect.is_some() => {
                return Err(Error::fixed("ERR A client can only redirect to a single other client"));
            }
            b"redirect" => {
                let id = parse::integer(parse::value(&mut rest)?)? as u64;
                let found = server.net.slot_of(id);
                let slot =
                    found.ok_or(Error::fixed("ERR The client ID you want redirect to does not exist"))?;
                redirect = Some((slot, id));
            }
            b"prefix" => prefixes.push(parse::value(&mut rest)?),
            b"noloop" => skips_own_writes = true,
            _ => scopes[parse::keyword(word, &[("bcast", 0), ("optin", 1), ("optout", 2)])?] = true,
        }
    }
    let tracking = server.sessions.tracking_mut();
    if parse::keyword(args.at(2), &[("on", true), ("off", false)])? {
        let scope =
            choose_scope(scopes, !prefixes.is_empty(), tracking.tracker(me).map(|tracker| tracker.scope))?;
        let tracker = tracking.start(me, scope, &prefixes, &mut server.store.observed)?;
        tracker.redirect = redirect;
        tracker.is_redirect_broken = false;
        tracker.skips_own_writes = skips_own_writes;
    } else {
        tracking.stop(me, &mut server.store.observed);
    }
    Ok(reply.ok())
}

pub fn caching(_: &mut Net, sessions: &mut Sessions, Call { me, args, reply, .. }: Call) -> Result<Written> {
    let tracker = sessions.tracking_mut().tracker_mut(me).ok_or(Error::fixed(
        "ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled",
    ))?;
    let choices = [("yes", (Scope::OptIn, "YES", "OPTIN")), ("no", (Scope::OptOut, "NO", "OPTOUT"))];
    let (scope, answer, mode) = parse::keyword(args.at(2), &choices)?;
    if tracker.scope != scope {
        return Err(Error::new(format!(
            "ERR CLIENT CACHING {answer} is only valid when tracking is enabled in {mode} mode."
        )));
    }
    tracker.is_flagged = true;
    Ok(reply.ok())
}

pub fn get_redirect(net: &mut Net, sessions: &mut Sessions, call: Call) -> Result<Written> {
    Ok(call.reply.integer(Client::at(call.me, net, sessions).redirect()))
}

pub fn tracking_info(
    net: &mut Net,
    sessions: &mut Sessions,
    Call { me, reply, .. }: Call,
) -> Result<Written> {
    let tracker = sessions.tracking().tracker(me);
    let flags = tracker.map_or(vec![("off", true)], |tracker| {
        vec![
            ("on", true),
            ("bcast", tracker.scope == Scope::Broadcast),
            ("optin", tracker.scope == Scope::OptIn),
            ("caching-yes", tracker.scope == Scope::OptIn && tracker.is_flagged),
            ("optout", tracker.scope == Scope::OptOut),
            ("caching-no", tracker.scope == Scope::OptOut && tracker.is_flagged),
            ("noloop", tracker.skips_own_writes),
            ("broken_redirect", tracker.is_redirect_broken),
        ]
    });
    let flags: Vec<_> = flags.into_iter().filter(|flag| flag.1).collect();
    reply.map(3);
    reply.field("flags").set(flags.len());
    for (flag, _) in flags {
        reply.bulk(flag);
    }
    reply.field("redirect").integer(Client::at(me, net, sessions).redirect());
    Ok(reply
        .field("prefixes")
        .bulks(Vec::from_iter(tracker.into_iter().flat_map(|tracker| &tracker.prefixes))))
}
