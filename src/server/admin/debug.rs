//! DEBUG: a few aids for testing, off unless `enable-debug-command` allows them.

use std::time::Duration;

use crate::command::{Error, Result, parse};
use crate::resp::{Args, Reply, Written};
use crate::server::Server;
use crate::server::client::Slot;
use crate::{persistence, rdb};

const HELP: [&str; 6] = [
    "DEBUG <subcommand> [<arg> ...]. Subcommands are:",
    "DIGEST: a fingerprint of the data, comparable between runs of one build of aofd.",
    "LOADAOF: sync the log, and replace the data with what it loads as.",
    "RELOAD: save a snapshot, and replace the data with what it loads as.",
    "SET-ACTIVE-EXPIRE <0|1>: whether expired keys are removed without being asked for.",
    "SLEEP <seconds>: stop the server for a time.",
];

fn failure(error: impl std::fmt::Display) -> Error {
    Error::new(format!("ERR {error}"))
}

impl Server {
    pub(super) fn debug(&mut self, me: Slot, args: Args, reply: &mut Reply) -> Result<Written> {
        if !self.permits(self.config.debug_command, me) {
            return Err(Error::fixed(
                "ERR DEBUG command not allowed. If the enable-debug-command option is set to \"local\", you can run it \
                 from a local connection, otherwise you need to set this option in the configuration file, and then \
                 restart the server.",
            ));
        }
        match (args.at(1).to_ascii_lowercase().as_slice(), args.len()) {
            (b"help", 2) => {
                reply.array(HELP.len());
                HELP.iter().for_each(|line| _ = reply.status(line));
                return Ok(Written);
            }
            (b"digest", 2) => {
                self.store.see_everything();
                return Ok(reply.status(format!("{:040x}", rdb::digest(&self.store.keyspace, self.now.wall))));
            }
            (b"set-active-expire", 3) => self.timers.active_expiry = parse::integer(args.at(2))? != 0,
            (b"sleep", 3) => std::thread::sleep(
                Duration::try_from_secs_f64(parse::float(args.at(2))?).map_err(|_| Error::NOT_FLOAT)?,
            ),
            (b"reload" | b"loadaof", 2) if self.atomic || self.restrictions.busy.is_some() => {
                return Err(Error::fixed(
                    "ERR the data can't be reloaded inside a transaction, or while it is loading",
                ));
            }
            (b"reload", 2) => {
                self.stop_saving();
                self.save_now().map_err(failure)?;
                self.reload(self.config.snapshot_name.0.clone())?;
            }
            (b"loadaof", 2) if self.log.is_enabled() => {
                self.flush_effects();
                self.stop_rewriting();
                self.log
                    .make_durable(&self.store.keyspace, self.replication.mark(), self.now)
                    .map_err(failure)?;
                self.log.fault().map_or(Ok(()), |fault| Err(failure(fault)))?;
                self.reload(self.config.log_name.0.clone())?;
            }
            (b"loadaof", 2) => return Err(Error::fixed("ERR the log is off")),
            _ => return Err(Error::subcommand_usage(args)),
        }
        Ok(reply.ok())
    }

    fn reload(&mut self, name: String) -> Result<()> {
        let store = persistence::load_file(&*self.log.disk, &self.config, &name).map_err(failure)?;
        self.install(store.keyspace);
        Ok(())
    }
}
