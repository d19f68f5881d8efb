//! Says what a survey found, in words and as JSON.

use std::io;

use serde_json::{Value, json};

use super::show::{self, Console};
use super::subject::Subject;
use super::survey::{Problem, Survey};
use super::trial::DEFAULT_DATABASES;
use crate::aof::scan::{Gap, Reason, Verdict, readable_in};
use crate::persistence::remedy;

const MOST_READABLE: usize = 20;

pub fn describe(survey: &Survey, subject: &Subject, console: &mut Console) -> io::Result<Value> {
    let preamble = describe_base(survey, subject, console);
    for range in &survey.unreadable {
        console.line(format_args!("The disk cannot read bytes {} to {}.", range.start, range.end));
    }
    let mut problems = Vec::new();
    for problem in &survey.problems {
        problems.push(describe_problem(survey, problem, subject, console)?);
    }
    if survey.gaps > problems.len() {
        console.line(format_args!(
            "There are {} more flaws; --list shows them all.",
            survey.gaps - problems.len()
        ));
    }
    if survey.holding.is_some() {
        let flawed = if survey.is_valid() { "" } else { " Only what loads is counted." };
        console.line(format_args!("{}{flawed}", show::mark(survey.holding.as_ref())));
    }
    if subject.databases > DEFAULT_DATABASES as u64 {
        console.line(format_args!("The server needs `databases {}` or more to load it.", subject.databases));
    }
    let size = subject.len;
    let ok_up_to = survey.ok_up_to(subject);
    let (first, last) = survey.times.unzip();
    if !subject.is_snapshot() {
        let span = show::time(first).zip(show::time(last));
        let span = span.map_or(String::new(), |(first, last)| format!(", from {first} to {last}"));
        let checksums = if survey.checksummed { "with" } else { "without" };
        console.line(format_args!("{} intact writes{span}, {checksums} checksums.", survey.writes));
        console
            .line(format_args!("AOF analyzed: size={size}, ok_up_to={ok_up_to}, diff={}", size - ok_up_to));
    }
    let unreadable: Vec<_> = survey.unreadable.iter().map(|range| [range.start, range.end]).collect();
    Ok(json!({
        "file": subject.shown,
        "kind": if subject.is_snapshot() { "rdb" } else { "aof" },
        "valid": survey.is_valid(),
        "size": size,
        "ok_up_to": ok_up_to,
        "diff": size - ok_up_to,
        "preamble": preamble,
        "mark": show::mark_json(survey.holding.as_ref()),
        "checksummed": survey.checksummed,
        "writes": survey.writes,
        "first_time": first,
        "last_time": last,
        "flaw_count": survey.gaps,
        "flaws": problems,
        "unreadable": unreadable,
    }))
}

fn describe_base(survey: &Survey, subject: &Subject, console: &mut Console) -> Value {
    let what = if subject.is_snapshot() { "RDB snapshot" } else { "RDB preamble" };
    if let Some(error) = &survey.base_error {
        console.line(format_args!("{what} cannot be loaded: {error}."));
        let offset = subject.base_error().map_or(0, |error| error.offset);
        return json!({ "valid": false, "offset": offset, "reason": error });
    }
    let Some(loaded) = subject.loaded() else { return Value::Null };
    let version = loaded.version;
    let keys = loaded.keys;
    let bytes = loaded.bytes;
    let checksum = if loaded.checksummed { "checksum verified" } else { "no checksum" };
    console.line(format_args!("{what} is OK: version {version}, {keys} keys, {bytes} bytes, {checksum}."));
    json!({ "valid": true, "version": version, "keys": keys, "size": bytes, "checksummed": loaded.checksummed })
}

fn describe_problem(
    survey: &Survey,
    problem: &Problem,
    subject: &Subject,
    console: &mut Console,
) -> io::Result<Value> {
    let Gap { flaw, verdict, end, .. } = &*problem.gap;
    let (kind, title) = match verdict {
        Verdict::Tail => ("tail", "A crash's tail"),
        Verdict::LostEnd => ("lost end", "A lost end"),
        Verdict::Damage => ("damage", "Damage"),
    };
    let when = show::time(problem.time).map_or(String::new(), |time| format!(", at or after {time}"));
    console
        .line(format_args!("{title}: {flaw}{when}. It takes {} bytes, up to byte {end}.", end - flaw.offset));
    let before = problem.writes_before;
    let after = survey.writes - problem.writes_before;
    console.line(format_args!("  {before} intact writes before it, {after} after it."));
    if matches!(flaw.reason, Reason::Command { .. }) && flaw.part > flaw.offset {
        console.line(format_args!("  That is a transaction. The command itself is at byte {}.", flaw.part));
    }
    let mut readable = Vec::new();
    let mut count = 0;
    readable_in(&subject.file, flaw.offset..*end, |args| {
        count += 1;
        readable.extend((count <= MOST_READABLE).then(|| show::command(args)));
    })?;
    for command in &readable {
        console.line(format_args!("  Inside it, unverified: {command}"));
    }
    if count > readable.len() {
        console.line(format_args!("  And {} more commands.", count - readable.len()));
    }
    Ok(json!({
        "kind": kind,
        "reason": flaw.reason.to_string(),
        "offset": flaw.offset,
        "command_offset": flaw.part,
        "end": end,
        "missing": if let Reason::LostEnd { missing } = flaw.reason { missing } else { 0 },
        "time": problem.time,
        "writes_before": before,
        "writes_after": after,
        "readable_count": count,
        "readable": readable,
    }))
}

/// The last word, when nothing was repaired.
pub fn conclude(survey: &Survey, subject: &Subject, console: &mut Console) {
    let kind = if subject.is_snapshot() { "RDB" } else { "AOF" };
    let path = &subject.shown;
    if survey.is_valid() {
        return console.line(format_args!("{kind} is valid"));
    } else if let Some(error) = subject.base_error() {
        return console.line(format_args!("{kind} is not valid. {}", remedy(error, path)));
    }
    let Some(first) = survey.problems.first().filter(|_| survey.base_error.is_none()) else {
        return console.line(format_args!("{kind} is not valid."));
    };
    console.line("AOF is not valid. Use the --fix option to try fixing it.");
    if survey.any_damage {
        let lost = survey.writes - first.writes_before;
        console.line(format_args!(
            "  aofd-check --salvage {path}: skips only the damage, and keeps the writes after it."
        ));
        console.line(format_args!(
            "  aofd-check --fix {path}: cuts the log at the first flaw, and gives up {lost} intact writes."
        ));
    } else if first.gap.verdict == Verdict::LostEnd {
        console.line(
            "  No crash leaves this: look for a whole copy. With aof-load-truncated yes, the server starts.",
        );
    } else {
        console.line("  With aof-load-truncated yes, the server sets such a tail aside by itself.");
    }
}
