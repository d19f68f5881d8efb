//! The history that this server's data is part of, and the stream that makes it.
//!
//! A history is named by an id, and a place in it by an offset in bytes. A primary's history is its
//! stream of effects. A replica's is its primary's stream, byte for byte, so that its own replicas,
//! and its siblings after a promotion, can go on from the same offsets.
//!
//! The data's mark names a place in the same terms: between it and the stream's end, nothing changed the
//! data or the selected database. So a server can go on from its mark as well as from its offset.

use super::backlog::Backlog;
use super::bookmark::{Bookmark, MOST_TAIL_BYTES, Reach};
use crate::command::{EffectBatch, Position};
use crate::history::{Mark, Offset, Recorder, Timeline};
use crate::keyspace::DbIndex;

/// How many earlier histories are remembered.
const MOST_EARLIER: usize = 4;
const GETACK: &[u8] = b"*3\r\n$8\r\nREPLCONF\r\n$6\r\nGETACK\r\n$1\r\n*\r\n";
/// Redis reads no meaning into the last word. An aofd replica syncs its log before it answers.
const GETACK_SYNCED: &[u8] = b"*3\r\n$8\r\nREPLCONF\r\n$6\r\nGETACK\r\n$4\r\nsync\r\n";

/// Whether any other server shares the history.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Peers {
    Unknown,
    /// There were some when this server was stopped.
    Expected,
    Present,
}

pub struct Stream {
    pub(super) id: String,
    /// The bytes are a primary's, and not this server's own effects.
    is_anothers: bool,
    /// The mark of the data. Its writes are on the timeline `id`, at the stream's offsets.
    history: Recorder,
    /// A replica has taken writes that are not its primary's, and is on a timeline of its own.
    has_strayed: bool,
    /// Only a full sync can make this replica's data its primary's again.
    is_broken: bool,
    /// The histories that this one branched from, and where, newest first.
    pub(super) earlier: Vec<Reach>,
    /// `None` while nobody could use it: then nobody counts the stream.
    pub(super) backlog: Option<Backlog>,
    /// The database that is selected at the stream's end.
    db: DbIndex,
    /// Where the last write in the stream ends. Pings and messages do not move it.
    last_write: Offset,
    /// For replicas and not for the log: messages, pings and requests to acknowledge.
    pub(super) extra: Vec<u8>,
    peers: Peers,
}

impl Stream {
    pub(super) fn new() -> Self {
        let timeline = Timeline::random();
        Self {
            id: timeline.to_string(),
            is_anothers: false,
            history: Recorder::new(Mark::default(), timeline, 0),
            has_strayed: false,
            is_broken: false,
            earlier: Vec::new(),
            backlog: None,
            db: DbIndex::default(),
            last_write: Offset::default(),
            extra: Vec::new(),
            peers: Peers::Unknown,
        }
    }

