//! A fingerprint of a keyspace's contents that does not depend on how they are stored.

use std::hash::{DefaultHasher, Hash, Hasher};

use crate::keyspace::stream::Contents;
use crate::keyspace::{End, Entry, Keyspace, Members, UnixMillis, Value};

fn hash(item: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    item.hash(&mut hasher);
    hasher.finish()
}

fn in_any_order(items: impl Iterator<Item: Hash>) -> u64 {
    items.map(hash).fold(0, u64::wrapping_add)
}

/// Leaves out what a replay does not bring back: where nodes end, and when consumers were seen.
fn hash_stream(stream: &Contents) -> u64 {
    let entries = stream.entries.iter().map(|record| (record.id, in_any_order(record.fields().enumerate())));
    let groups = stream.groups.iter().map(|(name, group)| {
        let pending =
            group.pending().iter().map(|(id, it)| (id, &it.consumer, it.delivery.time.0, it.delivery.count));
        (name, group.progress, in_any_order(pending), in_any_order(group.consumers().map(|it| it.name())))
    });
    hash((stream.entries.counters, in_any_order(entries), in_any_order(groups)))
}

/// Covers the key's name, its value and its expiry.
pub fn digest_of_key(entry: &Entry) -> u64 {
    let value = match Value::of(entry) {
        Value::String(text) => hash(text.bytes()),
        Value::Hash(hash) => {
            in_any_order(hash.stored().map(|(field, value, at)| (field, value, at.map(|at| at.0))))
        }
        Value::Set(set) => in_any_order(set.members()),
        Value::Stream(stream) => hash_stream(stream),
        Value::List(list) => in_any_order(list.iter(End::Left).enumerate()),
        Value::SortedSet(zset) => in_any_order(zset.iter().map(|(member, score)| (member, score.to_bits()))),
    };
    hash((entry.key(), entry.kind().name(), entry.expiry().map(|at| at.0), value))
}

/// Covers the keys that have not expired by `now`. It is zero if there are none.
pub fn digest(keyspace: &Keyspace, now: UnixMillis) -> u64 {
    let entries =
        keyspace.in_use().flat_map(|(index, db)| db.table().iter().map(move |entry| (index, entry)));
    let live = entries.filter(|(_, entry)| entry.expiry().is_none_or(|at| at >= now));
    in_any_order(live.map(|(index, entry)| (index, digest_of_key(entry))))
}
