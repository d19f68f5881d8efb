//! Taking items off lists, at once or by waiting. A blocking command logs as its plain form.

use super::list::push_items;
use super::pop_any::{first_existing, keys_and_deadline, multi_pop_arguments};
use super::prelude::*;
use crate::command::Block;
use crate::keyspace::{End, Kind, List};
use crate::resp::ArgList;

commands! { list:
    "lpop", -2, [WRITE FAST], Keys::FIRST, [TAKE], (|cx, args| pop(cx, args, End::Left)),
        "key [count:int]", "Removes and returns items from the head.";
    "rpop", -2, [WRITE FAST], Keys::FIRST, [TAKE], (|cx, args| pop(cx, args, End::Right)),
        "key [count:int]", "Removes and returns items from the tail.";
    "blpop", -3, [WRITE BLOCKING], Keys::ALL_BUT_LAST, [TAKE], (|cx, args| blocking_pop(cx, args, End::Left)),
        "key... timeout:float", "Waits for an item at the head of any of some lists.";
    "brpop", -3, [WRITE BLOCKING], Keys::ALL_BUT_LAST, [TAKE], (|cx, args| blocking_pop(cx, args, End::Right)),
        "key... timeout:float", "Waits for an item at the tail of any of some lists.";
    "lmpop", -4, [WRITE], Keys::COUNTED, [TAKE], lmpop,
        "numkeys:int key... (LEFT|RIGHT) [COUNT count:int]", "Pops from the first of some lists that has items.";
    "blmpop", -5, [WRITE BLOCKING], Keys::COUNTED_SECOND, [TAKE], blmpop,
        "timeout:float numkeys:int key... (LEFT|RIGHT) [COUNT count:int]", "As LMPOP, waiting for items.";
    "lmove", 5, [WRITE DENYOOM], Keys::FIRST_TWO, [TAKE ADD], (|cx, args| move_item(cx, args, ends(args)?, None)),
        "source:key destination:key (LEFT|RIGHT) (LEFT|RIGHT)", "Moves an item from one list to another.";
    "blmove", 6, [WRITE DENYOOM BLOCKING], Keys::FIRST_TWO, [TAKE ADD], (|cx, args| move_item(cx, args, ends(args)?, args.get(5))),
        "source:key destination:key (LEFT|RIGHT) (LEFT|RIGHT) timeout:float", "As LMOVE, waiting for an item.";
    "rpoplpush", 3, [WRITE DENYOOM], Keys::FIRST_TWO, [TAKE ADD], (|cx, args| move_item(cx, args, TAIL_TO_HEAD, None)),
        "source:key destination:key", "Moves a list's last item to the head of another.";
    "brpoplpush", 4, [WRITE DENYOOM BLOCKING], Keys::FIRST_TWO, [TAKE ADD], (|cx, args| move_item(cx, args, TAIL_TO_HEAD, args.get(3))),
        "source:key destination:key timeout:float", "As RPOPLPUSH, waiting for an item.";
}

const ENDS: [(&str, End); 2] = [("LEFT", End::Left), ("RIGHT", End::Right)];
const TAIL_TO_HEAD: (End, End) = (End::Right, End::Left);

fn pop_event(end: End) -> Event {
    Event::list(if end == End::Left { "lpop" } else { "rpop" })
}

fn pop_command(end: End) -> &'static [u8] {
    if end == End::Left { b"LPOP" } else { b"RPOP" }
}

/// Replies with one item, or with an array if there is a `count`. `None` if the key is missing.
fn pop_items(cx: &mut Context, key: &[u8], end: End, count: Option<usize>) -> Result<Option<usize>> {
    let popped = cx.db.update(key, |list: &mut List| {
        let popped = count.unwrap_or(1).min(list.len());
        if count.is_some() {
            cx.reply.array(popped);
            for item in list.iter(end).take(popped) {
                _ = cx.reply.item(item);
            }
        } else {
            cx.reply.item_or_null(list.peek(end));
        }
        list.drop_from(end, popped);
        popped
    })?;
    cx.db.changed(key, popped.unwrap_or(0), pop_event(end));
    Ok(popped)
}

fn pop(cx: &mut Context, args: Args, end: End) -> Result<Written> {
    if args.len() > 3 {
        return Err(Error::arity(pop_event(end).name));
    }
    let count = args.get(2).map(parse::count).transpose()?;
    Ok(match (pop_items(cx, args.key(), end, count)?, count) {
        (Some(_), _) => Written,
        (None, Some(_)) => cx.reply.null_array(),
        (None, None) => cx.reply.null(),
    })
}

/// Replies with the first non-empty list's key and what was popped from it.
fn pop_any(cx: &mut Context, keys: ArgList, end: End, count: Option<usize>) -> Result<Option<Written>> {
    let Some(key) = first_existing::<List>(cx, keys)? else { return Ok(None) };
    cx.reply.array(2);
    cx.reply.bulk(key);
    let popped = pop_items(cx, key, end, count)?.filter(|_| count.is_some());
    cx.db.log_with(&[pop_command(end), key], popped.map(Digits::integer).into_iter());
    Ok(Some(Written))
}

fn blocking_pop(cx: &mut Context, args: Args, end: End) -> Result<Written> {
    let (keys, deadline) = keys_and_deadline(cx, args)?;
    pop_any(cx, keys.clone(), end, None)?.map_or_else(|| cx.block(Block::new(keys, Kind::List, deadline)), Ok)
}

fn lmpop(cx: &mut Context, args: Args) -> Result<Written> {
    let (keys, end, count) = multi_pop_arguments(args.from(1), &ENDS)?;
    Ok(pop_any(cx, keys, end, Some(count))?.unwrap_or_else(|| cx.reply.null_array()))
}

fn blmpop(cx: &mut Context, args: Args) -> Result<Written> {
    let (keys, end, count) = multi_pop_arguments(args.from(2), &ENDS)?;
    let deadline = parse::deadline_in_seconds(args.at(1), cx.db.now)?;
    pop_any(cx, keys.clone(), end, Some(count))?
        .map_or_else(|| cx.block(Block::new(keys, Kind::List, deadline)), Ok)
}

fn ends(args: Args) -> Result<(End, End)> {
    Ok((parse::keyword(args.at(3), &ENDS)?, parse::keyword(args.at(4), &ENDS)?))
}

fn move_item(
    cx: &mut Context,
    args: Args,
    (from, to): (End, End),
    timeout: Option<&[u8]>,
) -> Result<Written> {
    let source = args.key();
    let target = args.at(2);
    let deadline = timeout.map(|text| parse::deadline_in_seconds(text, cx.db.now)).transpose()?;
    let Some(item) = cx.db.read::<List>(source)?.and_then(|list| list.peek(from)).map(Item::to_vec) else {
        return match (deadline, args.from(1).split_off(1)) {
            (Some(deadline), Some(keys)) if cx.may_block => cx.block(Block::new(keys, Kind::List, deadline)),
            _ => Ok(cx.reply.null()),
        };
    };
    // Pushing first lets a list of one item rotate without vanishing, and its expiry with it.
    push_items(cx, target, to, [&item[..]].into_iter())?;
    cx.db.update(source, |list: &mut List| list.drop_from(from, 1))?;
    cx.db.changed(source, true, pop_event(from));
    if timeout.is_some() {
        let name = |end: End| ENDS[end as usize].0.as_bytes();
        cx.db.log(&[b"LMOVE", source, target, name(from), name(to)]);
    }
    Ok(cx.reply.bulk(item))
}
