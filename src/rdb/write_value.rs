//! Encodes one value, in the plain form of its type.

use std::io::{self, Write};

use super::format::{BASE_VERSION, FIELD_EXPIRY_VERSION, STREAM_COUNTERS_VERSION, tag};
use super::stream::{needs_counters, write_stream};
use super::timed_hash::write_timed_hash;
use super::writer::Writer;
use crate::keyspace::{End, Keyspace, Members, Value};

/// The oldest version of the format that holds all of `value`.
pub fn version_needed(value: Value) -> u16 {
    match tag_of(value) {
        tag::TIMED_HASH => FIELD_EXPIRY_VERSION,
        tag::STREAM_WITH_COUNTERS => STREAM_COUNTERS_VERSION,
        _ => BASE_VERSION,
    }
}

/// The oldest version that holds every value. Only streams and the expiries of fields can raise it.
pub fn version_for_keys(keyspace: &Keyspace) -> u16 {
    if keyspace.in_use().any(|(_, db)| db.timed_hash_count() > 0) {
        return FIELD_EXPIRY_VERSION;
    }
    let streams = keyspace.in_use().flat_map(|(_, db)| db.streams());
    let mut versions = streams.map(|entry| version_needed(Value::of(entry)));
    versions.find(|&version| version == STREAM_COUNTERS_VERSION).unwrap_or(BASE_VERSION)
}

#[inline]
pub fn tag_of(value: Value) -> u8 {
    match value {
        Value::String(_) => tag::STRING,
        Value::List(_) => tag::LIST,
        Value::Hash(hash) if hash.soonest().is_some() => tag::TIMED_HASH,
        Value::Hash(_) => tag::HASH,
        Value::Set(_) => tag::SET,
        Value::SortedSet(_) => tag::ZSET,
        Value::Stream(stream) if needs_counters(stream) => tag::STREAM_WITH_COUNTERS,
        Value::Stream(_) => tag::STREAM,
    }
}

#[inline]
pub fn write_value<W: Write>(out: &mut Writer<W>, value: Value) -> io::Result<()> {
    match value {
        Value::String(text) => {
            out.string(text.bytes());
            out.spill()
        }
        Value::List(list) => write_items(out, list.len(), list.iter(End::Left), Writer::string),
        Value::Set(set) => write_items(out, set.len(), set.members(), Writer::string),
        Value::Hash(hash) => match hash.soonest() {
            Some(soonest) => write_timed_hash(out, hash, soonest),
            None => write_items(out, hash.len(), hash.iter(), |out, (field, value)| {
                out.string(field);
                out.string(value);
            }),
        },
        Value::SortedSet(zset) => write_items(out, zset.len(), zset.iter(), |out, (member, score)| {
            out.string(member);
            out.raw(&score.to_le_bytes());
        }),
        Value::Stream(stream) => write_stream(out, stream),
    }
}

fn write_items<W: Write, T>(
    out: &mut Writer<W>,
    count: usize,
    items: impl Iterator<Item = T>,
    write: impl Fn(&mut Writer<W>, T),
) -> io::Result<()> {
    out.length(count as u64);
    for item in items {
        write(out, item);
        out.spill()?;
    }
    Ok(())
}
