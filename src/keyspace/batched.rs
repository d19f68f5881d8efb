//! Work on many members of a table, a batch at a time, so that their cache misses overlap.

use super::table::Table;
use super::{Entry, Item, Key, KeyHash};

const AT_ONCE: usize = 32;

/// A table of just the right size. `None` if two of the members have one name.
pub fn table_from(members: Vec<Entry>) -> Option<Table> {
    let mut table = Table::with_capacity(members.len());
    let mut members = members.into_iter();
    let mut hashes = [KeyHash(0); AT_ONCE];
    while members.len() > 0 {
        for (hash, member) in hashes.iter_mut().zip(members.as_slice()) {
            *hash = Key::new(member.key()).hash;
            table.prefetch_slot(*hash);
        }
        for (&hash, member) in hashes.iter().zip(&mut members) {
            let vacancy = table.seek(Key { bytes: member.key(), hash }).err()?;
            table.occupy(vacancy, member);
        }
    }
    Some(table)
}

/// Keeps those of `names` that are in the table, or else those that are not.
pub fn filter(table: &Table, names: &mut Vec<Item>, keeps_members: bool) {
    let mut hashes = [KeyHash(0); AT_ONCE];
    let mut kept = 0;
    for start in (0..names.len()).step_by(AT_ONCE) {
        let batch = start..names.len().min(start + AT_ONCE);
        let hashes = &mut hashes[..batch.len()];
        for (hash, name) in hashes.iter_mut().zip(&names[batch.clone()]) {
            *hash = name.with_bytes(|name| Key::new(name).hash);
            table.prefetch_slot(*hash);
        }
        let mut is_likely = [false; AT_ONCE];
        for (is_likely, &hash) in is_likely.iter_mut().zip(&*hashes) {
            *is_likely = table.guess(hash).inspect(|entry| entry.prefetch()).is_some();
        }
        for ((index, &hash), is_likely) in batch.zip(&*hashes).zip(is_likely) {
            let name = names[index];
            let is_member = is_likely && name.with_bytes(|bytes| table.find(Key { bytes, hash }).is_some());
            names[kept] = name;
            kept += usize::from(is_member == keeps_members);
        }
    }
    names.truncate(kept);
}
