//! Encodes a stream as type 15, which Redis 5 and 6 read, or as type 19 if that would lose something.

use std::io::{self, Write};

use super::SHARES_NAMES;
use crate::keyspace::stream::{Contents, Group, Id, Node};
use crate::rdb::compact::listpack::Builder;
use crate::rdb::writer::Writer;

/// Whether a counter differs from what a loader derives when the file has none.
pub fn needs_counters(stream: &Contents) -> bool {
    let entries = &stream.entries;
    let is_derived = |group: &Group| group.progress.read == entries.added_up_to(group.progress.last_id);
    entries.counters.max_deleted != Id::ZERO
        || entries.counters.added != entries.len() as i64
        || !stream.groups.values().all(is_derived)
}

pub fn write_stream<W: Write>(out: &mut Writer<W>, stream: &Contents) -> io::Result<()> {
    let entries = &stream.entries;
    let with_counters = needs_counters(stream);
    let mut listpack = Builder::default();
    out.length(entries.nodes().len() as u64);
    for node in entries.nodes() {
        out.string(&node.base().number().to_be_bytes());
        out.string(encode_node(&mut listpack, node));
        out.spill()?;
    }
    out.length(entries.len() as u64);
    write_id(out, entries.counters.last_id);
    if with_counters {
        write_id(out, entries.first_id());
        write_id(out, entries.counters.max_deleted);
        out.length(entries.counters.added as u64);
    }
    out.length(stream.groups.len() as u64);
    for (name, group) in &stream.groups {
        out.string(name);
        write_id(out, group.progress.last_id);
        if with_counters {
            out.length(group.progress.read.unwrap_or(-1) as u64);
        }
        write_pending(out, group)?;
    }
    out.spill()
}

fn write_id<W: Write>(out: &mut Writer<W>, id: Id) {
    out.length(id.millis);
    out.length(id.sequence);
}

fn encode_node<'a>(out: &'a mut Builder, node: &Node) -> &'a [u8] {
    out.restart();
    for count in [node.len(), 0, node.names().len()] {
        out.integer(count as i64);
    }
    for name in node.names() {
        out.item(name);
    }
    out.integer(0);
    for record in node.records() {
        let before = out.count();
        out.integer(if record.shares_names() { SHARES_NAMES } else { 0 });
        out.integer(record.id.millis.wrapping_sub(node.base().millis) as i64);
        out.integer(record.id.sequence.wrapping_sub(node.base().sequence) as i64);
        if !record.shares_names() {
            out.integer(record.field_count() as i64);
        }
        for string in record.own_strings() {
            out.item(string);
        }
        out.integer((out.count() - before) as i64);
    }
    out.finish()
}

fn write_pending<W: Write>(out: &mut Writer<W>, group: &Group) -> io::Result<()> {
    out.length(group.pending().len() as u64);
    for (id, pending) in group.pending() {
        out.raw(&id.number().to_be_bytes());
        out.raw(&pending.delivery.time.0.to_le_bytes());
        out.length(pending.delivery.count as u64);
        out.spill()?;
    }
    out.length(group.consumers().len() as u64);
    for consumer in group.consumers() {
        out.string(consumer.name());
        out.raw(&consumer.seen.0.to_le_bytes());
        out.length(consumer.pending_count() as u64);
        for id in consumer.pending_ids() {
            out.raw(&id.number().to_be_bytes());
            out.spill()?;
        }
        out.spill()?;
    }
    out.spill()
}
