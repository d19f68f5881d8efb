//! Loads a snapshot's records into a keyspace.

use std::io::Read;
use std::ops::ControlFlow;

use super::format::{Error, Fault};
use super::records::{Loaded, Record, Records};
use crate::keyspace::{Db, DbIndex, Entry, Key, KeyHash, Keyspace, UnixMillis};

const REPORT_EVERY: u64 = 1 << 20;
/// A database's stated size is believed once this share of its keys has been read, so a damaged one
/// cannot cause a large allocation.
const PROOF_OF_SIZE: u64 = 64;

/// Keys are inserted this many at a time, so that their cache misses overlap.
const INSERTED_AT_ONCE: usize = 64;

/// Gives back an entry whose key is a repeat.
#[inline(never)]
fn insert_all(waiting: &mut Vec<(KeyHash, Entry)>, db: &mut Db) -> Result<(), Entry> {
    for (hash, _) in waiting.iter() {
        db.table().prefetch_slot(*hash);
    }
    for (hash, entry) in waiting.drain(..) {
        db.try_insert(hash, entry)?;
    }
    Ok(())
}

/// Loads every key, expired or not, and reports the bytes read to `progress` as it goes. The source
/// is read past the snapshot's end; [`Loaded::bytes`] says where that was.
pub fn load(
    source: impl Read,
    keyspace: &mut Keyspace,
    progress: impl FnMut(u64) -> ControlFlow<()>,
) -> Result<Loaded, Error> {
    let loaded = load_records(Records::new(source), keyspace, DbIndex::default(), progress)?;
    for name in &loaded.skipped_modules {
        log::warn!(
            "The snapshot has data of the module type {name}, which belongs to no key. It is left out."
        );
    }
    Ok(loaded)
}

/// Fails where [`load`] would, into a keyspace like this one, but keeps only a hash of each key.
pub fn rehearse(
    source: impl Read,
    keyspace: &Keyspace,
    mut progress: impl FnMut(u64) -> ControlFlow<()>,
) -> Result<Loaded, Error> {
    let mut records = Records::new(source);
    let mut db = 0;
    let mut hashes = Vec::new();
    let mut report_at = REPORT_EVERY;
    while let Some(record) = records.read()? {
        match record {
            Record::Key(entry) => hashes.push(Key::new(entry.key()).hash.0.wrapping_add(db)),
            Record::Select(number) if keyspace.index_of(number).is_none() => {
                return Err(records.error(Fault::Database(number)));
            }
            Record::Select(number) => db = number,
            Record::Size(_) | Record::Library { .. } => {}
        }
        if records.offset() >= report_at {
            report_at = records.offset() + REPORT_EVERY;
            if progress(records.offset()).is_break() {
                return Err(records.error(Fault::Interrupted));
            }
        }
    }
    hashes.sort_unstable();
    if hashes.windows(2).any(|pair| pair[0] == pair[1]) {
        return Err(records.error(Fault::Malformed("a key appears twice")));
    }
    Ok(records.loaded)
}

/// `index` is the database that is selected before the first record.
#[inline(never)]
pub(super) fn load_records(
    mut records: Records<impl Read>,
    keyspace: &mut Keyspace,
    mut index: DbIndex,
    mut progress: impl FnMut(u64) -> ControlFlow<()>,
) -> Result<Loaded, Error> {
    let mut report_at = REPORT_EVERY;
    let now = UnixMillis::now();
    let usage = keyspace.usage;
    let access = usage.fresh(now);
    let mut waiting = Vec::new();
    let mut stated = 0;
    loop {
        let record = records.read()?;
        let db = &mut keyspace[index];
        if waiting.len() == INSERTED_AT_ONCE || !matches!(record, Some(Record::Key(_))) {
            insert_all(&mut waiting, db).map_err(|repeat| Error {
                key: Some(repeat.key().to_vec()),
                ..records.error(Fault::Malformed("a key appears twice"))
            })?;
            if stated > 0 && db.len() as u64 > stated / PROOF_OF_SIZE {
                db.plan_for(std::mem::take(&mut stated) as usize);
            }
        }
        match record {
            Some(Record::Key(mut entry)) => {
                entry.set_access(
                    records.last_use.take().map_or(access, |used| usage.restored(Some(used), now)),
                );
                waiting.push((Key::new(entry.key()).hash, entry));
            }
            Some(Record::Size(keys)) => stated = if db.len() == 0 { keys } else { 0 },
            Some(Record::Select(number)) => {
                index = keyspace.index_of(number).ok_or_else(|| records.error(Fault::Database(number)))?;
                stated = 0;
            }
            Some(Record::Library { name, source }) => _ = keyspace.libraries.insert(name, source),
            None => return Ok(records.loaded),
        }
        if records.offset() >= report_at {
            report_at = records.offset() + REPORT_EVERY;
            if progress(records.offset()).is_break() {
                return Err(records.error(Fault::Interrupted));
            }
        }
    }
}
