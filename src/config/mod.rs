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

use std::collections::{BTreeSet, HashSet};
use std::ffi::OsString;
use std::path::PathBuf;

pub use rewrite::rewrite;
pub use source::Error;
pub use table::{Access, Config, DIRECTIVES, Directive};
pub use types::*;

use foreign::Foreign;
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
                directive.apply(&mut loaded.config, &line.values, repeated)
            }
            None => match foreign::judge(&line.name, &line.values) {
                Foreign::Inert => {
                    loaded.inert.insert(line.name.clone());
                    Ok(())
                }
                Foreign::Refused(reason) => Err(reason),
                Foreign::Unknown => {
                    Err(format!("unknown directive; did you mean `{}`?", nearest(&line.name)))
                }
            },
        };
        outcome.map_err(|problem| line.error(format!("`{}`: {problem}", line.name.escape_debug())))?;
    }
    loaded
        .config
        .check()
        .map_err(|problem| Error { place: "configuration".into(), problem: problem.into() })?;
    Ok(loaded)
}

impl Config {
    /// Finds directives that are each valid but cannot go together.
    pub fn check(&self) -> Result<(), &'static str> {
        if self.snapshot_name == self.log_name {
            Err("dbfilename and appendfilename must differ")
        } else {
            Ok(())
        }
    }
}

/// Every directive as a flag, with its default.
pub fn flag_help() -> String {
    let defaults = Config::default();
    let line = |directive: &Directive| {
        format!("      --{} {}\n", directive.name, crate::resp::quote(&(directive.show)(&defaults)))
    };
    format!("Directives, with their defaults:\n{}", DIRECTIVES.iter().map(line).collect::<String>())
}

fn nearest(name: &str) -> &'static str {
    let known = DIRECTIVES.iter().flat_map(Directive::names).chain(foreign::names());
    known.min_by_key(|known| strsim::osa_distance(name, known)).unwrap_or_default()
}

/// Why CONFIG SET cannot take a name that is not in the table, if it is one of Redis's.
pub fn why_not_settable(name: &str, value: &[u8]) -> Option<String> {
    match foreign::judge(name, &[value.to_vec()]) {
        Foreign::Inert => Some("it would have no effect in aofd".into()),
        Foreign::Refused(reason) => Some(reason),
        Foreign::Unknown => None,
    }
}

#[cfg(test)]
mod tests;
