//! `aofd-check`: reports on a log, lists it, and repairs it.
//!
//! Every action streams the file through the loader's own scanner. A repair takes the log's lock, and
//! keeps the original bytes in a file beside it.

mod edit;
mod fix;
mod list;
mod show;
mod subject;
mod survey;

use std::ffi::OsString;
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::process::ExitCode;

use serde_json::json;

use crate::os::logging::one_line;
use show::Console;
use subject::Subject;

const EXAMPLES: &str = "\
Examples:
  aofd-check appendonly.aof
  aofd-check --list --command flushall appendonly.aof
  aofd-check --drop 81920 appendonly.aof
  aofd-check --truncate-to-timestamp 2026-03-01T09:30:00Z appendonly.aof

Exit status: 0 if the file is valid or was repaired, 1 otherwise.";

/// Checks and repairs an append-only log. It also checks a snapshot, or the parts in a Redis 7
/// manifest. No repair loses a byte: what it removes is kept in a file beside the log.
#[derive(clap::Parser)]
#[command(name = "aofd-check", version, after_help = EXAMPLES)]
pub struct Request {
    /// Truncate at the first flaw, after asking
    #[arg(long, conflicts_with_all = ["edit", "list"])]
    fix: bool,

    /// Do not ask
    #[arg(short, long)]
    yes: bool,

    #[command(flatten)]
    edit: Edit,

    /// List the commands, with their offsets and times
    #[arg(long, conflicts_with = "edit")]
    list: bool,

    /// List only commands on this key, or on keys that match this pattern
    #[arg(long, value_name = "PATTERN", conflicts_with_all = ["edit", "fix"])]
    key: Option<OsString>,

    /// List only this command
    #[arg(long, value_name = "NAME", conflicts_with_all = ["edit", "fix"])]
    command: Option<String>,

    /// Print JSON: one object, or one on each line of a listing
    #[arg(long)]
    json: bool,

    /// A log, a snapshot or a manifest
    file: PathBuf,
}

#[derive(clap::Args)]
#[group(id = "edit")]
struct Edit {
    /// Skip what is damaged, and keep every intact write after it
    #[arg(long)]
    salvage: bool,

    /// Remove the write that starts at this byte, and keep what follows
    #[arg(long, value_name = "OFFSET")]
    drop: Vec<u64>,

    /// Remove the writes made after this time: Unix seconds, or ISO 8601 (local unless it has a zone)
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    truncate_to_timestamp: Option<i64>,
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

impl Request {
    pub fn run(&self) -> ExitCode {
        let mut console = Console::new(self.json);
        match self.carry_out(&mut console).and_then(|valid| console.flush().map(|()| valid)) {
            Ok(true) => return ExitCode::SUCCESS,
            Ok(false) => {}
            // The reader has seen enough.
            Err(error) if error.kind() == ErrorKind::BrokenPipe => return ExitCode::SUCCESS,
            Err(error) => {
                let message = one_line(&format!("{}: {error}", self.file.display()));
                _ = console
                    .data(|| json!({ "valid": false, "error": message }))
                    .and_then(|()| console.flush());
                eprintln!("aofd-check: {message}");
            }
        }
        ExitCode::FAILURE
    }

    /// Returns whether the file is valid at the end.
    fn carry_out(&self, console: &mut Console) -> io::Result<bool> {
        let edits =
            self.edit.salvage || !self.edit.drop.is_empty() || self.edit.truncate_to_timestamp.is_some();
        let (paths, mut reports, mut valid) = (subject::parts_of(&self.file)?, Vec::new(), true);
        for (number, path) in (1..).zip(&paths) {
            if *path != self.file {
                console.line(format_args!("Part {}", path.display()))?;
            }
            // Later parts build on earlier ones, so only the last can lose anything.
            let repairs = (edits || self.fix) && number == paths.len() && valid;
            let subject = Subject::open(path, repairs, console)?;
            if self.list || self.key.is_some() || self.command.is_some() {
                valid &= list::list(&subject, self.key.as_deref(), self.command.as_deref(), console)?;
                continue;
            }
            let survey = survey::survey(&subject, console)?;
            let mut report = survey.describe(&subject, console)?;
            let repair = match (repairs, edits) {
                (true, true) => edit::edit(&subject, &survey, &self.edit, console)?,
                (true, false) => fix::fix(&subject, &survey, self.yes, console)?,
                (false, _) => None,
            };
            if repair.is_none() {
                survey.conclude(&subject, console)?;
            }
            valid &= survey.is_valid() || repair.is_some();
            report["repair"] = repair.into();
            reports.push(report);
        }
        match &reports[..] {
            [] => {}
            [report] if paths[0] == self.file => console.data(|| report.clone())?,
            parts => console.data(|| json!({ "file": self.file.to_string_lossy(), "kind": "manifest", "valid": valid, "parts": parts }))?,
        }
        Ok(valid)
    }
}
