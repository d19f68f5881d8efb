//! SORT: the elements of a list, set or sorted set, ordered by themselves or by other keys.
//!
//! Text is ordered by its bytes, whatever the locale. STORE logs the list that it made, since ties
//! fall as the source happens to be laid out.

use std::cmp::Ordering;
use std::ops::Range;

use super::prelude::*;
use super::{MOST_LOGGED_AT_ONCE, replace_and_log};
use crate::command::Store;
use crate::keyspace::{End, Hash, List, Members, Text, Typed, Value};
use crate::resp::number::parse_f64;

commands! { generic:
    "sort", -2, [WRITE DENYOOM TAKES_PATTERNS @SET @SORTEDSET @LIST @DANGEROUS], (Keys::Custom { first: 1, find: sort_keys }), [READ REPLACE], (|cx, args| sort(cx, args, true)),
        "key [BY pattern:glob] [LIMIT offset:int count:int] [GET pattern:glob]... [ASC|DESC] [ALPHA] [STORE destination:key]", "Returns or stores the elements of a collection in order.";
    "sort_ro", -2, [READONLY TAKES_PATTERNS @SET @SORTEDSET @LIST @DANGEROUS], (Keys::Custom { first: 1, find: |_| vec![1] }), [READ], (|cx, args| sort(cx, args, false)),
        "key [BY pattern:glob] [LIMIT offset:int count:int] [GET pattern:glob]... [ASC|DESC] [ALPHA]", "Returns the elements of a collection in order.";
}

/// How many values each option takes.
const OPTION_VALUES: [(&str, usize); 4] = [("limit", 2), ("by", 1), ("get", 1), ("store", 1)];

/// The source and the target. The keys that patterns name are not known beforehand.
fn sort_keys(args: Args) -> Vec<usize> {
    let mut options = args.rest();
    let mut target = None;
    while let Some(word) = options.next() {
        let values = parse::keyword(word, &OPTION_VALUES).unwrap_or(0);
        if options.split_off(values).is_some() && parse::is(word, "store") {
            target = Some(args.len() - options.len() - 1);
        }
    }
    [1].into_iter().chain(target).collect()
}

/// The first option that reads keys which the command does not name.
pub fn pattern_option(args: Args) -> Option<&'static str> {
    let mut options = args.rest();
    while let Some(word) = options.next() {
        let values = parse::keyword(word, &OPTION_VALUES).unwrap_or(0);
        let value = options.split_off(values)?.next();
        if parse::is(word, "get") {
            return Some("GET");
        } else if parse::is(word, "by") && value?.contains(&b'*') {
            return Some("BY");
        }
    }
    None
}

/// How to get from an element to a value: `#`, `before*after` or `before*after->field`.
#[derive(Clone, Copy)]
enum Pattern<'a> {
    Element,
    Key {
        before: &'a [u8],
        after: &'a [u8],
        field: Option<&'a [u8]>,
    },
    /// It has no star.
    Nothing,
}

impl<'a> Pattern<'a> {
    fn parse(text: &'a [u8]) -> Self {
        let Some(star) = memchr::memchr(b'*', text) else {
            return if text == b"#" { Self::Element } else { Self::Nothing };
        };
        let before = &text[..star];
        let rest = &text[star + 1..];
        match memchr::memmem::find(rest, b"->").filter(|arrow| arrow + 2 < rest.len()) {
            Some(arrow) => Self::Key { before, after: &rest[..arrow], field: Some(&rest[arrow + 2..]) },
            None => Self::Key { before, after: rest, field: None },
        }
    }

    /// A key of the wrong type counts as missing.
    fn look_up<'v>(self, store: &'v mut Store, element: &'v [u8]) -> Option<&'v [u8]> {
        match self {
            Self::Element => Some(element),
            Self::Nothing => None,
            Self::Key { before, after, field } => {
                let entry = store.entry(&[before, element, after].concat())?;
                field.map_or_else(|| Text::of(entry).map(Text::bytes), |field| Hash::of(entry)?.get(field))
            }
        }
    }
}

#[derive(Default)]
struct Options<'a> {
    descending: bool,
    as_text: bool,
    unsorted: bool,
    by: Option<Pattern<'a>>,
    get: Vec<Pattern<'a>>,
    /// An offset and a count.
    limit: Option<(i64, i64)>,
    target: Option<&'a [u8]>,
}

impl<'a> Options<'a> {
    fn parse(args: Args<'a>, may_store: bool) -> Result<Self> {
        let mut options = Self::default();
        let mut words = args.rest();
        while let Some(word) = words.next() {
            match word.to_ascii_lowercase().as_slice() {
                b"asc" => options.descending = false,
                b"desc" => options.descending = true,
                b"alpha" => options.as_text = true,
                b"limit" => {
                    let offset = parse::value(&mut words)?;
                    let count = parse::value(&mut words)?;
                    options.limit = Some((parse::integer(offset)?, parse::integer(count)?));
                }
                b"store" if may_store => options.target = Some(parse::value(&mut words)?),
                b"get" => options.get.push(Pattern::parse(parse::value(&mut words)?)),
                b"by" => match Pattern::parse(parse::value(&mut words)?) {
                    pattern @ Pattern::Key { .. } => options.by = Some(pattern),
                    _ => options.unsorted = true,
                },
                _ => return Err(Error::SYNTAX),
            }
        }
        if options.get.is_empty() {
            options.get.push(Pattern::Element);
        }
        Ok(options)
    }

