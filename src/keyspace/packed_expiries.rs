//! The expiries of a packed hash's fields.
//!
//! ```text
//! value:    | count | expiries | field | value | field | value | ...
//! expiries: | the soonest | the first field's | the second field's | ...
//! ```
//!
//! They are one item before the pairs, which is there only while a field has an expiry. So an odd count tells
//! of it. Each takes 6 bytes, and is 0 for none. Fields past the item's end have none.

use super::packed::{self, Items};
use super::{Entry, Item, UnixMillis};

type Time = [u8; 6];

const NONE: Time = [0; 6];

fn encode(expiry: Option<UnixMillis>) -> Time {
    let [_, _, time @ ..] = expiry.map_or(0, |at| at.0).to_be_bytes();
    time
}

#[inline]
fn decode(time: &Time) -> Option<UnixMillis> {
    let mut bytes = [0; 8];
    bytes[2..].copy_from_slice(time);
    (*time != NONE).then(|| UnixMillis(i64::from_be_bytes(bytes)))
}

#[inline(always)]
pub fn has_any(entry: &Entry) -> bool {
    packed::count(entry) % 2 == 1
}

/// The fields and their values.
#[inline(always)]
pub fn pairs(entry: &Entry) -> Items<'_> {
    let mut items = packed::items(entry);
    items.pass(usize::from(has_any(entry)));
    items
}

/// The soonest, and then those of the fields.
#[inline]
fn times(entry: &Entry) -> &[Time] {
    match has_any(entry).then(|| packed::items(entry).next()) {
        Some(Some(Item::Bytes(bytes))) => bytes.as_chunks().0,
        _ => &[],
    }
}

#[inline]
pub fn soonest(entry: &Entry) -> Option<UnixMillis> {
    decode(times(entry).first()?)
}

/// The expiry of the field at `index`.
#[inline]
pub fn get(entry: &Entry, index: usize) -> Option<UnixMillis> {
    decode(times(entry).get(1 + index)?)
}

/// An expiry must be above 0, and fit in 48 bits.
pub fn set(entry: &mut Entry, index: usize, expiry: Option<UnixMillis>) {
    if get(entry, index) != expiry {
        let mut times = times(entry).to_vec();
        times.resize(times.len().max(index + 2), NONE);
        times[1 + index] = encode(expiry);
        store(entry, times);
    }
}

/// To be called when the field at `index` has been removed.
pub fn remove(entry: &mut Entry, index: usize) {
    if 1 + index < times(entry).len() {
        let mut times = times(entry).to_vec();
        times.remove(1 + index);
        store(entry, times);
    }
}

fn store(entry: &mut Entry, mut times: Vec<Time>) {
    let soonest = times[1..].iter().filter_map(decode).min();
    times[0] = encode(soonest);
    let span = packed::items(entry).offset()..pairs(entry).offset();
    let new = soonest.map(|_| Item::Bytes(times.as_flattened()));
    packed::replace(entry, span, usize::from(has_any(entry)), new.as_slice());
}
