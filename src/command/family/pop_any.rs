//! What lists and sorted sets share in popping from the first of several keys that has anything.

use super::prelude::*;
use crate::keyspace::{End, Typed, UnixMillis};
use crate::resp::ArgList;

/// The first of `keys` that exists. One of another type before it is an error.
pub(super) fn first_existing<'a, T: Typed>(cx: &mut Context, keys: ArgList<'a>) -> Result<Option<&'a [u8]>> {
    for key in keys {
        if cx.db.read::<T>(key)?.is_some() {
            return Ok(Some(key));
        }
    }
    Ok(None)
}

/// `key... timeout`
pub(super) fn keys_and_deadline<'a>(
    cx: &Context,
    args: Args<'a>,
) -> Result<(ArgList<'a>, Option<UnixMillis>)> {
    let mut keys = args.from(1);
    let deadline = parse::deadline_in_seconds(keys.next_back().ok_or(Error::SYNTAX)?, cx.db.now)?;
    Ok((keys, deadline))
}

/// `numkeys key... end [COUNT count]`
pub(super) fn multi_pop_arguments<'a>(
    mut rest: ArgList<'a>,
    ends: &[(&str, End)],
) -> Result<(ArgList<'a>, End, usize)> {
    let keys = parse::counted_keys(&mut rest, Error::SYNTAX)?;
    let end = parse::keyword(parse::value(&mut rest)?, ends)?;
    let mut count = 1;
    if rest.eat("count") {
        count =
            parse::count_or(parse::value(&mut rest)?, 1, Error::fixed("ERR count should be greater than 0"))?;
    }
    if rest.is_empty() { Ok((keys, end, count)) } else { Err(Error::SYNTAX) }
}
