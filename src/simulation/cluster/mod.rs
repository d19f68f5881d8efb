//! Replication's real state machines on several machines, with wires and a clock that only a test moves.
//!
//! | part | job |
//! |---|---|
//! | [`network`] | connections that delay, break and go silent |
//! | [`storage`] | a log that keeps what was synced, and perhaps more |
//! | [`machine`] | one server: the steps of the event loop that replication takes part in |
//! | [`failures`] | the seeded schedules, and what they hold the code to |

mod failures;
mod machine;
mod network;
mod storage;

pub use machine::{Machine, endpoint};
pub use network::Network;
pub use storage::Storage;
