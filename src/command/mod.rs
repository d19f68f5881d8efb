//! Commands: one [`table`] of declarations, and a file of handlers for each family.
//!
//! A handler gets a [`Context`] and its arguments, whose number is already checked. It finds every
//! error before it changes anything, reports each change with [`Store::changed`], and replies. A
//! changed command is then logged as it was received, unless the handler logged something else:
//! whatever depends on the clock or on chance must log its outcome with [`Store::log`].

mod context;
mod effects;
mod error;
mod events;
mod family;
pub mod glob;
mod long_double;
mod observed;
pub mod parse;
mod pending;
mod position;
mod prefetch;
mod spec;
mod store;
pub mod table;
#[cfg(test)]
pub mod testing;
mod unsupported;

pub use context::{Block, Context, Outcome, execute};
pub use effects::{EffectBatch, Effects};
pub use error::{Error, Result};
pub use events::Event;
pub use family::admin::Admin;
pub use family::scripting::Script;
pub use position::Position;
pub use prefetch::{LOOKAHEAD, Prefetcher};
pub use spec::{Command, Flags, Handler, Keys};
pub use store::{Expiry, Store};
