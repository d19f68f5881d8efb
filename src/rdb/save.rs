//! Writes a whole keyspace. It only reads the keyspace, so a forked child dirties none of its pages.

use std::io::{self, Write};

use super::blocks::Divider;
use super::format::op;
use super::write_value::{tag_for, version_for_keys, write_value};
use super::writer::Writer;
use crate::keyspace::{self, Keyspace, LastUse, UnixMillis, Value};

#[derive(Clone, Default)]
pub struct Options {
    pub compress: bool,
    pub checksum: bool,
    /// Fields for the header, beyond or in place of the usual ones. Readers pass over names they do not know.
    pub aux: Vec<(&'static str, String)>,
}

/// `saved` is called after each key.
pub fn save(
    keyspace: &Keyspace,
    sink: impl Write,
    options: &Options,
    mut saved: impl FnMut(),
) -> io::Result<()> {
    let mut out = Writer::new(sink, options.compress);
    let mut divider = options.checksum.then(|| Divider::new(&mut out));
    let for_libraries = if keyspace.libraries.is_empty() { 0 } else { super::libraries::VERSION };
    out.raw(format!("REDIS{:04}", version_for_keys(keyspace).max(for_libraries)).as_bytes());
    let now = UnixMillis::now();
    let usual = [
        ("redis-ver", crate::REDIS_VERSION.to_string()),
        ("redis-bits", usize::BITS.to_string()),
        ("ctime", now.seconds().to_string()),
        ("used-mem", keyspace::used_bytes().to_string()),
    ];
    let usual = usual.iter().filter(|(name, _)| options.aux.iter().all(|(given, _)| given != name));
    for (name, value) in usual.chain(&options.aux) {
        out.byte(op::AUX);
        out.string(name.as_bytes());
        out.string(value.as_bytes());
    }
    super::libraries::write(&mut out, &keyspace.libraries);
    if let Some(divider) = &mut divider
        && !keyspace.libraries.is_empty()
    {
        divider.end_block(&mut out, 0);
    }
    for (index, db) in keyspace.in_use() {
        out.byte(op::SELECT);
        out.length(index.number().into());
        out.byte(op::SIZES);
        out.length(db.len() as u64);
        out.length(db.expiring() as u64);
        for entry in db.table().iter() {
            if let Some(at) = entry.expiry() {
                out.byte(op::EXPIRY_MILLIS);
                out.raw(&at.0.to_le_bytes());
            }
            match keyspace.evicts_by_usage.then(|| keyspace.usage.last_use(entry.access(), now)) {
                Some(LastUse::IdleSeconds(seconds)) => {
                    out.byte(op::IDLE);
                    out.length(seconds);
                }
                Some(LastUse::Frequency(count)) => out.raw(&[op::FREQUENCY, count]),
                None => {}
            }
            let value = Value::of(entry);
            let tag = tag_for(&out, value);
            out.byte(tag);
            out.string(entry.key());
            write_value(&mut out, tag, value)?;
            if let Some(divider) = &mut divider {
                divider.key_written(&mut out, index.number());
            }
            saved();
        }
    }
    if let Some(divider) = divider {
        divider.finish(&mut out)?;
    }
    out.byte(op::END);
    out.finish(options.checksum).map(drop)
}
