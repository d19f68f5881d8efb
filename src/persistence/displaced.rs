//! The data that full syncs have set aside, and the bound on it.
//!
//! Such a file's name ends in `.resync-<keys>keys-<bytes>bytes`, which says how much it holds whatever its
//! format. The newest few are kept, and always the fullest by either measure.

use std::cmp::Reverse;
use std::io;

use crate::history::is_time;
use crate::keyspace::{Keyspace, footprint};
use crate::os::disk::Place;

const WORD: &str = ".resync-";
const SAMPLES: usize = 16;

struct Copy {
    place: Place,
    time: String,
    keys: u64,
    bytes: u64,
}

/// What ends the name of a file that holds this data.
pub fn tag_for(keyspace: &Keyspace) -> String {
    let entries = keyspace.in_use().flat_map(|(_, db)| db.table().iter());
    let bytes: usize = entries.map(|entry| footprint(entry, SAMPLES)).sum();
    format!("{WORD}{}keys-{bytes}bytes", keyspace.key_count())
}

fn describe(beside: &Place, name: String) -> Option<Copy> {
    let (stem, measures) = name.strip_prefix(&beside.name)?.strip_prefix('.')?.split_once(WORD)?;
    let time = stem.split('-').find(|part| is_time(part))?.to_string();
    let (keys, bytes) = measures.strip_suffix("bytes")?.split_once("keys-")?;
    let keys = keys.parse().ok()?;
    let bytes = bytes.parse().ok()?;
    Some(Copy { place: Place { disk: beside.disk.clone(), name }, time, keys, bytes })
}

/// Removes all that were set aside from these `places` but the `newest`, and the fullest.
pub fn prune(places: &[Place], newest: usize) -> io::Result<()> {
    let mut copies = Vec::new();
    for place in places {
        copies.extend(place.disk.names()?.into_iter().filter_map(|name| describe(place, name)));
    }
    copies.sort_by(|one, other| one.time.cmp(&other.time));
    // Of two that are as full, the older came before the trouble began.
    let by_keys = (0..copies.len()).min_by_key(|&index| Reverse((copies[index].keys, copies[index].bytes)));
    let by_bytes = (0..copies.len()).min_by_key(|&index| Reverse(copies[index].bytes));
    for (index, copy) in copies.iter().enumerate().take(copies.len().saturating_sub(newest)) {
        if ![by_keys, by_bytes].contains(&Some(index)) {
            copy.place.disk.remove(&copy.place.name)?;
            log::warn!(
                "{} is removed: it is past replica-keep-set-aside, and a fuller copy is kept.",
                copy.place.name
            );
        }
    }
    Ok(())
}
