//! Output for people or for programs, and a progress bar if there is a terminal to draw it on.

use std::fmt::Display;
use std::io::{self, BufWriter, Stdout, Write};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::{Value, json};

use crate::aof::marks::Holding;
use crate::history::Timeline;
use crate::keyspace::DbIndex;
use crate::os::logging::one_line;
use crate::resp::{Args, quote};

/// A listing shows this much of each argument. JSON has all of it.
const SHOWN_BYTES: usize = 200;

/// Nothing here can fail: a repair and its exit status must not depend on who is still reading.
pub struct Console {
    /// `None` once the output has failed, or if none is wanted.
    out: Option<BufWriter<Stdout>>,
    failure: Option<io::Error>,
    pub json: bool,
}

impl Console {
    pub fn new(json: bool) -> Self {
        Self { out: Some(BufWriter::new(io::stdout())), failure: None, json }
    }

    #[cfg(test)]
    pub fn silent() -> Self {
        Self { out: None, failure: None, json: false }
    }

    fn write(&mut self, write: impl FnOnce(&mut BufWriter<Stdout>) -> io::Result<()>) {
        if let Some(Err(error)) = self.out.as_mut().map(write) {
            self.out = None;
            self.failure = Some(error);
        }
    }

    /// Printed unless JSON was asked for.
    pub fn line(&mut self, text: impl Display) {
        if !self.json {
            self.write(|out| writeln!(out, "{}", one_line(&text.to_string())));
        }
    }

    /// Printed only if JSON was asked for.
    pub fn data(&mut self, value: impl FnOnce() -> Value) {
        if self.json {
            self.write(|out| writeln!(out, "{}", value()));
        }
    }

    /// Returns why the output was lost, unless its reader had only seen enough.
    pub fn finish(mut self) -> Option<io::Error> {
        self.write(Write::flush);
        self.failure.filter(|error| error.kind() != io::ErrorKind::BrokenPipe)
    }

    /// A bar that vanishes when it is dropped.
    pub fn progress(&mut self, what: &'static str, len: u64) -> ProgressBar {
        self.write(Write::flush);
        if self.out.is_none() {
            return ProgressBar::hidden();
        }
        let style = ProgressStyle::with_template("{msg} {wide_bar} {bytes}/{total_bytes}, {eta} left");
        let style = style.unwrap_or_else(|_| ProgressStyle::default_bar());
        ProgressBar::new(len).with_style(style).with_message(what).with_finish(ProgressFinish::AndClear)
    }

    pub fn confirm(&mut self) -> io::Result<bool> {
        self.write(Write::flush);
        _ = write!(io::stderr(), "Continue? [y/N]: ");
        let mut answer = String::new();
        io::stdin().read_line(&mut answer)?;
        Ok(answer.trim_start().starts_with(['y', 'Y']))
    }
}

/// A sentence on which writes a file holds.
pub fn mark(holding: Option<&Holding>) -> String {
    match holding {
        Some(Holding { mark, is_stated: true, .. }) => format!("Its mark is: {mark}."),
        _ => "It has no mark that covers all its writes.".into(),
    }
}

pub fn mark_json(holding: Option<&Holding>) -> Value {
    let Some(Holding { mark, is_stated: true, .. }) = holding else { return Value::Null };
    let place = |(timeline, position): (Timeline, u64)| json!({ "timeline": timeline.to_string(), "position": position });
    let mut described = place((mark.timeline().unwrap_or_default(), mark.position()));
    described["ancestors"] = mark.ancestors().map(place).collect();
    described
}

pub fn key(db: DbIndex, key: &[u8]) -> String {
    format!("{} in db{}", word(key), db.number())
}

pub fn time(seconds: Option<i64>) -> Option<String> {
    seconds.map(|seconds| {
        jiff::Timestamp::from_second(seconds).map_or(seconds.to_string(), |time| time.to_string())
    })
}

/// Printable ASCII, quoted as redis-cli would take it.
fn word(word: &[u8]) -> String {
    match word.len().checked_sub(SHOWN_BYTES) {
        Some(more @ 1..) => format!("{}...({more} more bytes)", quote(&word[..SHOWN_BYTES])),
        _ if !word.is_empty()
            && word.iter().all(|byte| byte.is_ascii_graphic() && !b"\"'\\".contains(byte)) =>
        {
            String::from_utf8_lossy(word).into_owned()
        }
        _ => quote(word),
    }
}

pub fn command(args: Args) -> String {
    args.from(0).map(word).collect::<Vec<_>>().join(" ")
}

/// Each argument as text. One that is not UTF-8 becomes `{"hex": "..."}`.
pub fn arguments(args: Args) -> Value {
    let hex = |word: &[u8]| word.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
    args.from(0)
        .map(|word| std::str::from_utf8(word).map_or_else(|_| json!({ "hex": hex(word) }), Into::into))
        .collect()
}
