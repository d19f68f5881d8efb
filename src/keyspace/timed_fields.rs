//! The fields of a large hash in which some have an expiry. No other hash has any of this.

use std::collections::BTreeSet;

use super::table::Table;
use super::{Entry, Key, UnixMillis};

/// Names in the order in which they expire.
pub type Schedule = BTreeSet<(UnixMillis, Box<[u8]>)>;

#[derive(Clone)]
pub struct TimedFields {
    pub visible: Table,
    /// Those that have expired, where only a primary may remove them. They must be revealed before any change.
    pub hidden: Vec<Entry>,
    hidden_before: Option<UnixMillis>,
    pub schedule: Schedule,
}

impl TimedFields {
    pub fn new(visible: Table) -> Self {
        Self { visible, hidden: Vec::new(), hidden_before: None, schedule: Schedule::new() }
    }

    pub fn soonest(&self) -> Option<UnixMillis> {
        self.schedule.first().map(|(at, _)| *at)
    }

    /// Returns whether the field is new.
    pub fn insert(&mut self, field: &[u8], value: &[u8]) -> bool {
        let is_new = !self.remove(field);
        self.visible.insert_new(Key::new(field).hash, Entry::plain(field, value));
        is_new
    }

    pub fn remove(&mut self, field: &[u8]) -> bool {
        let Some(entry) = self.visible.remove(field) else { return false };
        if let Some(at) = entry.expiry() {
            self.schedule.remove(&(at, field.into()));
        }
        true
    }

    pub fn set_expiry(&mut self, field: &[u8], expiry: Option<UnixMillis>) {
        let Some(place) = self.visible.find(Key::new(field)) else { return };
        if let Some(old) = self.visible[place].expiry() {
            self.schedule.remove(&(old, field.into()));
        }
        self.visible[place].set_expiry(expiry);
        self.schedule.extend(expiry.map(|at| (at, field.into())));
    }

    /// Removes up to `most` of the fields that expired before `now`, and returns their names.
    pub fn take_expired(&mut self, now: UnixMillis, most: usize) -> Vec<Box<[u8]>> {
        let due = self.schedule.iter().take_while(|(at, _)| *at < now).take(most);
        let names: Vec<_> = due.map(|(_, name)| name.clone()).collect();
        for name in &names {
            self.remove(name);
        }
        names
    }

    pub fn hide_expired(&mut self, now: UnixMillis) {
        let from = self.hidden_before.unwrap_or(UnixMillis(i64::MIN));
        for (_, name) in self.schedule.range((from, Box::default())..).take_while(|(at, _)| *at < now) {
            self.hidden.extend(self.visible.remove(name));
        }
        self.hidden_before = Some(from.max(now));
    }

    pub fn reveal(&mut self) {
        if self.hidden_before.take().is_some() {
            self.visible.extend(std::mem::take(&mut self.hidden));
        }
    }
}
