//! Lua 5.1, behind safe types.
//!
//! [`Value`]s point straight at Lua's objects, and nothing counts or anchors them. Two rules make that sound.
//!
//! 1. The collector runs only between Rust's functions, or in a method that takes `&mut Lua`. Values borrow the
//!    [`Lua`] that they came from, so none outlives that. A value is for its own interpreter only.
//! 2. An error of Lua's never jumps over Rust's frames. It unwinds them as a panic does (`c/errors.h`). So a method
//!    that allocates returns no `Result`: if memory runs out, the function that called it fails.
//!
//! `c/interpreter.c` says how the interpreter differs from the stock one, and `build.rs` compiles it.

mod anchor;
mod callback;
mod context;
mod error;
mod ffi;
mod frames;
mod heap;
mod interpreter;
mod list;
mod value;

pub use anchor::Anchor;
pub use context::{Arguments, Ending, Lua};
pub use error::{Error, Result, fail};
pub use frames::Frame;
pub use interpreter::Interpreter;
pub use list::List;
pub use value::{Table, Value};
