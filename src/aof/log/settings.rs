//! The directives that the log goes by.

use crate::config::{Config, FsyncPolicy};

#[derive(Clone)]
pub struct Settings {
    pub name: String,
    pub policy: FsyncPolicy,
    pub checksum: bool,
    pub space_ahead: u64,
    pub timestamps: bool,
    pub preamble: bool,
    pub compress: bool,
    pub preamble_checksum: bool,
    pub buffer_max: usize,
    pub keep_replaced: usize,
    /// Whether a plain log's note follows each batch, so that replication can resume after a crash.
    pub notes_each_batch: bool,
}

impl From<&Config> for Settings {
    fn from(config: &Config) -> Self {
        Self {
            name: config.log_name.0.clone(),
            policy: config.fsync,
            checksum: config.checksum,
            space_ahead: config.space_ahead.0,
            timestamps: config.timestamps,
            preamble: config.preamble,
            compress: config.compress,
            preamble_checksum: config.snapshot_checksum,
            buffer_max: config.rewrite_buffer_max.0 as usize,
            keep_replaced: config.keep_replaced.0 as usize,
            notes_each_batch: false,
        }
    }
}
