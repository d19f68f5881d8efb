//! Keyspace notifications. Handlers queue them here, and the server publishes them.

use crate::config::EventClasses;
use crate::keyspace::DbIndex;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event {
    pub class: EventClasses,
    pub name: &'static str,
}

macro_rules! constructors {
    ($($function:ident: $class:ident),+) => {
        $(pub const fn $function(name: &'static str) -> Self {
            Self { class: EventClasses::$class, name }
        })+
    };
}

impl Event {
    pub const DEL: Self = Self::generic("del");
    pub const EXPIRE: Self = Self::generic("expire");
    pub const EXPIRED: Self = Self { class: EventClasses::EXPIRED, name: "expired" };
    pub const EVICTED: Self = Self { class: EventClasses::EVICTED, name: "evicted" };
    pub const NEW: Self = Self { class: EventClasses::NEW, name: "new" };
    pub const MISS: Self = Self { class: EventClasses::MISS, name: "keymiss" };
    /// For a change that has no notification, or that sends its own.
    pub const SILENT: Self = Self { class: EventClasses::empty(), name: "" };

    constructors!(generic: GENERIC, string: STRING, list: LIST, set: SET, hash: HASH, zset: ZSET, stream: STREAM);
}

pub struct Notification {
    pub db: DbIndex,
    pub key: Box<[u8]>,
    pub name: &'static str,
}
