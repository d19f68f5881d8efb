//! What is declared about a command. Admission, the reply gate, replay and COMMAND all read it from here.

use std::any::Any;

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
    }
}

impl Flags {
    /// As COMMAND gives them.
    pub fn public_names(self) -> impl Iterator<Item = String> {
        let public = self & Self::from_bits_truncate(Self::MAY_REPLICATE.bits() - 1);
        public.iter_names().map(|(name, _)| name.to_lowercase())
    }
}

/// Which arguments are keys.
#[derive(Clone, Copy)]
pub enum Keys {
    None,
    /// From `first` to `last`, which counts from the end if it is negative.
    Range {
        first: usize,
        last: isize,
        step: usize,
    },
    /// The argument `at` says how many keys follow it. A `target` key comes before it.
    Counted {
        at: usize,
        target: bool,
    },
    /// Found by reading the options. `first` is whether argument 1 is always one.
    Custom {
        first: bool,
        find: fn(Args) -> Vec<usize>,
    },
}

impl Keys {
    pub const FIRST: Self = Self::range(1, 1);
    pub const SECOND: Self = Self::range(2, 2);
    pub const FIRST_TWO: Self = Self::range(1, 2);
    pub const ALL: Self = Self::range(1, -1);
    pub const ALL_BUT_LAST: Self = Self::range(1, -2);
    pub const PAIRS: Self = Self::Range { first: 1, last: -1, step: 2 };
    pub const COUNTED: Self = Self::Counted { at: 1, target: false };
    pub const COUNTED_SECOND: Self = Self::Counted { at: 2, target: false };
    pub const TARGET_AND_COUNTED: Self = Self::Counted { at: 2, target: true };

    pub const fn range(first: usize, last: isize) -> Self {
        Self::Range { first, last, step: 1 }
    }

    /// The indexes of the keys in `args`. `None` if the arguments do not say.
    pub fn positions(self, args: Args) -> Option<Vec<usize>> {
        match self {
            Self::None => Some(Vec::new()),
            Self::Range { first, last, step } => {
                let last = if last < 0 { args.len().checked_add_signed(last)? } else { last as usize };
                Some((first..=last.min(args.len() - 1)).step_by(step).collect())
            }
            Self::Counted { at, target } => {
                let count = std::str::from_utf8(args.get(at)?)
                    .ok()?
                    .parse::<usize>()
                    .ok()
                    .filter(|&n| n < args.len() - at)?;
                Some(target.then_some(1).into_iter().chain(at + 1..=at + count).collect())
            }
            Self::Custom { find, .. } => Some(find(args)),
        }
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
    pub keys: Keys,
    pub handler: Handler,
    pub group: &'static str,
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

    /// Redis's access categories, which follow from the flags and the group.
    pub fn categories(&self) -> Vec<&'static str> {
        const BY_FLAG: [(Flags, &str); 5] = [
            (Flags::READONLY, "read"),
            (Flags::WRITE, "write"),
            (Flags::ADMIN, "admin"),
            (Flags::ADMIN, "dangerous"),
            (Flags::BLOCKING, "blocking"),
        ];
        let mut categories: Vec<_> =
            BY_FLAG.iter().filter(|(flag, _)| self.is(*flag)).map(|(_, name)| *name).collect();
        match self.group {
            "generic" => categories.push("keyspace"),
            "sorted_set" => categories.push("sortedset"),
            "transactions" => categories.push("transaction"),
            "server" => {}
            group => categories.push(group),
        }
        categories.push(if self.is(Flags::FAST) { "fast" } else { "slow" });
        categories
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

/// Adds the commands of a file to the table: a group, then rows of name, arity, flags, keys, handler, summary
/// and perhaps a [`Member`]. The handler is a function, `{value}` for a [hosted](Handler::Hosted) one, or `_`
/// for a container, whose subcommands must follow it.
macro_rules! commands {
    ($($group:ident: $($name:literal, $arity:literal, [$($flag:ident)*], $keys:expr, $handler:tt, $summary:literal $(, $member:path)?;)+)+) => {
        const COMMANDS: &[$crate::command::Command] = &[$($($crate::command::Command {
            name: $name,
            arity: $arity,
            flags: $crate::command::Flags::empty()$(.union($crate::command::Flags::$flag))*,
            keys: $keys,
            handler: commands!(@handler $handler),
            group: stringify!($group),
            summary: $summary,
            id: 0,
            member: commands!(@member $($member)?),
        }),+),+];
        inventory::submit!($crate::command::Family { module: module_path!(), commands: COMMANDS });
    };
    (@member) => { None };
    (@member $member:path) => { Some($member) };
    (@handler _) => { $crate::command::Handler::Container };
    (@handler {$hosted:expr}) => { $crate::command::Handler::Hosted(&$hosted) };
    (@handler ($function:expr)) => { $crate::command::Handler::Data($function) };
    (@handler $function:ident) => { $crate::command::Handler::Data($function) };
}
pub(crate) use commands;
