//! The data commands: their exact replies, their likeness to Redis's, and their survival of restarts.

mod allocations;
mod coverage;
pub mod differential;
mod exact;
mod exchange;
mod packed_forms;
pub mod reply;
mod restart;
pub mod workload;
