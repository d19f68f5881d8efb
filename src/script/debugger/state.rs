//! Where the debugger stands, and what it has yet to tell the client.

use std::collections::BTreeSet;
use std::time::Instant;

use crate::resp::{Protocol, Reply};

/// The name of the script's chunk.
pub const SCRIPT: &[u8] = b"@user_script";
/// A loop that never stops must not fill memory with what it notes.
const MOST_NOTED: usize = 10_000;

pub struct State {
    source: Vec<String>,
    /// The line that is about to run, counted from 1.
    pub line: usize,
    pub breakpoints: BTreeSet<usize>,
    pub is_stepping: bool,
    /// The script has called `redis.breakpoint`.
    pub is_asked_to_stop: bool,
    /// Whatever Lua runs meanwhile is the client's, and not the script's.
    pub is_stopped: bool,
    pub resumed: Instant,
    /// Values and replies are cut at this many bytes, unless it is 0.
    pub longest: usize,
    pub lines: Vec<String>,
    /// From the client, and not yet obeyed.
    pub heard: Vec<u8>,
}

impl State {
    pub fn new(source: &[u8]) -> Self {
        Self {
            source: String::from_utf8_lossy(source).trim_end().lines().map(String::from).collect(),
            line: 0,
            breakpoints: BTreeSet::new(),
            is_stepping: true,
            is_asked_to_stop: false,
            is_stopped: false,
            resumed: Instant::now(),
            longest: 256,
            lines: Vec::new(),
            heard: Vec::new(),
        }
    }

    pub fn has_line(&self, number: usize) -> bool {
        (1..=self.source.len()).contains(&number)
    }

    pub fn note(&mut self, line: impl Into<String>) {
        if self.lines.len() < MOST_NOTED + self.source.len() {
            self.lines.push(line.into());
        }
    }

    pub fn note_clipped(&mut self, mut line: String) {
        if self.longest > 0 && line.len() > self.longest {
            line.truncate(line.floor_char_boundary(self.longest));
            line += " ...";
        }
        self.note(line);
    }

    /// The lines that are at most `reach` from `center`.
    pub fn note_source(&mut self, center: usize, reach: usize) {
        for number in
            center.saturating_sub(reach).max(1)..=center.saturating_add(reach).min(self.source.len())
        {
            let arrow = if number == self.line { "->" } else { "  " };
            let mark = if self.breakpoints.contains(&number) { '#' } else { ' ' };
            self.note(format!("{arrow}{mark}{number:<3} {}", self.source[number - 1]));
        }
    }

    pub fn note_stop(&mut self, reason: &str) {
        self.lines.push(format!("* Stopped at {}, stop reason = {reason}", self.line));
        self.note_source(self.line, 0);
    }

    /// As a reply.
    pub fn take_lines(&mut self) -> Vec<u8> {
        let mut bytes = Vec::new();
        let mut reply = Reply::new(&mut bytes, Protocol::Resp2);
        reply.array(self.lines.len());
        for line in self.lines.drain(..) {
            reply.status(line);
        }
        bytes
    }
}
