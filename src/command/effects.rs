//! The stream of effects: what happened, as commands that replay to the same result.
//!
//! Effects gather in one buffer, Redis's `aof_buf`. About once a turn the server takes the
//! buffer as a batch and gives it to every consumer. A batch holds only whole transactions.

use super::Position;
use super::pending::Pending;
use crate::keyspace::{DbIndex, KeyHash};
use crate::resp::encode;
use crate::resp::number::Digits;

/// The effects of one turn of the loop.
#[derive(Clone, Copy)]
pub struct EffectBatch<'a> {
    pub bytes: &'a [u8],
    pub position: Position,
    /// The database that is selected before the first of them, and after the last.
    pub db: DbIndex,
    pub last_db: DbIndex,
}

/// A buffer that a burst has grown past this is given back.
const KEPT_CAPACITY: usize = 4 << 20;

#[derive(Default)]
pub struct Effects {
    /// Off while nothing consumes the stream.
    pub enabled: bool,
    buffer: Vec<u8>,
    taken: Position,
    selected: Option<DbIndex>,
    selected_at_start: DbIndex,
    /// The effects of the current top-level command: where they start, and how many there are.
    group: (usize, usize),
    pending: Pending,
}

impl Effects {
    pub fn new() -> Self {
        Self { taken: Position::LOADED, ..Self::default() }
    }

    /// The position of effects that are made now.
    #[inline]
    pub fn position(&self) -> Position {
        self.taken.next()
    }

    /// The position of the last effect made.
    pub fn latest(&self) -> Position {
        if self.buffer.is_empty() { self.taken } else { self.position() }
    }

    pub fn buffered(&self) -> &[u8] {
        &self.buffer
    }

    pub fn memory_bytes(&self) -> usize {
        self.buffer.capacity() + self.pending.memory_bytes()
    }

    /// Whether the running command has made effects, which keeps the buffer from being taken.
    pub fn has_open_group(&self) -> bool {
        self.group.1 > 0
    }

    /// Adds one effect, which `write` encodes.
    #[inline(always)]
    pub fn push(&mut self, db: DbIndex, write: impl FnOnce(&mut Vec<u8>)) {
        if !self.enabled {
            return;
        }
        if self.selected != Some(db) {
            self.select(db);
        }
        self.group =
            if self.group.1 == 0 { (self.buffer.len(), 1) } else { (self.group.0, self.group.1 + 1) };
        write(&mut self.buffer);
    }

    #[cold]
    fn select(&mut self, db: DbIndex) {
        encode(&mut self.buffer, &[b"SELECT", &*Digits::integer(db.number())]);
        self.selected = Some(db);
    }

    /// Ends a top-level command. If it had several effects, they become one transaction.
    #[inline(always)]
    pub fn end_group(&mut self) {
        if let (start, 2..) = std::mem::take(&mut self.group) {
            self.wrap_from(start);
        }
    }

    #[inline(never)]
    fn wrap_from(&mut self, start: usize) {
        self.buffer.splice(start..start, *b"*1\r\n$5\r\nMULTI\r\n");
        self.buffer.extend_from_slice(b"*1\r\n$4\r\nEXEC\r\n");
    }

    /// Takes back the effects of a command that will never end.
    pub fn abandon_group(&mut self) {
        if let (start, 1..) = std::mem::take(&mut self.group) {
            self.buffer.truncate(start);
        }
    }

    /// Hands the buffered effects, if there are any, to `consume`.
    pub fn take(&mut self, consume: impl FnOnce(EffectBatch)) {
        assert!(!self.has_open_group(), "a batch must not end inside a command");
        if !self.buffer.is_empty() {
            self.taken = self.position();
            let last_db = self.selected.unwrap_or_default();
            let db = std::mem::replace(&mut self.selected_at_start, last_db);
            consume(EffectBatch { bytes: &self.buffer, position: self.taken, db, last_db });
            self.buffer.clear();
            self.buffer.shrink_to(KEPT_CAPACITY);
        }
    }

    /// Leaves `db` selected, between two commands.
    pub fn leave_selected(&mut self, db: DbIndex) {
        if self.enabled && self.selected != Some(db) {
            self.select(db);
        }
    }

    /// Makes the next effect say its database, for a consumer that starts there.
    pub fn forget_selection(&mut self) {
        self.selected = None;
    }

    #[inline]
    pub(super) fn note_write(&mut self, db: DbIndex, key: Option<KeyHash>) {
        if self.enabled {
            self.pending.note(db, key, self.position());
        }
    }

    /// What a read of `key`, or of everything, must wait for.
    #[inline]
    pub(super) fn last_write(&mut self, db: DbIndex, key: Option<KeyHash>) -> Position {
        self.pending.last_write(db, key)
    }

    /// Makes every read wait for all that has happened so far.
    pub fn doubt_everything(&mut self) {
        self.pending.note(DbIndex::default(), None, self.latest());
    }

    /// Forgets the writes up to `safe`: reads no longer wait for them.
    pub fn release(&mut self, safe: Position) {
        self.pending.release(safe);
    }
}
