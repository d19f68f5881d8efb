//! Output for people or for programs, and a progress bar if there is a terminal to draw it on.

use std::fmt::Display;
use std::io::{self, BufWriter, Stdout, Write};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::os::logging::one_line;
use crate::resp::{Args, quote};

/// A listing shows this much of each argument. JSON has all of it.
const SHOWN_BYTES: usize = 200;

pub struct Console {
    out: BufWriter<Stdout>,
    pub json: bool,
}

impl Console {
    pub fn new(json: bool) -> Self {
        Self { out: BufWriter::new(io::stdout()), json }
    }

    /// Printed unless JSON was asked for.
    pub fn line(&mut self, text: impl Display) -> io::Result<()> {
        if self.json { Ok(()) } else { writeln!(self.out, "{}", one_line(&text.to_string())) }
    }

    /// Printed only if JSON was asked for.
    pub fn data(&mut self, value: impl FnOnce() -> serde_json::Value) -> io::Result<()> {
        if self.json { writeln!(self.out, "{}", value()) } else { Ok(()) }
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }

    /// A bar that vanishes when it is dropped.
    pub fn progress(&mut self, what: &'static str, len: u64) -> io::Result<ProgressBar> {
        self.flush()?;
        let style = ProgressStyle::with_template("{msg} {wide_bar} {bytes}/{total_bytes}, {eta} left")
            .map_err(io::Error::other)?;
        Ok(ProgressBar::new(len).with_style(style).with_message(what).with_finish(ProgressFinish::AndClear))
    }

    pub fn confirm(&mut self) -> io::Result<bool> {
        self.flush()?;
        eprint!("Continue? [y/N]: ");
        let mut answer = String::new();
        io::stdin().read_line(&mut answer)?;
        Ok(answer.trim_start().starts_with(['y', 'Y']))
    }
}

pub fn time(seconds: Option<i64>) -> Option<String> {
    seconds.map(|seconds| {
        jiff::Timestamp::from_second(seconds).map_or(seconds.to_string(), |time| time.to_string())
    })
}

/// One line of printable ASCII, quoted as redis-cli would take it.
pub fn command(args: Args) -> String {
    let word = |word: &[u8]| match word.len().checked_sub(SHOWN_BYTES) {
        Some(more @ 1..) => format!("{}...({more} more bytes)", quote(&word[..SHOWN_BYTES])),
        _ if !word.is_empty()
            && word.iter().all(|byte| byte.is_ascii_graphic() && !b"\"'\\".contains(byte)) =>
        {
            String::from_utf8_lossy(word).into_owned()
        }
        _ => quote(word),
    };
    args.from(0).map(word).collect::<Vec<_>>().join(" ")
}

/// Each argument as text. One that is not UTF-8 becomes `{"hex": "..."}`.
pub fn arguments(args: Args) -> serde_json::Value {
    let hex = |word: &[u8]| word.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
    args.from(0)
        .map(|word| {
            std::str::from_utf8(word).map_or_else(|_| serde_json::json!({ "hex": hex(word) }), Into::into)
        })
        .collect()
}
