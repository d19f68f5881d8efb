//! Arguments as entry ids.

use std::ops::RangeInclusive;

use crate::command::{Error, Result};
use crate::keyspace::stream::Id;

const INVALID: Error = Error::fixed("ERR Invalid stream ID specified as stream command argument");
const LONGEST: usize = 127;

/// Unlike other integers, it may have leading spaces, a plus sign and leading zeros.
fn number(text: &[u8]) -> Result<u64> {
    std::str::from_utf8(text.trim_ascii_start()).ok().and_then(|text| text.parse().ok()).ok_or(INVALID)
}

/// The milliseconds, and what follows the dash if there is one.
fn split(text: &[u8]) -> Result<(u64, Option<&[u8]>)> {
    match memchr::memchr(b'-', text) {
        _ if text.len() > LONGEST => Err(INVALID),
        Some(dash) => Ok((number(&text[..dash])?, Some(&text[dash + 1..]))),
        None => Ok((number(text)?, None)),
    }
}

fn with_default(text: &[u8], sequence: u64) -> Result<Id> {
    let (millis, rest) = split(text)?;
    Ok(Id::new(millis, rest.map_or(Ok(sequence), number)?))
}

/// `millis[-sequence]`
pub fn exact(text: &[u8]) -> Result<Id> {
    with_default(text, 0)
}

/// As [`exact`], or `-` or `+` for the least and the greatest. `sequence` stands in for a missing one.
pub fn bound(text: &[u8], sequence: u64) -> Result<Id> {
    match text {
        b"-" => Ok(Id::ZERO),
        b"+" => Ok(Id::MAX),
        _ => with_default(text, sequence),
    }
}

/// The first id of an interval. `(` leaves out the one that is named.
pub fn start(text: &[u8]) -> Result<Id> {
    let Some(excluded) = text.strip_prefix(b"(") else { return bound(text, 0) };
    exact(excluded)?.next().ok_or(Error::fixed("ERR invalid start ID for the interval"))
}

fn end(text: &[u8]) -> Result<Id> {
    let Some(excluded) = text.strip_prefix(b"(") else { return bound(text, u64::MAX) };
    with_default(excluded, u64::MAX)?.previous().ok_or(Error::fixed("ERR invalid end ID for the interval"))
}

pub fn interval(from: &[u8], to: &[u8]) -> Result<RangeInclusive<Id>> {
    Ok(start(from)?..=end(to)?)
}

/// The id that XADD is asked to give.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wanted {
    /// `*`
    Any,
    /// `millis-*`
    Within(u64),
    Exactly(Id),
}

pub fn wanted(text: &[u8]) -> Result<Wanted> {
    if text == b"*" {
        return Ok(Wanted::Any);
    }
    match split(text)? {
        (millis, Some(b"*")) => Ok(Wanted::Within(millis)),
        _ => exact(text).map(Wanted::Exactly),
    }
}
