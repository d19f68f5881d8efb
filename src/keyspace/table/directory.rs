//! The table itself: a directory of segments.

use std::ops::{Index, IndexMut};

use super::segment::{Segment, TAGS, region_bit};
use crate::keyspace::key::{Key, KeyHash, same};
use crate::keyspace::storage::Entry;
use crate::os::memory::prefetch;

/// A segment with this many entries splits rather than grows.
const SPLIT_AT: usize = 560;
/// Two halves of a range merge when they hold fewer than this together.
const MERGE_BELOW: usize = SPLIT_AT / 3;
/// A table that is made for a known number of entries gives each segment at most this many.
const PLANNED: usize = 512;
const SAMPLED_SEGMENTS: usize = 256;
const DEEPEST: u8 = 28;
/// The low bits of a position decide nothing, and without them a cursor fits a double exactly.
const CURSOR_SHIFT: u8 = 64 - DEEPEST - 16;

/// Where an entry is. Valid until the next insertion or removal.
#[derive(Clone, Copy)]
pub struct Place {
    segment: usize,
    slot: usize,
}

/// Where an absent key would go. Valid as long as a [`Place`].
pub struct Vacancy {
    place: Place,
    hash: KeyHash,
    tag: u16,
}

#[derive(Clone)]
pub struct Table {
    /// Indexes into `segments`, by the top `depth` bits of the hash.
    pub(super) directory: Vec<u32>,
    pub(super) segments: Vec<Segment>,
    depth: u8,
    len: usize,
    /// An odd factor that gives this table an order of its own. Were all alike, copying one into
    /// another would pile the entries into one spot at a time.
    salt: u64,
}

impl Default for Table {
    fn default() -> Self {
        Self::with_capacity(0)
    }
}

