//! A log under `appendfsync always`, reduced to its promise. The other simulations hold the real one to that.

use std::ops::ControlFlow;

use crate::command::{self, EffectBatch, Handler, Position, Store, table};
use crate::history::Mark;
use crate::keyspace::DbIndex;
use crate::rdb;
use crate::resp::{Args, Batch, Frame, Limits, Progress, Protocol, Reply};

/// Takes the first frame off `bytes`, if it is whole.
pub fn next_frame(bytes: &mut Vec<u8>) -> Option<Frame> {
    let mut batch = Batch::default();
    bytes.first()?;
    let end = batch.parse(bytes, 0, Limits::WIDEST, &mut Progress::default()).unwrap()?;
    let frame = batch.args(0, bytes).to_frame();
    bytes.drain(..end);
    Some(frame)
}

/// Runs a command of a log or a stream, if it is one that touches data.
pub fn apply(store: &mut Store, args: Args) {
    let command = table::resolve(args).unwrap();
    if let Handler::Data(handler) = command.handler {
        let mut replies = Vec::new();
        command::execute(
            store,
            &mut Reply::new(&mut replies, Protocol::Resp2),
            (command, handler),
            args,
            false,
        );
    }
}

struct Written {
    bytes: Vec<u8>,
    position: Position,
    mark: Mark,
}

#[derive(Default)]
pub struct Storage {
    /// A snapshot, with its mark and the database that it leaves selected.
    base: Option<(Vec<u8>, Mark, DbIndex)>,
    batches: Vec<Written>,
    synced_batches: usize,
    synced: Position,
    pub bookmark: Option<Vec<u8>>,
}

impl Storage {
    pub fn synced(&self) -> Position {
        self.synced
    }

    pub fn append(&mut self, batch: EffectBatch, mark: Mark) {
        self.batches.push(Written { bytes: batch.bytes.to_vec(), position: batch.position, mark });
    }

    pub fn sync(&mut self) {
        if let Some(last) = self.batches[self.synced_batches..].last() {
            self.synced = last.position;
        }
        self.synced_batches = self.batches.len();
    }

    /// A full sync, or a rewrite.
    pub fn replace(&mut self, snapshot: Vec<u8>, mark: Mark, db: DbIndex) {
        self.sync();
        self.base = Some((snapshot, mark, db));
        self.batches.clear();
        self.synced_batches = 0;
    }

    /// Of the batches that were not synced, only the first `kept` are there afterwards.
    pub fn lose_power(&mut self, kept: usize) {
        self.batches.truncate(self.synced_batches + kept);
    }

    /// Fills an empty store. Returns the data's mark, and the database that is left selected.
    pub fn load(&mut self, store: &mut Store) -> (Mark, DbIndex) {
        let mut mark = Mark::default();
        if let Some((snapshot, base_mark, db)) = &self.base {
            rdb::load(&snapshot[..], &mut store.keyspace, |_| ControlFlow::Continue(())).unwrap();
            mark = *base_mark;
            store.selected = *db;
        }
        for batch in &self.batches {
            let mut bytes = batch.bytes.clone();
            while let Some(frame) = next_frame(&mut bytes) {
                apply(store, frame.args());
            }
            mark = batch.mark;
        }
        self.sync();
        self.synced = store.effects.latest();
        (mark, store.selected)
    }
}
