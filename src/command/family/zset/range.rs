//! Ranges of a sorted set. One given by score or by name becomes a range of ranks, in O(log n).

use std::ops::Range;

use either::Either;

use super::{is_oddly_spelled, write_members};
use crate::command::family::prelude::*;
use crate::command::family::room::Shortage;
use crate::keyspace::{Members, SortedSet, Typed};
use crate::resp::ArgList;
use crate::resp::number::parse_f64;

commands! { sorted_set:
    "zrange", -4, [READONLY], Keys::FIRST, [READ], (|cx, args| zrange(cx, args, None, None)),
        "key start stop [BYSCORE|BYLEX] [REV] [LIMIT offset:int count:int] [WITHSCORES]", "Returns a range by rank, score or name.";
    "zrevrange", -4, [READONLY], Keys::FIRST, [READ], (|cx, args| zrange(cx, args, Some(By::Rank), Some(true))),
        "key start:int stop:int [WITHSCORES]", "Returns a range by rank, highest first.";
    "zrangebyscore", -4, [READONLY], Keys::FIRST, [READ], (|cx, args| zrange(cx, args, Some(By::Score), Some(false))),
        "key min:float max:float [WITHSCORES] [LIMIT offset:int count:int]", "Returns a range by score.";
    "zrevrangebyscore", -4, [READONLY], Keys::FIRST, [READ], (|cx, args| zrange(cx, args, Some(By::Score), Some(true))),
        "key max:float min:float [WITHSCORES] [LIMIT offset:int count:int]", "Returns a range by score, highest first.";
    "zrangebylex", -4, [READONLY], Keys::FIRST, [READ], (|cx, args| zrange(cx, args, Some(By::Name), Some(false))),
        "key min max [LIMIT offset:int count:int]", "Returns a range by name.";
    "zrevrangebylex", -4, [READONLY], Keys::FIRST, [READ], (|cx, args| zrange(cx, args, Some(By::Name), Some(true))),
        "key max min [LIMIT offset:int count:int]", "Returns a range by name, last first.";
    "zrangestore", -5, [WRITE DENYOOM], Keys::FIRST_TWO, [REPLACE READ], zrangestore,
        "dst:key src:key min max [BYSCORE|BYLEX] [REV] [LIMIT offset:int count:int]", "Stores the result of ZRANGE.";
    "zcount", 4, [READONLY FAST], Keys::FIRST, [READ], (|cx, args| count(cx, args, By::Score)),
        "key min:float max:float", "Counts the members in a range of scores.";
    "zlexcount", 4, [READONLY FAST], Keys::FIRST, [READ], (|cx, args| count(cx, args, By::Name)),
        "key min max", "Counts the members in a range of names.";
    "zremrangebyrank", 4, [WRITE], Keys::FIRST, [REMOVE], (|cx, args| remove(cx, args, By::Rank, "zremrangebyrank")),
        "key start:int stop:int", "Removes a range by rank.";
    "zremrangebyscore", 4, [WRITE], Keys::FIRST, [REMOVE], (|cx, args| remove(cx, args, By::Score, "zremrangebyscore")),
        "key min:float max:float", "Removes a range by score.";
    "zremrangebylex", 4, [WRITE], Keys::FIRST, [REMOVE], (|cx, args| remove(cx, args, By::Name, "zremrangebylex")),
        "key min max", "Removes a range by name.";
}

#[derive(Clone, Copy, PartialEq)]
enum By {
    Rank,
    Score,
    Name,
}

/// A score, and whether it is itself left out.
type ScoreLimit = (f64, bool);

#[derive(Clone, Copy)]
enum NameLimit<'a> {
    Lowest,
    Highest,
    At(&'a [u8], bool),
}

enum Limits<'a> {
    Rank(i64, i64),
    Score(ScoreLimit, ScoreLimit),
    Name(NameLimit<'a>, NameLimit<'a>),
}

/// Looser than a score, as C's `strtod` is: spaces may lead, nothing is zero, too much is infinite.
fn score_limit(text: &[u8]) -> Result<ScoreLimit> {
    let number = text.strip_prefix(b"(").unwrap_or(text);
    let loosely =
        || std::str::from_utf8(number).ok()?.trim_ascii_start().parse().ok().filter(|n: &f64| !n.is_nan());
    let score = parse_f64(number).or_else(loosely).or(number.is_empty().then_some(0.0));
    Ok((score.ok_or(Error::fixed("ERR min or max is not a float"))?, number.len() < text.len()))
}

fn name_limit(text: &[u8]) -> Result<NameLimit<'_>> {
    match text {
        b"-" => Ok(NameLimit::Lowest),
        b"+" => Ok(NameLimit::Highest),
        [mark @ (b'(' | b'['), name @ ..] => Ok(NameLimit::At(name, *mark == b'(')),
        _ => Err(Error::fixed("ERR min or max not valid string range item")),
    }
}

impl<'a> Limits<'a> {
    fn parse(by: By, low: &'a [u8], high: &'a [u8]) -> Result<Self> {
        Ok(match by {
            By::Rank => Self::Rank(parse::integer(low)?, parse::integer(high)?),
            By::Score => Self::Score(score_limit(low)?, score_limit(high)?),
            By::Name => Self::Name(name_limit(low)?, name_limit(high)?),
        })
    }

    fn ranks(&self, zset: &SortedSet) -> Range<usize> {
        let below_score = |limit: f64, or_equal| {
            zset.partition_point(|_, score| score < limit || (or_equal && score == limit))
        };
        let below_name = |limit, upper: bool| match limit {
            NameLimit::Lowest => 0,
            NameLimit::Highest => zset.len(),
            NameLimit::At(limit, left_out) => {
                let limit = Item::Bytes(limit);
                zset.partition_point(|name, _| name < limit || (left_out != upper && name == limit))
            }
        };
        let (start, end) = match *self {
            Self::Rank(start, stop) => return parse::index_range(start, stop, zset.len()),
            Self::Score(low, high) => (below_score(low.0, low.1), below_score(high.0, !high.1)),
            Self::Name(low, high) => (below_name(low, false), below_name(high, true)),
        };
        start..end.max(start)
    }
}

