//! Arguments as numbers, keywords and ranges, with the error Redis gives for each.

use std::ops::{Range, RangeInclusive};

use super::long_double::LongDouble;
use super::{Error, Result};
use crate::keyspace::UnixMillis;
use crate::resp::ArgList;
use crate::resp::number::{parse_f64, parse_i64};

#[inline]
pub fn integer(text: &[u8]) -> Result<i64> {
    parse_i64(text).ok_or(Error::NOT_INTEGER)
}

/// An integer in `range`, with one `error` for anything else.
pub fn integer_or(text: &[u8], range: RangeInclusive<i64>, error: Error) -> Result<i64> {
    parse_i64(text).filter(|number| range.contains(number)).ok_or(error)
}

/// An integer in `range`, with the error that states the range.
pub fn integer_in(text: &[u8], range: RangeInclusive<i64>) -> Result<i64> {
    let number = integer(text)?;
    let least = range.start();
    let most = range.end();
    if range.contains(&number) {
        return Ok(number);
    }
    Err(Error::new(format!("ERR value is out of range, value must between {least} and {most}")))
}

/// A number of things: zero or more.
pub fn count(text: &[u8]) -> Result<usize> {
    count_or(text, 0, Error::NOT_POSITIVE)
}

pub fn count_or(text: &[u8], least: i64, error: Error) -> Result<usize> {
    integer_or(text, least..=i64::MAX, error).map(|count| count as usize)
}

#[inline]
pub fn float(text: &[u8]) -> Result<f64> {
    parse_f64(text).ok_or(Error::NOT_FLOAT)
}

#[inline]
pub fn is(word: &[u8], keyword: &str) -> bool {
    word.eq_ignore_ascii_case(keyword.as_bytes())
}

/// What `word` stands for among `keywords`.
pub fn keyword<T: Copy>(word: &[u8], keywords: &[(&str, T)]) -> Result<T> {
    keywords.iter().find(|(name, _)| is(word, name)).map(|(_, meaning)| *meaning).ok_or(Error::SYNTAX)
}

/// The value that an option needs.
pub fn value<'a>(options: &mut ArgList<'a>) -> Result<&'a [u8]> {
    options.next().ok_or(Error::SYNTAX)
}

/// The last argument, if there is one; an error if there are more.
pub fn optional<'a>(mut rest: ArgList<'a>) -> Result<Option<&'a [u8]>> {
    if rest.len() > 1 { Err(Error::SYNTAX) } else { Ok(rest.next()) }
}

/// `numkeys key...`, as the commands added in Redis 7 take it.
pub fn counted_keys<'a>(rest: &mut ArgList<'a>, too_few: Error) -> Result<ArgList<'a>> {
    let count = count_or(value(rest)?, 1, Error::fixed("ERR numkeys should be greater than 0"))?;
    rest.split_off(count).ok_or(too_few)
}

/// The indexes from `start` to `stop`, both included and counted from the end if negative.
pub fn index_range(start: i64, stop: i64, len: usize) -> Range<usize> {
    let from_start = |index: i64| if index < 0 { index + len as i64 } else { index };
    let start = from_start(start).clamp(0, len as i64);
    start as usize..from_start(stop).saturating_add(1).clamp(start, len as i64) as usize
}

/// When a wait given in seconds ends. `None` for zero, which waits for good.
pub fn deadline_in_seconds(text: &[u8], now: UnixMillis) -> Result<Option<UnixMillis>> {
    let seconds =
        LongDouble::parse(text).ok_or(Error::fixed("ERR timeout is not a float or out of range"))?;
    deadline(seconds.thousandths_rounded_up().ok_or(TIMEOUT_OUT_OF_RANGE)?, now)
}

pub fn deadline_in_millis(text: &[u8], now: UnixMillis) -> Result<Option<UnixMillis>> {
    deadline(parse_i64(text).ok_or(Error::fixed("ERR timeout is not an integer or out of range"))?, now)
}

const TIMEOUT_OUT_OF_RANGE: Error = Error::fixed("ERR timeout is out of range");

fn deadline(millis: i64, now: UnixMillis) -> Result<Option<UnixMillis>> {
    match millis {
        ..0 => Err(Error::fixed("ERR timeout is negative")),
        0 => Ok(None),
        _ => millis.checked_add(now.0).map(|at| Some(UnixMillis(at))).ok_or(TIMEOUT_OUT_OF_RANGE),
    }
}
