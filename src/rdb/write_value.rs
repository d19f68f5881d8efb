//! Encodes one value, in the plain form of its type.

use std::io::{self, Write};

use super::format::tag;
use super::writer::Writer;
use crate::keyspace::{End, Members, Value};

#[inline]
pub fn tag_of(value: Value) -> u8 {
    match value {
        Value::String(_) => tag::STRING,
        Value::List(_) => tag::LIST,
        Value::Hash(_) => tag::HASH,
        Value::Set(_) => tag::SET,
        Value::SortedSet(_) => tag::ZSET,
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
        Value::Hash(hash) => write_items(out, hash.len(), hash.iter(), |out, (field, value)| {
            out.string(field);
            out.string(value);
        }),
        Value::SortedSet(zset) => write_items(out, zset.len(), zset.iter(), |out, (member, score)| {
            out.string(member);
            out.raw(&score.to_le_bytes());
        }),
    }
}

fn write_items<W: Write, T>(
    out: &mut Writer<W>,
    count: usize,
    mut items: impl Iterator<Item = T>,
    write: impl Fn(&mut Writer<W>, T),
) -> io::Result<()> {
    out.length(count as u64);
    items.try_for_each(|item| {
        write(out, item);
        out.spill()
    })
}
