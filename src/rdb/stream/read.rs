//! Decodes a stream, and checks every rule that the commands rely on.

use std::io::Read;

use super::{DELETED, SHARES_NAMES};
use crate::keyspace::UnixMillis;
use crate::keyspace::stream::{Contents, Counters, Delivery, Entries, Group, Id, Node, Pending, Progress};
use crate::rdb::compact::{Item, listpack};
use crate::rdb::format::{Fault, tag};
use crate::rdb::reader::{Reader, Result};

fn require(holds: bool, otherwise: &'static str) -> Result<()> {
    if holds { Ok(()) } else { Err(Fault::Malformed(otherwise)) }
}

pub fn read_stream<R: Read>(input: &mut Reader<R>, tag: u8, stream: &mut Contents) -> Result<()> {
    let entries = &mut stream.entries;
    let mut newest = Id::ZERO;
    for _ in 0..input.count(4)? {
        let base = input.string()?.try_into().map_err(|_| Fault::Malformed("a stream node has no id"))?;
        let items = input.compact(listpack::decode)?;
        let node = items.and_then(|items| decode_node(raw_id(base), &items, &mut newest));
        let node = node.ok_or(Fault::Malformed("damaged stream node"))?;
        // Trimming in Redis can leave a node in which every entry is marked as deleted.
        if node.len() > 0 {
            entries.push_node(node);
        }
    }
    let len = entries.len() as u64;
    require(input.length()? == len, "a stream's length is not that of its entries")?;
    let last_id = read_id(input)?;
    require(last_id >= newest, "a stream has an entry past its last id")?;
    let (max_deleted, added) = match tag {
        tag::STREAM => (Id::ZERO, len),
        _ => read_id(input).and_then(|_first_id| Ok((read_id(input)?, input.length()?)))?,
    };
    require(added >= len, "a stream has more entries than were ever added")?;
    // Early versions of XSETID could move the last id below a deleted one.
    entries.counters = Counters { last_id, max_deleted: max_deleted.min(last_id), added: signed(added) };
    for _ in 0..input.count(4)? {
        let name = input.string()?.into();
        let group = read_group(input, tag, entries)?;
        require(stream.groups.insert(name, group).is_none(), "a consumer group appears twice")?;
    }
    if tag >= tag::STREAM_WITH_PRODUCERS {
        // How long producers' ids are kept, and how many; then the producers; then two statistics.
        input.length().and_then(|_| input.length())?;
        if input.length()? > 0 {
            return Err(Fault::Unsupported("a stream with idempotent producers"));
        }
        input.length().and_then(|_| input.length())?;
    }
    Ok(())
}

/// The node keeps the file's shared names and is never split, since copying the names could take
/// far more memory than the file has bytes. `newest` is the last entry so far.
fn decode_node(base: Id, mut items: &[Item], newest: &mut Id) -> Option<Node> {
    let items = &mut items;
    let mut live = take_count(items)?;
    let mut deleted = take_count(items)?;
    let name_count = take_count(items)?;
    let names = items.split_off(..name_count)?;
    if take_count(items)? != 0 || (live > 0 && base <= *newest && *newest != Id::ZERO) {
        return None;
    }
    let mut node = Node::new(base, names.iter().copied());
    node.reserve(
        items.iter().map(|item| if let Item::Bytes(text) = item { text.len() + 2 } else { 4 }).sum(),
    );
    while !items.is_empty() {
        let before = items.len();
        let flags = take_integer(items)?;
        let millis = take_integer(items)?;
        let sequence = take_integer(items)?;
        let id =
            Id::new(base.millis.wrapping_add_signed(millis), base.sequence.wrapping_add_signed(sequence));
        let shares_names = flags & SHARES_NAMES != 0;
        let string_count = if shares_names { name_count } else { take_count(items)?.checked_mul(2)? };
        let strings = items.split_off(..string_count)?.iter().copied();
        if before - items.len() != take_count(items)? {
            return None;
        } else if flags & DELETED != 0 {
            deleted = deleted.checked_sub(1)?;
            continue;
        } else if string_count == 0 || id < base || id <= *newest {
            return None;
        }
        live = live.checked_sub(1)?;
        *newest = id;
        if shares_names { node.push_values(id, strings) } else { node.push(id, strings) }
    }
    (live == 0 && deleted == 0).then_some(node)
}

#[inline]
fn take_integer(items: &mut &[Item]) -> Option<i64> {
    match *items.split_off_first()? {
        Item::Integer(number) => Some(number),
        Item::Bytes(_) => None,
    }
}

#[inline]
fn take_count(items: &mut &[Item]) -> Option<usize> {
    take_integer(items)?.try_into().ok()
}

fn read_group<R: Read>(input: &mut Reader<R>, tag: u8, entries: &Entries) -> Result<Group> {
    let last_id = read_id(input)?;
    let read =
        if tag == tag::STREAM { entries.added_up_to(last_id) } else { input.length()?.try_into().ok() };
    let mut group = Group::new(Progress { last_id, read });
    let mut pending: Vec<(Id, Delivery, Option<Pending>)> = Vec::new();
    for _ in 0..input.count(4)? {
        let id = raw_id(input.array()?);
        let time = read_time(input)?;
        let count = signed(input.length()?);
        let delivery = Delivery { time: time.unwrap_or_default(), count };
        pending.push((id, delivery, None));
    }
    pending.sort_unstable_by_key(|entry| entry.0);
    require(pending.is_sorted_by(|a, b| a.0 < b.0), "a pending entry appears twice")?;
    for _ in 0..input.count(4)? {
        let name = input.string()?.to_vec();
        let seen = read_time(input)?;
        let active = if tag >= tag::STREAM_WITH_ACTIVITY { read_time(input)? } else { seen };
        require(group.add_consumer(&name, seen.unwrap_or_default(), active), "a consumer appears twice")?;
        let consumer = group.consumer(&name).expect("the consumer was added");
        let mut next = 0;
        for _ in 0..input.count(4)? {
            let id = raw_id(input.array()?);
            let index = match pending.get(next) {
                Some(entry) if entry.0 == id => Some(next),
                _ => pending.binary_search_by_key(&id, |entry| entry.0).ok(),
            };
            let unowned = index.filter(|&index| pending[index].2.is_none());
            let index = unowned.ok_or(Fault::Malformed("a consumer's entry is not pending"))?;
            pending[index].2 = Some(consumer.owning(pending[index].1));
            next = index + 1;
        }
    }
    if tag >= tag::STREAM_WITH_RELEASES && input.length()? > 0 {
        return Err(Fault::Unsupported("a stream entry that was released with XNACK"));
    }
    let owned: Option<_> = pending.into_iter().map(|(id, _, pending)| Some((id, pending?))).collect();
    group.restore_pending(owned.ok_or(Fault::Malformed("a pending entry has no consumer"))?);
    Ok(group)
}

fn raw_id(bytes: [u8; 16]) -> Id {
    Id::from_number(u128::from_be_bytes(bytes))
}

fn read_id<R: Read>(input: &mut Reader<R>) -> Result<Id> {
    Ok(Id::new(input.length()?, input.length()?))
}

/// A negative time stands for never.
fn read_time<R: Read>(input: &mut Reader<R>) -> Result<Option<UnixMillis>> {
    Ok(Some(UnixMillis(i64::from_le_bytes(input.array()?))).filter(|time| time.0 >= 0))
}

/// Counts stop at the most that a command can state.
fn signed(count: u64) -> i64 {
    count.try_into().unwrap_or(i64::MAX)
}
