//! How the data after a repair differs from the data before.

use serde_json::{Value, json};

use super::model::Examples;
use crate::check::show::{self, Console};
use crate::keyspace::{Entry, Keyspace, UnixMillis};
use crate::rdb::digest_of_key;

/// Keys that have expired by `now` count as absent.
pub fn report(before: &Keyspace, after: &Keyspace, now: UnixMillis, console: &mut Console) -> Value {
    let is_live = |entry: &&Entry| entry.expiry().is_none_or(|at| at >= now);
    let [mut gained, mut lost, mut altered] = [(); 3].map(|()| Examples::default());
    for (db, keys) in after.in_use() {
        for entry in keys.table().iter().filter(is_live) {
            match before[db].table().get(entry.key()).filter(is_live) {
                None => gained.add(|| show::key(db, entry.key())),
                Some(old) if digest_of_key(old) != digest_of_key(entry) => {
                    altered.add(|| show::key(db, entry.key()))
                }
                Some(_) => {}
            }
        }
    }
    for (db, keys) in before.in_use() {
        for entry in keys.table().iter().filter(is_live) {
            if after[db].table().get(entry.key()).filter(is_live).is_none() {
                lost.add(|| show::key(db, entry.key()));
            }
        }
    }
    for (examples, word) in [(&gained, "gained"), (&lost, "lost"), (&altered, "altered")] {
        let listed = if examples.is_empty() { String::new() } else { format!(": {}", examples.listed()) };
        console.line(format_args!("  {} keys {word}{listed}", examples.count()));
    }
    let functions_differ = before.libraries != after.libraries;
    if functions_differ {
        console.line("  The function libraries differ.");
    }
    json!({
        "gained": gained.to_json(),
        "lost": lost.to_json(),
        "altered": altered.to_json(),
        "functions_differ": functions_differ,
    })
}
