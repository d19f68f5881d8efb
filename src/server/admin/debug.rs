//! DEBUG: a few aids for testing, off unless `enable-debug-command` allows them.

use std::time::Duration;

use super::config::permits;
use super::prelude::*;
use crate::aof::Log;
use crate::command::Store;
use crate::config::Config;
use crate::persistence::{self, Data};
use crate::rdb;

commands! {
    server:
    "debug", -2, [ADMIN NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Joint(debug)},
        "subcommand [arg...]", "Aids testing, where enable-debug-command allows.";
}

const HELP: [&str; 7] = [
    "DEBUG <subcommand> [<arg> ...]. Subcommands are:",
    "DIGEST: a fingerprint of the data, comparable between runs of one build of aofd.",
    "ERROR <text>: answer with that error.",
    "LOADAOF: sync the log, and replace the data with what it loads as.",
    "RELOAD: save a snapshot, and replace the data with what it loads as.",
    "SET-ACTIVE-EXPIRE <0|1>: whether expired keys are removed without being asked for.",
    "SLEEP <seconds>: stop the server for a time.",
];

fn failure(error: impl std::fmt::Display) -> Error {
    Error::new(format!("ERR {error}"))
}

fn load(log: &Log, config: &Config, name: &str) -> Result<Store> {
    persistence::load_file(&*log.disk, config, name).map_err(failure)
}

fn debug(server: &mut Server, Call { me, args, reply, now, atomic }: Call) -> Result<Written> {
    if !permits(server.config.debug_command, &server.net[me]) {
        return Err(Error::fixed(
            "ERR DEBUG command not allowed. If the enable-debug-command option is set to \"local\", you can run it \
                 from a local connection, otherwise you need to set this option in the configuration file, and then \
                 restart the server.",
        ));
    }
    match (args.at(1).to_ascii_lowercase().as_slice(), args.len()) {
        (b"help", 2) => {
            reply.array(HELP.len());
            for line in &HELP {
                _ = reply.status(line);
            }
            return Ok(Written);
        }
        (b"digest", 2) => {
            server.store.see_everything();
            return Ok(reply.status(format!("{:040x}", rdb::digest(&server.store.keyspace, now.wall))));
        }
        (b"error", 3) => return Err(Error::around("", args.at(2), "")),
        (b"set-active-expire", 3) => server.timers.active_expiry = parse::integer(args.at(2))? != 0,
        (b"sleep", 3) => std::thread::sleep(
            Duration::try_from_secs_f64(parse::float(args.at(2))?).map_err(|_| Error::NOT_FLOAT)?,
        ),
        (b"reload" | b"loadaof", 2) if atomic || server.access.busy().is_some() => {
            return Err(Error::fixed(
                "ERR the data can't be reloaded inside a transaction, or while it is loading",
            ));
        }
        (b"reload", 2) => {
            server.persistence.stop_saving();
            server.save_now().map_err(failure)?;
            let store = load(server.persistence.log(), &server.config, &server.config.snapshot_name.0)?;
            server.install(store.keyspace);
        }
        (b"loadaof", 2) if server.persistence.log().is_enabled() => {
            server.flush_effects();
            server.persistence.stop_rewriting(now);
            let data = Data::new(&server.store, server.replication.stream().mark());
            server.persistence.make_durable(data, now).map_err(failure)?;
            server.persistence.log().fault().map_or(Ok(()), |fault| Err(failure(fault)))?;
            let store = load(server.persistence.log(), &server.config, &server.config.log_name.0)?;
            server.install(store.keyspace);
        }
        (b"loadaof", 2) => return Err(Error::fixed("ERR the log is off")),
        _ => return Err(Error::subcommand_usage(args)),
    }
    Ok(reply.ok())
}