    fn window(&self, len: usize) -> Range<usize> {
        let (offset, count) = self.limit.unwrap_or((0, -1));
        let start = (offset.max(0) as usize).min(len);
        start..start + usize::try_from(count).unwrap_or(len).min(len - start)
    }
}

/// Copies the elements at the positions that `pick` chooses from their number.
fn elements(value: Value, pick: impl FnOnce(usize) -> Range<usize>) -> Result<Vec<Vec<u8>>> {
    Ok(match value {
        Value::List(list) => {
            let range = pick(list.len());
            list.iter_from(range.start).take(range.len()).map(<[u8]>::to_vec).collect()
        }
        Value::Set(set) => {
            let range = pick(set.len());
            set.members().skip(range.start).take(range.len()).map(<[u8]>::to_vec).collect()
        }
        Value::SortedSet(zset) => zset.range(pick(zset.len())).map(|(member, _)| member.to_vec()).collect(),
        _ => return Err(Error::WRONG_TYPE),
    })
}

/// As C reads a number: spaces may lead, a zero byte ends it, and nothing at all is zero.
fn weight(text: &[u8]) -> Result<f64> {
    match &text[..memchr::memchr(0, text).unwrap_or(text.len())] {
        [] => Ok(0.0),
        text => parse_f64(text.trim_ascii_start())
            .filter(|number| !number.is_subnormal())
            .ok_or(Error::fixed("ERR One or more scores can't be converted into double")),
    }
}

fn sorted(store: &mut Store, elements: Vec<Vec<u8>>, options: &Options) -> Result<Vec<Vec<u8>>> {
    fn ordered<T>(
        mut items: Vec<T>,
        options: &Options,
        order: fn(&T, &T) -> Ordering,
    ) -> impl Iterator<Item = T> {
        items.sort_by(|a, b| if options.descending { order(b, a) } else { order(a, b) });
        let window = options.window(items.len());
        items.into_iter().skip(window.start).take(window.len())
    }
    let elements = elements.into_iter();
    Ok(match (options.as_text, options.by) {
        (true, None) => ordered(elements.collect(), options, Ord::cmp).collect(),
        (true, Some(by)) => {
            let keyed = elements.map(|element| (by.look_up(store, &element).map(<[u8]>::to_vec), element));
            ordered(keyed.collect(), options, |a, b| a.0.cmp(&b.0)).map(|item| item.1).collect()
        }
        (false, by) => {
            let by = by.unwrap_or(Pattern::Element);
            let keyed =
                elements.map(|element| Ok((by.look_up(store, &element).map_or(Ok(0.0), weight)?, element)));
            let order = |a: &(f64, Vec<u8>), b: &(f64, Vec<u8>)| a.partial_cmp(b).unwrap_or(Ordering::Equal);
            ordered(keyed.collect::<Result<_>>()?, options, order).map(|item| item.1).collect()
        }
    })
}

/// The elements that the command is about, in their final order.
fn select(cx: &mut Context, key: &[u8], options: &mut Options) -> Result<Vec<Vec<u8>>> {
    let Some(value) = cx.db.entry(key).map(Value::of) else { return Ok(Vec::new()) };
    // A set has no order of its own to keep, and neither a stored list nor a script should see chance.
    if options.unsorted && matches!(value, Value::Set(_)) && (options.target.is_some() || !cx.may_block) {
        options.unsorted = false;
        options.as_text = true;
        options.by = None;
    }
    if !options.unsorted {
        let all = elements(value, |len| 0..len)?;
        sorted(cx.db, all, options)
    } else if options.descending && !matches!(value, Value::Set(_)) {
        let from_the_end = |len| len - options.window(len).end..len - options.window(len).start;
        Ok(elements(value, from_the_end)?.into_iter().rev().collect())
    } else {
        elements(value, |len| options.window(len))
    }
}

fn sort(cx: &mut Context, args: Args, may_store: bool) -> Result<Written> {
    let mut options = Options::parse(args, may_store)?;
    let selected = select(cx, args.key(), &mut options)?;
    let wanted = selected.iter().flat_map(|element| options.get.iter().map(move |get| (get, element)));
    let Some(target) = options.target else {
        cx.reply.array(selected.len() * options.get.len());
        for (get, element) in wanted {
            _ = cx.reply.bulk_or_null(get.look_up(cx.db, element));
        }
        return Ok(Written);
    };
    let items: Vec<_> =
        wanted.map(|(get, element)| get.look_up(cx.db, element).unwrap_or_default().to_vec()).collect();
    let (list, ()) = List::build(target, |list| {
        for item in &items {
            list.push(End::Right, item);
        }
    });
    replace_and_log(cx, target, list, Event::list("sortstore"));
    for items in items.chunks(MOST_LOGGED_AT_ONCE) {
        cx.db.log_with(&[b"RPUSH", target], items.iter());
    }
    Ok(cx.reply.integer(items.len()))
}
