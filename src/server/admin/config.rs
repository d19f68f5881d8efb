//! CONFIG.

use super::prelude::*;
use crate::command::glob;
use crate::config::{self, Access, Config, DIRECTIVES, Directive, Permission};
use crate::net::{Connection, Tls, possible_clients};
use crate::persistence::Job;

commands! {
    server:
    "config", -2, [], Keys::None, [], _,
        "", "Reads and changes directives.";
    "config|get", -3, [ADMIN NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Joint(get)},
        "parameter...", "Returns the directives that match patterns.";
    "config|set", -4, [ADMIN NOSCRIPT STALE], Keys::None, [], {Handler::Joint(set)},
        "(parameter value)...", "Changes directives: all of them, or none.";
    "config|resetstat", 2, [ADMIN NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Joint(reset_stat)},
        "", "Resets the counters of INFO.";
    "config|rewrite", 2, [ADMIN NOSCRIPT LOADING STALE], Keys::None, [], {Handler::Joint(rewrite)},
        "", "Brings the config file up to date, keeping its comments.";
    "config|help", 2, [LOADING STALE], Keys::None, [], help,
        "", "Lists the subcommands.";
}

fn failed(name: &str, reason: impl std::fmt::Display) -> Error {
    Error::new(format!("ERR CONFIG SET failed (possibly related to argument '{name}') - {reason}"))
}

pub fn permits(permission: Permission, connection: &Connection) -> bool {
    permission == Permission::Yes || (permission == Permission::Local && connection.socket().is_local())
}

fn get(server: &mut Server, Call { args, reply, .. }: Call) -> Result<Written> {
    let patterns: Vec<Vec<u8>> = args.rest().map(<[u8]>::to_ascii_lowercase).collect();
    let shown = DIRECTIVES.iter().filter(|directive| directive.access != Access::Hidden);
    let named = shown.flat_map(|directive| directive.names().map(move |name| (name, directive)));
    let found: Vec<_> = named
        .filter(|(name, _)| patterns.iter().any(|pattern| glob::matches(pattern, name.as_bytes())))
        .collect();
    reply.map(found.len());
    for (name, directive) in found {
        _ = reply.field(name).bulk(directive.show(&server.config));
    }
    Ok(Written)
}

fn set(server: &mut Server, Call { me, args, reply, .. }: Call) -> Result<Written> {
    if !args.len().is_multiple_of(2) {
        return Err(Error::SYNTAX);
    }
    let mut new = server.config.clone();
    let mut given = Vec::new();
    for (name, value) in args.rest().pairs() {
        let name = String::from_utf8_lossy(name);
        let Some(directive) = Directive::find(&name) else {
            let unknown =
                || Error::new(format!("ERR Unknown option or number of arguments for CONFIG SET - '{name}'"));
            return Err(
                config::refusal(&name.to_lowercase()).map_or_else(unknown, |reason| failed(&name, reason))
            );
        };
        match directive.access {
            Access::Startup | Access::Hidden => return Err(failed(&name, "can't set immutable config")),
            Access::Protected if !permits(server.config.protected_configs, &server.net[me]) => {
                return Err(failed(&name, "can't set protected config"));
            }
            _ if given.contains(&directive.name) => return Err(failed(&name, "duplicate parameter")),
            _ => given.push(directive.name),
        }
        directive.apply(&mut new, &[value.to_vec()], false).map_err(|reason| failed(&name, reason))?;
    }
    // The files are read again even if their names are as they were: that is how certificates are renewed.
    let old_tls = server.net.tls().clone();
    if let Some(name) = given.iter().find(|name| name.starts_with("tls-")) {
        let tls = Tls::load(&new).map_err(|problem| failed(name, problem))?;
        server.net.set_tls(&new, tls).map_err(|error| failed("tls-port", error))?;
    }
    let newly_given = new.foreign.keys().filter(|name| !server.config.foreign.contains_key(*name));
    let inert = newly_given.copied().collect::<Vec<_>>().join(", ");
    reconfigure(server, new).inspect_err(|_| _ = server.net.set_tls(&server.config, old_tls))?;
    if given.contains(&"requirepass") {
        server.access.users_mut().require_password(server.config.password.as_deref());
        server.apply_settings();
    }
    if !inert.is_empty() {
        log::info!("These directives have no effect in aofd: {inert}");
    }
    Ok(reply.ok())
}

/// Everything that can fail comes before anything that cannot be undone.
fn reconfigure(server: &mut Server, mut new: Config) -> Result<()> {
    let old = &server.config;
    let moves = new.dir != old.dir;
    let switches = new.append_only != old.append_only;
    let possible = possible_clients(new.max_clients.0);
    if possible < new.max_clients.0 {
        let reason = format!(
            "The operating system is not able to handle the specified number of clients, try with {possible}"
        );
        return Err(failed("maxclients", reason));
    } else if let Err(conflict) = new.check() {
        return Err(failed("dbfilename", conflict));
    } else if moves && (old.append_only || new.append_only || server.persistence.is_occupied()) {
        return Err(failed("dir", "it can't change while the log is on or a child is running"));
    } else if switches && !new.append_only && server.atomic {
        return Err(failed("appendonly", "the log can't be switched off inside a transaction"));
    }
    if moves {
        new.dir = std::env::set_current_dir(&new.dir)
            .and_then(|()| std::env::current_dir())
            .map_err(|error| failed("dir", error))?;
        server.persistence.move_to(&new).map_err(|error| failed("dir", error))?;
    } else if switches && new.append_only {
        server.persistence.switch_log_on().map_err(|error| failed("appendonly", error))?;
    } else if switches {
        server.flush_effects();
        server.persistence.switch_log_off(server.clock.now);
    }
    server.config = new;
    server.apply_settings();
    if switches && server.config.append_only && !server.persistence.is_occupied() && !server.atomic {
        // A failure is logged, and tried again until the log exists.
        _ = server.start(Job::Rewrite);
    }
    Ok(())
}

fn rewrite(server: &mut Server, call: Call) -> Result<Written> {
    let Some(file) = &server.identity.config_file else {
        return Err(Error::fixed("ERR The server is running without a config file"));
    };
    server.access.users().record_in(&mut server.config);
    if let Err(error) = config::rewrite(file, &server.config) {
        // Sentinel does not read the reply.
        log::warn!("CONFIG REWRITE failed: {}: {error}", file.display());
        return Err(Error::new(format!("ERR Rewriting config file: {error}")));
    }
    log::info!("CONFIG REWRITE executed with success.");
    Ok(call.reply.ok())
}

fn reset_stat(server: &mut Server, call: Call) -> Result<Written> {
    server.metrics.reset_counters();
    server.net.reset_traffic();
    server.access.denials_mut().reset_counts();
    server.store.counters = Default::default();
    Ok(call.reply.ok())
}
