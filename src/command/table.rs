//! The command table: the declarations of every file that has any, and the look-up by name.

use std::sync::{LazyLock, OnceLock};

use super::{Command, Error, Family, Flags, Result, parse};
use crate::resp::Args;

const SLOT_BITS: u32 = 10;
const SLOTS: usize = 1 << SLOT_BITS;

#[derive(Clone, Copy)]
struct Slot {
    command: &'static Command,
    /// The name's [`sketch`] if, with the length, it proves a match. Otherwise zero, which none is.
    proof: u64,
}

static COMMANDS: LazyLock<Vec<Command>> = LazyLock::new(|| {
    // They are found in whatever order the linker left them.
    let mut families: Vec<&Family> = inventory::iter::<Family>.into_iter().collect();
    families.sort_unstable_by_key(|family| family.module);
    let mut commands: Vec<Command> = families.iter().flat_map(|family| family.commands).copied().collect();
    for id in 0..commands.len() {
        let is_followed = commands.get(id + 1).is_some_and(|next| short_name(&commands[id], next).is_some());
        commands[id].id = id;
        commands[id].flags.set(Flags::HAS_SUBCOMMANDS, is_followed);
    }
    commands
});

/// Open addressing over the top-level names. The set is fixed, so it needs no seed.
static BY_NAME: LazyLock<[Option<Slot>; SLOTS]> = LazyLock::new(|| {
    let mut slots = [None; SLOTS];
    for command in all().iter().filter(|command| !command.name.contains('|')) {
        let name = command.name.as_bytes();
        let sketch = sketch(command.name.as_bytes());
        let proof = if name.len() <= 8 && name.iter().all(u8::is_ascii_lowercase) { sketch } else { 0 };
        let slot = (home(sketch)..).map(|slot| slot % SLOTS).find(|&slot| slots[slot].is_none());
        slots[slot.expect("the table has room")] = Some(Slot { command, proof });
    }
    slots
});

/// What `rename-command` has named anew. It is fixed when the process starts.
static NEW_NAMES: OnceLock<Vec<(Vec<u8>, &'static Command)>> = OnceLock::new();

/// A name's first and last four bytes, with letters in lower case.
#[inline(always)]
fn sketch(name: &[u8]) -> u64 {
    let word = match (name.first_chunk(), name.last_chunk(), name) {
        (Some(&first), Some(&last), _) => {
            u64::from(u32::from_le_bytes(first)) << 32 | u64::from(u32::from_le_bytes(last))
        }
        (_, _, &[a, b, c]) => u32::from_le_bytes([a, b, c, 0]).into(),
        _ => 0,
    };
    word | u64::from_le_bytes([0x20; 8])
}

#[inline(always)]
fn home(sketch: u64) -> usize {
    (sketch.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - SLOT_BITS)) as usize
}

/// Commands and subcommands, indexed by [`Command::id`].
pub fn all() -> &'static [Command] {
    &COMMANDS
}

/// A top-level command, in any letter case.
#[inline(always)]
pub fn find(name: &[u8]) -> Option<&'static Command> {
    let slots = &*BY_NAME;
    let sketch = sketch(name);
    let mut slot = home(sketch);
    loop {
        let Slot { command, proof } = slots[slot]?;
        if command.name.len() == name.len() && (proof == sketch || parse::is(name, command.name)) {
            return Some(command);
        }
        slot = (slot + 1) % SLOTS;
    }
}

/// A container's subcommands with their short names. They are declared right after it.
pub fn subcommands(container: &'static Command) -> impl Iterator<Item = (&'static str, &'static Command)> {
    let following = all()[container.id + 1..].iter();
    following.map_while(|command| Some((short_name(container, command)?, command)))
}

fn short_name(container: &Command, command: &Command) -> Option<&'static str> {
    command.name.strip_prefix(container.name)?.strip_prefix('|')
}

pub fn find_subcommand(container: &'static Command, name: &[u8]) -> Option<&'static Command> {
    subcommands(container).find(|(short, _)| name.eq_ignore_ascii_case(short.as_bytes())).map(|found| found.1)
}

/// The command or subcommand that `args` call, if they are as many as it takes.
#[inline(always)]
pub fn resolve(args: Args) -> Result<&'static Command> {
    complete(find(args.name()), args)
}

/// Redis records a renamed command under its new name. Has [`resolve_recorded`] know these.
pub fn accept_in_records(new_names: Vec<(Vec<u8>, &'static Command)>) {
    NEW_NAMES.get_or_init(|| new_names);
}

/// As [`resolve`], for a command in a log.
#[inline(always)]
pub fn resolve_recorded(args: Args) -> Result<&'static Command> {
    complete(find(args.name()).or_else(|| find_by_new_name(args.name())), args)
}

#[cold]
pub fn find_by_new_name(name: &[u8]) -> Option<&'static Command> {
    NEW_NAMES.get()?.iter().find(|(new, _)| new.eq_ignore_ascii_case(name)).map(|(_, command)| *command)
}

/// As [`resolve`], given what the name was found to mean.
#[inline(always)]
pub fn complete(found: Option<&'static Command>, args: Args) -> Result<&'static Command> {
    match found {
        Some(command) if command.takes(args.len()) && !command.is(Flags::HAS_SUBCOMMANDS) => Ok(command),
        Some(command) => complete_slowly(command, args),
        None => Err(Error::unknown_command(args)),
    }
}

fn complete_slowly(mut command: &'static Command, args: Args) -> Result<&'static Command> {
    if let Some(name) = args.get(1).filter(|_| command.is(Flags::HAS_SUBCOMMANDS)) {
        command =
            find_subcommand(command, name).ok_or_else(|| Error::unknown_subcommand(command.name, name))?;
    }
    if command.takes(args.len()) { Ok(command) } else { Err(Error::arity(command.name)) }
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

    #[test]
    fn a_name_with_any_byte_changed_is_another_name() {
        for command in all().iter().filter(|command| !command.name.contains('|')) {
            for (index, byte) in
                (0..command.name.len()).flat_map(|index| (0..=255).map(move |byte| (index, byte)))
            {
                let mut name = command.name.as_bytes().to_vec();
                name[index] = byte;
                assert!(
                    find(&name).is_none_or(|found| parse::is(&name, found.name)),
                    "{}",
                    name.escape_ascii()
                );
            }
        }
    }
}
