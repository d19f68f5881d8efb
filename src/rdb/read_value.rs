//! Decodes one value, in any of its encodings, into an entry.

use std::io::Read;

use super::compact::{self, Item, listpack, old};
use super::format::{Fault, tag};
use super::module;
use super::reader::{Reader, Result};
use super::stream::read_stream;
use super::timed_hash::read_timed_hash;
use crate::keyspace::{Entry, Fill, Hash, List, Packer, Set, SortedSet, Stream, Text, Typed, UnixMillis};
use crate::resp::number::parse_f64;

type Decoder = fn(&[u8]) -> Option<Vec<Item<'_>>>;

/// A count is believed up to this, before the members have been seen.
const MOST_PLANNED: u64 = 1 << 16;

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

/// Passes items on to a collection many at a time, so that a small one is made in one step.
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
            read(&mut filler).and_then(|()| filler.flush())
        })
    }

    /// Reads how many members follow.
    fn read_count<R: Read>(&mut self, input: &mut Reader<R>) -> Result<u64> {
        input.length().inspect(|&count| self.collection.plan_for(count.min(MOST_PLANNED) as usize))
    }

    #[inline(always)]
    fn add(&mut self, item: &[u8]) -> Result<()> {
        self.items.push(item);
        if self.items.is_full() { self.flush() } else { Ok(()) }
    }

    fn add_all(&mut self, items: &[Item]) -> Result<()> {
        for item in items {
            item.with_bytes(|item| self.add(item))?;
        }
        Ok(())
    }

    #[inline(never)]
    fn flush(&mut self) -> Result<()> {
        let distinct = self.collection.fill(self.items);
        self.items.clear();
        if distinct { Ok(()) } else { Err(Fault::Malformed("a member appears twice")) }
    }
}

impl Filler<'_, SortedSet> {
    #[inline(always)]
    fn add_score(&mut self, score: Option<f64>) -> Result<()> {
        match score {
            Some(score) if !score.is_nan() => self.add(&SortedSet::score_bytes(score)),
            _ => Err(Fault::Malformed("a score is not a number")),
        }
    }
}

fn read_compact<R: Read>(input: &mut Reader<R>, decode: Decoder) -> Result<Vec<Item<'_>>> {
    decode(input.string()?).ok_or(Fault::Malformed("damaged compact encoding"))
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
            _ => Some(old::ziplist),
        };
        match decode {
            Some(decode) => list.add_all(&read_compact(input, decode)?)?,
            None => list.add(input.string()?)?,
        }
    }
    Ok(())
}

fn read_set<R: Read>(input: &mut Reader<R>, tag: u8, set: &mut Filler<Set>) -> Result<()> {
    let decode: Decoder = match tag {
        tag::SET => {
            for _ in 0..set.read_count(input)? {
                set.add(input.string()?)?;
            }
            return Ok(());
        }
        tag::SET_INTSET => compact::intset,
        _ => listpack::decode,
    };
    set.add_all(&read_compact(input, decode)?)
}

fn read_hash<R: Read>(input: &mut Reader<R>, tag: u8, hash: &mut Filler<Hash>) -> Result<()> {
    let decode: Decoder = match tag {
        tag::HASH_ZIPMAP => old::zipmap,
        tag::HASH_ZIPLIST => old::ziplist,
        tag::HASH_LISTPACK => listpack::decode,
        _ => {
            for _ in 0..hash.read_count(input)? {
                hash.add(input.string()?)?;
                hash.add(input.string()?)?;
            }
            return Ok(());
        }
    };
    hash.add_all(&read_compact_pairs(input, decode)?)
}

fn read_zset<R: Read>(input: &mut Reader<R>, tag: u8, zset: &mut Filler<SortedSet>) -> Result<()> {
    let decode: Decoder = match tag {
        tag::ZSET_ZIPLIST => old::ziplist,
        tag::ZSET_LISTPACK => listpack::decode,
        _ => {
            for _ in 0..zset.read_count(input)? {
                zset.add(input.string()?)?;
                zset.add_score(read_score(input, tag)?)?;
            }
            return Ok(());
        }
    };
    for [member, score] in read_compact_pairs(input, decode)?.as_chunks().0 {
        member.with_bytes(|member| zset.add(member))?;
        zset.add_score(score.with_bytes(parse_f64))?;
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
