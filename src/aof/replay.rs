//! Runs a log's commands through the ordinary table, as a client with no connection.

use std::io;
use std::ops::ControlFlow;
use std::time::Duration;

use super::fields;
use super::scan::{Flaw, Reason, Run, Scanner, State, Stop, lost_end};
use super::space;
use crate::command::{self, Command, Error, Flags, Handler, LOOKAHEAD, Outcome, Prefetcher, Store};
use crate::keyspace::DbIndex;
use crate::os::disk::{File, FileReader};
use crate::rdb;
use crate::resp::{Args, Protocol, Reply};
use crate::script::{self, Host, Scripts};

const REPORT_EVERY: u64 = 1 << 20;
const COMPACTION_PER_RUN: usize = 1 << 10;

#[derive(Debug, thiserror::Error)]
pub enum ReplayError {
    #[error("in the RDB preamble: {0}")]
    Preamble(rdb::Error),
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("loading was interrupted")]
    Interrupted,
}

#[derive(Default)]
pub struct Replayed {
    pub preamble: Option<rdb::Loaded>,
    pub commands: u64,
    /// Commands that the data made fail, as they would in Redis: how many, and the first.
    pub failed: Option<(u64, u64, Error)>,
    /// Where the commands that were run end, and the state there.
    pub end: u64,
    pub state: State,
    pub flaw: Option<Flaw>,
}

pub fn has_preamble(file: &dyn File) -> io::Result<bool> {
    Ok(rdb::is_snapshot(&FileReader::new(file, 0).bytes(rdb::SIGNATURE_BYTES)?))
}

/// The state in which the commands after a preamble are read.
pub fn state_after(preamble: &rdb::Loaded) -> Result<State, rdb::Error> {
    State::after(preamble).ok_or(rdb::Error {
        fault: rdb::Fault::Checksum,
        offset: preamble.bytes,
        key: None,
    })
}

/// Loads `file` into `store`, up to the first flaw. `progress` gets the bytes read so far.
pub fn replay(
    file: &dyn File,
    store: &mut Store,
    mut progress: impl FnMut(u64) -> ControlFlow<()>,
) -> Result<Replayed, ReplayError> {
    let mut replayed = Replayed::default();
    if has_preamble(file)? {
        let loaded = rdb::load(FileReader::new(file, 0), &mut store.keyspace, &mut progress);
        let loaded = loaded.map_err(|error| match error.fault {
            rdb::Fault::Interrupted => ReplayError::Interrupted,
            _ => ReplayError::Preamble(error),
        })?;
        replayed.end = loaded.bytes;
        replayed.state = state_after(&loaded).map_err(ReplayError::Preamble)?;
        replayed.preamble = Some(loaded);
    }
    let len = file.stat()?.len;
    let mut scanner = Scanner::new(file, replayed.end..len, replayed.state);
    let mut scratch = Scratch::default();
    let mut report_at = replayed.end + REPORT_EVERY;
    let scripts = Scripts::new(isize::MAX as usize);
    store.selected = Default::default();
    while replayed.flaw.is_none() {
        match scanner.next_run() {
            Ok(Some(run)) => {
                replayed.flaw =
                    replay_run(&run, &mut Player { store, scripts: &scripts }, &mut scratch, &mut replayed)
                        .err()
            }
            Ok(None) => {
                replayed.flaw = lost_end(file, scanner.offset()..len, &scanner.state)?;
                break;
            }
            Err(Stop::Flaw(flaw)) => replayed.flaw = Some(flaw),
            Err(Stop::Io(error)) => return Err(error.into()),
        }
        store.keyspace.garbage.collect(usize::MAX);
        store.keyspace.compact(COMPACTION_PER_RUN);
        if scanner.offset() >= report_at {
            report_at = scanner.offset() + REPORT_EVERY;
            if progress(scanner.offset()).is_break() {
                return Err(ReplayError::Interrupted);
            }
        }
    }
    Ok(Replayed { end: scanner.offset(), state: scanner.state, ..replayed })
}

impl Replayed {
    /// Whether nothing but space follows what was run.
    pub fn covers(&self, file: &dyn File) -> io::Result<bool> {
        let len = file.stat()?.len;
        Ok(self.end <= len && space::fills(file, self.end..len)?)
    }

