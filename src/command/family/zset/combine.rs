//! Unions, intersections and differences of sorted sets. A plain set counts, with scores of 1.

use either::Either;
use hashbrown::{HashMap, HashSet};

use super::{COPIES_TO_LOG, is_oddly_spelled, store_and_log, write_members};
use crate::command::family::prelude::*;
use crate::command::family::room::Shortage;
use crate::command::family::set::cardinality_limit;
use crate::keyspace::{Members, SortedSet, Typed, Value};
use crate::resp::number::parse_f64;

commands! { sorted_set:
    "zunion", -3, [READONLY], Keys::COUNTED, [READ], (|cx, args| combine(cx, args, Operation::Union, Output::Reply)),
        "numkeys:int key... [WEIGHTS weight:int...] [AGGREGATE (SUM|MIN|MAX)] [WITHSCORES]", "Returns the members that are in any sorted set.";
    "zinter", -3, [READONLY], Keys::COUNTED, [READ], (|cx, args| combine(cx, args, Operation::Intersection, Output::Reply)),
        "numkeys:int key... [WEIGHTS weight:int...] [AGGREGATE (SUM|MIN|MAX)] [WITHSCORES]", "Returns the members that are in every sorted set.";
    "zdiff", -3, [READONLY], Keys::COUNTED, [READ], (|cx, args| combine(cx, args, Operation::Difference, Output::Reply)),
        "numkeys:int key... [WITHSCORES]", "Returns the members that are only in the first sorted set.";
    "zunionstore", -4, [WRITE DENYOOM], Keys::TARGET_AND_COUNTED, [REPLACE READ], (|cx, args| combine(cx, args, Operation::Union, Output::Store("zunionstore"))),
        "destination:key numkeys:int key... [WEIGHTS weight:int...] [AGGREGATE (SUM|MIN|MAX)]", "Stores the result of ZUNION.";
    "zinterstore", -4, [WRITE DENYOOM], Keys::TARGET_AND_COUNTED, [REPLACE READ], (|cx, args| combine(cx, args, Operation::Intersection, Output::Store("zinterstore"))),
        "destination:key numkeys:int key... [WEIGHTS weight:int...] [AGGREGATE (SUM|MIN|MAX)]", "Stores the result of ZINTER.";
    "zdiffstore", -4, [WRITE DENYOOM], Keys::TARGET_AND_COUNTED, [REPLACE READ], (|cx, args| combine(cx, args, Operation::Difference, Output::Store("zdiffstore"))),
        "destination:key numkeys:int key...", "Stores the result of ZDIFF.";
    "zintercard", -3, [READONLY], Keys::COUNTED, [READ], (|cx, args| combine(cx, args, Operation::Intersection, Output::Count)),
        "numkeys:int key... [LIMIT limit:int]", "Counts the members that are in every sorted set.";
}

#[derive(Clone, Copy, PartialEq)]
enum Operation {
    Union,
    Intersection,
    Difference,
}

#[derive(Clone, Copy, PartialEq)]
enum Output {
    Reply,
    Count,
    /// With the name of the event.
    Store(&'static str),
}

type Aggregate = fn(f64, f64) -> f64;

/// Infinities that cancel, or that are weighted by zero, give zero.
fn or_zero(score: f64) -> f64 {
    if score.is_nan() { 0.0 } else { score }
}

const AGGREGATES: [(&str, Aggregate); 3] =
    [("sum", |a, b| or_zero(a + b)), ("min", f64::min), ("max", f64::max)];

struct Source<'a> {
    /// A set, a sorted set, or a missing key.
    value: Option<Value<'a>>,
    weight: f64,
}

impl<'a> Source<'a> {
    fn len(&self) -> usize {
        match self.value {
            Some(Value::SortedSet(zset)) => zset.len(),
            Some(Value::Set(set)) => set.len(),
            _ => 0,
        }
    }

    #[inline]
    fn weighted(&self) -> impl Iterator<Item = (Item<'a>, f64)> {
        let members = match self.value {
            Some(Value::SortedSet(zset)) => Some(Either::Left(zset.iter())),
            Some(Value::Set(set)) => Some(Either::Right(set.members().map(|member| (member, 1.0)))),
            _ => None,
        };
        members.into_iter().flatten().map(|(member, score)| (member, or_zero(score * self.weight)))
    }

    fn weighted_score(&self, member: Item) -> Option<f64> {
        match self.value? {
            Value::SortedSet(zset) => zset.score(member).map(|score| score * self.weight),
            Value::Set(set) => set.contains(member).then_some(self.weight),
            _ => None,
        }
    }
}

