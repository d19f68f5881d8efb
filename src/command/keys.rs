//! Which of a command's arguments are keys, and what it does with each.

use either::Either;

use crate::resp::Args;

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
        step: usize,
        target: bool,
    },
    /// Found by reading the options. `first` is the argument that is always one, or 0.
    Custom {
        first: usize,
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
    pub const COUNTED: Self = Self::Counted { at: 1, step: 1, target: false };
    pub const COUNTED_PAIRS: Self = Self::Counted { at: 1, step: 2, target: false };
    pub const COUNTED_SECOND: Self = Self::Counted { at: 2, step: 1, target: false };
    pub const TARGET_AND_COUNTED: Self = Self::Counted { at: 2, step: 1, target: true };

    pub const fn range(first: usize, last: isize) -> Self {
        Self::Range { first, last, step: 1 }
    }

    /// The indexes of the keys in `args`. `None` if the arguments do not say, which the command then refuses.
    #[inline(always)]
    pub fn positions(self, args: Args) -> Option<impl Iterator<Item = usize> + use<>> {
        let (target, start, end, step) = match self {
            Self::None => (false, 0, 0, 1),
            Self::Range { first, last, step } => {
                let last = if last < 0 { args.len().checked_add_signed(last)? } else { last as usize };
                (false, first, args.len().min(last + 1), step)
            }
            Self::Counted { at, step, target } => {
                let count = str::from_utf8(args.get(at)?).ok()?.parse::<usize>().ok()?;
                let words = count.checked_mul(step).filter(|&words| words < args.len() - at)?;
                (target, at + 1, at + 1 + words, step)
            }
            Self::Custom { find, .. } => return Some(Either::Right(find(args).into_iter())),
        };
        let spaced = std::iter::successors(Some(start), move |index| Some(index + step));
        Some(Either::Left(
            target.then_some(1).into_iter().chain(spaced.take_while(move |&index| index < end)),
        ))
    }
}

bitflags::bitflags! {
    /// What a command does with a key, in Redis's terms. The named combinations are those that are declared.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct KeyUse: u16 {
        const RO = 1;
        const RW = 1 << 1;
        const OW = 1 << 2;
        const RM = 1 << 3;
        /// Some of the value reaches the client.
        const ACCESSES = 1 << 4;
        const UPDATES = 1 << 5;
        const INSERTS = 1 << 6;
        const DELETES = 1 << 7;
        /// It is a shard channel, which is placed like a key.
        const CHANNEL = 1 << 8;
    }
}

impl KeyUse {
    /// Tells only of its existence, type or size.
    pub const INSPECT: Self = Self::RO;
    pub const READ: Self = Self::RO.union(Self::ACCESSES);
    /// Reads it, and may rearrange it with no change in meaning.
    pub const REFRESH: Self = Self::RW.union(Self::ACCESSES);
    /// Reads it and changes it.
    pub const CHANGE: Self = Self::REFRESH.union(Self::UPDATES);
    pub const MERGE: Self = Self::REFRESH.union(Self::INSERTS);
    pub const TAKE: Self = Self::REFRESH.union(Self::DELETES);
    pub const UPDATE: Self = Self::RW.union(Self::UPDATES);
    pub const ADD: Self = Self::RW.union(Self::INSERTS);
    pub const REMOVE: Self = Self::RW.union(Self::DELETES);
    pub const SETTLE: Self = Self::UPDATE.union(Self::DELETES);
    pub const REPLACE: Self = Self::OW.union(Self::UPDATES);
    pub const CREATE: Self = Self::OW.union(Self::INSERTS);
    pub const ERASE: Self = Self::RM.union(Self::DELETES);

    #[inline]
    pub fn reads(self) -> bool {
        self.contains(Self::ACCESSES)
    }

    #[inline]
    pub fn writes(self) -> bool {
        self.intersects(Self::UPDATES | Self::INSERTS | Self::DELETES)
    }

    /// As COMMAND gives them.
    pub fn public_names(self) -> Vec<&'static str> {
        const NAMES: [&str; 9] = ["RO", "RW", "OW", "RM", "access", "update", "insert", "delete", "not_key"];
        self.iter().map(|flag| NAMES[flag.bits().ilog2() as usize]).collect()
    }
}

#[derive(Clone, Copy)]
pub enum KeyUses {
    /// For the first key, and perhaps another for the rest.
    Fixed(&'static [KeyUse]),
    ByArguments(fn(Args) -> KeyUse),
}

impl KeyUses {
    /// For the key that comes after `earlier` others.
    #[inline(always)]
    pub fn of(self, earlier: usize, args: Args) -> KeyUse {
        match self {
            Self::Fixed(uses) => uses.get(earlier).or(uses.last()).copied().unwrap_or(KeyUse::CHANGE),
            Self::ByArguments(find) => find(args),
        }
    }
}
