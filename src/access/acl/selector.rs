//! A set of commands, keys and channels. A call is allowed if one selector allows all of it.

use super::command_rules::CommandRules;
use super::patterns::{ChannelPatterns, KeyPatterns, KeyRights};
use super::{Checked, SYNTAX};
use crate::command::{Command, Flags, Keys};
use crate::config::ChannelDefault;
use crate::resp::Args;

/// Why a call is refused, with the index of the argument. Of several selectors' reasons, the greatest is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Denial {
    Command,
    Key(usize),
    Channel(usize),
}

#[derive(Clone, PartialEq)]
pub struct Selector {
    pub commands: CommandRules,
    pub keys: KeyPatterns,
    pub channels: ChannelPatterns,
}

impl Selector {
    pub fn new(channels: ChannelDefault) -> Self {
        let channels =
            if channels == ChannelDefault::All { ChannelPatterns::all() } else { ChannelPatterns::default() };
        Self { commands: CommandRules::new(false), keys: KeyPatterns::default(), channels }
    }

    pub(super) fn apply(&mut self, rule: &[u8]) -> Checked<()> {
        match rule.to_ascii_lowercase().as_slice() {
            b"allkeys" | b"~*" => self.keys = KeyPatterns::all(),
            b"resetkeys" => self.keys = KeyPatterns::default(),
            b"allchannels" | b"&*" => self.channels = ChannelPatterns::all(),
            b"resetchannels" => self.channels = ChannelPatterns::default(),
            // Valkey writes this for a user that may use every database, as all here may.
            b"alldbs" => {}
            b"allcommands" => self.commands = CommandRules::new(true),
            b"nocommands" => self.commands = CommandRules::new(false),
            [b'~' | b'%', ..] => self.keys.apply(rule)?,
            [b'&', ..] => self.channels.add(&rule[1..])?,
            [sign @ (b'+' | b'-'), name @ ..] => self.commands.apply(*sign == b'+', name)?,
            _ => return Err(SYNTAX),
        }
        Ok(())
    }

    /// The rules that make it again, whatever `acl-pubsub-default` is.
    pub(super) fn words(&self) -> Vec<Vec<u8>> {
        let reset = (!self.channels.allows_all).then(|| b"resetchannels".to_vec());
        [self.keys.words(), reset.into_iter().collect(), self.channels.words(), self.commands.words()]
            .concat()
    }

    pub(super) fn allows_all(&self) -> bool {
        self.commands.allows_all() && self.keys.allows_all && self.channels.allows_all
    }

    #[inline(always)]
    pub(super) fn check(&self, command: &Command, args: Args) -> Result<(), Denial> {
        if !self.commands.allows(command, args) {
            return Err(Denial::Command);
        } else if command.is(Flags::PUBSUB) {
            return self.check_channels(command, args);
        } else if self.keys.allows_all {
            return Ok(());
        }
        match command.keys {
            Keys::Range { first: 1, last: 1, .. } if args.len() > 1 => self.check_key(command, args, 0, 1),
            _ => self.check_keys(command, args),
        }
    }

    #[inline(never)]
    fn check_keys(&self, command: &Command, args: Args) -> Result<(), Denial> {
        for (earlier, position) in command.keys.positions(args).into_iter().flatten().enumerate() {
            self.check_key(command, args, earlier, position)?;
        }
        Ok(())
    }

    /// The key at `position` comes after `earlier` others.
    #[inline(always)]
    fn check_key(
        &self,
        command: &Command,
        args: Args,
        earlier: usize,
        position: usize,
    ) -> Result<(), Denial> {
        let needed = || {
            let key_use = command.key_uses.of(earlier, args);
            KeyRights { reads: key_use.reads(), writes: key_use.writes() }
        };
        if self.keys.allows(args.at(position), needed) { Ok(()) } else { Err(Denial::Key(position)) }
    }

    #[inline(never)]
    fn check_channels(&self, command: &Command, args: Args) -> Result<(), Denial> {
        let (mut positions, is_pattern) = match command.name {
            "publish" | "spublish" => (1..2, false),
            "subscribe" | "ssubscribe" => (1..args.len(), false),
            "psubscribe" => (1..args.len(), true),
            _ => return Ok(()),
        };
        let refused = positions.find(|&position| !self.channels.allows(args.at(position), is_pattern));
        refused.map_or(Ok(()), |position| Err(Denial::Channel(position)))
    }
}
