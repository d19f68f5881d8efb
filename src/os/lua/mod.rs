//! What Lua's C interface offers and mlua does not.

mod locals;

pub use locals::locals;
