//! The data folder as a whole: which file loads, saving snapshots, and watching over both files.
//!
//! | part | job |
//! |---|---|
//! | [`recovery`] | decides at start-up which file holds the data, and loads it |
//! | [`snapshot`] | writes a snapshot, and puts it in the old one's place |
//! | [`scrub`] | reads the files back, to find damage while memory still has the truth |
//! | [`watch`] | notices a folder that was replaced, and counts what is set aside |

mod recovery;
mod scrub;
mod snapshot;
mod watch;

use std::io;
use std::sync::Arc;

pub use recovery::{Manifest, Progress, Recovered, Refusal, load_file, recover, remedy};
pub use scrub::Scrubber;
pub use snapshot::{Snapshot, mark_of_received};
pub use watch::Watch;

use crate::config::Config;
use crate::os::disk::{Disk, Folder};

/// The folder that `dir` names now.
pub fn data_folder(config: &Config) -> io::Result<Arc<dyn Disk>> {
    let names = [&config.log_name, &config.snapshot_name, &config.parts_folder];
    Ok(Arc::new(Folder::new(&config.dir, names.map(|name| name.0.clone()).into())?))
}