impl Table {
    /// A table that will hardly have to grow until it has `entries` entries.
    pub fn with_capacity(entries: usize) -> Self {
        let depth = (entries.div_ceil(PLANNED).next_power_of_two().ilog2() as u8).min(DEEPEST);
        let segment =
            |line: u64| Segment::with_slots((entries >> depth) * 3 / 2, line << 1 << (63 - depth), depth);
        Self {
            directory: (0..1 << depth).collect(),
            segments: (0..1 << depth).map(segment).collect(),
            depth,
            len: 0,
            salt: fastrand::u64(..) | 1,
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    fn position(&self, hash: KeyHash) -> u64 {
        hash.0.wrapping_mul(self.salt)
    }

    #[inline]
    fn line_of(&self, position: u64) -> usize {
        (position >> 1 >> (63 - self.depth)) as usize
    }

    #[inline]
    fn segment_of(&self, position: u64) -> usize {
        self.directory[self.line_of(position)] as usize
    }

    /// The segment for a hash, and the hash's tag there.
    #[inline(always)]
    pub(super) fn locate(&self, hash: KeyHash) -> (usize, u16) {
        let position = self.position(hash);
        let segment = self.segment_of(position);
        (segment, self.segments[segment].tag_of(position))
    }

    /// Where the key is, or else where it would go.
    #[inline(always)]
    pub fn seek(&self, key: Key) -> Result<Place, Vacancy> {
        let (segment, tag) = self.locate(key.hash);
        match self.segments[segment].probe(
            tag,
            #[inline(always)]
            |entry| same(entry.key(), key.bytes),
        ) {
            Ok((slot, _)) => Ok(Place { segment, slot }),
            Err(slot) => Err(Vacancy { place: Place { segment, slot }, hash: key.hash, tag }),
        }
    }

    #[inline(always)]
    pub fn find(&self, key: Key) -> Option<Place> {
        self.seek(key).ok()
    }

    #[inline]
    pub fn get(&self, key: &[u8]) -> Option<&Entry> {
        self.find(Key::new(key)).map(|place| &self[place])
    }

    /// Starts to bring the slots for a hash into the cache.
    #[inline(always)]
    pub fn prefetch_slot(&self, hash: KeyHash) {
        let (segment, tag) = self.locate(hash);
        let home = self.segments[segment].slots.as_ptr().wrapping_add(self.segments[segment].home(tag));
        prefetch(home);
        prefetch(home.wrapping_add(3));
    }

    /// The entry that most likely has this hash. Only its slot is read.
    #[inline(always)]
    pub fn guess(&self, hash: KeyHash) -> Option<&Entry> {
        let (segment, tag) = self.locate(hash);
        self.segments[segment].probe(tag, |_| true).ok().map(|(_, entry)| entry)
    }

    /// Adds the entry for the key that was sought.
    #[inline(always)]
    pub fn occupy(&mut self, Vacancy { place, hash, tag }: Vacancy, mut entry: Entry) -> Place {
        let segment = &mut self.segments[place.segment];
        if segment.is_full() {
            return self.insert_new(hash, entry);
        }
        entry.set_tag(tag);
        segment.put_at(place.slot, entry);
        self.len += 1;
        self.note_expiry(place);
        place
    }

    /// Adds an entry whose key is not in the table.
    #[inline]
    pub fn insert_new(&mut self, hash: KeyHash, mut entry: Entry) -> Place {
        let (mut segment, mut tag) = self.locate(hash);
        if self.segments[segment].is_full() {
            self.make_room(segment);
            (segment, tag) = self.locate(hash);
        }
        entry.set_tag(tag);
        self.len += 1;
        let place = Place { segment, slot: self.segments[segment].put(entry) };
        self.note_expiry(place);
        place
    }

    /// To be called when the expiry of the entry at `place` was set.
    #[inline(always)]
    pub fn note_expiry(&mut self, place: Place) {
        if let Some(at) = self[place].expiry() {
            let region = region_bit(&self[place]);
            let segment = &mut self.segments[place.segment];
            *segment.expiring_regions.get_mut() |= region;
            segment.note_expiry(at);
        }
    }

    #[cold]
    fn make_room(&mut self, index: usize) {
        // Hashes that share a long prefix must not double the directory without end.
        let may_deepen = self.depth < DEEPEST && self.directory.len() < (self.segments.len() + 16) << 10;
        let segment = &mut self.segments[index];
        if segment.len() < SPLIT_AT || (segment.depth == self.depth && !may_deepen) {
            return segment.refit();
        }
        let upper = segment.split(|entry| Key::new(entry.key()).hash.0.wrapping_mul(self.salt));
        if upper.depth > self.depth {
            self.directory = self.directory.iter().flat_map(|&segment| [segment, segment]).collect();
            self.depth += 1;
        }
        self.segments.push(upper);
        self.point_at(self.segments.len() - 1);
    }

    fn point_at(&mut self, index: usize) {
        let segment = &self.segments[index];
        let first = self.line_of(segment.prefix);
        self.directory[first..][..1 << (self.depth - segment.depth)].fill(index as u32);
    }

    pub fn remove(&mut self, key: &[u8]) -> Option<Entry> {
        self.find(Key::new(key)).map(|place| self.remove_at(place))
    }

    pub fn remove_at(&mut self, place: Place) -> Entry {
        let entry = self.segments[place.segment].take(place.slot);
        self.len -= 1;
        let mut index = place.segment;
        while let Some(merged) = self.merge(index) {
            index = merged;
        }
        if self.segments[index].is_sparse() {
            self.segments[index].refit();
        }
        entry
    }

    /// Joins a segment with the other half of its range if both are nearly empty.
    fn merge(&mut self, index: usize) -> Option<usize> {
        let Segment { prefix, depth, len, .. } = self.segments[index];
        if depth == 0 || len as usize >= MERGE_BELOW {
            return None;
        }
        let bit = 1 << (64 - depth);
        let other = self.segment_of(prefix ^ bit);
        let together = len as usize + self.segments[other].len();
        if self.segments[other].depth != depth || together >= MERGE_BELOW {
            return None;
        }
        let kept = index.min(other);
        let dropped = index.max(other);
        let mut merged = Segment::with_room(together, prefix & !bit, depth - 1);
        merged.absorb(self.segments.swap_remove(dropped));
        let old = std::mem::replace(&mut self.segments[kept], merged);
        self.segments[kept].absorb(old);
        if self.segments.len() == 1 {
            self.directory = vec![0];
            self.depth = 0;
        } else if dropped < self.segments.len() {
            self.point_at(dropped);
        }
        self.point_at(kept);
        Some(kept)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Entry> {
        self.segments.iter().flat_map(Segment::entries)
    }

    /// Visits about `count` entries from `cursor` on, and returns the next cursor, or 0 at the end.
    /// The cursor only rises, and an entry that is present throughout a scan is visited.
    pub fn scan<'a>(&'a self, cursor: u64, count: usize, mut visit: impl FnMut(&'a Entry)) -> u64 {
        let mut position = cursor << CURSOR_SHIFT;
        let mut seen = 0;
        while seen < count {
            let segment = &self.segments[self.segment_of(position)];
            let first = u32::from(segment.tag_of(position));
            let wanted = (count - seen).min(TAGS as usize) * TAGS as usize;
            let end = (first as usize + wanted.div_ceil(segment.len().max(1))).min(TAGS as usize) as u32;
            segment.visit_tags(first..end, |entry| {
                seen += 1;
                visit(entry);
            });
            let Some(next) = segment.position_of(end) else { return 0 };
            position = next;
        }
        position >> CURSOR_SHIFT
    }

    /// An entry at random, each about as likely as any other.
    pub fn random(&self) -> Option<&Entry> {
        if self.len == 0 {
            return None;
        }
        let mut segment = &self.segments[self.segment_of(fastrand::u64(..))];
        while segment.len == 0 {
            segment = &self.segments[self.segment_of(segment.position_of(TAGS).unwrap_or(0))];
        }
        std::iter::repeat_with(|| &segment.slots[fastrand::usize(..segment.slots.len())]).flatten().next()
    }

    pub fn segment_entries(&self, segment: usize) -> Option<impl Iterator<Item = &Entry>> {
        Some(self.segments.get(segment)?.entries())
    }

    /// Moves a segment and its entries out of the pool's thin pages. Returns how many entries it has and how many
    /// were moved, or `None` past the last.
    pub fn compact_segment(&mut self, segment: usize) -> Option<(usize, usize)> {
        let segment = self.segments.get_mut(segment)?;
        segment.slots.leave_thin_page();
        let mut moved = 0;
        for entry in segment.slots.iter_mut().flatten() {
            moved += usize::from(entry.leave_thin_page());
        }
        Some((segment.len(), moved))
    }

    /// The memory of the table itself, without its entries.
    pub fn overhead_bytes(&self) -> usize {
        // A large table is judged from some of its segments.
        let sampled = self.segments.iter().step_by(self.segments.len().div_ceil(SAMPLED_SEGMENTS));
        let count = sampled.len();
        let slots = sampled.map(|segment| segment.slots.len()).sum::<usize>() * self.segments.len() / count;
        slots * size_of::<Entry>() + size_of_val(&self.segments[..]) + size_of_val(&self.directory[..])
    }

    /// Gives up the entries, freeing each segment as it empties.
    pub fn into_entries(self) -> impl Iterator<Item = Entry> {
        self.segments.into_iter().flat_map(|mut segment| {
            for entry in segment.slots.iter().flatten() {
                entry.prefetch();
            }
            (0..segment.slots.len()).filter_map(move |slot| segment.slots[slot].take())
        })
    }
}

/// With entries whose keys are new.
impl Extend<Entry> for Table {
    fn extend<I: IntoIterator<Item = Entry>>(&mut self, entries: I) {
        for entry in entries {
            self.insert_new(Key::new(entry.key()).hash, entry);
        }
    }
}

/// From entries with distinct keys.
impl FromIterator<Entry> for Table {
    fn from_iter<I: IntoIterator<Item = Entry>>(entries: I) -> Self {
        let mut table = Self::default();
        table.extend(entries);
        table
    }
}

impl Index<Place> for Table {
    type Output = Entry;

    #[inline(always)]
    fn index(&self, place: Place) -> &Entry {
        self.segments[place.segment].slots[place.slot].as_ref().expect("the place is current")
    }
}

impl IndexMut<Place> for Table {
    #[inline(always)]
    fn index_mut(&mut self, place: Place) -> &mut Entry {
        self.segments[place.segment].slots[place.slot].as_mut().expect("the place is current")
    }
}
