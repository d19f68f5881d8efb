//! The history that this server's data is part of, and the stream that makes it.
//!
//! A history is named by an id, and a place in it by an offset in bytes. A primary's history is its
//! stream of effects. A replica's is its primary's stream, byte for byte, so that its own replicas,
//! and its siblings after a promotion, can go on from the same offsets.

use super::backlog::Backlog;
use crate::command::{EffectBatch, parse};
use crate::history::{Mark, Offset, Recorder, Timeline};

pub struct Stream {
    pub(super) id: String,
    /// The bytes are a primary's, and not this server's own effects.
    pub(super) is_anothers: bool,
    /// The mark of the data. Its writes are on the timeline `id`, at the stream's offsets.
    history: Recorder,
    /// A replica has taken writes that are not its primary's, and is on a timeline of its own.
    has_strayed: bool,
    /// The history that this one branched from, and where.
    pub(super) earlier: Option<(String, Offset)>,
    /// `None` until there is a replica or a primary: till then nobody counts the stream.
    pub(super) backlog: Option<Backlog>,
    /// Where the last write in the stream ends. Pings and messages do not move it.
    last_write: Offset,
    /// For replicas and not for the log: messages, pings and requests to acknowledge.
    pub(super) extra: Vec<u8>,
}

impl Stream {
    pub(super) fn new() -> Self {
        let timeline = Timeline::random();
        Self {
            id: timeline.to_string(),
            is_anothers: false,
            history: Recorder::new(Mark::default(), timeline, 0),
            has_strayed: false,
            earlier: None,
            backlog: None,
            last_write: Offset::default(),
            extra: Vec::new(),
        }
    }

    pub fn wants_effects(&self) -> bool {
        self.backlog.is_some() && !self.is_anothers
    }

    pub fn offset(&self) -> Offset {
        self.backlog.as_ref().map_or(Offset::default(), Backlog::end)
    }

    pub fn last_write(&self) -> Offset {
        self.last_write
    }

    pub fn offset_after(&self, bytes: u64) -> Offset {
        Offset(self.offset().0 + if self.wants_effects() { bytes } else { 0 })
    }

    /// One request serves every client that starts to wait in this turn.
    pub fn request_acknowledgements(&mut self) {
        const GETACK: &[u8] = b"*3\r\n$8\r\nREPLCONF\r\n$6\r\nGETACK\r\n$1\r\n*\r\n";
        if !self.extra.ends_with(GETACK) {
            self.relay(GETACK);
        }
    }

    pub fn memory_bytes(&self) -> usize {
        self.backlog.as_ref().map_or(0, Backlog::memory_bytes)
    }

    /// Whether every write since the last sync is the primary's.
    pub fn is_copying(&self) -> bool {
        self.is_anothers && !self.has_strayed
    }

    /// Where the data stood when the effects were last flushed.
    pub fn mark(&self) -> &Mark {
        self.history.mark()
    }

    /// The data has been replaced by data at `mark`. `changes` is the store's count, here and below.
    pub fn start_at(&mut self, mark: Mark, changes: u64) {
        self.history = Recorder::new(mark, Timeline::named(&self.id), changes);
        self.has_strayed = false;
    }

    pub fn append(&mut self, batch: EffectBatch, changes: u64) {
        if self.is_anothers {
            return self.count_own_writes(changes);
        }
        let end = match &mut self.backlog {
            Some(backlog) => {
                backlog.append(batch.bytes, batch.position);
                self.last_write = backlog.end();
                backlog.end().0
            }
            None => self.mark().position() + batch.bytes.len() as u64,
        };
        self.history.record(end, changes);
    }

    /// Accounts for writes that are in no stream: a primary's while it has none, or a replica's own.
    pub fn count_own_writes(&mut self, changes: u64) {
        if self.history.is_behind(changes) && self.is_anothers && !self.has_strayed {
            self.has_strayed = true;
            self.history.switch_to(Timeline::random());
        }
        self.history.record_unstreamed(changes);
    }

    /// The next `bytes` of the primary's stream have been applied.
    pub(super) fn note_applied(&mut self, bytes: usize, changes: u64) {
        if self.history.is_behind(changes) {
            self.history.record(self.offset().0 + bytes as u64, changes);
        }
    }

    fn set_id(&mut self, id: String) -> String {
        self.has_strayed &= self.is_anothers;
        if !self.has_strayed {
            self.history.switch_to(Timeline::named(&id));
        }
        std::mem::replace(&mut self.id, id)
    }

    /// Sends the replicas a command that the log has no use for, after this turn's effects.
    pub fn relay(&mut self, frame: &[u8]) {
        if self.wants_effects() {
            self.extra.extend_from_slice(frame);
        }
    }

    pub fn has_relayed(&self) -> bool {
        !self.extra.is_empty()
    }

    /// Starts a history of our own, which those who share the old one can follow without a snapshot.
    pub(super) fn branch(&mut self, id: String) {
        self.earlier = Some((self.set_id(id), self.offset()));
    }

    /// The data is now a primary's snapshot, at `offset` in the history `id`.
    pub(super) fn restart(&mut self, id: String, offset: Offset) {
        self.set_id(id);
        self.earlier = None;
        self.backlog = Some(Backlog::new(offset));
        self.last_write = offset;
    }

    /// The data is no longer any point of the history.
    pub(super) fn forget(&mut self) {
        self.backlog = None;
        self.earlier = None;
        self.last_write = Offset::default();
    }

    /// Starts to keep the stream, if it is not kept yet. Returns where it ends.
    pub(super) fn keep(&mut self) -> Offset {
        if self.backlog.is_none() {
            // The stream starts here, so nobody can go on from an earlier one.
            self.earlier = None;
            self.backlog = Some(Backlog::new(Offset(self.mark().position())));
        }
        self.offset()
    }

    /// Where a replica goes on that lacks byte number `first` of the history `id`, if it can.
    pub(super) fn resumable(&self, id: &[u8], first: i64) -> Option<Offset> {
        let has = Offset(u64::try_from(first).ok()?.checked_sub(1)?);
        let backlog = self.backlog.as_ref()?;
        let shares_history = parse::is(id, &self.id)
            || self.earlier.as_ref().is_some_and(|(earlier, until)| parse::is(id, earlier) && has <= *until);
        (shares_history && (backlog.start()..=backlog.end()).contains(&has)).then_some(has)
    }
}
