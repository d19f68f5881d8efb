//! Sorted sets: commands on single members.

mod combine;
mod pop;
mod range;

use super::prelude::*;
use super::{MOST_LOGGED_AT_ONCE, cardinality, replace_and_log};
use crate::keyspace::{End, Members, SortedSet, Typed};
use crate::resp::Reply;

commands! { sorted_set:
    "zadd", -4, [WRITE DENYOOM FAST], Keys::FIRST, [UPDATE], (|cx, args| zadd(cx, args, false)),
        "key [NX|XX] [GT|LT] [CH] [INCR] (score:float member)...", "Adds members, or changes their scores.", Member::Last;
    "zincrby", 4, [WRITE DENYOOM FAST], Keys::FIRST, [CHANGE], (|cx, args| zadd(cx, args, true)),
        "key increment:int member", "Adds to a member's score.", Member::Last;
    "zrem", -3, [WRITE FAST], Keys::FIRST, [REMOVE], zrem,
        "key member...", "Removes members.", Member::Second;
    "zcard", 2, [READONLY FAST], Keys::FIRST, [INSPECT], (cardinality::<SortedSet>),
        "key", "Counts the members.";
    "zscore", 3, [READONLY FAST], Keys::FIRST, [READ], zscore,
        "key member", "Returns a member's score.", Member::Second;
    "zmscore", -3, [READONLY FAST], Keys::FIRST, [READ], zmscore,
        "key member...", "Returns several members' scores.";
    "zrank", -3, [READONLY FAST], Keys::FIRST, [READ], (|cx, args| zrank(cx, args, End::Left)),
        "key member [WITHSCORE]", "Returns a member's rank from the lowest score.", Member::Second;
    "zrevrank", -3, [READONLY FAST], Keys::FIRST, [READ], (|cx, args| zrank(cx, args, End::Right)),
        "key member [WITHSCORE]", "Returns a member's rank from the highest score.";
}

/// An array of members. With scores it is flat in RESP2, and of pairs in RESP3.
fn write_members<'a>(
    reply: &mut Reply,
    len: usize,
    members: impl Iterator<Item = (Item<'a>, f64)>,
    with_scores: bool,
) -> Written {
    let nested = with_scores && reply.is_resp3();
    reply.array(if with_scores && !nested { len * 2 } else { len });
    for (member, score) in members {
        if nested {
            reply.array(2);
        }
        reply.item(member);
        if with_scores {
            reply.double(score);
        }
    }
    Written
}

fn write_score(reply: &mut Reply, score: Option<f64>) -> Written {
    match score {
        Some(score) => reply.double(score),
        None => reply.null(),
    }
}

/// Redis reads hexadecimal, and spaces before a limit. Valkey does not, so neither may be logged.
#[inline]
fn is_oddly_spelled(score: &[u8]) -> bool {
    score.iter().any(|byte| matches!(byte, b'x' | b'X' | ..=b' '))
}

/// Logs that the members now have these scores.
pub(super) fn log_scores(cx: &mut Context, key: &[u8], members: &[(impl AsRef<[u8]>, f64)]) {
    for members in members.chunks(MOST_LOGGED_AT_ONCE) {
        let scores: Vec<_> = members.iter().map(|(_, score)| Digits::float(*score)).collect();
        let word = |n: usize| if n.is_multiple_of(2) { &scores[n / 2] } else { members[n / 2].0.as_ref() };
        cx.db.log_with(&[b"ZADD", key], (0..members.len() * 2).map(word));
    }
}

/// Of each member given to [`store_and_log`]: the caller's, the set's, and two in the log's growing buffer.
pub(super) const COPIES_TO_LOG: usize = 4;

