//! A mark: a timeline, a position in it, and the timelines that led there.
//!
//! A timeline and a position together name one state of the data, on every machine. So a new
//! timeline begins whenever a position could come to mean two things: at a start, a promotion, a
//! repair or a restore. A timeline enters a mark only with its first write, so a start that writes
//! nothing leaves the mark as it was.

use std::fmt;
use std::hash::{BuildHasher, RandomState};

/// A mark with this many timelines still fits in a comment line that Redis reads.
const MOST_STRETCHES: usize = 12;
/// Positions become replication offsets, which are signed.
const LAST_POSITION: u64 = i64::MAX as u64;
/// Leaves room for the timelines that one run of the server may add.
const KEPT_AT_START: usize = 8;

/// A timeline's id. While a server writes on it, it is that server's replication id.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Timeline([u8; 20]);

impl Timeline {
    pub fn random() -> Self {
        let mut id = [0; 20];
        for part in id.chunks_mut(4) {
            part.copy_from_slice(&(RandomState::new().hash_one(0) as u32).to_le_bytes());
        }
        Self(id)
    }

    /// The same bytes always give the same timeline.
    pub fn of_contents(bytes: &[u8]) -> Self {
        Self(sha1_smol::Sha1::from(bytes).digest().bytes())
    }

    /// For a replication id, which another server need not have made of hexadecimal digits.
    pub fn named(id: &str) -> Self {
        Self::parse(id).unwrap_or_else(|| Self::of_contents(id.as_bytes()))
    }

    fn parse(text: &str) -> Option<Self> {
        let mut id = [0; 20];
        if text.len() != 2 * id.len() {
            return None;
        }
        for (index, byte) in id.iter_mut().enumerate() {
            *byte = u8::from_str_radix(text.get(2 * index..2 * index + 2)?, 16).ok()?;
        }
        Some(Self(id))
    }
}

impl fmt::Display for Timeline {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        for byte in self.0 {
            write!(out, "{byte:02x}")?;
        }
        Ok(())
    }
}

/// The positions after `from`, up to `until`, were written on `timeline`. If the two are equal, the
/// stretch stands for writes that came with no positions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Stretch {
    timeline: Timeline,
    from: u64,
    until: u64,
}

impl Stretch {
    fn is_uncounted(&self) -> bool {
        self.from == self.until
    }

    fn contradicts(&self, other: &Self) -> bool {
        self.timeline != other.timeline && self.from.max(other.from) < self.until.min(other.until)
    }
}

/// How one mark stands to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Relation {
    Same,
    /// The other has all of its writes, and more.
    Behind,
    /// It has all of the other's writes, and more.
    Ahead,
    /// Each has writes that the other lacks.
    Diverged,
    Unknown,
}

impl Relation {
    pub fn name(self) -> &'static str {
        match self {
            Self::Same => "same",
            Self::Behind => "behind",
            Self::Ahead => "ahead",
            Self::Diverged => "diverged",
            Self::Unknown => "unknown",
        }
    }
}

/// The default is the mark of no writes at all, which is behind every other.
#[derive(Clone, Copy, Debug, Default)]
pub struct Mark {
    /// Oldest first. Some of the earlier ones may have been forgotten.
    stretches: [Stretch; MOST_STRETCHES],
    len: usize,
}

impl PartialEq for Mark {
    fn eq(&self, other: &Self) -> bool {
        self.stretches() == other.stretches()
    }
}

impl Mark {
    fn stretches(&self) -> &[Stretch] {
        &self.stretches[..self.len]
    }

    pub fn timeline(&self) -> Option<Timeline> {
        self.stretches().last().map(|last| last.timeline)
    }

    pub fn position(&self) -> u64 {
        self.stretches().last().map_or(0, |last| last.until)
    }

    /// Whether its last writes came with positions.
    pub fn is_counted(&self) -> bool {
        self.stretches().last().is_some_and(|last| !last.is_uncounted())
    }

