//! The commands of cluster mode and of modules, answered as by a server that has neither.

use super::prelude::*;
use crate::net::Net;
use crate::session::Sessions;

commands! {
    cluster:
    "cluster", -2, [LOADING STALE], Keys::None, [], {Handler::Table(|_| Err(NO_CLUSTER))},
        "", "Is refused, as there is no cluster mode.";
    "asking", 1, [FAST @CONNECTION], Keys::None, [], {Handler::Table(|_| Err(NO_CLUSTER))},
        "", "Is refused, as there is no cluster mode.";
    "readonly", 1, [LOADING STALE FAST @CONNECTION], Keys::None, [], {Handler::Client(|net, sessions, call| read_here(net, sessions, call, true))},
        "", "After CLIENT CAPA redirect, has a replica serve reads itself.";
    "readwrite", 1, [LOADING STALE FAST @CONNECTION], Keys::None, [], {Handler::Client(|net, sessions, call| read_here(net, sessions, call, false))},
        "", "Undoes READONLY.";
    server:
    "module", -2, [], Keys::None, [], _,
        "", "Inspects modules, of which there are none.";
    "module|list", 2, [ADMIN NOSCRIPT], Keys::None, [], {Handler::Table(|call| Ok(call.reply.array(0)))},
        "", "Returns an empty list.";
    "module|load", -3, [ADMIN NOSCRIPT], Keys::None, [], {Handler::Table(|_| Err(NO_MODULES))},
        "path [arg...]", "Is refused.";
    "module|loadex", -3, [ADMIN NOSCRIPT], Keys::None, [], {Handler::Table(|_| Err(NO_MODULES))},
        "path [CONFIG (name value)]... [ARGS args...]", "Is refused.";
    "module|unload", 3, [ADMIN NOSCRIPT], Keys::None, [], {Handler::Table(|_| Err(NO_MODULES))},
        "name", "Is refused.";
    "module|help", 2, [LOADING STALE], Keys::None, [], help,
        "", "Lists the subcommands.";
}

const NO_CLUSTER: Error = Error::fixed("ERR This instance has cluster support disabled");
const NO_MODULES: Error = Error::fixed("ERR MODULE command not allowed: aofd does not support modules");

fn read_here(_: &mut Net, sessions: &mut Sessions, call: Call, reads_here: bool) -> Result<Written> {
    let profile = &mut sessions[call.me].profile;
    if !profile.takes_redirects {
        return Err(NO_CLUSTER);
    }
    profile.reads_from_replica = reads_here;
    Ok(call.reply.ok())
}
