//! What is declared about a command. Admission, the reply gate, replay and COMMAND all read it from here.

use std::any::Any;

use super::keys::{KeyUse, KeyUses, Keys};
use super::{Context, Result};
use crate::resp::{Args, Written};

bitflags::bitflags! {
    /// In lower case, those up to `ALLOW_BUSY` are the names that COMMAND gives.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Flags: u32 {
        const WRITE = 1;
        const READONLY = 1 << 1;
        /// May use more memory, so is refused past `maxmemory`.
        const DENYOOM = 1 << 2;
        const ADMIN = 1 << 3;
        const PUBSUB = 1 << 4;
        const NOSCRIPT = 1 << 5;
        const BLOCKING = 1 << 6;
        /// Allowed while data is loading.
        const LOADING = 1 << 7;
        /// Allowed on a replica that has lost its primary.
        const STALE = 1 << 8;
        const SKIP_MONITOR = 1 << 9;
        const SKIP_SLOWLOG = 1 << 10;
        const FAST = 1 << 11;
        const NO_AUTH = 1 << 12;
        const NO_MULTI = 1 << 13;
        /// Allowed while a script is running long.
        const ALLOW_BUSY = 1 << 14;
        /// Not a write itself, but may have effects.
        const MAY_REPLICATE = 1 << 15;
        /// Opens a transaction.
        const OPENS = 1 << 16;
        /// Runs the open transaction.
        const COMMITS = 1 << 17;
        /// Runs at once even while a transaction is open.
        const UNQUEUED = 1 << 18;
        /// Allowed to a subscriber that speaks RESP2.
        const SUBSCRIBED = 1 << 19;
        /// Touches no data, and yet has a place in a log or a replication stream.
        const STREAMED = 1 << 20;
        /// Counts as a use of its keys even under CLIENT NO-TOUCH.
        const TOUCHES = 1 << 21;
        /// Set by the table, for a command after which subcommands are declared.
        const HAS_SUBCOMMANDS = 1 << 22;
        /// May read keys that it names only by a pattern.
        const TAKES_PATTERNS = 1 << 23;
        /// Its replies are sent as messages are, whatever CLIENT REPLY says.
        const CONFIRMS = 1 << 24;
    }

    /// In lower case, these are the names that access rules use.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Categories: u32 {
        const KEYSPACE = 1;
        const READ = 1 << 1;
        const WRITE = 1 << 2;
        const SET = 1 << 3;
        const SORTEDSET = 1 << 4;
        const LIST = 1 << 5;
        const HASH = 1 << 6;
        const STRING = 1 << 7;
        const BITMAP = 1 << 8;
        const HYPERLOGLOG = 1 << 9;
        const GEO = 1 << 10;
        const STREAM = 1 << 11;
        const PUBSUB = 1 << 12;
        const ADMIN = 1 << 13;
        const FAST = 1 << 14;
        const SLOW = 1 << 15;
        const BLOCKING = 1 << 16;
        const DANGEROUS = 1 << 17;
        const CONNECTION = 1 << 18;
        const TRANSACTION = 1 << 19;
        const SCRIPTING = 1 << 20;
    }
}

impl Categories {
    pub fn names(self) -> impl Iterator<Item = String> {
        self.iter_names().map(|(name, _)| name.to_lowercase())
    }

    pub fn named(name: &[u8]) -> Option<Self> {
        Self::from_name(&str::from_utf8(name).ok()?.to_uppercase())
    }
}

impl Flags {
    /// As COMMAND gives them.
    pub fn public_names(self) -> impl Iterator<Item = String> {
        let public = self & Self::from_bits_truncate(Self::MAY_REPLICATE.bits() - 1);
        public.iter_names().map(|(name, _)| name.to_lowercase())
    }
}

/// Which argument names a field or a member of the key's collection, for fetching it ahead.
#[derive(Clone, Copy)]
pub enum Member {
    Second,
    Last,
}

pub type DataHandler = fn(&mut Context, Args) -> Result<Written>;

#[derive(Clone, Copy)]
pub enum Handler {
    /// Needs only the keyspace.
    Data(DataHandler),
    /// Needs more, so its type is that of the module that declares it: `script`, or `server`.
    Hosted(&'static (dyn Any + Send + Sync)),
    /// Only names its subcommands, which are declared as `name|subcommand`.
    Container,
}

#[derive(Clone, Copy)]
pub struct Command {
    pub name: &'static str,
    /// Counts the name. A negative arity is a least number.
    pub arity: i32,
    pub flags: Flags,
    /// Beyond those that follow from its flags, and in place of its group's.
    pub own_categories: Categories,
    pub keys: Keys,
    pub key_uses: KeyUses,
    pub handler: Handler,
    pub group: &'static str,
    /// Its arguments, as [`synopsis`](super::synopsis) reads them.
    pub synopsis: &'static str,
    pub summary: &'static str,
    /// The command's index in the table.
    pub id: usize,
    pub member: Option<Member>,
}

impl Command {
    #[inline]
    pub fn takes(&self, arguments: usize) -> bool {
        let stated = self.arity.unsigned_abs() as usize;
        arguments == stated || (self.arity < 0 && arguments > stated)
    }

