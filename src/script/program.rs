//! A compiled script or function, and what it declares about itself.

use std::rc::Rc;

use super::vm::Vm;
use crate::command::parse;
use crate::os::lua::Anchor;

bitflags::bitflags! {
    /// What a script declares about itself.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Traits: u8 {
        const NO_WRITES = 1;
        const ALLOW_OOM = 1 << 1;
        const ALLOW_STALE = 1 << 2;
        const NO_CLUSTER = 1 << 3;
        const ALLOW_CROSS_SLOT_KEYS = 1 << 4;
    }
}

impl Traits {
    pub fn words(self) -> impl Iterator<Item = String> {
        self.iter_names().map(|(name, _)| name.to_lowercase().replace('_', "-"))
    }

    pub fn from_word(word: &[u8]) -> Option<Self> {
        Self::all()
            .iter()
            .zip(Self::all().words())
            .find(|(_, name)| parse::is(word, name))
            .map(|(flag, _)| flag)
    }
}

/// A script or a function, ready to run.
pub struct Program {
    pub vm: Rc<Vm>,
    pub body: Anchor,
    pub name: String,
    /// `None` for a script with no `#!` line, which is judged a command at a time.
    pub traits: Option<Traits>,
    pub is_function: bool,
}