fn combine(cx: &mut Context, args: Args, operation: Operation, output: Output) -> Result<Written> {
    let mut rest = args.from(if let Output::Store(_) = output { 2 } else { 1 });
    let count @ 1.. = parse::integer(parse::value(&mut rest)?)? else {
        let name = args.name().to_ascii_lowercase();
        return Err(Error::around("ERR at least 1 input key is needed for '", &name, "' command"));
    };
    let shortage = Shortage::in_store(cx.db);
    let mut sources = Vec::new();
    for entry in cx.db.entries(rest.split_off(count as usize).ok_or(Error::SYNTAX)?) {
        match entry.map(Value::of) {
            value @ (None | Some(Value::Set(_) | Value::SortedSet(_))) => {
                sources.push(Source { value, weight: 1.0 })
            }
            Some(_) => return Err(Error::WRONG_TYPE),
        }
    }
    let scored = operation != Operation::Difference && output != Output::Count;
    let mut aggregate = AGGREGATES[0].1;
    let mut with_scores = false;
    let mut limit = usize::MAX;
    let mut odd_weight = false;
    while !rest.is_empty() {
        if scored && rest.len() > sources.len() && rest.eat("weights") {
            for (source, weight) in sources.iter_mut().zip(&mut rest) {
                source.weight = parse_f64(weight).ok_or(Error::fixed("ERR weight value is not a float"))?;
                odd_weight |= is_oddly_spelled(weight);
            }
        } else if scored && rest.eat("aggregate") {
            aggregate = parse::keyword(parse::value(&mut rest)?, &AGGREGATES)?;
        } else if output == Output::Reply && rest.eat("withscores") {
            with_scores = true;
        } else if output == Output::Count && rest.eat("limit") {
            limit = cardinality_limit(parse::value(&mut rest)?)?;
        } else {
            return Err(Error::SYNTAX);
        }
    }
    let stores_scores = scored && output != Output::Reply;
    let replays = !(odd_weight || (stores_scores && depends_on_order(&sources)));
    shortage.foresee_combining(members_involved(operation, &sources, limit))?;
    let mut members = apply(operation, sources, aggregate, limit);
    if output == Output::Count {
        return Ok(cx.reply.integer(members.len()));
    }
    // Adding zero makes a negative zero equal to the positive one, for the total order too.
    for (_, score) in &mut members {
        *score += 0.0;
    }
    // This sort makes use of the runs in which the sources' order has survived.
    members.sort_by(|a, b| a.1.total_cmp(&b.1).then_with(|| a.0.cmp(&b.0)));
    let Output::Store(event) = output else {
        return Ok(write_members(cx.reply, members.len(), members.into_iter(), with_scores));
    };
    if !replays {
        shortage.foresee_members(members.iter().flat_map(|(member, _)| [*member; COPIES_TO_LOG]))?;
        let members: Vec<_> = members.into_iter().map(|(member, score)| (member.to_vec(), score)).collect();
        store_and_log(cx, args.key(), &members, Event::zset(event));
        return Ok(cx.reply.integer(members.len()));
    }
    shortage.foresee_members(members.iter().map(|(member, _)| *member))?;
    let len = members.len();
    let (result, ()) = SortedSet::build(args.key(), |zset| zset.fill_with(len, members.into_iter()));
    cx.db.put_result(args.key(), result, Event::zset(event));
    Ok(cx.reply.integer(len))
}

/// Redis takes sources of equal size in the order that its C library's sort leaves them. That shows
/// in how three or more scores round, unless they are small and whole, and in what becomes of zero times
/// infinity.
fn depends_on_order(sources: &[Source]) -> bool {
    let mut sizes: Vec<_> = sources.iter().map(Source::len).filter(|&len| len > 0).collect();
    sizes.sort_unstable();
    let largest = ((1u64 << f64::MANTISSA_DIGITS) / sources.len() as u64) as f64;
    let adds_exactly = |source: &Source| {
        source.weighted().all(|(_, score)| score.abs() <= largest && SortedSet::whole_score(score).is_some())
    };
    sizes.windows(2).any(|pair| pair[0] == pair[1])
        && (sources.iter().any(|source| !source.weight.is_normal())
            || (sizes.len() > 2 && !sources.iter().all(adds_exactly)))
}

/// The most members that [`apply`] holds at once.
fn members_involved(operation: Operation, sources: &[Source], limit: usize) -> usize {
    let mut sizes: Vec<_> = sources.iter().map(Source::len).collect();
    match operation {
        Operation::Intersection => return sizes.into_iter().fold(limit, usize::min),
        Operation::Difference => sizes.retain(|&len| len <= sources[0].len()),
        Operation::Union => {}
    }
    sizes.into_iter().sum()
}

fn apply<'a>(
    operation: Operation,
    mut sources: Vec<Source<'a>>,
    aggregate: Aggregate,
    limit: usize,
) -> Vec<(Item<'a>, f64)> {
    // Smallest first. That is less work, and it is the order in which Redis rounds its sums.
    if operation != Operation::Difference {
        sources.sort_by_key(Source::len);
    }
    let first = &sources[0];
    let others = &sources[1..];
    match operation {
        Operation::Union => {
            let largest = sources.last().map_or(0, Source::len);
            let mut members: Vec<(Item, f64)> = Vec::with_capacity(largest);
            let mut places = HashMap::with_capacity(largest * sources.len().min(2));
            for source in &sources {
                for (member, score) in source.weighted() {
                    let place = *places.entry(member).or_insert(members.len());
                    match members.get_mut(place) {
                        Some((_, old)) => *old = aggregate(*old, score),
                        None => members.push((member, score)),
                    }
                }
            }
            members
        }
        Operation::Intersection => {
            let total = |member, score| {
                others
                    .iter()
                    .try_fold(score, |old, other| Some(aggregate(old, other.weighted_score(member)?)))
            };
            first
                .weighted()
                .filter_map(|(member, score)| Some((member, total(member, score)?)))
                .take(limit)
                .collect()
        }
        Operation::Difference => {
            // Each of the others is either probed or walked, whichever is less work.
            let (probed, walked): (Vec<_>, Vec<_>) =
                others.iter().partition(|other| other.len() > first.len());
            let walked: HashSet<_> =
                walked.into_iter().flat_map(Source::weighted).map(|(member, _)| member).collect();
            let is_kept = |member: Item<'a>| {
                !walked.contains(&member) && probed.iter().all(|other| other.weighted_score(member).is_none())
            };
            first.weighted().filter(|(member, _)| is_kept(*member)).collect()
        }
    }
}
