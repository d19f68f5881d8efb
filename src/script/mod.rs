//! Lua scripts and functions. They reach the data only through a [`Host`], which runs their commands
//! through the ordinary table, so what is logged is the commands' effects and never the script.
//!
//! The interpreter is Lua 5.1 (`os/lua/`), which is what scripts are written for. The sandbox decides what
//! they can reach, and `docs/scripting.md` goes through Redis's advisories one by one.

mod api;
mod convert;
mod debugger;
mod errors;
mod eval;
mod function_commands;
mod functions;
mod host;
mod libraries;
mod program;
mod run;
mod sandbox;
mod script_commands;
mod scripts;
mod session;
mod vm;

pub use errors::busy;
pub use host::{DebugMode, Host};
pub use scripts::{Scripts, handles};
