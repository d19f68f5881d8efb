//! Repairs. Each is a claim that a new file loads and holds certain data, and is proved before it counts.
//!
//! 1. [`cut`] finds where the result ends, and [`base`] what it starts from.
//! 2. [`copy`] passes each write that is kept through the [`model`], and into a temp file.
//! 3. The server's own loader must load that file whole, and as the model's data.
//! 4. The original gets a second name, and the new file takes the first.
//!
//! A dry run stops after the model, and shows its [`difference`] from the log as it is. [`fix`] can
//! mostly cut in place. [`export`] saves the model's data as a snapshot, and leaves the log alone.

mod base;
mod copy;
mod cut;
mod difference;
mod export;
mod fix;
mod model;
mod output;
mod plan;
#[cfg(test)]
mod tests;

use std::io;
use std::ops::Range;

use serde_json::{Value, json};

pub use plan::Edit;
use plan::Plan;

use super::show::{self, Console};
use super::subject::Subject;
use super::survey::Survey;
use super::trial::{Bench, Contents};
use crate::aof::Temp;
use crate::history::{Label, link_aside};
use crate::os::disk::Doing;
use copy::Copied;

/// Returns what was done, or would be, if anything.
pub fn repair(
    subject: &mut Subject,
    survey: &Survey,
    edit: &Edit,
    bench: Bench,
    console: &mut Console,
) -> io::Result<Option<Value>> {
    let mended = if edit.salvage { base::mend(subject, console)? } else { None };
    if let Some(Range { start, end }) = mended {
        console.line(format_args!(
            "The damage to bytes {start} to {end} is put right, as the snapshot's checksum proves. Lost 0 keys."
        ));
    }
    let subject = &*subject;
    if subject.base_error().is_some() && !edit.salvage {
        return Ok(None);
    }
    let plan = match edit.fix {
        true => fix::plan(subject, survey, edit, console)?,
        false => Some(Plan::new(edit, cut::find(subject, survey, edit, console)?)),
    };
    let is_needed = |plan: &Plan| plan.removes_writes() || (plan.salvage && !survey.is_valid());
    let Some(plan) = plan.filter(|plan| is_needed(plan) || edit.to_rdb.is_some()) else {
        if !edit.fix {
            console.line("There is nothing to remove.");
        }
        return Ok(None);
    };
    let mut done = if edit.dry_run {
        dry_run(subject, survey, &plan, edit, bench, console)?
    } else if let Some(path) = &edit.to_rdb {
        let copied = copy::copy(subject, &plan, bench, None, console)?;
        let done = report(survey, &copied, console);
        export::export(subject, copied, path, bench, done, console)?
    } else if edit.fix && fix::can_cut_in_place(subject, survey) {
        fix::cut_in_place(subject, survey, bench, console)?
    } else {
        replace(subject, survey, &plan, bench, console)?
    };
    done["mended"] = mended.map(|bytes| [bytes.start, bytes.end]).into();
    if edit.fix {
        done["truncated_at"] = plan.end.into();
    }
    if !edit.dry_run && edit.to_rdb.is_none() {
        conclude(edit, &plan, console);
    }
    Ok(Some(done))
}

fn conclude(edit: &Edit, plan: &Plan, console: &mut Console) {
    if let (Some(time), Some(_)) = (edit.truncate_to_timestamp, plan.end) {
        let shown = show::time(Some(time)).unwrap_or_default();
        console.line(format_args!("Successfully truncated AOF to timestamp {time} ({shown})"));
    } else if edit.fix {
        console.line("Successfully truncated AOF");
    }
}

fn replace(
    subject: &Subject,
    survey: &Survey,
    plan: &Plan,
    bench: Bench,
    console: &mut Console,
) -> io::Result<Value> {
    let disk = &subject.place.disk;
    let name = &subject.place.name;
    let mut temp = Temp::Repair.own(disk.clone());
    let file = temp.create()?;
    disk.copy_access(name, temp.name()).doing("giving the new file the old one's owner and mode")?;
    let output = output::Target { file: file.clone(), checksummed: survey.checksummed };
    let copied = copy::copy(subject, plan, bench, Some(output), console)?;
    let expected = Contents::of(&copied.store.keyspace);
    let mut done = report(survey, &copied, console);
    drop(copied);
    bench.prove(&*file, &expected, console)?;

    let original =
        link_aside(&subject.place, &subject.file, Label::Original, "").doing("keeping the original")?;
    temp.replace(name)?;
    console.line(format_args!("The result passed a trial load. The original is kept as {original}."));
    done["kept_in"] = original.into();
    Ok(done)
}

fn dry_run(
    subject: &Subject,
    survey: &Survey,
    plan: &Plan,
    edit: &Edit,
    bench: Bench,
    console: &mut Console,
) -> io::Result<Value> {
    let after = copy::copy(subject, plan, bench, None, console)?;
    let mut done = report(survey, &after, console);
    // What is removed is measured against all that is intact; what is salvaged, against what loads now.
    let (against, before) = if plan.removes_writes() {
        let everything = Plan { salvage: plan.salvage || edit.fix, force: true, ..Plan::default() };
        let everything = Plan { salvage: everything.salvage || survey.any_damage, ..everything };
        ("all that is intact in the file", copy::copy(subject, &everything, bench, None, console)?.store)
    } else {
        let loaded =
            if subject.file.0.mend.is_none() { bench.load(&subject.file, console)?.ok() } else { None };
        let store = loaded.map_or_else(|| bench.new_store(console), |(store, _)| Ok(store))?;
        ("what loads before the first flaw", store)
    };
    console.line(format_args!("Compared with {against}:"));
    done["changes"] = difference::report(&before.keyspace, &after.store.keyspace, bench.now, console);
    done["dry_run"] = true.into();
    console.line("This was a dry run. Nothing was changed.");
    Ok(done)
}

/// Says what the copy left out and what it added.
fn report(survey: &Survey, copied: &Copied, console: &mut Console) -> Value {
    let base = copied.salvaged.as_ref().map(|salvaged| base::report(salvaged, console));
    for command in &copied.dropped {
        console.line(format_args!("Dropped: {command}"));
    }
    for skipped in &copied.skipped {
        console.line(format_args!("Skipped bytes {} to {}.", skipped.start, skipped.end));
    }
    if copied.may_lack_a_select {
        console.line(
            "Without checksums, a SELECT that was itself damaged goes unnoticed: check the databases with --list.",
        );
    }
    let notes = copied.notes.report(console);
    let removed = survey.writes.saturating_sub(copied.writes);
    if survey.writes > 0 {
        console.line(format_args!("Kept {} intact writes and removed {removed}.", copied.writes));
    }
    let skipped: Vec<_> = copied.skipped.iter().map(|range| [range.start, range.end]).collect();
    json!({
        "writes_kept": copied.writes,
        "writes_removed": removed,
        "dropped": copied.dropped,
        "skipped": skipped,
        "base": base,
        "notes": notes,
    })
}
