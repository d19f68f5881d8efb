//! Loading the snapshot file.

use super::{LOG_STATE_FIELD, Progress, Recovery, Refusal};
use crate::command::Store;
use crate::os::disk::{Doing, FileReader};
use crate::rdb::{self, Fault};

/// What an operator can do about a snapshot, or a preamble, that does not load.
pub fn remedy(error: &rdb::Error) -> &'static str {
    match error.fault {
        Fault::Unsupported(_) => "Remove that data in the server that wrote the file, and save it again.",
        Fault::Version(_) => "Copy the data over with a client, or save it from an older server.",
        Fault::Database(_) => "Raise `databases`.",
        Fault::Io(_) => "Check the disk and the file's permissions.",
        _ => "A snapshot cannot be repaired: restore the file from a backup or a replica.",
    }
}

impl Recovery<'_> {
    /// Returns whether there is one.
    pub(super) fn load_snapshot(&mut self, store: &mut Store) -> Result<bool, Refusal> {
        let name = &self.config.snapshot_name.0;
        let Some(file) = self.disk.open_to_read(name).doing(format_args!("opening {name}"))? else {
            return Ok(false);
        };
        let total = file.stat()?.len;
        match rdb::load(FileReader::new(&*file, 0), &mut store.keyspace, |done| {
            (self.progress)(Progress { done, total })
        }) {
            Ok(loaded) => log::info!("Loaded {} keys from {name}.", loaded.keys),
            Err(rdb::Error { fault: Fault::Interrupted, .. }) => return Err(Refusal::Interrupted),
            Err(error) => {
                return Err(Refusal::Data(format!(
                    "{name}: {error}. Nothing was changed. {}",
                    remedy(&error)
                )));
            }
        }
        Ok(true)
    }

    /// What the snapshot says of the log, if it can be read and says anything.
    pub(super) fn snapshot_state(&self) -> Option<String> {
        let file = self.disk.open_to_read(&self.config.snapshot_name.0).ok()??;
        let mut records = rdb::Records::new(FileReader::new(&*file, 0));
        _ = records.read();
        records.loaded.aux(LOG_STATE_FIELD).map(String::from)
    }
}
