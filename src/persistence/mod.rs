//! The data folder as a whole: which file loads; the one child; when to rewrite, save and scrub.
//!
//! | part | job |
//! |---|---|
//! | [`recovery`] | decides at start-up which file holds the data, and loads it |
//! | [`snapshot`] | writes a snapshot, and puts it in the old one's place |
//! | [`scrub`] | reads the files back, to find damage while memory still has the truth |
//! | [`watch`] | notices a folder that was replaced, and counts what is set aside |
//! | [`child`], [`attempts`] | the forked child, and how its work has gone |
//! | [`state`] | [`Persistence`], which owns all these and the log |
//! | [`saving`], [`background`], [`received`] | what it does on the loop, in the child, and with a primary's snapshot |
//! | [`displaced`], [`bookmark`] | what full syncs have set aside; replication's place across a restart |
//! | [`schedule`], [`report`] | what is due, and INFO |

mod attempts;
mod background;
mod bookmark;
mod child;
mod displaced;
mod received;
mod recovery;
mod report;
mod saving;
mod schedule;
mod scrub;
mod snapshot;
mod state;
mod watch;

pub use received::{Attend, Contents, Received, load_rehearsed};
pub use recovery::{Manifest, Progress, Recovered, Refusal, load_file, recover, remedy};
pub use schedule::Job;
#[cfg(test)]
pub use snapshot::Snapshot;
pub use state::{Data, Persistence};