struct Query<'a> {
    limits: Limits<'a>,
    reverse: bool,
    with_scores: bool,
    offset: i64,
    count: i64,
}

impl<'a> Query<'a> {
    /// `start stop [options]`. The older commands fix `by` and `reverse`, and refuse those options.
    fn parse(
        mut words: ArgList<'a>,
        mut by: Option<By>,
        mut reverse: Option<bool>,
        storing: bool,
    ) -> Result<Self> {
        let start = parse::value(&mut words)?;
        let stop = parse::value(&mut words)?;
        let mut with_scores = false;
        let mut offset = 0;
        let mut count = -1;
        while !words.is_empty() {
            if !storing && words.eat("withscores") {
                with_scores = true;
            } else if words.len() > 2 && words.eat("limit") {
                offset = parse::integer(parse::value(&mut words)?)?;
                count = parse::integer(parse::value(&mut words)?)?;
            } else if reverse.is_none() && words.eat("rev") {
                reverse = Some(true);
            } else if by.is_none() {
                by = Some(parse::keyword(
                    parse::value(&mut words)?,
                    &[("byscore", By::Score), ("bylex", By::Name)],
                )?);
            } else {
                return Err(Error::SYNTAX);
            }
        }
        let by = by.unwrap_or(By::Rank);
        let reverse = reverse.unwrap_or(false);
        if by == By::Rank && count != -1 {
            return Err(Error::fixed(
                "ERR syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX",
            ));
        } else if by == By::Name && with_scores {
            return Err(Error::fixed("ERR syntax error, WITHSCORES not supported in combination with BYLEX"));
        }
        let (low, high) = if reverse && by != By::Rank { (stop, start) } else { (start, stop) };
        Ok(Self { limits: Limits::parse(by, low, high)?, reverse, with_scores, offset, count })
    }

    fn ranks(&self, zset: &SortedSet) -> Range<usize> {
        let all = self.limits.ranks(zset);
        if let Limits::Rank(..) = self.limits {
            return if self.reverse { zset.len() - all.end..zset.len() - all.start } else { all };
        }
        // A negative offset skips everything, and a negative count takes everything.
        let skipped = (self.offset as usize).min(all.len());
        let taken = (self.count as usize).min(all.len() - skipped);
        let start = if self.reverse { all.end - skipped - taken } else { all.start + skipped };
        start..start + taken
    }
}

fn zrange(cx: &mut Context, args: Args, by: Option<By>, reverse: Option<bool>) -> Result<Written> {
    let query = Query::parse(args.rest(), by, reverse, false)?;
    let Some(zset) = cx.db.read::<SortedSet>(args.key())? else { return Ok(cx.reply.array(0)) };
    let ranks = query.ranks(zset);
    let len = ranks.len();
    let members = zset.range(ranks);
    let members = if query.reverse { Either::Left(members.rev()) } else { Either::Right(members) };
    Ok(write_members(cx.reply, len, members, query.with_scores))
}

/// Logs a command that ends in a range of ranks, which is not empty.
fn log_ranks(cx: &mut Context, words: &[&[u8]], ranks: Range<usize>) {
    cx.db.log_with(words, [ranks.start, ranks.end - 1].map(Digits::integer).into_iter());
}

fn zrangestore(cx: &mut Context, args: Args) -> Result<Written> {
    let target = args.key();
    let query = Query::parse(args.from(3), None, None, true)?;
    let shortage = Shortage::in_store(cx.db);
    let source = cx.db.read::<SortedSet>(args.at(2))?;
    let ranks = source.map_or(0..0, |zset| query.ranks(zset));
    let members = || source.into_iter().flat_map(|zset| zset.range(ranks.clone()));
    shortage.foresee_members(members().map(|(member, _)| member))?;
    let (result, ()) = SortedSet::build(target, |result| result.fill_with(ranks.len(), members()));
    // Ranks mean the same to every server. A range of names or a negative offset may not.
    if result.is_some() {
        cx.db.put_result(target, result, Event::zset("zrangestore"));
        log_ranks(cx, &[b"ZRANGESTORE", target, args.at(2)], ranks.clone());
    } else if cx.db.delete(target) {
        cx.db.log(&[b"DEL", target]);
    }
    Ok(cx.reply.integer(ranks.len()))
}

fn count(cx: &mut Context, args: Args, by: By) -> Result<Written> {
    let limits = Limits::parse(by, args.at(2), args.at(3))?;
    Ok(cx.reply.integer(cx.db.read(args.key())?.map_or(0, |zset| limits.ranks(zset).len())))
}

fn remove(cx: &mut Context, args: Args, by: By, event: &'static str) -> Result<Written> {
    let limits = Limits::parse(by, args.at(2), args.at(3))?;
    let removed = cx.db.update(args.key(), |zset: &mut SortedSet| {
        let ranks = limits.ranks(zset);
        zset.remove_range(ranks.clone());
        ranks
    })?;
    let removed = removed.unwrap_or_default();
    cx.db.changed(args.key(), removed.len(), Event::zset(event));
    // Where scores differ, a range of names is whatever the search finds, so its ranks are logged.
    if !removed.is_empty() && (by == By::Name || args.rest().any(is_oddly_spelled)) {
        log_ranks(cx, &[b"ZREMRANGEBYRANK", args.key()], removed.clone());
    }
    Ok(cx.reply.integer(removed.len()))
}
