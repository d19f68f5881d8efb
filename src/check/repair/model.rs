//! The data that a repair leaves, built one write at a time.
//!
//! A write that is dropped changes what the later ones meet: a FLUSHALL that is undone brings back keys
//! of other types, with expiries of their own. So the log is also run as it was, and each later write
//! must do as well without the dropped one as it did with it.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use crate::aof::replay::{Stepper, is_caused_by_data};
use crate::check::show::{self, Console};
use crate::command::{Command, Error, Flags, Store, parse, table};
use crate::keyspace::{DbIndex, UnixMillis};
use crate::resp::{Args, Frame};

const MOST_SHOWN: usize = 10;

type Name = (DbIndex, Vec<u8>);

/// Some examples, and how many there are in all.
#[derive(Default)]
pub struct Examples {
    count: usize,
    shown: Vec<String>,
}

impl Examples {
    pub fn add(&mut self, example: impl FnOnce() -> String) {
        self.count += 1;
        if self.shown.len() < MOST_SHOWN {
            self.shown.push(example());
        }
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn listed(&self) -> String {
        let more = self.count - self.shown.len();
        self.shown.join("; ") + &if more > 0 { format!("; and {more} more") } else { String::new() }
    }

    pub fn to_json(&self) -> Value {
        json!({ "count": self.count, "examples": self.shown })
    }
}

/// What an operator should know of the writes that were kept.
#[derive(Default)]
pub struct Notes {
    /// Commands that the repair put in.
    added: Examples,
    /// Later writes that a drop makes fail or expire.
    pub harmed: Examples,
    /// Writes that fail without what was damaged.
    failing: Examples,
    /// Keys that later writes build on, and which may have been among those lost from the base.
    doubtful: Examples,
}

impl Notes {
    pub fn report(&self, console: &mut Console) -> Value {
        for (examples, heading) in [
            (&self.added, "Added, so that an old expiry does not take later writes with it"),
            (&self.harmed, "Later writes that are lost by the drop"),
            (&self.failing, "Writes that now fail, and have no effect"),
            (
                &self.doubtful,
                "Keys that later writes add to, and that lack their old contents if those were lost",
            ),
        ] {
            if !examples.is_empty() {
                console.line(format_args!("{heading}: {}.", examples.listed()));
            }
        }
        json!({
            "added": self.added.to_json(),
            "harmed": self.harmed.to_json(),
            "failing": self.failing.to_json(),
            "doubtful": self.doubtful.to_json(),
        })
    }
}

pub struct Model {
    edited: Stepper,
    /// The same log with nothing dropped, if anything is to be.
    original: Option<Stepper>,
    has_dropped: bool,
    /// The keys of later writes that met an expiry, and where. They are followed by name alone, since
    /// they may move to another database.
    at_risk: BTreeMap<Vec<u8>, u64>,
    /// While keys that were lost from the base could still matter: those that have been written since.
    written_since_loss: Option<BTreeSet<Name>>,
    notes: Notes,
}

/// `None` if there is no such key.
fn expiry_in(store: &Store, db: DbIndex, key: &[u8]) -> Option<Option<UnixMillis>> {
    store.keyspace[db].table().get(key).map(|entry| entry.expiry())
}

fn keys_of<'a>(command: &Command, args: Args<'a>) -> Vec<&'a [u8]> {
    let positions = Vec::from_iter(
        command.keys.positions(args).filter(|_| command.is(Flags::WRITE)).into_iter().flatten(),
    );
    positions.into_iter().filter_map(|position| args.get(position)).collect()
}

/// Whether it may do nothing at all, with no error, because of what is already there.
fn is_conditional(command: &Command, args: Args) -> bool {
    match command.name {
        "zadd" | "geoadd" => args
            .from(2)
            .take(3)
            .any(|option| ["nx", "xx", "gt", "lt"].iter().any(|word| parse::is(option, word))),
        name => ["set", "setnx", "msetnx", "hsetnx", "renamenx", "move", "copy"].contains(&name),
    }
}

/// Whether it leaves the same whatever its keys held before.
fn replaces_its_keys(command: &Command, args: Args) -> bool {
    match command.name {
        "set" => {
            !args.from(3).any(|option| ["keepttl", "nx", "xx"].iter().any(|word| parse::is(option, word)))
        }
        name => ["mset", "setex", "psetex", "getset", "del", "unlink"].contains(&name),
    }
}

impl Model {
    pub fn new(edited: Store, original: Option<Store>, has_lost_keys: bool) -> Self {
        Self {
            edited: Stepper::new(edited),
            original: original.map(Stepper::new),
            has_dropped: false,
            at_risk: BTreeMap::new(),
            written_since_loss: has_lost_keys.then(BTreeSet::new),
            notes: Notes::default(),
        }
    }

