//! `--fix`: truncates the log at its first flaw, after saving what is cut.

use std::io;

use serde_json::json;

use super::edit::{self, Limit};
use super::show::Console;
use super::subject::Subject;
use super::survey::Survey;
use crate::aof::scan::Reason;
use crate::os::disk::{Doing, set_aside};

/// Returns what was done, if anything.
pub fn fix(
    subject: &Subject,
    survey: &Survey,
    confirmed: bool,
    console: &mut Console,
) -> io::Result<Option<serde_json::Value>> {
    let Some(problem) = survey.problems.first().filter(|_| subject.preamble_error().is_none()) else {
        return Ok(None);
    };
    let (flaw, len, lost) = (&problem.gap.flaw, subject.len, survey.writes - problem.writes_before);
    if let Reason::Newer = flaw.reason {
        return Err(io::Error::other(format!("{flaw}. Nothing was changed. Use that release's aofd-check.")));
    }
    console.line(format_args!(
        "This will shrink the AOF from {len} bytes, with {} bytes, to {} bytes",
        len - flaw.offset,
        flaw.offset
    ))?;
    if lost > 0 {
        console.line(format_args!("That gives up {lost} intact writes, which --salvage would keep."))?;
    }
    if !confirmed && !console.confirm()? {
        return Err(io::Error::other("not confirmed, and nothing was changed"));
    }
    // A file that ends inside a batch, or inside a rewritten base, would itself be flawed.
    let kept_in = if flaw.synced && problem.gap.state.chain.is_some() {
        edit::replace_with_copy(subject, true, Limit::Offset(flaw.offset), &[], console)?.original
    } else {
        let kept_in = set_aside(&subject.folder, &*subject.file, flaw.offset..len, &subject.name, "tail")
            .doing("saving what would be cut")?;
        subject.file.truncate(flaw.offset).and_then(|()| subject.file.sync())?;
        kept_in
    };
    console.line(format_args!("What was cut is kept in {kept_in}."))?;
    console.line("Successfully truncated AOF")?;
    Ok(Some(json!({ "truncated_at": flaw.offset, "writes_removed": lost, "kept_in": kept_in })))
}
