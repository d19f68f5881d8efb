//! The report: what is damaged, where, and how many intact writes lie on either side.

use std::io;
use std::ops::ControlFlow;

use serde_json::json;

use super::show::{self, Console};
use super::subject::Subject;
use crate::aof::recovery::remedy;
use crate::aof::scan::{Found, Gap, Verdict, readable_in};
use crate::command::Flags;

/// More than this many flaws are counted but not described, so that memory stays bounded.
const MOST_DESCRIBED: usize = 1000;
const MOST_READABLE: usize = 20;

pub struct Problem {
    pub gap: Gap,
    pub writes_before: u64,
    /// The last timestamp before it.
    time: Option<i64>,
}

#[derive(Default)]
pub struct Survey {
    pub problems: Vec<Problem>,
    gaps: usize,
    pub any_damage: bool,
    broken_preamble: bool,
    pub writes: u64,
    pub times: Option<(i64, i64)>,
    /// Whether the last intact batch was.
    pub checksummed: bool,
}

pub fn survey(subject: &Subject, console: &mut Console) -> io::Result<Survey> {
    let mut survey = Survey { broken_preamble: subject.preamble_error().is_some(), ..Survey::default() };
    let mut before_tail = None;
    let end = subject.walk(&console.progress("Checking the commands", subject.len)?, |found| {
        match found {
            Found::Run(run) => {
                survey.writes +=
                    run.commands.iter().filter(|command| command.is(Flags::WRITE)).count() as u64;
                survey.times = run.time.map(|time| (survey.times.map_or(time, |(first, _)| first), time));
            }
            Found::Gap(gap) => {
                before_tail = (gap.end == subject.len).then_some(gap.state);
                survey.gaps += 1;
                survey.any_damage |= gap.verdict == Verdict::Damage;
                let problem =
                    Problem { gap, writes_before: survey.writes, time: survey.times.map(|(_, last)| last) };
                survey.problems.extend(Some(problem).filter(|_| survey.gaps <= MOST_DESCRIBED));
            }
        }
        Ok(ControlFlow::Continue(()))
    })?;
    survey.checksummed = before_tail.unwrap_or(end).chain.is_some();
    Ok(survey)
}

impl Survey {
    pub fn is_valid(&self) -> bool {
        self.gaps == 0 && !self.broken_preamble
    }

    pub fn ok_up_to(&self, subject: &Subject) -> u64 {
        if self.broken_preamble {
            0
        } else {
            self.problems.first().map_or(subject.len, |problem| problem.gap.flaw.offset)
        }
    }

    /// Prints the report, and returns it as JSON.
    pub fn describe(&self, subject: &Subject, console: &mut Console) -> io::Result<serde_json::Value> {
        let what = if subject.is_snapshot() { "RDB snapshot" } else { "RDB preamble" };
        let preamble = match &subject.preamble {
            Some(Ok(loaded)) => {
                let (version, keys, bytes) = (loaded.version, loaded.keys, loaded.bytes);
                let checksum = if loaded.checksummed { "checksum verified" } else { "no checksum" };
                console.line(format_args!(
                    "{what} is OK: version {version}, {keys} keys, {bytes} bytes, {checksum}."
                ))?;
                json!({ "valid": true, "version": version, "keys": keys, "size": bytes, "checksummed": loaded.checksummed })
            }
            Some(Err(error)) => {
                console.line(format_args!("{what} cannot be loaded: {error}."))?;
                json!({ "valid": false, "offset": error.offset, "reason": error.to_string() })
            }
            None => json!(null),
        };
        let problems = self
            .problems
            .iter()
            .map(|problem| self.describe_problem(problem, subject, console))
            .collect::<io::Result<Vec<_>>>()?;
        if self.gaps > problems.len() {
            console.line(format_args!(
                "There are {} more flaws; --list shows them all.",
                self.gaps - problems.len()
            ))?;
        }
        let (size, ok_up_to) = (subject.len, self.ok_up_to(subject));
        let (first, last) = (self.times.map(|times| times.0), self.times.map(|times| times.1));
        if !subject.is_snapshot() {
            let span = show::time(first)
                .zip(show::time(last))
                .map_or(String::new(), |(first, last)| format!(", from {first} to {last}"));
            let checksums = if self.checksummed { "with" } else { "without" };
            console.line(format_args!("{} intact writes{span}, {checksums} checksums.", self.writes))?;
            console.line(format_args!(
                "AOF analyzed: size={size}, ok_up_to={ok_up_to}, diff={}",
                size - ok_up_to
            ))?;
        }
        Ok(json!({
            "file": subject.path.to_string_lossy(),
            "kind": if subject.is_snapshot() { "rdb" } else { "aof" },
            "valid": self.is_valid(),
            "size": size,
            "ok_up_to": ok_up_to,
            "diff": size - ok_up_to,
            "preamble": preamble,
            "checksummed": self.checksummed,
            "writes": self.writes,
            "first_time": first,
            "last_time": last,
            "flaw_count": self.gaps,
            "flaws": problems,
        }))
    }

    fn describe_problem(
        &self,
        problem: &Problem,
        subject: &Subject,
        console: &mut Console,
    ) -> io::Result<serde_json::Value> {
        let Problem { gap: Gap { flaw, verdict, end, .. }, writes_before, time } = problem;
        let (kind, writes_after) =
            (if *verdict == Verdict::Tail { "tail" } else { "damage" }, self.writes - writes_before);
        let title = if *verdict == Verdict::Tail { "A crash's tail" } else { "Damage" };
        let when = show::time(*time).map_or(String::new(), |time| format!(", at or after {time}"));
        console.line(format_args!(
            "{title}: {flaw}{when}. It takes {} bytes, up to byte {end}.",
            end - flaw.offset
        ))?;
        console.line(format_args!("  {writes_before} intact writes before it, {writes_after} after it."))?;
        let (mut readable, mut count) = (Vec::new(), 0);
        readable_in(&*subject.file, flaw.offset..*end, |args| {
            count += 1;
            readable.extend((count <= MOST_READABLE).then(|| show::command(args)));
        })?;
        readable
            .iter()
            .try_for_each(|command| console.line(format_args!("  Inside it, unverified: {command}")))?;
        if count > readable.len() {
            console.line(format_args!("  And {} more commands.", count - readable.len()))?;
        }
        Ok(json!({
            "kind": kind,
            "reason": flaw.reason.to_string(),
            "offset": flaw.offset,
            "end": end,
            "time": time,
            "writes_before": writes_before,
            "writes_after": writes_after,
            "readable_count": count,
            "readable": readable,
        }))
    }

    /// The last word, when nothing was repaired.
    pub fn conclude(&self, subject: &Subject, console: &mut Console) -> io::Result<()> {
        let (kind, path) = (if subject.is_snapshot() { "RDB" } else { "AOF" }, subject.path.display());
        if self.is_valid() {
            return console.line(format_args!("{kind} is valid"));
        } else if let Some(error) = subject.preamble_error() {
            return console.line(format_args!("{kind} is not valid. {}", remedy(error)));
        }
        console.line("AOF is not valid. Use the --fix option to try fixing it.")?;
        let lost = self.writes - self.problems[0].writes_before;
        if self.any_damage {
            console.line(format_args!(
                "  aofd-check --salvage {path}: skips only the damage, and keeps the writes after it."
            ))?;
            console.line(format_args!("  aofd-check --fix {path}: cuts the log at the first flaw, and gives up {lost} intact writes."))
        } else {
            console.line("  With aof-load-truncated yes, the server sets such a tail aside by itself.")
        }
    }
}
