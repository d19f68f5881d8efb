//! What a repair is asked to do.

use std::io;
use std::path::PathBuf;

/// The command line's options for repairs.
#[derive(clap::Args, Default)]
#[group(skip)]
pub struct Edit {
    /// Truncate at the first flaw, after asking
    #[arg(long, group = "repair")]
    #[arg(conflicts_with_all = ["salvage", "drop", "truncate_to_timestamp", "truncate_to_offset", "to_rdb"])]
    pub fix: bool,

    /// Do not ask
    #[arg(short, long)]
    pub yes: bool,

    /// Skip what is damaged, in a log or a snapshot, and keep all that is intact
    #[arg(long, group = "repair")]
    pub salvage: bool,

    /// Remove the write that starts at this byte, and keep what follows
    #[arg(long, value_name = "OFFSET", group = "repair")]
    pub drop: Vec<u64>,

    /// Remove the writes made after this time: Unix seconds, or ISO 8601 (local unless it has a zone)
    #[arg(long, value_name = "TIME", value_parser = parse_time, group = "repair")]
    pub truncate_to_timestamp: Option<i64>,

    /// Remove the writes from this byte on
    #[arg(long, value_name = "OFFSET", group = "repair", conflicts_with = "truncate_to_timestamp")]
    pub truncate_to_offset: Option<u64>,

    /// Write the result as a snapshot, and leave the log alone
    #[arg(long, value_name = "OUT", group = "repair")]
    pub to_rdb: Option<PathBuf>,

    /// Show the keys that the repair would gain, lose and alter, and change nothing
    #[arg(long, requires = "repair")]
    pub dry_run: bool,

    /// Drop a write even though later ones then fail or expire
    #[arg(long, requires = "drop")]
    pub force: bool,
}

impl Edit {
    pub fn is_wanted(&self) -> bool {
        let truncates = self.truncate_to_timestamp.is_some() || self.truncate_to_offset.is_some();
        self.fix || self.salvage || !self.drop.is_empty() || truncates || self.to_rdb.is_some()
    }

    pub fn changes_the_file(&self) -> bool {
        self.is_wanted() && !self.dry_run && self.to_rdb.is_none()
    }
}

fn parse_time(text: &str) -> Result<i64, String> {
    let local = || {
        text.parse::<jiff::civil::DateTime>()?
            .to_zoned_datetime(jiff::tz::TimeZone::system())
            .map(|time| time.timestamp())
    };
    match text.parse::<i64>() {
        Ok(seconds @ 0..100_000_000_000) => Ok(seconds),
        Ok(_) => Err("a Unix time must be in seconds".into()),
        Err(_) => text
            .parse()
            .or_else(|_| local())
            .map(jiff::Timestamp::as_second)
            .map_err(|_| "expected Unix seconds, or a time such as 2026-03-01T09:30:00Z".into()),
    }
}

/// Which writes to keep. The default is those that the server would load.
#[derive(Default)]
pub struct Plan {
    /// None that reaches past this byte.
    pub end: Option<u64>,
    pub drop: Vec<u64>,
    /// Those past damage too.
    pub salvage: bool,
    pub force: bool,
}

impl Plan {
    pub fn new(edit: &Edit, end: Option<u64>) -> Self {
        Self { end, drop: edit.drop.clone(), salvage: edit.salvage, force: edit.force }
    }

    pub fn removes_writes(&self) -> bool {
        self.end.is_some() || !self.drop.is_empty()
    }
}

pub fn refusal<T>(reason: impl std::fmt::Display) -> io::Result<T> {
    Err(io::Error::other(format!("{reason}. Nothing was changed.")))
}
