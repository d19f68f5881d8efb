//! A hash in which some fields have an expiry. It is written in Redis's plain form, and read in all five.

use std::io::{self, Read, Write};

use super::compact::{Item, listpack};
use super::format::{Fault, tag};
use super::reader::{Reader, Result};
use super::writer::Writer;
use crate::keyspace::{Hash, UnixMillis};

/// Each field's expiry is 0 for none, or else one more than the milliseconds by which it follows the `soonest`.
pub fn write_timed_hash<W: Write>(out: &mut Writer<W>, hash: &Hash, soonest: UnixMillis) -> io::Result<()> {
    out.raw(&soonest.0.to_le_bytes());
    out.length(hash.stored_len() as u64);
    for (field, value, expiry) in hash.stored() {
        out.length(expiry.map_or(0, |at| at.0.abs_diff(soonest.0) + 1));
        out.item(field);
        out.item(value);
        out.spill()?;
    }
    Ok(())
}

fn add(hash: &mut Hash, field: &[u8], value: &[u8], expiry: Option<i64>) -> Result<()> {
    if !hash.insert(field, value) {
        return Err(Fault::Malformed("a member appears twice"));
    }
    hash.set_expiry(field, expiry.map(UnixMillis));
    Ok(())
}

pub fn read_timed_hash<R: Read>(input: &mut Reader<R>, tag: u8, hash: &mut Hash) -> Result<()> {
    let has_soonest = matches!(tag, tag::TIMED_HASH | tag::TIMED_HASH_LISTPACK);
    let origin = if has_soonest { i64::from_le_bytes(input.array()?).saturating_sub(1) } else { 0 };
    if matches!(tag, tag::TIMED_HASH_LISTPACK | tag::DRAFT_TIMED_HASH_LISTPACK) {
        return read_packed(input, hash);
    }
    let is_valkeys = input.is_valkeys && tag == tag::DRAFT_TIMED_HASH;
    let mut field = Vec::new();
    let mut value = Vec::new();
    for _ in 0..input.count(3)? {
        let stated = if is_valkeys { 0 } else { input.length()? };
        input.string_into(&mut field)?;
        input.string_into(&mut value)?;
        let expiry = if is_valkeys {
            Some(i64::from_le_bytes(input.array()?)).filter(|&at| at >= 0)
        } else {
            (stated > 0).then(|| origin.saturating_add_unsigned(stated))
        };
        add(hash, &field, &value, expiry)?;
    }
    Ok(())
}

fn read_packed<R: Read>(input: &mut Reader<R>, hash: &mut Hash) -> Result<()> {
    const DAMAGED: &str = "damaged compact encoding";
    let items = input.compact(listpack::decode)?.ok_or(Fault::Malformed(DAMAGED))?;
    for triple in items.chunks(3) {
        let [field, value, Item::Integer(at @ 0..)] = triple else { return Err(Fault::Malformed(DAMAGED)) };
        add(hash, field.text().as_ref(), value.text().as_ref(), Some(*at).filter(|&at| at > 0))?;
    }
    Ok(())
}