/// Stores a result that a replay might not arrive at, and logs its members.
pub(super) fn store_and_log(cx: &mut Context, key: &[u8], members: &[(Vec<u8>, f64)], event: Event) {
    let (result, ()) = SortedSet::build(key, |zset| {
        zset.fill_with(members.len(), members.iter().map(|(member, score)| (Item::Bytes(member), *score)));
    });
    replace_and_log(cx, key, result, event);
    log_scores(cx, key, members);
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct AddOptions {
    pub nx: bool,
    pub xx: bool,
    pub gt: bool,
    pub lt: bool,
    pub increment: bool,
}

#[derive(Default)]
pub(super) struct Added {
    pub new: usize,
    pub moved: usize,
    /// The last member's score, unless an option ruled the change out.
    pub score: Option<f64>,
}

impl AddOptions {
    fn check(self, pairs: usize) -> Result<()> {
        if self.nx && self.xx {
            Err(Error::fixed("ERR XX and NX options at the same time are not compatible"))
        } else if [self.nx, self.gt, self.lt].iter().filter(|&&given| given).count() > 1 {
            Err(Error::fixed("ERR GT, LT, and/or NX options at the same time are not compatible"))
        } else if self.increment && pairs > 1 {
            Err(Error::fixed("ERR INCR option supports a single increment-element pair"))
        } else {
            Ok(())
        }
    }

    #[inline]
    pub fn add(self, zset: &mut SortedSet, member: &[u8], mut score: f64, added: &mut Added) -> Result<()> {
        added.score = None;
        if self != Self::default() {
            let old = zset.score(member);
            if (self.nx && old.is_some()) || (self.xx && old.is_none()) {
                return Ok(());
            }
            score = old.filter(|_| self.increment).map_or(score, |old| old + score);
            if score.is_nan() {
                return Err(Error::fixed("ERR resulting score is not a number (NaN)"));
            } else if old.is_some_and(|old| (self.gt && score <= old) || (self.lt && score >= old)) {
                return Ok(());
            }
        }
        match zset.insert(member, score) {
            Some(old) => added.moved += usize::from(old != score),
            None => added.new += 1,
        }
        added.score = Some(score);
        Ok(())
    }
}

fn zadd(cx: &mut Context, args: Args, increment: bool) -> Result<Written> {
    let mut rest = args.rest();
    let mut count_moved = false;
    let mut options = AddOptions { increment, ..AddOptions::default() };
    while let Some(word) = rest.peek().filter(|word| !matches!(word, [b'0'..=b'9', ..])) {
        *match word.to_ascii_lowercase().as_slice() {
            b"nx" => &mut options.nx,
            b"xx" => &mut options.xx,
            b"gt" => &mut options.gt,
            b"lt" => &mut options.lt,
            b"incr" => &mut options.increment,
            b"ch" => &mut count_moved,
            _ => break,
        } = true;
        rest.next();
    }
    if rest.is_empty() || !rest.len().is_multiple_of(2) {
        return Err(Error::SYNTAX);
    }
    options.check(rest.len() / 2)?;
    let pairs = rest.pairs();
    let mut added = Added::default();
    for (score, _) in pairs.clone() {
        parse::float(score)?;
    }
    cx.db.upsert(args.key(), |zset: &mut SortedSet| {
        for (score, member) in pairs.clone() {
            options.add(zset, member, parse::float(score)?, &mut added)?;
        }
        Result::Ok(())
    })??;
    cx.db.changed(
        args.key(),
        added.new + added.moved,
        Event::zset(if options.increment { "zincr" } else { "zadd" }),
    );
    if options.increment {
        if let (Some(score), 1..) = (added.score, added.new + added.moved) {
            cx.db.log(&[b"ZADD", args.key(), &Digits::float(score), args.at(args.len() - 1)]);
        }
        return Ok(write_score(cx.reply, added.score));
    }
    if added.new + added.moved > 0 && pairs.clone().any(|(score, _)| is_oddly_spelled(score)) {
        let zset = cx.db.read::<SortedSet>(args.key())?;
        let members: Vec<_> = pairs.filter_map(|(_, member)| Some((member, zset?.score(member)?))).collect();
        log_scores(cx, args.key(), &members);
    }
    Ok(cx.reply.integer(if count_moved { added.new + added.moved } else { added.new }))
}

fn zrem(cx: &mut Context, args: Args) -> Result<Written> {
    let remove = |zset: &mut SortedSet| args.rest().filter_map(|member| zset.remove(member)).count();
    let removed = cx.db.update(args.key(), remove)?.unwrap_or(0);
    cx.db.changed(args.key(), removed, Event::zset("zrem"));
    Ok(cx.reply.integer(removed))
}

fn zscore(cx: &mut Context, args: Args) -> Result<Written> {
    Ok(write_score(cx.reply, cx.db.read::<SortedSet>(args.key())?.and_then(|zset| zset.score(args.at(2)))))
}

fn zmscore(cx: &mut Context, args: Args) -> Result<Written> {
    let zset = cx.db.read::<SortedSet>(args.key())?;
    cx.reply.array(args.rest().len());
    for member in args.rest() {
        _ = write_score(cx.reply, zset.and_then(|zset| zset.score(member)));
    }
    Ok(Written)
}

fn zrank(cx: &mut Context, args: Args, from: End) -> Result<Written> {
    if args.len() > 4 {
        return Err(Error::arity(if from == End::Left { "zrank" } else { "zrevrank" }));
    }
    let with_score =
        args.get(3).map(|word| parse::keyword(word, &[("withscore", ())])).transpose()?.is_some();
    let found = cx.db.read::<SortedSet>(args.key())?.and_then(|zset| {
        let (rank, score) = zset.rank(args.at(2))?;
        Some((if from == End::Left { rank } else { zset.len() - 1 - rank }, score))
    });
    Ok(match (found, with_score) {
        (Some((rank, score)), true) => {
            cx.reply.array(2);
            cx.reply.integer(rank);
            cx.reply.double(score)
        }
        (Some((rank, _)), false) => cx.reply.integer(rank),
        (None, true) => cx.reply.null_array(),
        (None, false) => cx.reply.null(),
    })
}
