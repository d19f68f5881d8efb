//! For a log and a snapshot that Redis left, with no marks: was the snapshot saved after the log stopped?
//!
//! A snapshot that was saved while the log ran is one of the log's own past states. So if it is later
//! than the log's base, and has a key with a value that the log never gave it, the log had been
//! switched off. The lack of such a key proves nothing.

use std::io;
use std::ops::ControlFlow;

use crate::aof::replay::{Stepper, has_preamble, state_after};
use crate::aof::scan::{Found, State, walk};
use crate::command::Store;
use crate::keyspace::{DbIndex, Entry, Keyspace, Kind, footprint};
use crate::os::disk::{FileReader, Handle};
use crate::rdb;

const MOST_WITNESSES: usize = 8;
/// A witness is looked at after each write to it, so it must be small.
const LARGEST_WITNESS: usize = 4 << 10;

/// A key of the snapshot, whose value the log does not end with.
pub struct Witness {
    db: DbIndex,
    key: Vec<u8>,
    digest: u64,
}

impl Witness {
    fn is_in(&self, keyspace: &Keyspace) -> bool {
        let is_same = |entry: &Entry| {
            footprint(entry, 5) <= 16 * LARGEST_WITNESS && rdb::digest_of_key(entry) == self.digest
        };
        keyspace[self.db].table().get(&self.key).is_some_and(is_same)
    }
}

/// Expiries and streams are left out: a replay need not give them back exactly.
pub fn witnesses(snapshot: &Keyspace, logged: &Keyspace) -> Vec<Witness> {
    let entries = snapshot.in_use().flat_map(|(db, keys)| keys.table().iter().map(move |entry| (db, entry)));
    let suits = |entry: &Entry| {
        entry.expiry().is_none() && entry.kind() != Kind::Stream && footprint(entry, 5) <= LARGEST_WITNESS
    };
    entries
        .filter(|(_, entry)| suits(entry))
        .map(|(db, entry)| Witness { db, key: entry.key().into(), digest: rdb::digest_of_key(entry) })
        .filter(|witness| !witness.is_in(logged))
        .take(MOST_WITNESSES)
        .collect()
}

/// Replays the `parts` of a log into an empty `store`. The snapshot is from the Unix second `saved_at`.
pub fn log_had_stopped(
    parts: &[Handle],
    store: Store,
    mut witnesses: Vec<Witness>,
    saved_at: i64,
) -> io::Result<bool> {
    let mut stepper = Stepper::new(store);
    for file in parts {
        let mut start = 0;
        let mut state = State::default();
        if has_preamble(&**file)? {
            let keyspace = &mut stepper.store.keyspace;
            let base = rdb::load(FileReader::new(&**file, 0), keyspace, |_| ControlFlow::Continue(()));
            let base = base.map_err(io::Error::other)?;
            if base.created().is_none_or(|created| created >= saved_at) {
                return Ok(false);
            }
            witnesses.retain(|witness| !witness.is_in(keyspace));
            start = base.bytes;
            state = state_after(&base).map_err(io::Error::other)?;
        }
        stepper.store.selected = DbIndex::default();
        walk(&**file, start..file.stat()?.len, state, |found| {
            let Found::Run(run) = found else { return Ok(ControlFlow::Break(())) };
            if run.time.is_some_and(|time| time > saved_at) {
                witnesses.clear();
            }
            for (index, &command) in run.commands.iter().enumerate() {
                let args = run.args(index);
                stepper.run(command, args);
                let names_no_keys = command.name == "swapdb" || crate::script::handles(command);
                witnesses.retain(|witness| {
                    let is_touched = names_no_keys || args.from(1).any(|word| word == witness.key);
                    !(is_touched && witness.is_in(&stepper.store.keyspace))
                });
            }
            Ok(if witnesses.is_empty() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
    }
    Ok(!witnesses.is_empty())
}
