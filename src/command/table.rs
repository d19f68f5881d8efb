//! The command table: every family's declarations, and the look-up by name.

use std::sync::LazyLock;

use super::family::FAMILIES;
use super::{Command, Error, Handler, Result};
use crate::resp::Args;

const SLOTS: usize = 2048;
const VACANT: u16 = u16::MAX;

struct Table {
    commands: Vec<Command>,
    /// Open addressing over the top-level names. The set is fixed, so it needs no seed.
    slots: [u16; SLOTS],
}

static TABLE: LazyLock<Table> = LazyLock::new(|| {
    let declared = FAMILIES.iter().copied().flatten().enumerate();
    let commands: Vec<Command> = declared.map(|(id, command)| Command { id, ..*command }).collect();
    let mut slots = [VACANT; SLOTS];
    for command in commands.iter().filter(|command| !command.name.contains('|')) {
        let home = home(command.name.as_bytes());
        let slot = (home..).map(|slot| slot % SLOTS).find(|&slot| slots[slot] == VACANT);
        slots[slot.expect("the table has room")] = command.id as u16;
    }
    Table { commands, slots }
});

#[inline]
fn home(name: &[u8]) -> usize {
    name.iter().take(12).fold(0usize, |hash, &byte| hash * 31 + usize::from(byte | 0x20)) % SLOTS
}

/// Commands and subcommands, indexed by [`Command::id`].
pub fn all() -> &'static [Command] {
    &TABLE.commands
}

/// A top-level command, in any letter case.
#[inline]
pub fn find(name: &[u8]) -> Option<&'static Command> {
    let (table, mut slot) = (&*TABLE, home(name));
    loop {
        let command = table.commands.get(usize::from(table.slots[slot]))?;
        let known = command.name.as_bytes();
        if known.len() == name.len() && known.iter().zip(name).all(|(&a, b)| a == b.to_ascii_lowercase()) {
            return Some(command);
        }
        slot = (slot + 1) % SLOTS;
    }
}

/// A container's subcommands with their short names. They are declared right after it.
pub fn subcommands(container: &'static Command) -> impl Iterator<Item = (&'static str, &'static Command)> {
    let following = all()[container.id + 1..].iter();
    following
        .map_while(|command| Some((command.name.strip_prefix(container.name)?.strip_prefix('|')?, command)))
}

pub fn find_subcommand(container: &'static Command, name: &[u8]) -> Option<&'static Command> {
    subcommands(container).find(|(short, _)| name.eq_ignore_ascii_case(short.as_bytes())).map(|found| found.1)
}

/// The command or subcommand that `args` call, if they are as many as it takes.
#[inline]
pub fn resolve(args: Args) -> Result<&'static Command> {
    complete(find(args.name()), args)
}

/// As [`resolve`], given what the name was found to mean.
#[inline]
pub fn complete(found: Option<&'static Command>, args: Args) -> Result<&'static Command> {
    match found {
        Some(command) if command.takes(args.len()) && !command.has_subcommands() => Ok(command),
        Some(command) => complete_slowly(command, args),
        None => Err(Error::unknown_command(args)),
    }
}

fn complete_slowly(mut command: &'static Command, args: Args) -> Result<&'static Command> {
    if let Some(name) = args.get(1).filter(|_| command.has_subcommands()) {
        command =
            find_subcommand(command, name).ok_or_else(|| Error::unknown_subcommand(command.name, name))?;
    }
    if command.takes(args.len()) { Ok(command) } else { Err(Error::arity(command.name)) }
}

impl Command {
    #[inline]
    fn has_subcommands(&self) -> bool {
        // COMMAND is the one container that also does something alone.
        matches!(self.handler, Handler::Container | Handler::Admin(super::Admin::Command))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_declared_name_finds_its_own_command() {
        for command in all() {
            let shouted = command.name.to_uppercase();
            let found = match shouted.split_once('|') {
                Some((container, name)) => {
                    find_subcommand(find(container.as_bytes()).unwrap(), name.as_bytes())
                }
                None => find(shouted.as_bytes()),
            };
            assert_eq!(found.map(|found| found.id), Some(command.id), "{}", command.name);
        }
        assert!(find(b"").is_none() && find(b"ge").is_none() && find(&[0xff; 100]).is_none());
    }
}
