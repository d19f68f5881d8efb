//! Decodes one value, in any of its encodings, into an entry.

use std::io::Read;

use super::compact::{self, Item, listpack, old};
use super::format::{Fault, tag};
use super::reader::{Reader, Result};
use super::stream::read_stream;
use crate::keyspace::{End, Entry, Hash, List, Set, SortedSet, Stream, Text, Typed, UnixMillis};
use crate::resp::number::parse_f64;

type Decoder = fn(&[u8]) -> Option<Vec<Item<'_>>>;

/// `None` for a collection with nothing in it, which old servers sometimes saved.
#[inline]
pub fn read_value<R: Read>(
    input: &mut Reader<R>,
    tag: u8,
    key: &[u8],
    expiry: Option<UnixMillis>,
) -> Result<Option<Entry>> {
    if tag == tag::STRING {
        return Ok(Some(Text::entry(key, input.string()?, expiry)));
    }
    let (mut entry, outcome) = match tag {
        tag::LIST | tag::LIST_ZIPLIST | tag::LIST_OF_ZIPLISTS | tag::LIST_OF_LISTPACKS => {
            List::build(key, |list| read_list(input, tag, list))
        }
        tag::SET | tag::SET_INTSET | tag::SET_LISTPACK => Set::build(key, |set| read_set(input, tag, set)),
        tag::HASH | tag::HASH_ZIPMAP | tag::HASH_ZIPLIST | tag::HASH_LISTPACK => {
            Hash::build(key, |hash| read_hash(input, tag, hash))
        }
        tag::ZSET | tag::ZSET_TEXT | tag::ZSET_ZIPLIST | tag::ZSET_LISTPACK => {
            SortedSet::build(key, |zset| read_zset(input, tag, zset))
        }
        tag::STREAM | tag::STREAM_WITH_COUNTERS | tag::STREAM_WITH_ACTIVITY => {
            Stream::build(key, |stream| read_stream(input, tag, stream))
        }
        tag::MODULE | tag::DRAFT_MODULE => return Err(Fault::Unsupported("module data")),
        tag::FIRST_HASH_WITH_EXPIRY..=tag::LAST_HASH_WITH_EXPIRY => {
            return Err(Fault::Unsupported("per-field hash expiry"));
        }
        _ => return Err(Fault::UnknownType(tag)),
    };
    outcome?;
    entry.iter_mut().for_each(|entry| entry.set_expiry(expiry));
    Ok(entry)
}

fn read_compact<R: Read>(input: &mut Reader<R>, decode: Decoder) -> Result<Vec<Item<'_>>> {
    decode(input.string()?).ok_or(Fault::Malformed("damaged compact encoding"))
}

fn read_compact_pairs<R: Read>(
    input: &mut Reader<R>,
    decode: Decoder,
    mut add: impl FnMut(&[u8], &[u8]) -> Result<()>,
) -> Result<()> {
    let items = read_compact(input, decode)?;
    let (pairs, []) = items.as_chunks() else { return Err(Fault::Malformed("a member has no value")) };
    pairs
        .iter()
        .try_for_each(|[name, value]| name.with_bytes(|name| value.with_bytes(|value| add(name, value))))
}

fn distinct(is_new: bool) -> Result<()> {
    if is_new { Ok(()) } else { Err(Fault::Malformed("a member appears twice")) }
}

fn read_list<R: Read>(input: &mut Reader<R>, tag: u8, list: &mut List) -> Result<()> {
    const LONE_ITEM: u64 = 1;
    const LISTPACK: u64 = 2;
    for _ in 0..if tag == tag::LIST_ZIPLIST { 1 } else { input.length()? } {
        let decode: Option<Decoder> = match tag {
            tag::LIST => None,
            tag::LIST_OF_LISTPACKS => match input.length()? {
                LONE_ITEM => None,
                LISTPACK => Some(listpack::decode),
                _ => return Err(Fault::Malformed("unknown kind of list node")),
            },
            _ => Some(old::ziplist),
        };
        let mut push = |item: &[u8]| list.push(End::Right, item);
        match decode {
            Some(decode) => read_compact(input, decode)?.iter().for_each(|item| item.with_bytes(&mut push)),
            None => push(input.string()?),
        }
    }
    Ok(())
}

fn read_set<R: Read>(input: &mut Reader<R>, tag: u8, set: &mut Set) -> Result<()> {
    let mut add = |member: &[u8]| distinct(set.insert(member));
    let decode: Decoder = match tag {
        tag::SET => return (0..input.length()?).try_for_each(|_| add(input.string()?)),
        tag::SET_INTSET => compact::intset,
        _ => listpack::decode,
    };
    read_compact(input, decode)?.iter().try_for_each(|item| item.with_bytes(&mut add))
}

fn read_hash<R: Read>(input: &mut Reader<R>, tag: u8, hash: &mut Hash) -> Result<()> {
    let mut add = |field: &[u8], value: &[u8]| distinct(hash.insert(field, value));
    let mut field = Vec::new();
    match tag {
        tag::HASH_ZIPMAP => read_compact_pairs(input, old::zipmap, add),
        tag::HASH_ZIPLIST => read_compact_pairs(input, old::ziplist, add),
        tag::HASH_LISTPACK => read_compact_pairs(input, listpack::decode, add),
        _ => (0..input.length()?).try_for_each(|_| {
            input.string_into(&mut field)?;
            add(&field, input.string()?)
        }),
    }
}

fn read_zset<R: Read>(input: &mut Reader<R>, tag: u8, zset: &mut SortedSet) -> Result<()> {
    let mut add = |member: &[u8], score: Option<f64>| {
        let score =
            score.filter(|score| !score.is_nan()).ok_or(Fault::Malformed("a score is not a number"))?;
        distinct(zset.insert(member, score).is_none())
    };
    let mut member = Vec::new();
    let decode: Decoder = match tag {
        tag::ZSET_ZIPLIST => old::ziplist,
        tag::ZSET_LISTPACK => listpack::decode,
        _ => {
            return (0..input.length()?).try_for_each(|_| {
                input.string_into(&mut member)?;
                add(&member, read_score(input, tag)?)
            });
        }
    };
    read_compact_pairs(input, decode, |member, score| add(member, parse_f64(score)))
}

fn read_score<R: Read>(input: &mut Reader<R>, tag: u8) -> Result<Option<f64>> {
    if tag == tag::ZSET {
        return Ok(Some(f64::from_le_bytes(input.array()?)));
    }
    Ok(match input.byte()? {
        253 => None,
        254 => Some(f64::INFINITY),
        255 => Some(f64::NEG_INFINITY),
        len => parse_f64(input.bytes(len.into())?),
    })
}
