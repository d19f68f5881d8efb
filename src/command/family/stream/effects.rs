//! What a consumer does to its group, and how that is logged.
//!
//! A delivery depends on the clock, so it is logged as an XCLAIM that states its time and count.
//! Redis 6.2 does not know how many entries a group has read, and passes over a command that says
//! so. That command therefore never carries anything that 6.2 needs.

use super::update_group;
use crate::command::Store;
use crate::command::family::MOST_LOGGED_AT_ONCE;
use crate::command::family::prelude::*;
use crate::keyspace::UnixMillis;
use crate::keyspace::stream::{Delivery, Entries, Group, Id, Progress};
use crate::resp::Reply;

pub const NEW_CONSUMER: Event = Event::stream("xgroup-createconsumer");

#[derive(Clone, Copy)]
pub struct Names<'a> {
    pub key: &'a [u8],
    pub group: &'a [u8],
    pub consumer: &'a [u8],
}

/// One command's work on a group for one consumer.
pub struct Visit<'a> {
    pub entries: &'a Entries,
    pub group: &'a mut Group,
    pub now: UnixMillis,
    pub consumer: &'a [u8],
    assigned: &'a mut Vec<(Id, Delivery)>,
    dropped: &'a mut Vec<Id>,
}

impl Visit<'_> {
    /// Makes an entry that is in the stream pending for the consumer.
    pub fn assign(&mut self, id: Id, delivery: Delivery) {
        if self.group.assign(id, self.consumer, delivery) {
            self.assigned.push((id, delivery));
        }
    }

    /// Notes that the consumer got entries that it did not have.
    pub fn mark_active(&mut self) {
        if let Some(it) = self.group.consumer_mut(self.consumer) {
            it.active = Some(self.now);
        }
    }

    /// Forgets that an entry is pending, because it has left the stream.
    pub fn drop_pending(&mut self, id: Id) {
        if self.group.acknowledge(id) {
            self.dropped.push(id);
        }
    }
}

/// Runs `work` for a consumer, which is made if it is new, then reports and logs what changed.
pub fn visit<R>(cx: &mut Context, names: Names, work: impl FnOnce(&mut Visit, &mut Reply) -> R) -> Result<R> {
    let Names { key, group: name, consumer } = names;
    let now = cx.db.now;
    let mut assigned = Vec::new();
    let mut dropped = Vec::new();
    let (result, is_new, moved) = update_group(cx, key, name, |entries, group, reply| {
        let is_new = group.add_consumer(consumer, now, None);
        let before = group.progress;
        if let Some(it) = group.consumer_mut(consumer) {
            it.seen = now;
        }
        let mut visit =
            Visit { entries, group, now, consumer, assigned: &mut assigned, dropped: &mut dropped };
        (work(&mut visit, reply), is_new, Some(group.progress).filter(|&after| after != before))
    })?;
    cx.db.changed_unwatched(key, is_new, NEW_CONSUMER);
    cx.db.changed_unwatched(
        key,
        assigned.len() + dropped.len() + usize::from(moved.is_some()),
        Event::SILENT,
    );
    if is_new && assigned.is_empty() {
        cx.db.log(&[b"XGROUP", b"CREATECONSUMER", key, name, consumer]);
    }
    for alike in assigned.chunk_by(|a, b| a.1 == b.1).flat_map(|alike| alike.chunks(MOST_LOGGED_AT_ONCE)) {
        log_claim(cx.db, names, alike, moved.map(|progress| progress.last_id));
    }
    for dropped in dropped.chunks(MOST_LOGGED_AT_ONCE) {
        cx.db.log_with(&[b"XACK", key, name], dropped.iter().map(|id| id.text()));
    }
    match moved {
        Some(progress @ Progress { read: Some(_), .. }) if !assigned.is_empty() => {
            log_entries_read(cx.db, key, name, progress);
        }
        Some(progress) => log_progress(cx.db, key, name, progress),
        None => {}
    }
    Ok(result)
}

/// `alike` is not empty, and has one delivery throughout.
fn log_claim(db: &mut Store, names: Names, alike: &[(Id, Delivery)], last_id: Option<Id>) {
    let Delivery { time, count } = alike[0].1;
    let last_id = last_id.map(Id::text);
    let time = Digits::integer(time.0);
    let count = Digits::integer(count);
    let ids: Vec<_> = alike.iter().map(|(id, _)| id.text()).collect();
    let mut words: Vec<&[u8]> = vec![b"XCLAIM", names.key, names.group, names.consumer, b"0"];
    words.extend(ids.iter().map(|id| &**id));
    words.extend([&b"TIME"[..], &time, b"RETRYCOUNT", &count, b"FORCE", b"JUSTID"]);
    words.extend(last_id.iter().flat_map(|id| [&b"LASTID"[..], id]));
    db.log(&words);
}

pub fn log_progress(db: &mut Store, key: &[u8], group: &[u8], progress: Progress) {
    db.log(&[b"XGROUP", b"SETID", key, group, &progress.last_id.text()]);
    log_entries_read(db, key, group, progress);
}

pub fn log_entries_read(db: &mut Store, key: &[u8], group: &[u8], progress: Progress) {
    if let Some(read) = progress.read.map(Digits::integer) {
        db.log(&[b"XGROUP", b"SETID", key, group, &progress.last_id.text(), b"ENTRIESREAD", &read]);
    }
}
