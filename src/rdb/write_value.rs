//! Encodes one value.
//!
//! The plain form of a collection compresses each item alone, which gains little. So where compression
//! is on, one that suits a packed form is written in that, and its items are compressed together.

use std::io::{self, Write};

use super::compact::{encode_intset, ziplist};
use super::format::{BASE_VERSION, FIELD_EXPIRY_VERSION, STREAM_COUNTERS_VERSION, tag};
use super::stream::{needs_counters, write_stream};
use super::timed_hash::write_timed_hash;
use super::writer::Writer;
use crate::keyspace::{End, Item, Keyspace, List, Members, SortedSet, Value};

/// With fewer items, a packed form's header outweighs what it saves.
const FEWEST_PACKED: usize = 4;
/// But even two items are likely to have enough in common, if they take this much.
const FEWEST_SHARED_BYTES: usize = 128;
/// A node of a list ends once it has this many bytes. Redis keeps the nodes that it loads.
const NODE_BYTES: usize = 12 << 10;
/// An item longer than this gains nothing from its neighbours, and would be copied to no purpose.
const LONGEST_IN_NODE: usize = 1 << 20;
/// Redis unpacks a sorted set of too many members as it loads it, but not one whose members are too long.
const MOST_PACKED_SCORES: usize = 1024;
const LONGEST_PACKED_MEMBER: usize = 64;

/// The oldest version of the format that holds all of `value`.
pub fn version_needed(value: Value) -> u16 {
    match plain_tag_of(value) {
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
fn plain_tag_of(value: Value) -> u8 {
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

fn suits_nodes(list: &List) -> bool {
    let is_long = |(bytes, _)| list.len() > 1 && bytes >= FEWEST_SHARED_BYTES;
    (list.len() >= FEWEST_PACKED || list.runs().any(is_long))
        && list.runs().all(|(bytes, _)| bytes <= LONGEST_IN_NODE)
}

/// A ziplist has other scores as text, which is slow to write and to read.
fn suits_a_ziplist(zset: &SortedSet) -> bool {
    if let Some(mut items) = zset.packed_items() {
        let mut scores = std::iter::from_fn(|| items.nth(1));
        return zset.len() >= FEWEST_PACKED && scores.all(|score| matches!(score, Item::Integer(_)));
    }
    let suits = |(member, score): (Item, f64)| {
        member.weight() <= LONGEST_PACKED_MEMBER && SortedSet::whole_score(score).is_some()
    };
    (FEWEST_PACKED..=MOST_PACKED_SCORES).contains(&zset.len()) && zset.iter().all(suits)
}

/// The encoding in which `out` should be given `value`.
#[inline]
pub fn tag_for<W: Write>(out: &Writer<W>, value: Value) -> u8 {
    match value {
        Value::String(_) => tag::STRING,
        _ if !out.compresses() => plain_tag_of(value),
        Value::List(list) if suits_nodes(list) => tag::LIST_OF_ZIPLISTS,
        Value::Hash(hash) if hash.packed_items().is_some() && hash.len() >= FEWEST_PACKED => {
            tag::HASH_ZIPLIST
        }
        Value::Set(set) if set.integers().is_some() && set.len() >= FEWEST_PACKED => tag::SET_INTSET,
        Value::SortedSet(zset) if suits_a_ziplist(zset) => tag::ZSET_ZIPLIST,
        _ => plain_tag_of(value),
    }
}

/// `tag` is from [`tag_for`].
#[inline]
pub fn write_value<W: Write>(out: &mut Writer<W>, tag: u8, value: Value) -> io::Result<()> {
    if let Value::String(text) = value {
        out.string(text.bytes());
        return out.spill();
    }
    write_collection(out, tag, value)
}

#[inline(never)]
fn write_collection<W: Write>(out: &mut Writer<W>, tag: u8, value: Value) -> io::Result<()> {
    match value {
        Value::String(_) => unreachable!("a string is no collection"),
        Value::List(list) if tag == tag::LIST_OF_ZIPLISTS => write_nodes(out, list),
        Value::List(list) => write_items(out, list.len(), list.iter(End::Left), Writer::item),
        Value::Set(set) => match set.integers().filter(|_| tag == tag::SET_INTSET) {
            Some(numbers) => {
                let extremes = [numbers.at(0), numbers.at(numbers.len() - 1)];
                out.encoded(|bytes| encode_intset(bytes, numbers.iter(), extremes));
                out.spill()
            }
            None => write_items(out, set.len(), set.members(), Writer::item),
        },
        Value::Hash(hash) if tag == tag::HASH_ZIPLIST => write_ziplist(out, |ziplist| {
            ziplist.extend(hash.packed_items().expect("the hash is packed"));
        }),
        Value::Hash(hash) => match hash.soonest() {
            Some(soonest) => write_timed_hash(out, hash, soonest),
            None => write_items(out, hash.len(), hash.iter(), |out, (field, value)| {
                out.item(field);
                out.item(value);
            }),
        },
        Value::SortedSet(zset) if tag == tag::ZSET_ZIPLIST => write_ziplist(out, |ziplist| {
            if let Some(items) = zset.packed_items() {
                return ziplist.extend(items);
            }
            for (member, score) in zset.iter() {
                ziplist.push(member.canonical());
                ziplist.push(Item::Integer(score as i64));
            }
        }),
        Value::SortedSet(zset) => write_items(out, zset.len(), zset.iter(), |out, (member, score)| {
            out.item(member);
            out.raw(&score.to_le_bytes());
        }),
        Value::Stream(stream) => write_stream(out, stream),
    }
}

fn write_ziplist<W: Write>(out: &mut Writer<W>, fill: impl FnOnce(&mut ziplist::Builder)) -> io::Result<()> {
    out.encoded(|bytes| {
        let mut ziplist = ziplist::Builder::new(bytes);
        fill(&mut ziplist);
        ziplist.finish();
    });
    out.spill()
}

/// How many of the list's runs go into each node.
fn node_lengths(list: &List) -> impl Iterator<Item = usize> {
    let mut runs = list.runs();
    std::iter::from_fn(move || {
        let mut bytes = 0;
        let mut count = 0;
        while bytes < NODE_BYTES
            && let Some((more, _)) = runs.next()
        {
            bytes += more;
            count += 1;
        }
        (count > 0).then_some(count)
    })
}

fn write_nodes<W: Write>(out: &mut Writer<W>, list: &List) -> io::Result<()> {
    out.length(node_lengths(list).count() as u64);
    let mut runs = list.runs();
    for count in node_lengths(list) {
        write_ziplist(out, |ziplist| {
            for (_, items) in runs.by_ref().take(count) {
                ziplist.extend(items);
            }
        })?;
    }
    Ok(())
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
