//! Commands: one [`table`], and a file for each family, which declares its commands beside their handlers.
//! `script` and `server` add theirs in the same way.
//!
//! A handler gets a [`Context`] and its arguments, whose number is already checked. It finds every
//! error before it changes anything, reports each change with [`Store::changed`], and replies. A
//! changed command is then logged as it was received, unless the handler logged something else:
//! whatever depends on the clock or on chance must log its outcome with [`Store::log`].

mod context;
mod effects;
mod error;
mod events;
mod execute;
mod family;
pub mod glob;
mod keys;
mod long_double;
mod observed;
mod own_keys;
pub mod parse;
mod pending;
mod position;
mod prefetch;
mod spec;
mod store;
pub mod synopsis;
pub mod table;
#[cfg(test)]
pub mod testing;
pub mod unsupported;

pub use context::{Block, Context, Outcome};
pub use effects::{EffectBatch, Effects};
pub use error::{Error, Result};
pub use events::Event;
pub use events::Notification;
pub use execute::execute;
pub use family::{help, pattern_option};
pub use keys::{KeyUse, KeyUses, Keys};
pub use observed::{Cause, Observed, Touch};
pub use position::Position;
pub use prefetch::{LOOKAHEAD, Prefetcher};
pub(crate) use spec::commands;
pub use spec::{Categories, Command, Family, Flags, Handler};
pub use store::{Expiry, Store};
