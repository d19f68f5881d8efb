//! CONFIG, and making the running server follow its configuration.

use std::time::Duration;

use log::LevelFilter;

use crate::command::{Error, Result, glob};
use crate::config::{self, Access, Config, DIRECTIVES, Directive, EventClasses, LogLevel};
use crate::os::process::allow_descriptors;
use crate::persistence::data_folder;
use crate::resp::{Args, Limits, Reply, Written};
use crate::server::Server;
use crate::server::client::Slot;
use crate::server::stats::Stats;

/// Descriptors kept for the log, the snapshot, the listeners and the loop itself.
const RESERVED_DESCRIPTORS: i64 = 32;

fn failed(name: &str, reason: impl std::fmt::Display) -> Error {
    Error::new(format!("ERR CONFIG SET failed (possibly related to argument '{name}') - {reason}"))
}

/// How many of `wanted` clients the limit on open files allows, once it is raised as far as it can be.
fn possible_clients(wanted: i64) -> i64 {
    let allowed = allow_descriptors((wanted + RESERVED_DESCRIPTORS) as u64).min(i64::MAX as u64) as i64;
    (allowed - RESERVED_DESCRIPTORS).clamp(1, wanted)
}

impl Server {
    /// Passes the configuration on to the parts that keep their own copy. It cannot fail.
    pub(in crate::server) fn apply_settings(&mut self) {
        let config = &self.config;
        log::set_max_level(match config.log_level {
            LogLevel::Debug => LevelFilter::Trace,
            LogLevel::Verbose => LevelFilter::Debug,
            LogLevel::Notice => LevelFilter::Info,
            LogLevel::Warning => LevelFilter::Warn,
            LogLevel::Nothing => LevelFilter::Off,
        });
        let heard = config.notify.intersects(EventClasses::KEYSPACE_CHANNEL | EventClasses::KEYEVENT_CHANNEL);
        self.store.notified = if heard { config.notify } else { EventClasses::empty() };
        self.store.longest_string = (config.max_bulk.0 as usize).min(Limits::WIDEST.bulk_bytes);
        self.scripts.memory_limit.set(config.script_memory.0 as usize);
        self.store.keyspace.usage = config.into();
        let slow = u64::try_from(config.slow_after.0).map_or(Duration::MAX, Duration::from_micros);
        self.slowest_unremarked = slow.min(config.latency_threshold.0.unwrap_or(Duration::MAX));
        self.monitoring.slow.truncate(config.slow_kept.0 as usize);
        self.log.settings = config.into();
        self.log.syncs_paused = config.no_fsync_on_rewrite && self.background.has_child();
        self.review_restrictions();
    }

    pub(in crate::server) fn fit_clients_to_descriptors(&mut self) {
        let (wanted, possible) = (self.config.max_clients.0, possible_clients(self.config.max_clients.0));
        if possible < wanted {
            log::warn!(
                "maxclients is lowered from {wanted} to {possible}. To allow more, raise the limit on open files."
            );
            self.config.max_clients.0 = possible;
        }
    }

    pub(super) fn config_get(&self, args: Args, reply: &mut Reply) -> Written {
        let patterns: Vec<Vec<u8>> = args.rest().map(<[u8]>::to_ascii_lowercase).collect();
        let shown = DIRECTIVES.iter().filter(|directive| directive.access != Access::Hidden);
        let named = shown.flat_map(|directive| directive.names().map(move |name| (name, directive)));
        let found: Vec<_> = named
            .filter(|(name, _)| patterns.iter().any(|pattern| glob::matches(pattern, name.as_bytes())))
            .collect();
        reply.map(found.len());
        found
            .into_iter()
            .for_each(|(name, directive)| _ = reply.field(name).bulk((directive.show)(&self.config)));
        Written
    }

    pub(super) fn config_set(&mut self, me: Slot, args: Args, reply: &mut Reply) -> Result<Written> {
        if !args.len().is_multiple_of(2) {
            return Err(Error::SYNTAX);
        }
        let (mut new, mut given) = (self.config.clone(), Vec::new());
        for (name, value) in args.rest().pairs() {
            let name = String::from_utf8_lossy(name);
            let Some(directive) = Directive::find(&name) else {
                let unknown = || {
                    Error::new(format!("ERR Unknown option or number of arguments for CONFIG SET - '{name}'"))
                };
                return Err(config::why_not_settable(&name.to_lowercase(), value)
                    .map_or_else(unknown, |reason| failed(&name, reason)));
            };
            match directive.access {
                Access::Startup | Access::Hidden => return Err(failed(&name, "can't set immutable config")),
                Access::Protected if !self.permits(self.config.protected_configs, me) => {
                    return Err(failed(&name, "can't set protected config"));
                }
                _ if given.contains(&directive.name) => return Err(failed(&name, "duplicate parameter")),
                _ => given.push(directive.name),
            }
            directive.apply(&mut new, &[value.to_vec()], false).map_err(|reason| failed(&name, reason))?;
        }
        self.reconfigure(new)?;
        Ok(reply.ok())
    }

    /// Everything that can fail comes before anything that cannot be undone.
    fn reconfigure(&mut self, mut new: Config) -> Result<()> {
        let old = &self.config;
        let (moves, switches) = (new.dir != old.dir, new.append_only != old.append_only);
        let possible = possible_clients(new.max_clients.0);
        if possible < new.max_clients.0 {
            let reason = format!(
                "The operating system is not able to handle the specified number of clients, try with {possible}"
            );
            return Err(failed("maxclients", reason));
        } else if let Err(conflict) = new.check() {
            return Err(failed("dbfilename", conflict));
        } else if moves && (old.append_only || new.append_only || self.is_occupied()) {
            return Err(failed("dir", "it can't change while the log is on or a child is running"));
        } else if switches && !new.append_only && self.atomic {
            return Err(failed("appendonly", "the log can't be switched off inside a transaction"));
        }
        if moves {
            new.dir = std::env::set_current_dir(&new.dir)
                .and_then(|()| std::env::current_dir())
                .map_err(|error| failed("dir", error))?;
            self.log.move_to(data_folder(&new).map_err(|error| failed("dir", error))?);
            self.watch.recount(&self.log.disk, &new);
        } else if switches && new.append_only {
            self.log.enable().map_err(|error| failed("appendonly", error))?;
        } else if switches {
            self.flush_effects();
            self.stop_rewriting();
            self.background.rewrites.scheduled = false;
            self.log.disable(self.now);
        }
        self.config = new;
        self.apply_settings();
        if switches && self.config.append_only && !self.is_occupied() && !self.atomic {
            // A failure is logged, and tried again until the log exists.
            _ = self.start_rewrite();
        }
        Ok(())
    }

    pub(super) fn config_rewrite(&mut self, reply: &mut Reply) -> Result<Written> {
        let file = self
            .config_file
            .as_ref()
            .ok_or(Error::fixed("ERR The server is running without a config file"))?;
        config::rewrite(file, &self.config)
            .map_err(|error| Error::new(format!("ERR Rewriting config file: {error}")))?;
        log::info!("CONFIG REWRITE executed with success.");
        Ok(reply.ok())
    }

    pub(super) fn config_reset_stat(&mut self, reply: &mut Reply) -> Written {
        (self.stats, self.store.counters) = (Stats::new(), Default::default());
        reply.ok()
    }
}
