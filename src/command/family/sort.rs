//! SORT: the elements of a list, set or sorted set, ordered by themselves or by other keys.
//!
//! Text is ordered by its bytes, whatever the locale. STORE logs the list that it made, since ties
//! fall as the source happens to be laid out.

use std::cmp::Ordering;
use std::ops::Range;

use super::prelude::*;
use super::room::Shortage;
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

    /// A key of the wrong type counts as missing. `key` is only for its memory.
    #[inline]
    fn look_up<'v>(self, store: &'v mut Store, element: &'v [u8], key: &mut Vec<u8>) -> Option<Item<'v>> {
        let Self::Key { before, after, field } = self else {
            return matches!(self, Self::Element).then_some(element.into());
        };
        key.clear();
        for part in [before, element, after] {
            key.extend_from_slice(part);
        }
        let entry = store.entry(key)?;
        match field {
            Some(field) => Hash::of(entry)?.get(field),
            None => Some(Text::of(entry)?.bytes().into()),
        }
    }
}

/// Copies of strings, end to end. A look-up may remove an expired key, so nothing can stay borrowed.
struct Copies {
    bytes: Vec<u8>,
    ends: Vec<usize>,
    shortage: Shortage,
}

impl Copies {
    fn new(shortage: Shortage) -> Self {
        Self { bytes: Vec::new(), ends: Vec::new(), shortage }
    }

