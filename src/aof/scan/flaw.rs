//! Why a scan stopped before the end of the file.

use std::io;

use crate::aof::header::Header;
use crate::command;
use crate::resp::ProtocolError;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Reason {
    #[error("unexpected end of file")]
    Torn,
    /// Space that was written ahead shows through, where the record calls nothing synced.
    #[error("a write that had not finished")]
    Unfinished,
    #[error("the log has lost {missing} bytes that were synced, from its end")]
    LostEnd { missing: u64 },
    #[error("zeros in place of data")]
    Zeros,
    #[error("expected a command, found the byte '{}'", .0.escape_ascii())]
    Byte(u8),
    #[error("malformed command ({0})")]
    Protocol(ProtocolError),
    #[error("malformed comment line")]
    Comment,
    #[error("MULTI and EXEC do not pair up")]
    Nesting,
    /// The command, or its transaction, ends at `end`.
    #[error("a command that cannot be replayed ({error})")]
    Command { error: command::Error, end: u64 },
    #[error("the disk cannot read these bytes")]
    Unreadable,
    #[error("damaged batch header")]
    Header,
    #[error("checksum mismatch")]
    Checksum,
    #[error("bytes were dropped or repeated (the batch here was written at byte {})", .0.offset)]
    Misplaced(Header),
    #[error("a batch that does not follow from the one before")]
    Unlinked,
    #[error("a command without a checksum, where each must have one")]
    Unchecked,
    #[error("a checksum format from a later release of aofd")]
    Newer,
}

#[derive(Clone, Debug, thiserror::Error)]
#[error("{reason} at byte {offset}")]
pub struct Flaw {
    /// All before this is whole.
    pub offset: u64,
    /// Where the command or line that is at fault starts. It differs inside a transaction.
    pub part: u64,
    pub reason: Reason,
    /// The bytes are known to have been whole once, so no crash can explain it.
    pub synced: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum Stop {
    #[error(transparent)]
    Flaw(#[from] Flaw),
    #[error(transparent)]
    Io(#[from] io::Error),
}
