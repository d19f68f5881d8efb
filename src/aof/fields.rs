//! The aux fields that aofd adds to snapshots and preambles. `docs/format.md` specifies them.

use crate::keyspace::{DbIndex, Keyspace};
use crate::rdb::Loaded;

/// Which writes the snapshot or preamble holds.
pub const MARK: &str = "aofd-mark";
/// In a preamble: checksummed batches follow, with this id.
pub const LOG_ID: &str = "aofd-log-id";
/// In a snapshot: the log was `on`, or `off`, or had been left with this fingerprint.
pub const LOG_STATE: &str = "aofd-log";
/// In a snapshot: the mark of the log that had been left, if that is known.
pub const LEFT: &str = "aofd-left";
/// In a snapshot: where a plain log stood when it was taken.
pub const ANCHOR: &str = "aofd-anchor";
/// The fingerprints of Redis 7's parts, which this data has taken over from.
pub const IMPORTED: &str = "aofd-imported";
/// The database that the replication stream has selected at the mark. The name is Redis's.
pub const STREAM_DB: &str = "repl-stream-db";
/// Redis 6 and Redis 7 each have a name for it.
pub const HEADS_A_LOG: [&str; 2] = ["aof-preamble", "aof-base"];

/// Whether a snapshot was written as a log's preamble.
pub fn heads_a_log(loaded: &Loaded) -> bool {
    HEADS_A_LOG.iter().any(|field| loaded.aux(field) == Some("1"))
}

pub fn stream_db(loaded: &Loaded, keyspace: &Keyspace) -> Option<DbIndex> {
    keyspace.index_of(loaded.aux(STREAM_DB)?.parse::<u32>().ok()?)
}

/// The field for `db`, if that is known.
pub fn for_stream_db(db: Option<DbIndex>) -> Option<(&'static str, String)> {
    db.map(|db| (STREAM_DB, db.number().to_string()))
}
