//! Start-up: decides which file holds the newest data, loads it, and readies the log.
//!
//! It never starts with less than the files hold without saying so. Where the files and the
//! configuration disagree it does the one safe thing, or refuses and names the choice; a refusal
//! changes nothing. Only what is in the files decides, never their times.
//!
//! | `appendonly` | files | what happens |
//! |---|---|---|
//! | yes | a log | it is loaded, unless the snapshot says that it was taken after the log was switched off |
//! | yes | Redis 7's folder of parts, not yet imported | they are loaded and become the log |
//! | yes | only a snapshot | it is loaded and becomes the log's base |
//! | no | a snapshot, and no log with more | the snapshot is loaded |
//! | no | a log that has, or may have, later writes | refused |

mod loader;
mod parts;
mod snapshot;
mod succession;
mod with_log;
mod without_log;

use std::io;
use std::ops::ControlFlow;

use loader::Loader;
pub use loader::{Progress, Refusal, remedy};
pub use parts::Manifest;
use snapshot::Head;

use crate::aof::{Log, newest_replaced_marks};
use crate::command::Store;
use crate::config::Config;
use crate::history::Mark;
use crate::keyspace::Now;
use crate::os::disk::{Disk, Place};

pub struct Recovered {
    pub store: Store,
    pub mark: Mark,
}

/// Loads the data, and leaves `log` on if the configuration says so.
pub fn recover(
    log: &mut Log,
    config: &Config,
    now: Now,
    progress: &mut dyn FnMut(Progress) -> ControlFlow<()>,
) -> Result<Recovered, Refusal> {
    let mut loader = Loader { config, progress };
    let head = Head::read(&*log.disk, &config.snapshot_name.0);
    let mut store = loader.new_store();
    let mut mark = if config.append_only {
        with_log::start(log, &mut loader, head.as_ref(), &mut store, now)?
    } else {
        without_log::start(log, &mut loader, head.as_ref(), &mut store, now)?
    };
    // The files that the data will one day replace must still be known to be behind it then.
    let mut files: Vec<Mark> = head.map(|head| head.mark).into_iter().chain(log.left_mark()).collect();
    if let Ok(place) = Place::of(&log.disk, &config.log_name.0) {
        files.extend(newest_replaced_marks(&place));
    }
    mark.make_room(&files);
    say_if_unchecked(config);
    Ok(Recovered { store, mark })
}

fn say_if_unchecked(config: &Config) {
    if config.append_only && !config.checksum {
        log::info!(
            "Checksums are off (aof-checksum no): damage inside a value would load as wrong data, and a log that \
             lost its end would pass as whole."
        );
    }
    if !config.snapshot_checksum {
        log::info!(
            "Checksums of snapshots are off (rdbchecksum no): damage in one would load as wrong data, and could \
             be neither scrubbed nor salvaged."
        );
    }
}

/// Loads one log or snapshot, and changes nothing.
pub fn load_file(disk: &dyn Disk, config: &Config, name: &str) -> Result<Store, Refusal> {
    let mut loader = Loader { config, progress: &mut |_| ControlFlow::Continue(()) };
    let file = disk.open_to_read(name)?.ok_or_else(|| io::Error::other(format!("{name} is missing")))?;
    let mut store = loader.new_store();
    loader.read(name, &*file, &mut store)?;
    Ok(store)
}