    pub fn store(&self) -> &Store {
        &self.edited.store
    }

    pub fn drop_write(&mut self, command: &'static Command, args: Args) {
        self.has_dropped = true;
        if let Some(original) = &mut self.original {
            original.run(command, args);
        }
    }

    /// Runs a command that is kept, which is at `offset`. `before` is given any that must go ahead of
    /// it. An error is one at which the server would refuse the log.
    pub fn keep(
        &mut self,
        command: &'static Command,
        args: Args,
        offset: u64,
        mut before: impl FnMut(Args),
    ) -> Result<(), Error> {
        let described = || format!("{} (byte {offset})", show::command(args));
        self.note_doubts(command, args);
        let did_well = self.run_original(command, args, offset, &mut before);
        let changes = self.edited.store.changes;
        match self.edited.run(command, args) {
            Some(error) if !is_caused_by_data(&error) => return Err(error),
            // The group that it wanted is there.
            Some(error) if error.code() == b"BUSYGROUP" => {}
            Some(error) if did_well => {
                self.notes.harmed.add(|| format!("{} fails with {error}", described()))
            }
            Some(_) => self.notes.failing.add(described),
            None if did_well && changes == self.edited.store.changes && is_conditional(command, args) => {
                self.notes.harmed.add(|| format!("{} does nothing", described()));
            }
            None => {}
        }
        Ok(())
    }

    /// Returns whether it follows a drop, and changed something in the log as it was.
    fn run_original(
        &mut self,
        command: &'static Command,
        args: Args,
        offset: u64,
        before: &mut impl FnMut(Args),
    ) -> bool {
        let Some(original) = &mut self.original else { return false };
        if !self.has_dropped {
            original.run(command, args);
            return false;
        }
        let db = original.store.selected;
        let keys = keys_of(command, args);
        let existed: Vec<bool> =
            keys.iter().map(|key| expiry_in(&original.store, db, key).is_some()).collect();
        let changes = original.store.changes;
        if original.run(command, args).is_some() || changes == original.store.changes {
            return false;
        }
        if replaces_its_keys(command, args) {
            return true;
        }
        let has_expiry = |key: &[u8]| expiry_in(&self.edited.store, db, key).flatten().is_some();
        if keys.iter().zip(&existed).any(|(key, &existed)| existed && has_expiry(key)) {
            for &key in &keys {
                self.at_risk.entry(key.into()).or_insert(offset);
            }
        }
        for (key, existed) in keys.into_iter().zip(existed) {
            let Some(Some(old_expiry)) = expiry_in(&self.edited.store, db, key) else { continue };
            let has_passed = old_expiry < self.edited.store.now;
            if existed || !(has_passed || expiry_in(&original.store, db, key).is_some()) {
                continue;
            }
            // It found no such key. What has come back under that name is gone by now, or else stays for good.
            let name: &[u8] = if has_passed { b"DEL" } else { b"PERSIST" };
            let frame = Frame::new(&[name, key]);
            if let Ok(added) = table::resolve(frame.args()) {
                self.edited.run(added, frame.args());
                self.notes.added.add(|| format!("{} before byte {offset}", show::command(frame.args())));
                before(frame.args());
            }
        }
        true
    }

    fn note_doubts(&mut self, command: &Command, args: Args) {
        self.written_since_loss.take_if(|_| command.name == "flushall");
        let Some(written) = &mut self.written_since_loss else { return };
        let store = &self.edited.store;
        for key in keys_of(command, args) {
            let is_absent = expiry_in(store, store.selected, key).is_none();
            if written.insert((store.selected, key.into())) && is_absent && !replaces_its_keys(command, args)
            {
                self.notes.doubtful.add(|| show::key(store.selected, key));
            }
        }
    }

    pub fn finish(mut self) -> (Store, Notes) {
        let in_use: Vec<DbIndex> = self.edited.store.keyspace.in_use().map(|(db, _)| db).collect();
        for (&db, (key, offset)) in
            in_use.iter().flat_map(|db| self.at_risk.iter().map(move |risk| (db, risk)))
        {
            let was = self.original.as_ref().and_then(|original| expiry_in(&original.store, db, key));
            if let (Some(Some(is)), Some(was)) = (expiry_in(&self.edited.store, db, key), was)
                && was.is_none_or(|was| is < was)
            {
                let when = show::time(Some(is.seconds())).unwrap_or_default();
                let key = show::key(db, key);
                self.notes.harmed.add(|| format!("the write at byte {offset} expires with {key} at {when}"));
            }
        }
        (self.edited.store, self.notes)
    }
}