    /// The earlier timelines, newest first, each with the position at which it was left.
    pub fn ancestors(&self) -> impl Iterator<Item = (Timeline, u64)> {
        self.stretches().iter().rev().skip(1).map(|stretch| (stretch.timeline, stretch.until))
    }

    /// Records writes on `timeline` that end at `position`. A mark never goes back or stands still.
    pub fn advance(&mut self, timeline: Timeline, position: u64) {
        let from = self.position();
        let until = position.max(from + 1).min(LAST_POSITION);
        if self.timeline() == Some(timeline) {
            self.stretches[self.len - 1].until = until;
        } else {
            self.push(Stretch { timeline, from, until });
        }
    }

    /// Takes a position that a file states for the last timeline.
    #[inline]
    pub fn move_to(&mut self, position: u64) {
        if let Some(last) = self.stretches[..self.len].last_mut() {
            last.until = position.max(last.from);
        }
    }

    /// Records writes whose own positions are not known. `timeline` stands for exactly those writes.
    pub fn add_uncounted(&mut self, timeline: Timeline, position: u64) {
        let position = position.min(LAST_POSITION);
        self.push(Stretch { timeline, from: position, until: position });
    }

    fn push(&mut self, stretch: Stretch) {
        if self.len == MOST_STRETCHES {
            // The oldest were kept for the sake of files that are on them.
            self.forget(KEPT_AT_START - 1);
        }
        self.stretches[self.len] = stretch;
        self.len += 1;
    }

    fn forget(&mut self, index: usize) {
        self.stretches.copy_within(index + 1..self.len, index);
        self.len -= 1;
    }

    /// Forgets the oldest timelines, but not those that `files` are on: however many restarts there
    /// are between two saves, the older snapshot is still known to be behind.
    pub fn make_room(&mut self, files: &[Mark]) {
        while self.len > KEPT_AT_START {
            let is_needed =
                |stretch: &Stretch| files.iter().any(|file| file.timeline() == Some(stretch.timeline));
            let earlier = &self.stretches[..self.len - 1];
            self.forget(earlier.iter().position(|stretch| !is_needed(stretch)).unwrap_or(0));
        }
    }

    /// Whether it has every write of `other`.
    pub fn covers(&self, other: &Self) -> bool {
        let Some(last) = other.stretches().last() else { return true };
        self.stretches().iter().any(|own| own.timeline == last.timeline && own.until >= last.until)
    }

    pub fn compare(&self, other: &Self) -> Relation {
        match (self.covers(other), other.covers(self)) {
            (true, true) => Relation::Same,
            (true, false) => Relation::Ahead,
            (false, true) => Relation::Behind,
            (false, false) if self.contradicts(other) => Relation::Diverged,
            (false, false) => Relation::Unknown,
        }
    }

    /// Whether some position is a different write in each. Uncounted writes that only one of them has
    /// may be the other's own, under other positions, and then nothing is proved.
    fn contradicts(&self, other: &Self) -> bool {
        let comparable = self.shares_uncounted_with(other) && other.shares_uncounted_with(self);
        comparable
            && self.stretches().iter().any(|own| other.stretches().iter().any(|their| own.contradicts(their)))
    }

    fn shares_uncounted_with(&self, other: &Self) -> bool {
        let mut uncounted = self.stretches().iter().filter(|stretch| stretch.is_uncounted());
        uncounted.all(|stretch| other.stretches().contains(stretch))
    }

    /// The mark as files hold it: `timeline:from:until` in hexadecimal, oldest first, with commas.
    pub fn encode(&self) -> String {
        let text = |stretch: &Stretch| format!("{}:{:x}:{:x}", stretch.timeline, stretch.from, stretch.until);
        self.stretches().iter().map(text).collect::<Vec<_>>().join(",")
    }