    /// Whether it has any of `flags`.
    #[inline]
    pub fn is(&self, flags: Flags) -> bool {
        self.flags.intersects(flags)
    }

    /// The handler, if it is hosted and of this type.
    #[inline]
    pub fn hosted<T: Any>(&self) -> Option<&'static T> {
        if let Handler::Hosted(handler) = self.handler { handler.downcast_ref() } else { None }
    }

    /// Redis's access categories.
    pub fn categories(&self) -> Categories {
        let is_container = matches!(self.handler, Handler::Container);
        let of_group = match self.group {
            _ if is_container
                || !(self.own_categories - Categories::ADMIN - Categories::DANGEROUS).is_empty() =>
            {
                None
            }
            "generic" => Some(Categories::KEYSPACE),
            "sorted_set" => Some(Categories::SORTEDSET),
            "transactions" => Some(Categories::TRANSACTION),
            "pubsub" => self.is(Flags::PUBSUB).then_some(Categories::PUBSUB),
            group => Categories::named(group.as_bytes()),
        };
        let mut all = self.own_categories | of_group.unwrap_or(Categories::empty());
        for (holds, categories) in [
            (self.is(Flags::READONLY) && self.group != "scripting", Categories::READ),
            (self.is(Flags::WRITE), Categories::WRITE),
            (self.is(Flags::ADMIN), Categories::ADMIN | Categories::DANGEROUS),
            (self.is(Flags::BLOCKING), Categories::BLOCKING),
            (self.is(Flags::FAST), Categories::FAST),
            (!self.is(Flags::FAST), Categories::SLOW),
        ] {
            if holds {
                all |= categories;
            }
        }
        all
    }

    /// The keys that `args` name, each with what is done with it.
    #[inline(always)]
    pub fn keys_in<'a>(&self, args: Args<'a>) -> impl Iterator<Item = (&'a [u8], KeyUse)> + use<'a> {
        let uses = self.key_uses;
        let positions = self.keys.positions(args).into_iter().flatten().enumerate();
        positions.map(move |(earlier, position)| (args.at(position), uses.of(earlier, args)))
    }

    #[inline]
    pub fn has_key_first(&self) -> bool {
        matches!(self.keys, Keys::Range { first: 1, .. })
    }
}

/// The commands of one file.
pub struct Family {
    pub module: &'static str,
    pub commands: &'static [Command],
}

inventory::collect!(Family);

/// Adds the commands of a file to the table: a group, and then rows. A row has:
///
/// - the name and the arity;
/// - the [`Flags`], and after them any [`Categories`] of its own, each with an `@`;
/// - the [`Keys`], and their [`KeyUses`] as a list or as `(function)`;
/// - the handler: a function, `{value}` for a [hosted](Handler::Hosted) one, or `_` for a container, whose
///   subcommands must follow it;
/// - the synopsis, the summary, and perhaps a [`Member`].
macro_rules! commands {
    ($($group:ident: $(
        $name:literal, $arity:literal, [$($flag:ident)* $(@$category:ident)*], $keys:expr, $uses:tt, $handler:tt,
        $synopsis:literal, $summary:literal $(, $member:path)?;
    )+)+) => {
        const COMMANDS: &[$crate::command::Command] = &[$($($crate::command::Command {
            name: $name,
            arity: $arity,
            flags: $crate::command::Flags::empty()$(.union($crate::command::Flags::$flag))*,
            own_categories: $crate::command::Categories::empty()$(.union($crate::command::Categories::$category))*,
            keys: $keys,
            key_uses: commands!(@uses $uses),
            handler: commands!(@handler $handler),
            group: stringify!($group),
            synopsis: $synopsis,
            summary: $summary,
            id: 0,
            member: commands!(@member $($member)?),
        }),+),+];
        inventory::submit!($crate::command::Family { module: module_path!(), commands: COMMANDS });
    };
    (@uses [$($use:ident)*]) => { $crate::command::KeyUses::Fixed(&[$($crate::command::KeyUse::$use),*]) };
    (@uses ($function:expr)) => { $crate::command::KeyUses::ByArguments($function) };
    (@member) => { None };
    (@member $member:path) => { Some($member) };
    (@handler _) => { $crate::command::Handler::Container };
    (@handler {$hosted:expr}) => { $crate::command::Handler::Hosted(&$hosted) };
    (@handler ($function:expr)) => { $crate::command::Handler::Data($function) };
    (@handler $function:ident) => { $crate::command::Handler::Data($function) };
}
pub(crate) use commands;