    fn of<'a>(items: impl Iterator<Item = Item<'a>>, shortage: Shortage) -> Result<Self> {
        let mut copies = Self::new(shortage);
        for item in items {
            copies.push(item)?;
        }
        Ok(copies)
    }

    #[inline]
    fn push(&mut self, item: Item) -> Result<()> {
        item.with_bytes(|bytes| {
            self.shortage.reserve(&mut self.bytes, bytes.len())?;
            self.shortage.reserve(&mut self.ends, 1)?;
            self.bytes.extend_from_slice(bytes);
            self.ends.push(self.bytes.len());
            Ok(())
        })
    }

    fn len(&self) -> usize {
        self.ends.len()
    }

    #[inline]
    fn at(&self, index: usize) -> &[u8] {
        &self.bytes[index.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[index]]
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
fn elements(value: Value, shortage: Shortage, pick: impl FnOnce(usize) -> Range<usize>) -> Result<Copies> {
    match value {
        Value::List(list) => {
            let range = pick(list.len());
            Copies::of(list.iter_from(range.start).take(range.len()), shortage)
        }
        Value::Set(set) => {
            let range = pick(set.len());
            Copies::of(set.members().skip(range.start).take(range.len()), shortage)
        }
        Value::SortedSet(zset) => {
            Copies::of(zset.range(pick(zset.len())).map(|(member, _)| member), shortage)
        }
        _ => Err(Error::WRONG_TYPE),
    }
}

/// As C reads a number: spaces may lead, a zero byte ends it, and nothing at all is zero.
fn weight(text: &[u8]) -> Result<f64> {
    if let Some(number) = parse_f64(text).filter(|number| !number.is_subnormal()) {
        return Ok(number);
    }
    match &text[..memchr::memchr(0, text).unwrap_or(text.len())] {
        [] => Ok(0.0),
        text => parse_f64(text.trim_ascii_start())
            .filter(|number| !number.is_subnormal())
            .ok_or(Error::fixed("ERR One or more scores can't be converted into double")),
    }
}

/// A number that is in the order of the floats. The two zeros are alike.
fn rank_of_number(number: f64) -> u64 {
    let bits = (number + 0.0).to_bits();
    if number < 0.0 { !bits } else { bits | 1 << 63 }
}

/// The first bytes of `text` after the `shared` ones, as a number that is in their order.
fn rank_of_text(text: &[u8], shared: usize) -> u64 {
    let rest = text.get(shared..).unwrap_or_default();
    let short = || (0..8).fold(0, |rank, at| rank << 8 | u64::from(rest.get(at).copied().unwrap_or(0)));
    rest.first_chunk().map_or_else(short, |&bytes| u64::from_be_bytes(bytes))
}

/// The indexes that the options ask for, in order. Each comes with a rank, which decides where it
/// differs, and `tie` decides the rest. What is outside the limit is never put in order.
fn ordered(
    mut ranked: Vec<(u64, usize)>,
    options: &Options,
    tie: impl Fn(usize, usize) -> Ordering,
) -> Vec<usize> {
    if options.descending {
        for (rank, _) in &mut ranked {
            *rank = !*rank;
        }
    }
    let order = |a: &(u64, usize), b: &(u64, usize)| {
        let tie = || if options.descending { tie(b.1, a.1) } else { tie(a.1, b.1) };
        a.0.cmp(&b.0).then_with(|| tie().then(a.1.cmp(&b.1)))
    };
    let window = options.window(ranked.len());
    if window.end < ranked.len() {
        ranked.select_nth_unstable_by(window.end, order);
        ranked.truncate(window.end);
    }
    if (1..ranked.len()).contains(&window.start) {
        ranked.select_nth_unstable_by(window.start, order);
    }
    // Ranks alone are sorted with no branch to mispredict.
    let wanted = &mut ranked[window];
    wanted.sort_unstable_by_key(|&(rank, _)| rank);
    for tied in wanted.chunk_by_mut(|a, b| a.0 == b.0) {
        tied.sort_unstable_by(order);
    }
    wanted.iter().map(|&(_, index)| index).collect()
}

/// Texts that are missing come before all others.
fn ordered_as_text(texts: &Copies, is_there: impl Fn(usize) -> bool, options: &Options) -> Vec<usize> {
    let mut present = (0..texts.len()).filter(|&index| is_there(index)).map(|index| texts.at(index));
    let mut shared = present.next().unwrap_or_default();
    for text in present {
        if !text.starts_with(shared) {
            shared = &shared[..shared.iter().zip(text).take_while(|(a, b)| a == b).count()];
        }
    }
    let ranked = (0..texts.len()).map(|index| (rank_of_text(texts.at(index), shared.len()), index));
    ordered(ranked.collect(), options, |a, b| (is_there(a), texts.at(a)).cmp(&(is_there(b), texts.at(b))))
}

fn sorted(store: &mut Store, elements: &Copies, options: &Options) -> Result<Vec<usize>> {
    let mut key = Vec::new();
    match (options.as_text, options.by) {
        (true, None) => Ok(ordered_as_text(elements, |_| true, options)),
        (true, Some(by)) => {
            let mut texts = Copies::new(elements.shortage);
            let mut is_there = Vec::with_capacity(elements.len());
            for index in 0..elements.len() {
                let text = by.look_up(store, elements.at(index), &mut key);
                is_there.push(text.is_some());
                texts.push(text.unwrap_or(Item::Bytes(&[])))?;
            }
            Ok(ordered_as_text(&texts, |index| is_there[index], options))
        }
        (false, by) => {
            let by = by.unwrap_or(Pattern::Element);
            let mut ranked = Vec::with_capacity(elements.len());
            for index in 0..elements.len() {
                let text = by.look_up(store, elements.at(index), &mut key);
                let number = text.map_or(Ok(0.0), |text| text.with_bytes(weight))?;
                ranked.push((rank_of_number(number), index));
            }
            Ok(ordered(ranked, options, |a, b| elements.at(a).cmp(elements.at(b))))
        }
    }
}

/// Some elements, and the indexes of those that the command is about, in their final order.
fn select(cx: &mut Context, key: &[u8], options: &mut Options) -> Result<(Copies, Vec<usize>)> {
    /// For an element's rank, and its index twice.
    const BYTES_TO_ORDER: usize = 32;
    let shortage = Shortage::in_store(cx.db);
    let Some(value) = cx.db.entry(key).map(Value::of) else { return Ok((Copies::new(shortage), Vec::new())) };
    // A set has no order of its own to keep, and neither a stored list nor a script should see chance.
    if options.unsorted && matches!(value, Value::Set(_)) && (options.target.is_some() || !cx.may_block) {
        options.unsorted = false;
        options.as_text = true;
        options.by = None;
    }
    let is_reversed = options.descending && !matches!(value, Value::Set(_));
    let copies = elements(value, shortage, |len| match options.window(len) {
        _ if !options.unsorted => 0..len,
        window if is_reversed => len - window.end..len - window.start,
        window => window,
    })?;
    shortage.foresee(copies.len() * BYTES_TO_ORDER)?;
    let order = if !options.unsorted {
        sorted(cx.db, &copies, options)?
    } else if is_reversed {
        (0..copies.len()).rev().collect()
    } else {
        (0..copies.len()).collect()
    };
    Ok((copies, order))
}

fn sort(cx: &mut Context, args: Args, may_store: bool) -> Result<Written> {
    /// What the log adds to an item, at the most.
    const FRAMING: usize = 16;
    let mut options = Options::parse(args, may_store)?;
    let (elements, order) = select(cx, args.key(), &mut options)?;
    let selected = order.iter().map(|&index| elements.at(index));
    let wanted = selected.flat_map(|element| options.get.iter().map(move |get| (get, element)));
    let mut key = Vec::new();
    let Some(target) = options.target else {
        cx.reply.array(order.len() * options.get.len());
        for (get, element) in wanted {
            if cx.reply.is_overflowed() {
                break;
            }
            cx.reply.item_or_null(get.look_up(cx.db, element, &mut key));
        }
        return Ok(Written);
    };
    let shortage = elements.shortage;
    let mut items = Copies::new(shortage);
    shortage.reserve(&mut items.ends, order.len() * options.get.len())?;
    for (get, element) in wanted {
        items.push(get.look_up(cx.db, element, &mut key).unwrap_or(Item::Bytes(&[])))?;
    }
    // Once for the list, and twice for the log's buffer, which grows by doubling.
    shortage.foresee(3 * (items.bytes.len() + items.len() * FRAMING))?;
    let (list, ()) = List::build(target, |list| {
        for index in 0..items.len() {
            list.push(End::Right, items.at(index));
        }
    });
    replace_and_log(cx, target, list, Event::list("sortstore"));
    for first in (0..items.len()).step_by(MOST_LOGGED_AT_ONCE) {
        let indexes = first..items.len().min(first + MOST_LOGGED_AT_ONCE);
        cx.db.log_with(&[b"RPUSH", target], indexes.map(|index| items.at(index)));
    }
    Ok(cx.reply.integer(items.len()))
}
