//! Loads files with the server's own loader. Only that can say whether the server would take them.

use std::io;
use std::ops::ControlFlow;

use super::show::Console;
use super::subject::Subject;
use crate::aof::replay::{ReplayError, Replayed, replay};
use crate::command::Store;
use crate::keyspace::{Keyspace, Libraries, UnixMillis};
use crate::os::disk::{File, ReadBack, View};
use crate::rdb;

pub const DEFAULT_DATABASES: usize = 16;
pub const MOST_DATABASES: usize = 65536;

/// What every load of one file starts from.
#[derive(Clone, Copy)]
pub struct Bench<'a> {
    /// The server's setting, if it was given.
    pub databases: Option<usize>,
    /// Otherwise there are this many, which is enough.
    pub enough_databases: usize,
    /// Old logs have relative expiries, so loads agree only if their clocks do.
    pub now: UnixMillis,
    /// The parts of a manifest that come before the file.
    pub earlier: &'a [Subject],
}

impl Bench<'_> {
    pub fn new(databases: Option<usize>) -> Self {
        Self { databases, enough_databases: DEFAULT_DATABASES, now: UnixMillis::now(), earlier: &[] }
    }

    /// With room for `subject`. The most that there can be would do, but each FLUSHALL visits them all.
    pub fn fitting(self, subject: &Subject) -> Self {
        let is_known = subject.base_error().is_none();
        let needed =
            if is_known { subject.databases.min(MOST_DATABASES as u64) as usize } else { MOST_DATABASES };
        Self { enough_databases: self.enough_databases.max(needed), ..self }
    }

    pub fn new_store(&self, console: &mut Console) -> io::Result<Store> {
        let mut store = Store::new(self.databases.unwrap_or(self.enough_databases));
        store.now = self.now;
        for part in self.earlier {
            _ = load_into(&part.file, &mut store, console)?;
        }
        store.selected = Default::default();
        Ok(store)
    }

    /// Loads `file` up to its first flaw. The inner error is its preamble's.
    pub fn load(
        &self,
        file: &dyn File,
        console: &mut Console,
    ) -> io::Result<Result<(Store, Replayed), rdb::Error>> {
        let mut store = self.new_store(console)?;
        Ok(load_into(file, &mut store, console)?.map(|replayed| (store, replayed)))
    }

    /// Fails unless `file`, which was just written, loads whole, and as `expected`.
    pub fn prove(&self, file: &dyn File, expected: &Contents, console: &mut Console) -> io::Result<()> {
        let objection = match self.load(&View(ReadBack(file)), console)? {
            Err(error) => error.to_string(),
            Ok((_, Replayed { flaw: Some(flaw), .. })) => flaw.to_string(),
            Ok((store, _)) if Contents::of(&store.keyspace) != *expected => "it loads as other data".into(),
            Ok(_) => return Ok(()),
        };
        Err(io::Error::other(format!(
            "the result did not pass a trial load: {objection}. Nothing was changed."
        )))
    }
}

fn load_into(
    file: &dyn File,
    store: &mut Store,
    console: &mut Console,
) -> io::Result<Result<Replayed, rdb::Error>> {
    let bar = console.progress("Loading", file.stat()?.len);
    let progress = |done| {
        bar.set_position(done);
        ControlFlow::Continue(())
    };
    match replay(file, store, progress) {
        Ok(replayed) => Ok(Ok(replayed)),
        Err(
            ReplayError::Preamble(rdb::Error { fault: rdb::Fault::Io(error), .. }) | ReplayError::Io(error),
        ) => Err(error),
        Err(ReplayError::Preamble(error)) => Ok(Err(error)),
        Err(ReplayError::Interrupted) => Err(io::ErrorKind::Interrupted.into()),
    }
}

/// Stands for a keyspace, so that two need not be in memory to be compared.
#[derive(PartialEq, Eq)]
pub struct Contents(u64, Libraries);

impl Contents {
    pub fn of(keyspace: &Keyspace) -> Self {
        Self(rdb::digest(keyspace, UnixMillis(i64::MIN)), keyspace.libraries.clone())
    }
}
