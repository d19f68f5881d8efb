//! Drives the real binaries. Tests that need Redis or Valkey beside them are ignored; CI runs those.

mod append;
mod commands;
mod streams;
mod support;
