//! Configuration: one [`table`] of directives, behind the file, the flags and CONFIG.
//!
//! The file and the flags are both turned into [`source::Line`]s and applied in order. A directive
//! of Redis's that aofd does not have is never passed over in silence: see [`foreign`].

mod foreign;
mod rewrite;
mod setting;
mod source;
mod table;
mod types;
mod users;

use std::collections::{BTreeSet, HashSet};
use std::ffi::OsString;
use std::path::PathBuf;

pub use foreign::refusal;
pub use rewrite::{rewrite, write_acl_file};
pub use source::Error;
pub use table::{Access, Config, DIRECTIVES, Directive};
pub use types::*;
pub use users::{UserLine, UserLines, read_acl_file};

use source::Line;

pub struct Loaded {
    pub config: Config,
    /// The file's absolute path, if there is a file.
    pub file: Option<PathBuf>,
    /// Directives that were given and have no effect here.
    pub inert: BTreeSet<String>,
}

/// Reads `[file] [--directive value ...]`. A file named `-` is standard input.
pub fn load(arguments: &[OsString]) -> Result<Loaded, Error> {
    let (file, lines) = source::read(arguments)?;
    let mut loaded = apply(&lines)?;
    loaded.file = file;
    Ok(loaded)
}

/// As [`load`], for a file's contents. Includes are not followed.
#[cfg(any(test, fuzzing))]
pub fn load_text(text: &[u8]) -> Result<Loaded, Error> {
    apply(&source::parse(text, "test.conf")?)
}

fn apply(lines: &[Line]) -> Result<Loaded, Error> {
    let mut loaded = Loaded { config: Config::default(), file: None, inert: BTreeSet::new() };
    let mut given = HashSet::new();
    for line in lines {
        let outcome = match Directive::find(&line.name) {
            Some(directive) => {
                let repeated = !given.insert((directive.name, line.is_flag));
                loaded.inert.extend((!directive.has_effect()).then(|| line.name.clone()));
                directive.apply(&mut loaded.config, &line.values, repeated)
            }
            None => pass_over(&line.name).map(|()| _ = loaded.inert.insert(line.name.clone())),
        };
        if let Some(user) = loaded.config.users.0.last_mut().filter(|user| user.place.is_empty()) {
            user.place.clone_from(&line.place);
        }
        outcome.map_err(|problem| line.error(format!("`{}`: {problem}", line.name.escape_debug())))?;
    }
    let error = |problem| Error { place: "configuration".into(), problem };
    loaded.config.check().map_err(|problem| error(problem.into()))?;
    let is_unknown_to_tls = |name: &&String| name.starts_with("tls-") && Directive::find(name).is_none();
    match loaded.inert.iter().find(is_unknown_to_tls).filter(|_| loaded.config.uses_tls()) {
        Some(name) => Err(error(format!("`{}`: unknown directive, and TLS is on", name.escape_debug()))),
        None => Ok(loaded),
    }
}

/// An error unless a name that is no directive can do no harm.
fn pass_over(name: &str) -> Result<(), String> {
    // A slip in the name of a guard must not turn it into a harmless setting.
    let is_near =
        |directive: &Directive| directive.is_guard() && strsim::osa_distance(name, directive.name) <= 2;
    match foreign::refusal(name) {
        Some(reason) => Err(reason),
        None if foreign::has_inert_prefix(name) && !DIRECTIVES.iter().any(is_near) => Ok(()),
        None => Err(format!("unknown directive; did you mean `{}`?", nearest(name))),
    }
}

impl Config {
    /// Finds directives that are each valid but cannot go together.
    pub fn check(&self) -> Result<(), &'static str> {
        let asks_of_tls = |name, off: &str| {
            self.uses_tls()
                && self.foreign.get(name).is_some_and(|value| !value.eq_ignore_ascii_case(off.as_bytes()))
        };
        if asks_of_tls("tls-auth-clients-user", "off") {
            Err("tls-auth-clients-user: aofd does not support naming the user by a client's certificate")
        } else if asks_of_tls("tls-auto-reload-interval", "0") {
            Err(
                "tls-auto-reload-interval: aofd does not support reloading certificates by a timer; use CONFIG SET",
            )
        } else if self.snapshot_name == self.log_name {
            Err("dbfilename and appendfilename must differ")
        } else if self.acl_file.is_some() && !self.users.0.is_empty() {
            Err("users are defined both by `user` lines and by `aclfile`; keep them in one place")
        } else {
            Ok(())
        }
    }

    pub fn uses_tls(&self) -> bool {
        self.tls_port.0 != 0 || self.tls_replication || self.tls_migration
    }
}

/// Every directive as a flag, with its default.
pub fn flag_help() -> String {
    let defaults = Config::default();
    let line = |directive: &Directive| {
        format!("      --{} {}\n", directive.name, crate::resp::quote(&directive.show(&defaults)))
    };
    format!(
        "Directives, with their defaults:\n{}",
        DIRECTIVES.iter().filter(|directive| directive.has_effect()).map(line).collect::<String>()
    )
}

fn nearest(name: &str) -> &'static str {
    let known = DIRECTIVES.iter().flat_map(Directive::names);
    known.min_by_key(|known| strsim::osa_distance(name, known)).unwrap_or_default()
}

#[cfg(test)]
mod tests;
