//! The `+` and `-` rules of a selector, and the commands that they leave allowed.

use super::{Checked, SYNTAX};
use crate::command::{Categories, Command, Flags, table, unsupported};
use crate::resp::Args;

const UNKNOWN: &str = "Unknown command or category name in ACL";

#[derive(Clone, PartialEq)]
pub struct CommandRules {
    /// By command id.
    allowed: Vec<bool>,
    /// Commands that are allowed only with these first arguments, such as `select|0`.
    first_arguments: Vec<(usize, Vec<u8>)>,
    starts_with_all: bool,
    /// The rules since, in lower case, less those that a later one has made moot.
    written: Vec<Vec<u8>>,
}

fn find(name: &[u8]) -> Option<&'static Command> {
    table::all().iter().find(|command| command.name.as_bytes() == name)
}

impl CommandRules {
    pub fn new(starts_with_all: bool) -> Self {
        let allowed = vec![starts_with_all; table::all().len()];
        Self { allowed, first_arguments: Vec::new(), starts_with_all, written: Vec::new() }
    }

    pub fn allows_all(&self) -> bool {
        !self.allowed.contains(&false)
    }

    #[inline(always)]
    pub fn allows(&self, command: &Command, args: Args) -> bool {
        self.allowed[command.id] || self.allows_by_exception(command, args)
    }

    #[cold]
    fn allows_by_exception(&self, command: &Command, args: Args) -> bool {
        let is_given = |first: &[u8]| args.get(1).is_some_and(|given| given.eq_ignore_ascii_case(first));
        command.is(Flags::NO_AUTH)
            || self.first_arguments.iter().any(|(id, first)| *id == command.id && is_given(first))
    }

    fn set(&mut self, command: &'static Command, is_allowed: bool) {
        for command in
            [command].into_iter().chain(table::subcommands(command).map(|(_, subcommand)| subcommand))
        {
            self.allowed[command.id] = is_allowed;
            self.first_arguments.retain(|(id, _)| *id != command.id);
        }
    }

    /// `name` is what follows the sign.
    pub fn apply(&mut self, is_allowed: bool, name: &[u8]) -> Checked<()> {
        let name = name.to_ascii_lowercase();
        if name == b"@all" {
            *self = Self::new(is_allowed);
            return Ok(());
        } else if let Some(category) = name.strip_prefix(b"@") {
            let category = Categories::named(category).ok_or(UNKNOWN)?;
            for command in table::all().iter().filter(|command| command.categories().contains(category)) {
                self.set(command, is_allowed);
            }
        } else if let Some(command) = find(&name) {
            self.set(command, is_allowed);
        } else if !unsupported::is_known(&name) {
            self.allow_first_argument(is_allowed, &name)?;
        }
        let is_moot =
            |old: &[u8]| old.strip_prefix(&name[..]).is_some_and(|rest| matches!(rest, [] | [b'|', ..]));
        self.written.retain(|old| !is_moot(&old[1..]));
        self.written.push([if is_allowed { b"+" } else { b"-" }, &name[..]].concat());
        Ok(())
    }

    fn allow_first_argument(&mut self, is_allowed: bool, name: &[u8]) -> Checked<()> {
        let bar = memchr::memrchr(b'|', name).filter(|_| is_allowed).ok_or(UNKNOWN)?;
        let command = find(&name[..bar]).ok_or(UNKNOWN)?;
        let first = &name[bar + 1..];
        if command.name.contains('|') {
            return Err("Allowing first-arg of a subcommand is not supported");
        } else if first.is_empty() || super::patterns::has_blank(first) {
            return Err(SYNTAX);
        } else if command.is(Flags::HAS_SUBCOMMANDS) {
            return Err(UNKNOWN);
        }
        self.first_arguments.push((command.id, first.into()));
        Ok(())
    }

    pub fn words(&self) -> Vec<Vec<u8>> {
        let start = if self.starts_with_all { b"+@all" } else { b"-@all" };
        [start.to_vec()].into_iter().chain(self.written.iter().cloned()).collect()
    }
}