    /// The database that the replication stream has selected where the file ends, if it says. `store` is as
    /// the replay left it.
    pub fn stream_db(&self, store: &Store) -> Option<DbIndex> {
        if self.commands > 0 {
            return Some(store.selected);
        }
        fields::stream_db(self.preamble.as_ref()?, &store.keyspace)
    }

    pub fn has_data(&self) -> bool {
        self.preamble.is_some() || self.commands > 0
    }
}

/// A store to which commands are given one at a time, as [`replay`] would run them.
pub struct Stepper {
    pub store: Store,
    scripts: Scripts,
    replies: Vec<u8>,
}

impl Stepper {
    pub fn new(store: Store) -> Self {
        Self { store, scripts: Scripts::new(isize::MAX as usize), replies: Vec::new() }
    }

    /// Returns the error, if the command failed.
    pub fn run(&mut self, command: &'static Command, args: Args) -> Option<Error> {
        self.replies.clear();
        let mut player = Player { store: &mut self.store, scripts: &self.scripts };
        let outcome = player.run(command, args, &mut Reply::new(&mut self.replies, Protocol::Resp2));
        self.store.keyspace.garbage.collect(usize::MAX);
        if let Outcome::Failed(error) = outcome { Some(error) } else { None }
    }
}

#[derive(Default)]
struct Scratch {
    replies: Vec<u8>,
    prefetcher: Prefetcher,
}

/// The client with no connection.
struct Player<'a> {
    store: &'a mut Store,
    /// Old versions of Redis logged scripts instead of their effects.
    scripts: &'a Scripts,
}

impl Player<'_> {
    #[inline]
    fn run(&mut self, command: &'static Command, args: Args, reply: &mut Reply) -> Outcome {
        if let Handler::Data(handler) = command.handler {
            return command::execute(self.store, reply, (command, handler), args, false);
        }
        let start = reply.mark();
        let result = if script::handles(command) {
            self.scripts.execute(command, self, args, reply)
        } else if command.is(Flags::OPENS | Flags::COMMITS | Flags::STREAMED) {
            // The scanner yields only whole transactions, and there is no one to hear a message.
            Ok(reply.integer(0))
        } else {
            Err(Error::new(format!("ERR '{}' has no place in a log", command.name)))
        };
        Outcome::of(result, start, reply)
    }
}

impl Host for Player<'_> {
    fn store(&mut self) -> &mut Store {
        self.store
    }

    fn admit(&mut self, _: Flags) -> command::Result<()> {
        Ok(())
    }

    fn call(&mut self, command: &'static Command, args: Args, reply: &mut Reply) {
        self.run(command, args, reply);
    }

    fn pulse(&mut self, _: Duration, _: &'static str) -> bool {
        true
    }
}

fn replay_run(
    run: &Run,
    player: &mut Player,
    Scratch { replies, prefetcher }: &mut Scratch,
    replayed: &mut Replayed,
) -> Result<(), Flaw> {
    for (index, &command) in run.commands.iter().enumerate() {
        if index % LOOKAHEAD == 0 {
            let ahead = index..run.commands.len().min(index + LOOKAHEAD);
            for later in ahead {
                prefetcher.note(run.commands[later], run.args(later));
            }
            prefetcher.fetch(&player.store.keyspace[player.store.selected]);
            replies.clear();
        }
        let Outcome::Failed(error) =
            player.run(command, run.args(index), &mut Reply::new(replies, Protocol::Resp2))
        else {
            continue;
        };
        let offsets = run.offsets(index);
        if !is_caused_by_data(&error) {
            let reason = Reason::Command { error, end: offsets.end };
            return Err(Flaw { offset: offsets.start, part: offsets.start, reason, synced: true });
        }
        replayed.failed.get_or_insert((0, offsets.start, error)).0 += 1;
    }
    replayed.commands += run.commands.len() as u64;
    Ok(())
}

/// Errors that Redis would meet too, and pass over: old versions logged failed commands, and a
/// repair may drop what a later command relied on. Any other means that a write is not understood.
pub fn is_caused_by_data(error: &Error) -> bool {
    const ABOUT_DATA: [&str; 11] = [
        "WRONGTYPE",
        "BUSYKEY",
        "BUSYGROUP",
        "NOGROUP",
        "no such key",
        "ERR index out of range",
        "is not an integer",
        "would overflow",
        "requires the key to exist",
        "smaller than",
        "target stream",
    ];
    let text = error.to_string();
    ABOUT_DATA.iter().any(|phrase| text.contains(phrase))
}
