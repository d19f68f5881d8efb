//! Removing entries with regard to the groups that still refer to them.
//!
//! It is logged as XTRIM, XDEL and XACK, which a server without these options can replay.

use super::ids;
use crate::command::Store;
use crate::command::family::MOST_LOGGED_AT_ONCE;
use crate::command::family::prelude::*;
use crate::keyspace::Stream;
use crate::keyspace::stream::{Contents, Id, Keep, Precision};
use crate::resp::ArgList;

commands! { stream:
    "xdelex", -5, [WRITE FAST], Keys::FIRST, [REMOVE], xdelex,
        "key [KEEPREF|DELREF|ACKED] IDS numids:int id...", "Removes entries by id, with a choice of what becomes of pending ones.";
    "xackdel", -6, [WRITE FAST], Keys::FIRST, [SETTLE], xackdel,
        "key group [KEEPREF|DELREF|ACKED] IDS numids:int id...", "Acknowledges entries and removes them.";
}

const MISSING: i64 = -1;
const REMOVED: i64 = 1;
const STILL_NEEDED: i64 = 2;

#[derive(Clone, Copy, Default, PartialEq)]
pub enum References {
    /// An entry stays pending after it has gone.
    #[default]
    Keep,
    Drop,
    /// An entry goes only once every group has read and acknowledged it.
    Respect,
}

impl References {
    /// Consumes the next argument, if it is one of these.
    pub fn eat(rest: &mut ArgList) -> Option<Self> {
        let words = [("keepref", Self::Keep), ("delref", Self::Drop), ("acked", Self::Respect)];
        parse::keyword(rest.peek()?, &words).ok().inspect(|_| _ = rest.next())
    }
}

fn is_needed(stream: &Contents, id: Id) -> bool {
    stream.groups.values().any(|group| group.progress.last_id < id || group.pending().contains_key(&id))
}

/// What has been done to a stream, other than to trim its oldest entries.
#[derive(Default)]
pub struct Removal {
    acknowledged: Vec<(Box<[u8]>, Id)>,
    removed: Vec<Id>,
}

impl Removal {
    pub fn removed(&self) -> usize {
        self.removed.len()
    }

    fn drop_references(&mut self, stream: &mut Contents, id: Id) {
        for (name, group) in &mut stream.groups {
            if group.acknowledge(id) {
                self.acknowledged.push((name[..].into(), id));
            }
        }
    }

    fn remove(&mut self, stream: &mut Contents, id: Id, references: References) -> i64 {
        match references {
            References::Respect if is_needed(stream, id) => return STILL_NEEDED,
            References::Drop => self.drop_references(stream, id),
            References::Respect | References::Keep => {}
        }
        if !stream.entries.remove(id) {
            return MISSING;
        }
        self.removed.push(id);
        REMOVED
    }

    /// Returns how many of the oldest entries went. Under `Respect`, later ones may have gone too.
    pub fn trim(
        &mut self,
        stream: &mut Contents,
        keep: Keep,
        precision: Precision,
        references: References,
    ) -> usize {
        if references == References::Keep {
            return stream.entries.trim(keep, precision);
        }
        let unwanted = stream.entries.count_unwanted(keep, precision);
        // To reach a length, newer entries go in place of those that are needed.
        let is_by_length = matches!((keep, precision), (Keep::Newest(_), Precision::Exact));
        let candidates = stream.entries.iter().map(|record| record.id);
        let doomed = candidates.take(if is_by_length { usize::MAX } else { unwanted }).enumerate();
        let doomed = doomed.filter(|&(_, id)| references == References::Drop || !is_needed(stream, id));
        let doomed: Vec<_> = doomed.take(unwanted).collect();
        let oldest = doomed.iter().zip(0..).take_while(|((place, _), expected)| place == expected).count();
        stream.entries.trim(Keep::Newest(stream.entries.len() - oldest), Precision::Exact);
        for &(_, id) in &doomed {
            self.remove(stream, id, references);
        }
        oldest
    }

    pub fn log(&mut self, db: &mut Store, key: &[u8]) {
        self.acknowledged.sort();
        let by_group = self.acknowledged.chunk_by(|one, other| one.0 == other.0);
        for alike in by_group.flat_map(|alike| alike.chunks(MOST_LOGGED_AT_ONCE)) {
            db.log_with(&[b"XACK", key, &alike[0].0], alike.iter().map(|(_, id)| id.text()));
        }
        db.changed_unwatched(key, self.acknowledged.len(), Event::SILENT);
        for ids in self.removed.chunks(MOST_LOGGED_AT_ONCE) {
            db.log_with(&[b"XDEL", key], ids.iter().map(|id| id.text()));
        }
    }
}

/// `[KEEPREF|DELREF|ACKED] IDS count id...`, in either order.
fn parse_ids(mut rest: ArgList) -> Result<(References, ArgList)> {
    let mut references = None;
    let mut ids = None;
    while !rest.is_empty() {
        if references.is_none()
            && let Some(given) = References::eat(&mut rest)
        {
            references = Some(given);
        } else if rest.len() > 1 && rest.eat("ids") {
            let invalid = Error::fixed("ERR Number of IDs must be a positive integer");
            let count = parse::count_or(parse::value(&mut rest)?, 1, invalid)?;
            let too_few = Error::fixed("ERR The `numids` parameter must match the number of arguments");
            ids = Some(rest.split_off(count).ok_or(too_few)?);
        } else {
            return Err(Error::SYNTAX);
        }
    }
    Ok((references.unwrap_or_default(), ids.ok_or(Error::fixed("ERR IDS option is required"))?))
}

/// With a `group`, only the entries that are pending in it count, and they are acknowledged first.
fn remove_ids(cx: &mut Context, key: &[u8], group: Option<&[u8]>, rest: ArgList) -> Result<Written> {
    cx.db.read::<Stream>(key)?;
    let (references, words) = parse_ids(rest)?;
    let mut removal = Removal::default();
    let mut outcomes = vec![MISSING; words.len()];
    let found = cx.db.update(key, |stream: &mut Stream| {
        if group.is_some_and(|name| !stream.groups.contains_key(name)) {
            return Ok(());
        }
        for (outcome, id) in outcomes.iter_mut().zip(words.map(ids::exact).collect::<Result<Vec<_>>>()?) {
            match group {
                None => *outcome = removal.remove(stream, id, references),
                Some(name) if stream.groups.get_mut(name).is_some_and(|group| group.acknowledge(id)) => {
                    removal.acknowledged.push((name.into(), id));
                    *outcome = removal.remove(stream, id, references).max(REMOVED);
                }
                Some(_) => {}
            }
        }
        Ok(())
    })?;
    found.transpose()?;
    removal.log(cx.db, key);
    cx.db.changed(key, removal.removed(), Event::stream("xdel"));
    cx.reply.array(outcomes.len());
    for outcome in outcomes {
        cx.reply.integer(outcome);
    }
    Ok(Written)
}

fn xdelex(cx: &mut Context, args: Args) -> Result<Written> {
    remove_ids(cx, args.key(), None, args.rest())
}

fn xackdel(cx: &mut Context, args: Args) -> Result<Written> {
    remove_ids(cx, args.key(), Some(args.at(2)), args.from(3))
}
