//! `aofd-check`: reports on a log, lists it, and repairs it.
//!
//! Every action reads the file with the loader's own scanner, and loads it as the server would. A repair
//! takes the log's lock, and keeps the original bytes in a file beside it.
//!
//! | part | job |
//! |---|---|
//! | [`subject`], [`patched`] | the file, and reading past what the disk cannot |
//! | [`trial`] | loading it |
//! | [`survey`], [`report`] | what is wrong with it, and saying so |
//! | [`list`], [`compare`], [`repair`] | the other actions |
//! | [`show`] | output |

mod compare;
mod list;
mod patched;
mod repair;
mod report;
mod show;
mod subject;
mod survey;
mod trial;

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use serde_json::{Value, json};

use crate::os::logging::one_line;
pub use repair::Edit;
use show::Console;
use subject::Subject;
use survey::Survey;
use trial::Bench;

const EXAMPLES: &str = "\
Examples:
  aofd-check appendonly.aof
  aofd-check dump.rdb appendonly.aof
  aofd-check --list --command flushall appendonly.aof
  aofd-check --drop 81920 --dry-run appendonly.aof
  aofd-check --truncate-to-timestamp 2026-03-01T09:30:00Z --to-rdb before.rdb appendonly.aof

Exit status: 0 if the file is valid, or was or would be repaired; 1 otherwise.";

/// Checks, compares and repairs append-only logs and snapshots, and the parts in a Redis 7 manifest.
/// No repair loses a byte: what it removes is kept in a file beside the original.
#[derive(clap::Parser)]
#[command(name = "aofd-check", version, after_help = EXAMPLES)]
#[command(group = clap::ArgGroup::new("repair").multiple(true))]
#[command(group = clap::ArgGroup::new("listing").multiple(true).conflicts_with("repair"))]
pub struct Request {
    #[command(flatten)]
    edit: Edit,

    /// List the commands, with their offsets and times
    #[arg(long, group = "listing")]
    list: bool,

    /// List only commands on this key, or on keys that match this pattern
    #[arg(long, value_name = "PATTERN", group = "listing")]
    key: Option<OsString>,

    /// List only this command
    #[arg(long, value_name = "NAME", group = "listing")]
    command: Option<String>,

    /// The server's `databases` setting [default: as many as the file needs]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=trial::MOST_DATABASES as i64))]
    databases: Option<u32>,

    /// Print JSON: one object, or one on each line of a listing
    #[arg(long)]
    json: bool,

    /// A log, a snapshot or a manifest
    file: PathBuf,

    /// A second one: says whether FILE is the same as this, behind, ahead, diverged or unknown
    #[arg(conflicts_with_all = ["repair", "listing"])]
    other: Option<PathBuf>,
}

impl Request {
    pub fn run(&self) -> ExitCode {
        let mut console = Console::new(self.json);
        let outcome = self.carry_out(&mut console);
        let outcome = outcome.map_err(|error| one_line(&format!("{}: {error}", self.file.display())));
        if let Err(message) = &outcome {
            console.data(|| json!({ "valid": false, "error": message }));
        }
        let lost_output = console.finish();
        if let Some(error) = &lost_output {
            _ = writeln!(io::stderr(), "aofd-check: writing the report: {error}");
        }
        match outcome {
            // A file that was changed is what matters, whether or not that could be told.
            Ok(true) if lost_output.is_none() || self.edit.changes_the_file() => return ExitCode::SUCCESS,
            Ok(_) => {}
            Err(message) => _ = writeln!(io::stderr(), "aofd-check: {message}"),
        }
        ExitCode::FAILURE
    }

    /// Returns whether the file is valid at the end.
    fn carry_out(&self, console: &mut Console) -> io::Result<bool> {
        let mut bench = Bench::new(self.databases.map(|databases| databases as usize));
        if let Some(other) = &self.other {
            return compare::compare([&self.file, other], bench, console);
        }
        let paths = subject::parts_of(&self.file)?;
        let mut earlier = Vec::new();
        let mut reports = Vec::new();
        let mut valid = true;
        for path in &paths {
            if *path != self.file {
                console.line(format_args!("Part {}", path.display()));
            }
            // Later parts build on earlier ones, so only the last can lose anything.
            let edit =
                Some(&self.edit).filter(|edit| edit.is_wanted() && earlier.len() + 1 == paths.len() && valid);
            let mut subject = Subject::open(path, edit.is_some_and(Edit::changes_the_file), console)?;
            bench = bench.fitting(&subject);
            let bench = Bench { earlier: &earlier, ..bench };
            if self.list || self.key.is_some() || self.command.is_some() {
                list::list(&subject, self.key.as_deref(), self.command.as_deref(), console)?;
                valid &= Survey::take(&subject, bench, console)?.is_valid();
            } else {
                let (is_valid, report) = examine(&mut subject, edit, bench, console)?;
                valid &= is_valid;
                reports.push(report);
            }
            earlier.push(subject);
        }
        let file = self.file.to_string_lossy();
        match &reports[..] {
            [] => {}
            [report] if paths[0] == self.file => console.data(|| report.clone()),
            parts => {
                console.data(|| json!({ "file": file, "kind": "manifest", "valid": valid, "parts": parts }))
            }
        }
        Ok(valid)
    }
}

/// Reports on one file, and repairs it if that is asked. Returns whether it is then valid, and the report.
fn examine(
    subject: &mut Subject,
    edit: Option<&Edit>,
    bench: Bench,
    console: &mut Console,
) -> io::Result<(bool, Value)> {
    let survey = Survey::take(subject, bench, console)?;
    let mut report = report::describe(&survey, subject, console)?;
    let repair = match edit {
        Some(edit) => repair::repair(subject, &survey, edit, bench, console)?,
        None => None,
    };
    if repair.is_none() {
        report::conclude(&survey, subject, console);
    }
    let is_valid = survey.is_valid() || repair.is_some();
    report["repair"] = repair.into();
    Ok((is_valid, report))
}

/// As the command would on the file at `place`, with no output.
#[cfg(test)]
pub fn examine_at(place: crate::os::disk::Place, edit: &Edit, databases: usize) -> io::Result<(bool, Value)> {
    let console = &mut Console::silent();
    let mut subject = Subject::at(place, String::new(), edit.changes_the_file(), console)?;
    let bench = Bench::new(Some(databases));
    examine(&mut subject, Some(edit).filter(|edit| edit.is_wanted()), bench, console)
}
