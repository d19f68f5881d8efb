//! The operating system: memory, files, threads, processes and the daemon's surroundings.
//! Nothing here knows of Redis.

pub mod allocator;
pub mod child;
pub mod chunks;
pub mod daemon;
pub mod disk;
pub mod logging;
pub mod lua;
pub mod memory;
pub mod notify;
pub mod process;
pub mod stopwatch;
pub mod vector;
pub mod workers;
