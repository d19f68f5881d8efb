//! What is declared about a command. Dispatch, COMMAND and the docs all read it from here.

use super::{Admin, Context, Result, Script};
use crate::resp::{Args, Written};

bitflags::bitflags! {
    /// In lower case, these are the names that COMMAND gives.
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
    /// Needs a connection or the server, which has the handler.
    Admin(Admin),
    /// Needs the Lua interpreter.
    Script(Script),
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
    pub(super) member: Option<Member>,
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

    #[inline]
    pub fn has_key_first(&self) -> bool {
        matches!(self.keys, Keys::Range { first: 1, .. })
    }
}

/// Declares a family's `COMMANDS`: a group, then rows of name, arity, flags, keys, handler, summary
/// and perhaps a [`Member`]. The handler is a function, `{Name}` for an [`Admin`] command, `[Name]` for a
/// [`Script`] command, or `_` for a container.
macro_rules! commands {
    ($($group:ident: $($name:literal, $arity:literal, [$($flag:ident)*], $keys:expr, $handler:tt, $summary:literal $(, $member:path)?;)+)+) => {
        pub const COMMANDS: &[$crate::command::Command] = &[$($($crate::command::Command {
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
    };
    (@member) => { None };
    (@member $member:path) => { Some($member) };
    (@handler _) => { $crate::command::Handler::Container };
    (@handler {$admin:ident}) => { $crate::command::Handler::Admin($crate::command::Admin::$admin) };
    (@handler [$script:ident]) => { $crate::command::Handler::Script($crate::command::Script::$script) };
    (@handler ($function:expr)) => { $crate::command::Handler::Data($function) };
    (@handler $function:ident) => { $crate::command::Handler::Data($function) };
}
pub(super) use commands;
