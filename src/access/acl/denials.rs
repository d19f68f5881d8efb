//! The ACL log: recent refusals, with like ones counted together.

use std::collections::{BTreeMap, VecDeque};

use crate::keyspace::UnixMillis;

/// A refusal is counted with one of the last few that is like it, and this recent.
const GROUPED_AMONG: usize = 10;
const GROUPED_WITHIN_MILLIS: i64 = 60_000;
/// A stranger chooses the name that a failed AUTH records.
const LONGEST_TEXT: usize = 1024;

#[derive(PartialEq)]
pub struct Occasion {
    /// `auth`, `command`, `key` or `channel`.
    pub reason: &'static str,
    /// `toplevel`, `multi` or `lua`.
    pub context: &'static str,
    pub object: Vec<u8>,
    pub user: Vec<u8>,
}

pub struct Record {
    pub occasion: Occasion,
    pub id: u64,
    pub count: u64,
    pub client: String,
    pub first: UnixMillis,
    pub last: UnixMillis,
}

#[derive(Default)]
pub struct Denials {
    /// Newest first.
    records: VecDeque<Record>,
    kept: usize,
    next_id: u64,
    by_reason: BTreeMap<&'static str, u64>,
}

impl Denials {
    pub fn keep(&mut self, most: usize) {
        self.kept = most;
        self.records.truncate(most);
    }

    /// `client` is its line of CLIENT LIST.
    pub fn add(&mut self, mut occasion: Occasion, client: String, now: UnixMillis) {
        *self.by_reason.entry(occasion.reason).or_default() += 1;
        for text in [&mut occasion.object, &mut occasion.user] {
            text.truncate(LONGEST_TEXT);
            text.shrink_to_fit();
        }
        let is_alike =
            |record: &Record| record.occasion == occasion && now.0 - record.last.0 <= GROUPED_WITHIN_MILLIS;
        let alike = self.records.iter().take(GROUPED_AMONG).position(is_alike);
        let record = match alike.and_then(|place| self.records.remove(place)) {
            Some(old) => Record { count: old.count + 1, client, last: now, ..old },
            None => {
                self.next_id += 1;
                Record { occasion, id: self.next_id - 1, count: 1, client, first: now, last: now }
            }
        };
        self.records.push_front(record);
        self.records.truncate(self.kept);
    }

    pub fn records(&self) -> &VecDeque<Record> {
        &self.records
    }

    pub fn clear(&mut self) {
        self.records.clear();
    }

    pub fn count(&self, reason: &str) -> u64 {
        self.by_reason.get(reason).copied().unwrap_or(0)
    }

    pub fn reset_counts(&mut self) {
        self.by_reason.clear();
    }
}
