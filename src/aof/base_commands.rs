//! The commands that rebuild one key.

use std::io;

use crate::keyspace::{End, Entry, Members, Value};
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

impl Word<'_> {
    fn bytes(&self) -> &[u8] {
        match self {
            Self::Bytes(bytes) => bytes,
            Self::Number(digits) => digits,
        }
    }
}

pub fn write_key(out: &mut impl Sink, entry: &Entry) -> io::Result<()> {
    use Word::{Bytes, Number};
    let key = entry.key();
    match Value::of(entry) {
        Value::String(text) => out.command(&[b"SET", key, text.bytes()]),
        Value::List(list) => add_all(out, b"RPUSH", key, list.iter(End::Left).map(|item| [Bytes(item)])),
        Value::Set(set) => add_all(out, b"SADD", key, set.members().map(|member| [Bytes(member)])),
        Value::Hash(hash) => {
            add_all(out, b"HMSET", key, hash.iter().map(|(name, value)| [Bytes(name), Bytes(value)]))
        }
        Value::SortedSet(zset) => add_all(
            out,
            b"ZADD",
            key,
            zset.iter().map(|(member, score)| [Number(Digits::float(score)), Bytes(member)]),
        ),
    }?;
    entry.expiry().map_or(Ok(()), |at| out.command(&[b"PEXPIREAT", key, &Digits::integer(at.0)]))
}

fn add_all<'a, const N: usize>(
    out: &mut impl Sink,
    command: &[u8],
    key: &[u8],
    elements: impl Iterator<Item = [Word<'a>; N]>,
) -> io::Result<()> {
    let (mut elements, mut words, mut bytes) = (elements.peekable(), Vec::new(), 0);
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
