//! An estimate of the memory that one key takes, and whether that much more can be had.

use super::table::Table;
use super::{Entry, Large};

/// A slot in a table at its usual load.
const SLOT_BYTES: usize = 12;
/// A member's place in a sorted set's tree.
const RANK_BYTES: usize = 20;
/// A chunk's place in its list.
const CHUNK_BYTES: usize = 24;
/// A field's place in its hash's schedule of expiries.
const SCHEDULE_BYTES: usize = 56;

/// The total of `count` sizes, from the first `samples` of them.
fn extrapolate(sizes: impl Iterator<Item = usize>, count: usize, samples: usize) -> usize {
    let (sum, seen) = sizes.take(samples).fold((0, 0), |(sum, seen), size| (sum + size, seen + 1));
    (sum as f64 / f64::from(seen.max(1)) * count as f64) as usize
}

fn table_bytes(table: &Table, samples: usize) -> usize {
    extrapolate(table.iter().map(|entry| entry.block_bytes() + SLOT_BYTES), table.len(), samples)
}

pub fn footprint(entry: &Entry, samples: usize) -> usize {
    let large = match entry.large() {
        Some(Large::String(bytes, _)) => bytes.capacity(),
        Some(Large::Table(table)) => table_bytes(table, samples),
        Some(Large::TimedFields(fields)) => {
            let names = fields.schedule.iter().map(|(_, name)| name.len() + SCHEDULE_BYTES);
            table_bytes(&fields.visible, samples) + extrapolate(names, fields.schedule.len(), samples)
        }
        Some(Large::SortedSet(scored)) => {
            table_bytes(scored.members(), samples) + scored.members().len() * RANK_BYTES
        }
        Some(Large::Stream(contents)) => contents.memory_bytes(),
        Some(Large::List(chunks)) => {
            let entries = (0..chunks.chunk_count()).filter_map(|number| chunks.chunk(number));
            extrapolate(entries.map(|entry| entry.block_bytes() + CHUNK_BYTES), chunks.chunk_count(), samples)
        }
        None => return entry.block_bytes() + SLOT_BYTES,
    };
    entry.block_bytes() + SLOT_BYTES + size_of::<Large>() + large
}

/// Whether the system would grant this much now. Little is not worth asking about.
#[inline]
pub fn has_room_for(bytes: usize) -> bool {
    const LITTLE: usize = 4 << 20;
    bytes <= LITTLE || crate::os::memory::can_allocate(bytes)
}
