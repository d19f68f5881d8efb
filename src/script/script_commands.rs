//! EVAL and SCRIPT.

use super::scripts::Handler::{Cached, Debug, Manage, Source};
use super::scripts::{Scripts, check_flush_mode};
use crate::command::{Error, Keys, Result, Store, commands, help};
use crate::resp::{Args, Reply, Written};

commands! { scripting:
    "eval", -3, [NOSCRIPT STALE SKIP_MONITOR MAY_REPLICATE], Keys::COUNTED_SECOND, [CHANGE], {Source},
        "script numkeys:int [key...] [arg...]", "Runs a Lua script.";
    "eval_ro", -3, [READONLY NOSCRIPT STALE SKIP_MONITOR], Keys::COUNTED_SECOND, [READ], {Source},
        "script numkeys:int [key...] [arg...]", "Runs a Lua script that only reads.";
    "evalsha", -3, [NOSCRIPT STALE SKIP_MONITOR MAY_REPLICATE], Keys::COUNTED_SECOND, [CHANGE], {Cached},
        "sha1 numkeys:int [key...] [arg...]", "Runs a cached script.";
    "evalsha_ro", -3, [READONLY NOSCRIPT STALE SKIP_MONITOR], Keys::COUNTED_SECOND, [READ], {Cached},
        "sha1 numkeys:int [key...] [arg...]", "Runs a cached script that only reads.";
    "script", -2, [], Keys::None, [], _,
        "", "Manages the cache of scripts.";
    "script|load", 3, [NOSCRIPT STALE], Keys::None, [], {Manage(load)},
        "script", "Caches a script, and returns its SHA-1.";
    "script|show", 3, [NOSCRIPT STALE], Keys::None, [], {Manage(show)},
        "sha1", "Returns the source of a cached script.";
    "script|debug", 3, [NOSCRIPT], Keys::None, [], {Debug},
        "(YES|SYNC|NO)", "Has this connection's next EVAL run in the debugger.";
    "script|exists", -3, [NOSCRIPT], Keys::None, [], {Manage(exists)},
        "sha1...", "Says which scripts are cached.";
    "script|flush", -2, [NOSCRIPT], Keys::None, [], {Manage(flush)},
        "[ASYNC|SYNC]", "Empties the cache.";
    "script|kill", 2, [NOSCRIPT ALLOW_BUSY], Keys::None, [], {Manage(kill)},
        "", "Stops a running script that has not written.";
    "script|help", 2, [LOADING STALE], Keys::None, [], help,
        "", "Lists the subcommands.";
}

fn load(scripts: &Scripts, _: &mut Store, args: Args, reply: &mut Reply) -> Result<Written> {
    let program = scripts.cache.borrow_mut().load(args.at(2), scripts.memory_limit())?;
    Ok(reply.bulk(&program.name))
}

fn show(scripts: &Scripts, _: &mut Store, args: Args, reply: &mut Reply) -> Result<Written> {
    Ok(reply
        .bulk(scripts.cache.borrow().source(args.at(2)).ok_or(Error::fixed("NOSCRIPT No matching script."))?))
}

fn exists(scripts: &Scripts, _: &mut Store, args: Args, reply: &mut Reply) -> Result<Written> {
    reply.array(args.rest().len());
    for name in args.rest() {
        reply.flag(scripts.cache.borrow().contains(name));
    }
    Ok(Written)
}

fn flush(scripts: &Scripts, _: &mut Store, args: Args, reply: &mut Reply) -> Result<Written> {
    check_flush_mode(args).map_err(|_| Error::fixed("ERR SCRIPT FLUSH only support SYNC|ASYNC option"))?;
    scripts.cache.take();
    Ok(reply.ok())
}

fn kill(scripts: &Scripts, _: &mut Store, _: Args, reply: &mut Reply) -> Result<Written> {
    scripts.runner.kill(false)?;
    Ok(reply.ok())
}
