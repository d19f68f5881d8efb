//! The format's numbers, and what can be wrong with a file.

use std::io;

use crate::resp::quote;

pub const BASE_VERSION: u16 = 9;
/// The first version in which a stream has its counters.
pub const STREAM_COUNTERS_VERSION: u16 = 10;
pub const FIELD_EXPIRY_VERSION: u16 = 12;
/// The newest that is written for data with no field expiries.
pub const NEWEST_USUAL: u16 = 10;
pub const NEWEST_REDIS_VERSION: u16 = 14;
pub const VALKEY_VERSION: u16 = 80;
/// Files older than this end without a checksum.
pub const FIRST_CHECKSUMMED_VERSION: u16 = 5;

pub const SIGNATURE_BYTES: u64 = 9;
/// The end marker and the file's checksum.
pub const ENDING_BYTES: u64 = 9;

pub fn is_snapshot(head: &[u8]) -> bool {
    head.starts_with(b"REDIS") || head.starts_with(b"VALKEY")
}

/// Bytes that introduce something other than a key.
pub mod op {
    /// In Redis, what modules have attached to the next key. In Valkey, an unfinished import of cluster slots.
    pub const VENDOR: u8 = 243;
    pub const SLOT_INFO: u8 = 244;
    pub const FUNCTION: u8 = 245;
    pub const DRAFT_FUNCTION: u8 = 246;
    pub const MODULE_AUX: u8 = 247;
    pub const IDLE: u8 = 248;
    pub const FREQUENCY: u8 = 249;
    pub const AUX: u8 = 250;
    pub const SIZES: u8 = 251;
    pub const EXPIRY_MILLIS: u8 = 252;
    pub const EXPIRY_SECONDS: u8 = 253;
    pub const SELECT: u8 = 254;
    pub const END: u8 = 255;
}

/// Bytes that introduce a key, and say how its value is encoded.
pub mod tag {
    pub const STRING: u8 = 0;
    pub const LIST: u8 = 1;
    pub const SET: u8 = 2;
    pub const ZSET_TEXT: u8 = 3;
    pub const HASH: u8 = 4;
    pub const ZSET: u8 = 5;
    pub const DRAFT_MODULE: u8 = 6;
    pub const MODULE: u8 = 7;
    pub const HASH_ZIPMAP: u8 = 9;
    pub const LIST_ZIPLIST: u8 = 10;
    pub const SET_INTSET: u8 = 11;
    pub const ZSET_ZIPLIST: u8 = 12;
    pub const HASH_ZIPLIST: u8 = 13;
    pub const LIST_OF_ZIPLISTS: u8 = 14;
    pub const STREAM: u8 = 15;
    pub const HASH_LISTPACK: u8 = 16;
    pub const ZSET_LISTPACK: u8 = 17;
    pub const LIST_OF_LISTPACKS: u8 = 18;
    pub const STREAM_WITH_COUNTERS: u8 = 19;
    pub const SET_LISTPACK: u8 = 20;
    pub const STREAM_WITH_ACTIVITY: u8 = 21;
    /// Valkey has this number for a form of its own.
    pub const DRAFT_TIMED_HASH: u8 = 22;
    pub const DRAFT_TIMED_HASH_LISTPACK: u8 = 23;
    pub const TIMED_HASH: u8 = 24;
    pub const TIMED_HASH_LISTPACK: u8 = 25;
    pub const STREAM_WITH_PRODUCERS: u8 = 26;
    pub const STREAM_WITH_RELEASES: u8 = 27;
    pub const ARRAY: u8 = 28;
}

/// First bytes of a string that is not a plain length and bytes.
pub mod special {
    pub const INT8: u8 = 0xc0;
    pub const INT16: u8 = 0xc1;
    pub const INT32: u8 = 0xc2;
    pub const LZF: u8 = 0xc3;
}

#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("{0}")]
    Io(#[from] io::Error),
    #[error("the snapshot ends too soon")]
    Truncated,
    #[error("not a snapshot: the RDB signature is missing")]
    Signature,
    #[error("RDB version {0} is newer than this program reads")]
    Version(u16),
    #[error("snapshot checksum mismatch")]
    Checksum,
    #[error("unknown value type {0}")]
    UnknownType(u8),
    #[error("{0}")]
    Malformed(&'static str),
    #[error("{0} is not supported")]
    Unsupported(&'static str),
    #[error("data of the module type {0} is not supported")]
    Module(String),
    #[error("database {0} is beyond the `databases` setting")]
    Database(u64),
    #[error("loading was interrupted")]
    Interrupted,
}

#[derive(Debug, thiserror::Error)]
#[error("{fault}, at byte {offset}{}", .key.as_ref().map_or(String::new(), |key| format!(" in key {}", quote(key))))]
pub struct Error {
    pub fault: Fault,
    pub offset: u64,
    pub key: Option<Vec<u8>>,
}
