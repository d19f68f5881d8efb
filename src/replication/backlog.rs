//! The recent stream. Replicas read it at their own offsets, so it is kept once for all of them.

use std::collections::VecDeque;

use crate::command::Position;
use crate::history::Offset;

pub const CHUNK: usize = 16 << 10;

/// Translates the log's progress into the stream's.
#[derive(Default)]
pub struct Milestones {
    ahead: VecDeque<(Position, Offset)>,
    reached: Offset,
}

impl Milestones {
    /// A log that never syncs must not make this grow for ever. Joining two only delays the first.
    const MOST: usize = 4096;

    pub fn starting_at(reached: Offset) -> Self {
        Self { ahead: VecDeque::new(), reached }
    }

    pub fn add(&mut self, position: Position, end: Offset) {
        let crowded = self.ahead.len() == Self::MOST;
        self.ahead.pop_back_if(|last| last.0 == position || crowded);
        self.ahead.push_back((position, end));
    }

    pub fn reach(&mut self, position: Position) -> Offset {
        while let Some((_, offset)) = self.ahead.pop_front_if(|next| next.0 <= position) {
            self.reached = offset;
        }
        self.reached
    }
}

pub struct Backlog {
    /// All but the last are full.
    chunks: VecDeque<Vec<u8>>,
    start: Offset,
    end: Offset,
    /// No replica is sent what this server could still lose.
    pub safe: Milestones,
}

impl Backlog {
    pub fn new(start: Offset) -> Self {
        Self { chunks: VecDeque::new(), start, end: start, safe: Milestones::starting_at(start) }
    }

    pub fn start(&self) -> Offset {
        self.start
    }

    pub fn end(&self) -> Offset {
        self.end
    }

    pub fn memory_bytes(&self) -> usize {
        self.chunks.len() * CHUNK
    }

    /// The bytes may be sent once the log calls `position` safe.
    pub fn append(&mut self, mut bytes: &[u8], position: Position) {
        self.end.0 += bytes.len() as u64;
        self.safe.add(position, self.end);
        while !bytes.is_empty() {
            match self.chunks.back_mut().filter(|chunk| chunk.len() < CHUNK) {
                Some(chunk) => chunk.extend_from_slice(
                    bytes.split_off(..bytes.len().min(CHUNK - chunk.len())).unwrap_or_default(),
                ),
                None => self.chunks.push_back(Vec::with_capacity(CHUNK)),
            }
        }
    }

    pub fn copy(&self, mut from: Offset, to: Offset, out: &mut Vec<u8>) {
        while from < to {
            let within = (from.0 - self.start.0) as usize;
            let rest = &self.chunks[within / CHUNK][within % CHUNK..];
            let taken = &rest[..rest.len().min((to.0 - from.0) as usize)];
            out.extend_from_slice(taken);
            from.0 += taken.len() as u64;
        }
    }

    /// Lets go of whole chunks before `needed`.
    pub fn trim(&mut self, needed: Offset) {
        while self.start.0 + CHUNK as u64 <= needed.0 {
            self.chunks.pop_front();
            self.start.0 += CHUNK as u64;
        }
    }
}
