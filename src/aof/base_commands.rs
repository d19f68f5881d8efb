//! The commands that rebuild one key.

use std::io;

use crate::keyspace::stream::{ALL_IDS, Contents, Counters, Delivery, Group, Id, Progress};
use crate::keyspace::{End, Entry, Hash, Item, Members, Value};
use crate::rdb;
use crate::resp::number::Digits;

/// Each command adds at most this many elements, and stops early once it has this many bytes.
const ELEMENTS: usize = 64;
const BYTES: usize = 1 << 20;

pub trait Sink {
    fn command(&mut self, words: &[&[u8]]) -> io::Result<()>;
}

/// One argument of an element.
#[derive(Clone, Copy)]
enum Word<'a> {
    Bytes(&'a [u8]),
    Number(Digits),
}

impl<'a> Word<'a> {
    fn of(item: Item<'a>) -> Self {
        match item {
            Item::Bytes(bytes) => Self::Bytes(bytes),
            Item::Integer(number) => Self::Number(Digits::integer(number)),
        }
    }

    fn bytes(&self) -> &[u8] {
        match self {
            Self::Bytes(bytes) => bytes,
            Self::Number(digits) => digits,
        }
    }
}

pub fn write_key(out: &mut impl Sink, entry: &Entry) -> io::Result<()> {
    let key = entry.key();
    match Value::of(entry) {
        Value::String(text) => out.command(&[b"SET", key, text.bytes()]),
        Value::List(list) => add_all(out, b"RPUSH", key, list.iter(End::Left).map(|item| [Word::of(item)])),
        Value::Set(set) => add_all(out, b"SADD", key, set.members().map(|member| [Word::of(member)])),
        Value::Hash(hash) => write_hash(out, key, hash),
        Value::SortedSet(zset) => add_all(
            out,
            b"ZADD",
            key,
            zset.iter().map(|(member, score)| [Word::Number(Digits::float(score)), Word::of(member)]),
        ),
        Value::Stream(stream) => write_stream(out, key, stream),
    }?;
    entry.expiry().map_or(Ok(()), |at| out.command(&[b"PEXPIREAT", key, &Digits::integer(at.0)]))
}

fn write_hash(out: &mut impl Sink, key: &[u8], hash: &Hash) -> io::Result<()> {
    add_all(out, b"HMSET", key, hash.stored().map(|(field, value, _)| [Word::of(field), Word::of(value)]))?;
    for (field, _, expiry) in hash.stored().take_while(|_| hash.soonest().is_some()) {
        if let Some(at) = expiry {
            out.command(&[
                b"HPEXPIREAT",
                key,
                &Digits::integer(at.0),
                b"FIELDS",
                b"1",
                Word::of(field).bytes(),
            ])?;
        }
    }
    Ok(())
}

fn add_all<'a, const N: usize>(
    out: &mut impl Sink,
    command: &[u8],
    key: &[u8],
    elements: impl Iterator<Item = [Word<'a>; N]>,
) -> io::Result<()> {
    let mut elements = elements.peekable();
    let mut words = Vec::new();
    let mut bytes = 0;
    while let Some(element) = elements.next() {
        bytes += element.iter().map(|word| word.bytes().len()).sum::<usize>();
        words.extend(element);
        if words.len() == ELEMENTS * N || bytes >= BYTES || elements.peek().is_none() {
            out.command(
                &[command, key].into_iter().chain(words.iter().map(Word::bytes)).collect::<Vec<_>>(),
            )?;
            words.clear();
            bytes = 0;
        }
    }
    Ok(())
}

/// Redis 6.2 passes over the commands that state counters, so those carry nothing else that it needs.
fn write_stream(out: &mut impl Sink, key: &[u8], stream: &Contents) -> io::Result<()> {
    let entries = &stream.entries;
    let orphans = orphans(stream);
    let mut rebuilt = Contents::EMPTY.entries.counters;
    if !orphans.groups.is_empty() {
        out.command(&[b"RESTORE", key, b"0", &rdb::dump_stream(&orphans)])?;
    } else if entries.len() == 0 {
        out.command(&[b"XGROUP", b"CREATE", key, b"", b"0", b"MKSTREAM"])?;
        out.command(&[b"XGROUP", b"DESTROY", key, b""])?;
    }
    for record in entries.iter() {
        let id = record.id.text();
        let fields: Vec<_> = record.fields().flatten().map(Word::of).collect();
        out.command(
            &[&b"XADD"[..], key, &id].into_iter().chain(fields.iter().map(Word::bytes)).collect::<Vec<_>>(),
        )?;
        rebuilt.last_id = record.id;
        rebuilt.added += 1;
    }
    let Counters { last_id, max_deleted, added } = entries.counters;
    if last_id != rebuilt.last_id {
        out.command(&[b"XSETID", key, &last_id.text()])?;
    }
    if (max_deleted, added) != (rebuilt.max_deleted, rebuilt.added) {
        let id = last_id.text();
        let added = Digits::integer(added);
        let deleted = max_deleted.text();
        out.command(&[b"XSETID", key, &id, b"ENTRIESADDED", &added, b"MAXDELETEDID", &deleted])?;
    }
    for (name, group) in &stream.groups {
        write_group(out, key, name, group, orphans.groups.get(name))?;
    }
    Ok(())
}

/// An empty stream with only the pending entries that have left `stream`. XCLAIM refuses to make
/// those, so they are restored first, and the rest is built on top.
fn orphans(stream: &Contents) -> Contents {
    let mut orphans = Contents::EMPTY;
    for (name, group) in &stream.groups {
        // With the count that a loader derives for an empty stream, the payload suits Redis 6.2.
        let mut kept = Group::new(Progress { last_id: Id::ZERO, read: Some(0) });
        for (&id, pending) in group.pending().iter().filter(|(id, _)| stream.entries.get(**id).is_none()) {
            kept.add_consumer(&pending.consumer, pending.delivery.time, None);
            kept.assign(id, &pending.consumer, pending.delivery);
        }
        if !kept.pending().is_empty() {
            orphans.groups.insert(name.clone(), kept);
        }
    }
    orphans
}

fn write_group(
    out: &mut impl Sink,
    key: &[u8],
    name: &[u8],
    group: &Group,
    restored: Option<&Group>,
) -> io::Result<()> {
    let last_id = group.progress.last_id.text();
    out.command(&[b"XGROUP", if restored.is_some() { b"SETID" } else { b"CREATE" }, key, name, &last_id])?;
    if let Some(read) = group.progress.read {
        out.command(&[b"XGROUP", b"SETID", key, name, &last_id, b"ENTRIESREAD", &Digits::integer(read)])?;
    }
    for consumer in group.consumers() {
        if consumer.pending_count() == 0 {
            out.command(&[b"XGROUP", b"CREATECONSUMER", key, name, consumer.name()])?;
        }
        let is_restored = |id: &Id| restored.is_some_and(|group| group.pending().contains_key(id));
        for (id, pending) in group.pending_in(ALL_IDS, Some(consumer)).filter(|(id, _)| !is_restored(id)) {
            let Delivery { time, count } = pending.delivery;
            let id = id.text();
            let time = Digits::integer(time.0);
            let count = Digits::integer(count);
            let claim: [&[u8]; 6] = [b"XCLAIM", key, name, consumer.name(), b"0", &id];
            out.command(&[claim, [b"TIME", &time, b"RETRYCOUNT", &count, b"FORCE", b"JUSTID"]].concat())?;
        }
    }
    Ok(())
}
