//! Decodes one value, in any of its encodings, into an entry.

use std::io::Read;

use super::compact::{self, Item, listpack, old, ziplist};
use super::format::{Fault, tag};
use super::module;
use super::reader::{Decoder, Reader, Result};
use super::stream::read_stream;
use super::timed_hash::read_timed_hash;
use crate::keyspace::{Entry, Fill, Hash, List, Packer, Set, SortedSet, Stream, Text, Typed, UnixMillis};
use crate::resp::number::parse_f64;

/// `None` for a collection with nothing in it, which old servers sometimes saved. `scratch` is only
/// for its memory.
#[inline(always)]
pub fn read_value<R: Read>(
    input: &mut Reader<R>,
    tag: u8,
    key: &[u8],
    expiry: Option<UnixMillis>,
    scratch: &mut Packer,
) -> Result<Option<Entry>> {
    if tag == tag::STRING {
        return Ok(Some(Text::entry(key, input.string()?, expiry)));
    }
    let mut entry = read_collection(input, tag, key, scratch)?;
    if let Some(entry) = &mut entry {
        entry.set_expiry(expiry);
    }
    Ok(entry)
}

#[inline(never)]
fn read_collection<R: Read>(
    input: &mut Reader<R>,
    tag: u8,
    key: &[u8],
    scratch: &mut Packer,
) -> Result<Option<Entry>> {
    let (entry, outcome) = match tag {
        tag::LIST | tag::LIST_ZIPLIST | tag::LIST_OF_ZIPLISTS | tag::LIST_OF_LISTPACKS => {
            Filler::build(key, scratch, |list| read_list(input, tag, list))
        }
        tag::SET | tag::SET_INTSET | tag::SET_LISTPACK => {
            Filler::build(key, scratch, |set| read_set(input, tag, set))
        }
        tag::HASH | tag::HASH_ZIPMAP | tag::HASH_ZIPLIST | tag::HASH_LISTPACK => {
            Filler::build(key, scratch, |hash| read_hash(input, tag, hash))
        }
        tag::ZSET | tag::ZSET_TEXT | tag::ZSET_ZIPLIST | tag::ZSET_LISTPACK => {
            Filler::build(key, scratch, |zset| read_zset(input, tag, zset))
        }
        tag::STREAM
        | tag::STREAM_WITH_COUNTERS
        | tag::STREAM_WITH_ACTIVITY
        | tag::STREAM_WITH_PRODUCERS
        | tag::STREAM_WITH_RELEASES => Stream::build(key, |stream| read_stream(input, tag, stream)),
        tag::DRAFT_TIMED_HASH..=tag::TIMED_HASH_LISTPACK => {
            Hash::build(key, |hash| read_timed_hash(input, tag, hash))
        }
        tag::MODULE | tag::DRAFT_MODULE => return Err(Fault::Module(module::read_name(input)?)),
        tag::ARRAY => return Err(Fault::Unsupported("Redis's array type")),
        _ => return Err(Fault::UnknownType(tag)),
    };
    outcome.map(|()| entry)
}

/// Gathers the items of a collection, so that it can be made in one step.
struct Filler<'a, T> {
    collection: &'a mut T,
    items: &'a mut Packer,
}

impl<T: Fill> Filler<'_, T> {
    fn build(
        key: &[u8],
        items: &mut Packer,
        read: impl FnOnce(&mut Filler<T>) -> Result<()>,
    ) -> (Option<Entry>, Result<()>) {
        items.clear();
        T::build(key, |collection| {
            let mut filler = Filler { collection, items };
            read(&mut filler)?;
            if filler.collection.fill(filler.items) {
                Ok(())
            } else {
                Err(Fault::Malformed("a member appears twice"))
            }
        })
    }

    #[inline(always)]
    fn add<'a>(&mut self, item: impl Into<Item<'a>>) {
        self.items.push(item.into());
        self.make_room();
    }

    #[inline(always)]
    fn make_room(&mut self) {
        if self.items.is_full() {
            self.collection.drain(self.items);
        }
    }

    fn add_all(&mut self, items: &[Item]) {
        const AT_ONCE: usize = 64;
        for items in items.chunks(AT_ONCE) {
            for &item in items {
                self.items.push(item);
            }
            self.make_room();
        }
    }
}

impl Filler<'_, SortedSet> {
    #[inline(always)]
    fn add_score(&mut self, score: Option<f64>) -> Result<()> {
        let Some(score) = score.filter(|score| !score.is_nan()) else {
            return Err(Fault::Malformed("a score is not a number"));
        };
        SortedSet::push_score(self.items, score);
        self.make_room();
        Ok(())
    }
}

fn read_compact<R: Read>(input: &mut Reader<R>, decode: Decoder) -> Result<Vec<Item<'_>>> {
    input.compact(decode)?.ok_or(Fault::Malformed("damaged compact encoding"))
}

fn read_compact_pairs<R: Read>(input: &mut Reader<R>, decode: Decoder) -> Result<Vec<Item<'_>>> {
    let items = read_compact(input, decode)?;
    if items.len().is_multiple_of(2) { Ok(items) } else { Err(Fault::Malformed("a member has no value")) }
}

fn read_list<R: Read>(input: &mut Reader<R>, tag: u8, list: &mut Filler<List>) -> Result<()> {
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
            _ => Some(ziplist::decode),
        };
        match decode {
            Some(decode) => list.add_all(&read_compact(input, decode)?),
            None => list.add(input.item()?),
        }
    }
    Ok(())
}

fn read_set<R: Read>(input: &mut Reader<R>, tag: u8, set: &mut Filler<Set>) -> Result<()> {
    let decode: Decoder = match tag {
        tag::SET => {
            for _ in 0..input.count(1)? {
                set.add(input.item()?);
            }
            return Ok(());
        }
        tag::SET_INTSET => compact::intset,
        _ => listpack::decode,
    };
    set.add_all(&read_compact(input, decode)?);
    Ok(())
}

fn read_hash<R: Read>(input: &mut Reader<R>, tag: u8, hash: &mut Filler<Hash>) -> Result<()> {
    let decode: Decoder = match tag {
        tag::HASH_ZIPMAP => old::zipmap,
        tag::HASH_ZIPLIST => ziplist::decode,
        tag::HASH_LISTPACK => listpack::decode,
        _ => {
            for _ in 0..input.count(2)? {
                hash.add(input.item()?);
                hash.add(input.item()?);
            }
            return Ok(());
        }
    };
    hash.add_all(&read_compact_pairs(input, decode)?);
    Ok(())
}

fn read_zset<R: Read>(input: &mut Reader<R>, tag: u8, zset: &mut Filler<SortedSet>) -> Result<()> {
    let decode: Decoder = match tag {
        tag::ZSET_ZIPLIST => ziplist::decode,
        tag::ZSET_LISTPACK => listpack::decode,
        _ => {
            for _ in 0..input.count(2)? {
                zset.add(input.item()?);
                zset.add_score(read_score(input, tag)?)?;
            }
            return Ok(());
        }
    };
    for &[member, score] in read_compact_pairs(input, decode)?.as_chunks().0 {
        zset.items.push(member);
        zset.add_score(match score {
            Item::Integer(whole) => Some(whole as f64),
            Item::Bytes(text) => parse_f64(text),
        })?;
    }
    Ok(())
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
