//! Writes that can each be found, by their own bytes, in whatever file has them.

use std::collections::BTreeSet;

use super::disk::World;
use crate::command::Store;
use crate::command::testing::run;
use crate::keyspace::Keyspace;

pub type Writes = BTreeSet<u32>;

const LEAD: &str = "write:";
const DIGITS: usize = 5;

pub fn make(store: &mut Store, number: u32) {
    store.selected = store.keyspace.index_of(number % 2).unwrap();
    run(store, &format!("SET {LEAD}{number:0DIGITS$} 1"));
}

pub fn in_bytes(bytes: &[u8]) -> Writes {
    let number =
        |at: usize| std::str::from_utf8(bytes.get(at + LEAD.len()..)?.get(..DIGITS)?).ok()?.parse().ok();
    memchr::memmem::find_iter(bytes, LEAD).filter_map(number).collect()
}

/// One that is in the wrong database does not count.
pub fn in_keyspace(keyspace: &Keyspace) -> Writes {
    let mut writes = Writes::new();
    for (index, db) in keyspace.in_use() {
        let numbers = db.table().iter().flat_map(|entry| in_bytes(entry.key()));
        writes.extend(numbers.filter(|number| number % 2 == index.number()));
    }
    writes
}

/// Temp files do not count: the next start removes them.
pub fn in_folder(world: &World) -> Writes {
    world
        .files()
        .filter(|(name, _)| !name.starts_with("temp-"))
        .flat_map(|(_, bytes)| in_bytes(bytes))
        .collect()
}