    pub fn id(&self) -> &str {
        &self.id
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

    #[inline]
    pub fn db(&self) -> DbIndex {
        self.db
    }

    pub fn has_peers(&self) -> bool {
        self.peers != Peers::Unknown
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
}

/// Adding to the stream. `changes` is the store's count.
impl Stream {
    pub(super) fn append(&mut self, batch: EffectBatch, changes: u64) {
        if self.is_anothers {
            return self.count_own_writes(changes);
        }
        self.db = batch.last_db;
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
        if self.history.is_behind(changes) && self.is_anothers {
            self.stray();
        }
        self.history.record_unstreamed(changes);
    }

    fn stray(&mut self) {
        if !std::mem::replace(&mut self.has_strayed, true) {
            self.history.switch_to(Timeline::random());
        }
    }

    /// The next `bytes` of the primary's stream have been applied, and leave `db` selected.
    pub fn note_applied(&mut self, bytes: usize, db: DbIndex, changes: u64) {
        if self.history.is_behind(changes) || db != self.db {
            self.db = db;
            self.last_write = Offset(self.offset().0 + bytes as u64);
            self.history.record(self.last_write.0, changes);
        }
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

    /// One request serves every client that starts to wait in this turn.
    pub fn request_acknowledgements(&mut self) {
        if !self.extra.ends_with(GETACK) {
            self.relay(GETACK);
        }
    }

    /// Asks at the stream's present end, which is sent once the effects up to `position` are safe.
    pub(super) fn ask_now(&mut self, position: Position, wants_synced: bool) {
        if let Some(backlog) = &mut self.backlog {
            backlog.append(if wants_synced { GETACK_SYNCED } else { GETACK }, position);
        }
    }
}

/// Changes of history.
impl Stream {
    /// The files have been loaded. Their data is at `mark`, and `left` is what the last stop left for it.
    pub(super) fn start_from(&mut self, mark: Mark, db: DbIndex, left: Option<Bookmark>, changes: u64) {
        self.forget();
        self.history = Recorder::new(mark, Timeline::named(&self.id), changes);
        self.db = db;
        if left.is_some() && self.peers == Peers::Unknown {
            self.peers = Peers::Expected;
        }
        // A file with no positions is named after a sample of its bytes, which is too little to join two by.
        let from_mark = || Bookmark::at(&mark).filter(|_| self.is_anothers || mark.is_counted());
        if let Some(bookmark) = left.or_else(from_mark) {
            self.take_up(bookmark);
            if !self.is_anothers {
                self.branch(Timeline::random().to_string());
            }
        }
    }

    fn take_up(&mut self, Bookmark { mut histories, tail, .. }: Bookmark) {
        let (id, end) = histories.remove(0);
        let mut backlog = Backlog::new(Offset(end.0 - tail.len() as u64));
        backlog.append(&tail, Position::default());
        self.set_id(id);
        self.earlier = histories;
        self.backlog = Some(backlog);
        self.last_write = Offset(self.mark().position());
    }

    /// What a stop leaves for the next start, if there is any use for it.
    pub(super) fn bookmark(&self, is_confirmed: bool) -> Option<Bookmark> {
        let backlog = self.backlog.as_ref().filter(|_| self.has_peers() && !self.has_strayed)?;
        let mut histories = vec![(self.id.clone(), backlog.end())];
        histories.extend_from_slice(&self.earlier);
        let mut tail = Vec::new();
        let start = Offset(backlog.end().0.saturating_sub(MOST_TAIL_BYTES)).max(backlog.start());
        backlog.copy(start, backlog.end(), &mut tail);
        Some(Bookmark { histories, tail, is_confirmed })
    }

    pub(super) fn become_replica(&mut self) {
        self.is_anothers = true;
        self.peers = Peers::Present;
        self.extra.clear();
        if self.backlog.is_none()
            && !self.is_broken
            && let Some(bookmark) = Bookmark::at(self.mark())
        {
            self.take_up(bookmark);
        }
    }

    pub(super) fn become_primary(&mut self) {
        self.is_anothers = false;
        self.is_broken = false;
        // Those who share the stream lack this server's own writes.
        if std::mem::take(&mut self.has_strayed) {
            self.forget();
        }
        self.branch(Timeline::random().to_string());
    }

    fn set_id(&mut self, id: String) -> String {
        if !self.has_strayed {
            self.history.switch_to(Timeline::named(&id));
        }
        std::mem::replace(&mut self.id, id)
    }

    /// Goes on under a new id, which those who share the old history can follow without a snapshot.
    pub(super) fn branch(&mut self, id: String) {
        let old = self.set_id(id);
        if self.backlog.is_some() {
            self.earlier.insert(0, (old, self.offset()));
            self.earlier.truncate(MOST_EARLIER);
        }
    }

    /// Takes back what came after `offset`, none of which changed anything.
    pub(super) fn rewind(&mut self, offset: Offset) {
        self.backlog = Some(Backlog::new(offset));
        for (_, until) in &mut self.earlier {
            *until = offset.min(*until);
        }
    }

    /// The data is now a primary's snapshot, which has `mark` and was sent as being at `place`.
    pub(super) fn restart(&mut self, place: Reach, mark: Mark, db: DbIndex, changes: u64) {
        let (id, offset) = place;
        self.history = Recorder::new(mark, Timeline::named(&id), changes);
        self.id = id;
        self.has_strayed = false;
        self.is_broken = false;
        self.earlier.clear();
        self.backlog = Some(Backlog::new(offset));
        self.db = db;
        self.last_write = offset;
        // It comes from a replica that has writes of its own, and its positions are not offsets.
        if mark.position() > offset.0 {
            self.stray();
        }
    }

    /// The data is no longer any point of the primary's history.
    pub(super) fn break_off(&mut self) {
        self.forget();
        self.is_broken = true;
    }

    fn forget(&mut self) {
        self.backlog = None;
        self.earlier.clear();
        self.last_write = Offset::default();
    }

    /// Starts to keep the stream, if it is not kept yet. Returns where it ends.
    pub(super) fn keep(&mut self) -> Offset {
        if self.backlog.is_none() {
            self.backlog = Some(Backlog::new(Offset(self.mark().position())));
        }
        self.offset()
    }

    /// Keeps the stream from now on.
    pub(super) fn share(&mut self) {
        self.peers = Peers::Present;
    }

    /// Stops keeping a stream that was kept in case replicas came back, once none of them could use it.
    pub(super) fn forget_if_useless(&mut self) {
        let Some(backlog) = self.backlog.as_ref().filter(|_| self.peers != Peers::Present) else { return };
        let is_of_use = self.earlier.first().is_some_and(|(_, until)| *until >= backlog.start());
        // The count goes on from the mark, and no offset may come to mean two places.
        if !is_of_use && backlog.end().0 == self.mark().position() {
            self.forget();
            self.peers = Peers::Unknown;
        }
    }

    /// How much of the history `id` is also ours.
    fn shared_with(&self, id: Timeline) -> Option<Offset> {
        if id == Timeline::named(&self.id) {
            return Some(self.offset());
        }
        self.earlier.iter().find(|(earlier, _)| id == Timeline::named(earlier)).map(|(_, until)| *until)
    }

    /// Where a replica goes on that `has` so much of the history `id`, if it can. One that has told its `mark`
    /// can go back as far as that.
    pub(super) fn resumable(&self, id: &[u8], has: Offset, mark: Option<&Mark>) -> Option<Offset> {
        let backlog = self.backlog.as_ref()?;
        let from = match self.shared_with(Timeline::named(str::from_utf8(id).ok()?)) {
            Some(until) if has <= until => has,
            Some(until) if mark?.position() <= until.0 => until,
            Some(_) => return None,
            None => {
                let last_write = Offset(mark?.position());
                self.shared_with(mark?.timeline()?)
                    .filter(|until| last_write <= *until && last_write <= has)?;
                last_write
            }
        };
        (backlog.start()..=backlog.end()).contains(&from).then_some(from)
    }
}
