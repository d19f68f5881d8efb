//! `--fix`: truncates the log at its first flaw, after saving what is cut.

use std::io;

use serde_json::{Value, json};

use super::plan::{Edit, Plan, refusal};
use crate::aof::replay::Replayed;
use crate::aof::scan::Reason;
use crate::aof::{Unsettled, marks};
use crate::check::show::Console;
use crate::check::subject::Subject;
use crate::check::survey::Survey;
use crate::check::trial::Bench;
use crate::os::disk::View;

/// `None` if there is no flaw.
pub fn plan(
    subject: &Subject,
    survey: &Survey,
    edit: &Edit,
    console: &mut Console,
) -> io::Result<Option<Plan>> {
    let Some(problem) = survey.problems.first() else { return Ok(None) };
    let flaw = &problem.gap.flaw;
    let len = subject.len;
    if let Reason::Newer = flaw.reason {
        return Err(io::Error::other(format!("{flaw}. Nothing was changed. Use that release's aofd-check.")));
    }
    console.line(format_args!(
        "This will shrink the AOF from {len} bytes, with {} bytes, to {} bytes",
        len - flaw.offset,
        flaw.offset
    ));
    let lost = survey.writes - problem.writes_before;
    if lost > 0 {
        console.line(format_args!("That gives up {lost} intact writes, which --salvage would keep."));
    }
    if !edit.yes && !edit.dry_run && !console.confirm()? {
        return Err(io::Error::other("not confirmed, and nothing was changed"));
    }
    Ok(Some(Plan { end: Some(flaw.offset), ..Plan::default() }))
}

/// A file that ends inside a batch, a rewritten base or a transaction would itself be flawed. And what
/// the disk cannot read is left behind only by a copy.
pub fn can_cut_in_place(subject: &Subject, survey: &Survey) -> bool {
    let gap = &survey.problems[0].gap;
    !gap.flaw.synced && subject.file.0.unreadable().is_empty()
}

pub fn cut_in_place(
    subject: &Subject,
    survey: &Survey,
    bench: Bench,
    console: &mut Console,
) -> io::Result<Value> {
    let problem = &survey.problems[0];
    let flaw = &problem.gap.flaw;
    let mut kept = subject.file.0.clone();
    kept.end = Some(flaw.offset);
    let (_, replayed) = bench.load(&View(kept), console)?.or_else(refusal)?;
    // The record is brought into line with the cut.
    if let Some(other) =
        replayed.flaw.as_ref().filter(|other| !matches!(other.reason, Reason::LostEnd { .. }))
    {
        return refusal(format_args!("the result did not pass a trial load: {other}"));
    }
    let replayed = Replayed { flaw: Some(flaw.clone()), ..replayed };
    let holding = marks::of_log(&subject.file, &replayed, None)?;
    let mut log = Unsettled::new(subject.place.clone(), subject.handle.clone(), &replayed, &holding);
    let kept_in = log.cut_tail()?;
    log.settle()?;
    if let Some(kept_in) = &kept_in {
        console.line(format_args!("What was cut is kept in {kept_in}."));
    }
    Ok(json!({ "writes_removed": survey.writes - problem.writes_before, "kept_in": kept_in }))
}
