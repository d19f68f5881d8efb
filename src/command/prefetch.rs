//! Brings what the next few commands will touch into the cache, before any of them runs.
//!
//! A look-up is a chain of misses: the key's slot, its entry, and in a large collection the member's
//! slot and entry. Each link is fetched for all the commands in one tight loop, so that the misses
//! overlap. All of it is a hint: a wrong guess, or a table that then changes, costs only time.

use super::Command;
use super::spec::Member;
use crate::keyspace::{Db, Key, KeyHash};
use crate::resp::Args;

/// How many commands are looked at before any of them runs.
pub const LOOKAHEAD: usize = 32;

#[derive(Default)]
pub struct Prefetcher {
    keys: Vec<KeyHash>,
    /// Each with its key.
    members: Vec<(KeyHash, KeyHash)>,
}

impl Prefetcher {
    #[inline(always)]
    pub fn note(&mut self, command: &Command, args: Args) {
        let Some(key) = args.get(1).filter(|_| command.has_key_first()) else { return };
        let key = Key::new(key).hash;
        // A run of commands on one queue or one table is common.
        if self.keys.last() != Some(&key) {
            self.keys.push(key);
        }
        if let Some(member) = command.member
            && let Some(name) = args.get(if let Member::Last = member { args.len() - 1 } else { 2 })
        {
            self.members.push((key, Key::new(name).hash));
        }
    }

    /// Fetches for the commands noted since the last call, up to [`LOOKAHEAD`] of them.
    #[inline(never)]
    pub fn fetch(&mut self, db: &Db) {
        let table = db.table();
        for &key in &self.keys {
            table.prefetch_slot(key);
        }
        for entry in self.keys.drain(..).filter_map(|key| table.guess(key)) {
            entry.prefetch();
        }
        if self.members.is_empty() {
            return;
        }
        let mut large = [None; LOOKAHEAD];
        for (found, (key, member)) in large.iter_mut().zip(self.members.drain(..)) {
            *found = table.guess(key).and_then(|entry| Some((entry.large()?.members()?, member)));
        }
        for (members, member) in large.iter().flatten() {
            members.prefetch_slot(*member);
        }
        for entry in large.iter().flatten().filter_map(|(members, member)| members.guess(*member)) {
            entry.prefetch();
        }
    }
}
