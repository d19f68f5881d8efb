//! Drives the real binaries. Tests that need Redis or Valkey beside them are ignored; CI runs those.

mod append;
mod check_tool;
mod commands;
mod configuration;
mod connections;
mod daemon;
mod disk_faults;
mod eviction;
mod file_system;
mod history;
mod limits;
mod migration;
mod monitoring;
mod pipelines;
mod recovery;
mod repairs;
mod replication;
mod rewrite;
mod salvage;
mod scripting;
mod scrubbing;
mod snapshots;
mod streams;
mod support;
mod waiting;
