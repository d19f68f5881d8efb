//! Tells the log, the reply gate, watchers and subscribers about a change.

use super::{Expiry, Store};
use crate::command::Event;
use crate::command::events::Notification;
use crate::command::observed::Cause;
use crate::config::EventClasses;
use crate::keyspace::{DbIndex, Key, Keyspace};
use crate::resp::{Args, encode, encode_bulk, encode_count};

impl Store {
    #[inline]
    pub fn begin_command(&mut self, writing: bool) {
        self.writing = writing;
        self.unlogged_since = Some(self.changes);
    }

    /// Logs the command as it was received, if it changed something and logged nothing itself.
    #[inline(always)]
    pub fn end_command(&mut self, args: Args) {
        if self.unlogged_since.take().is_some_and(|before| before != self.changes) {
            self.effects.push(self.selected, |out| out.extend_from_slice(args.frame()));
        }
        // A write that changed nothing has still seen its keys. Waiting for the last write of all
        // spares every write the look-up of its own.
        if std::mem::take(&mut self.writing) {
            self.see_everything();
        }
    }

    /// Reports `count` changes to `key`, after they were made. Zero is allowed, and does nothing.
    #[inline]
    pub fn changed(&mut self, key: &[u8], count: impl Into<usize>, event: Event) {
        let count = count.into();
        if count == 0 {
            return;
        }
        self.count_changes(key, count);
        self.observed.touch(self.selected, key, Cause::Write(None));
        if !self.notified.is_empty() {
            self.notify_of_change(key, event);
        }
    }

    #[inline(never)]
    fn notify_of_change(&mut self, key: &[u8], event: Event) {
        self.notify(key, event);
        if EventClasses::COLLECTIONS.intersects(event.class) && self.db().table().get(key).is_none() {
            self.notify(key, Event::DEL);
        }
    }

    /// As [`changed`](Self::changed), for a stream's bookkeeping: it fails no transaction that watches
    /// the key, and wakes no client that waits on it.
    pub fn changed_unwatched(&mut self, key: &[u8], count: impl Into<usize>, event: Event) {
        if let count @ 1.. = count.into() {
            self.count_changes(key, count);
            self.notify(key, event);
        }
    }

    #[inline(always)]
    fn count_changes(&mut self, key: &[u8], count: usize) {
        self.changes += count as u64;
        if self.expiry == Expiry::Hidden {
            self.own_keys.note_change(self.selected, key);
        }
        if self.effects.enabled {
            self.effects.note_write(self.selected, Some(Key::new(key).hash));
            self.seen = self.effects.position();
        }
    }

    /// Reports a change that is not to one key, so that every read waits for it.
    pub fn changed_everything(&mut self, count: usize) {
        self.changes += count as u64;
        self.effects.note_write(self.selected, None);
        self.see_everything();
    }

    #[inline(always)]
    pub fn notify(&mut self, key: &[u8], event: Event) {
        if self.notified.intersects(event.class) {
            self.queue_notification(key, event);
        }
    }

    #[inline(never)]
    fn queue_notification(&mut self, key: &[u8], event: Event) {
        self.notifications.push(Notification { db: self.selected, key: key.into(), name: event.name });
    }

    /// Whether a change has left something for watchers, waiters, subscribers or the snapshot.
    #[inline]
    pub fn has_news(&self) -> bool {
        !self.observed.touches.is_empty()
            || !self.notifications.is_empty()
            || self.flushed_all
            || self.observed.has_swept
    }

    /// Logs an effect in place of the command. It may be called several times.
    #[inline]
    pub fn log(&mut self, words: &[&[u8]]) {
        self.unlogged_since = None;
        self.effects.push(self.selected, |out| encode(out, words));
    }

    /// As [`log`](Self::log), for an effect that ends in a list.
    pub fn log_with(&mut self, words: &[&[u8]], more: impl ExactSizeIterator<Item: AsRef<[u8]>>) {
        self.unlogged_since = None;
        self.effects.push(self.selected, |out| {
            encode_count(out, b'*', words.len() + more.len());
            for word in words {
                encode_bulk(out, word);
            }
            for word in more {
                encode_bulk(out, word.as_ref());
            }
        });
    }

    /// Puts a loaded keyspace in the place of this one. It has no effects, but watchers and waiters hear of it.
    pub fn replace_keyspace(&mut self, keyspace: Keyspace) {
        let mut old = std::mem::replace(&mut self.keyspace, keyspace);
        for db in old.indexes() {
            let is_in_either =
                |key: &[u8]| [&old, &self.keyspace].iter().any(|one| one[db].table().get(key).is_some());
            self.observed.touch_all(db, is_in_either);
            old.flush(db);
        }
        self.keyspace.garbage = old.garbage;
        self.forget_own_keys();
    }

    /// On a primary every key expires alike.
    pub fn forget_own_keys(&mut self) {
        self.own_keys = Default::default();
    }

    /// Empties a database, and reports that.
    pub fn flush(&mut self, db: DbIndex) {
        self.observed.touch_all(db, |key| self.keyspace[db].table().get(key).is_some());
        if let keys @ 1.. = self.keyspace.flush(db) {
            self.changed_everything(keys);
        }
    }
}