    pub fn decode(text: &str) -> Option<Self> {
        let mut mark = Self::default();
        for part in text.split_terminator(',') {
            let (timeline, positions) = part.split_once(':')?;
            let (from, until) = positions.split_once(':')?;
            let from = u64::from_str_radix(from, 16).ok()?;
            let until = u64::from_str_radix(until, 16).ok()?;
            if from > until || until > LAST_POSITION || mark.len == MOST_STRETCHES {
                return None;
            }
            mark.push(Stretch { timeline: Timeline::parse(timeline)?, from, until });
        }
        Some(mark)
    }

    /// The timeline and position alone, as a file's name may hold them.
    pub fn to_name(self) -> String {
        format!("{}-{}", self.timeline().unwrap_or_default(), self.position())
    }

    pub fn from_name(text: &str) -> Option<Self> {
        let (timeline, position) = text.split_once('-')?;
        let timeline = Timeline::parse(timeline)?;
        let mut mark = Self::default();
        if timeline != Timeline::default() {
            mark.add_uncounted(timeline, position.parse().ok()?);
        }
        Some(mark)
    }
}

impl fmt::Display for Mark {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self.timeline() {
            Some(timeline) => write!(out, "timeline {timeline}, position {}", self.position()),
            None => write!(out, "no writes"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Relation::*;
    use super::*;

    fn after(mut mark: Mark, timeline: Timeline, position: u64) -> Mark {
        mark.advance(timeline, position);
        mark
    }

    #[test]
    fn marks_compare_along_a_timeline_and_across_its_branches() {
        let [first, second, third] = [(); 3].map(|()| Timeline::random());
        let early = after(Mark::default(), first, 10);
        let late = after(early, first, 20);
        let restarted = after(late, second, 30);
        let restored = after(early, third, 40);
        let stranger = after(Mark::default(), Timeline::random(), 5);
        for (one, other, relation, reverse) in [
            (early, early, Same, Same),
            (Mark::default(), early, Behind, Ahead),
            (early, late, Behind, Ahead),
            (early, restarted, Behind, Ahead),
            (early, restored, Behind, Ahead),
            (late, restored, Diverged, Diverged),
            (restarted, restored, Diverged, Diverged),
            (stranger, restarted, Diverged, Diverged),
        ] {
            assert_eq!((one.compare(&other), other.compare(&one)), (relation, reverse), "{one} and {other}");
        }
    }

    #[test]
    fn writes_without_positions_prove_nothing_but_their_own_descent() {
        let snapshot = after(Mark::default(), Timeline::random(), 100);
        let mut plain = Mark::default();
        plain.add_uncounted(Timeline::of_contents(b"a plain log"), 50);
        let later = after(plain, Timeline::random(), 200);
        assert_eq!([plain.compare(&snapshot), later.compare(&snapshot)], [Unknown; 2]);
        assert_eq!(later.compare(&plain), Ahead);
        assert_eq!(later.compare(&after(plain, Timeline::random(), 60)), Diverged);
    }

    #[test]
    fn an_old_file_stays_behind_through_any_number_of_restarts() {
        let forgotten = after(Mark::default(), Timeline::random(), 1);
        let snapshot = after(forgotten, Timeline::random(), 2);
        let mut mark = snapshot;
        for position in 3..100 {
            mark.make_room(&[snapshot]);
            mark.advance(Timeline::random(), position);
        }
        assert_eq!([mark.compare(&snapshot), mark.compare(&forgotten)], [Ahead, Unknown]);
    }

    #[test]
    fn the_longest_mark_survives_a_comment_line() {
        let mut mark = Mark::default();
        for _ in 0..2 * MOST_STRETCHES {
            mark.advance(Timeline::random(), 1 << 62);
        }
        assert!(mark.encode().len() < 1000);
        assert_eq!(Mark::decode(&mark.encode()), Some(mark));
        assert_eq!(Mark::decode(""), Some(Mark::default()));
        assert_eq!(Mark::from_name(&mark.to_name()).map(|named| named.compare(&mark)), Some(Same));
    }
}
