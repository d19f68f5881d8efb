//! Finds the byte at which a truncation cuts.

use std::io;
use std::ops::ControlFlow;

use super::plan::{Edit, refusal};
use crate::aof::scan::Found;
use crate::check::show::{self, Console};
use crate::check::subject::Subject;
use crate::check::survey::Survey;
use crate::keyspace::UnixMillis;
use crate::rdb::Loaded;

/// Clocks of two machines may differ by this much with neither being wrong.
const CLOCK_SLACK: i64 = 300;

/// `None` if there is nothing to cut.
pub fn find(
    subject: &Subject,
    survey: &Survey,
    edit: &Edit,
    console: &mut Console,
) -> io::Result<Option<u64>> {
    match (edit.truncate_to_timestamp, edit.truncate_to_offset) {
        (Some(time), _) => at_time(subject, survey, time, console),
        (_, Some(offset)) if offset < subject.start => refusal(format_args!(
            "byte {offset} is inside the snapshot, which ends at byte {}",
            subject.start
        )),
        (_, offset) => Ok(offset.filter(|&offset| offset < subject.len)),
    }
}

fn shown(time: i64) -> String {
    show::time(Some(time)).unwrap_or_default()
}

fn too_early<T>(start: i64) -> io::Result<T> {
    refusal(format_args!(
        "the log begins at {}, after that time. An earlier state is in a backup, or in a log that \
         aof-keep-replaced kept",
        shown(start)
    ))
}

fn at_time(subject: &Subject, survey: &Survey, time: i64, console: &mut Console) -> io::Result<Option<u64>> {
    match (subject.loaded().and_then(Loaded::created), survey.times) {
        (Some(base), _) if base > time => return too_early(base),
        (Some(_), None) if survey.writes == 0 => return Ok(None),
        (_, None) => return refusal("the log has no timestamps; they need aof-timestamp-enabled yes"),
        (_, Some(_)) => {}
    }
    // Where the stamps first pass the time, where they last do, and whether they come back in between.
    let mut first: Option<(u64, i64)> = None;
    let mut last = None;
    let mut comes_back = false;
    let mut has_earlier = subject.start > 0;
    subject.walk(&console.progress("Reading the times", subject.len), |found| {
        if let Found::Run(run) = found {
            let offset = run.offsets(0).start;
            if let Some(later) = run.time.filter(|&stamp| stamp > time) {
                // If a later stamp is lower, the first was ahead of the truth, by who knows how much.
                comes_back |= first.get_or_insert((offset, later)).1 > later;
                last.get_or_insert(offset);
            } else {
                comes_back |= first.is_some();
                has_earlier |= first.is_none();
                last = None;
            }
        }
        Ok(ControlFlow::Continue(()))
    })?;
    let Some((offset, stamp)) = first else { return Ok(None) };
    if comes_back {
        refusal(format_args!(
            "the clock was changed while the log was written. Its times pass that moment at byte {offset} ({}), and \
             then go back; they are past it for good from byte {}. See --list, and cut with --truncate-to-offset",
            shown(stamp),
            last.unwrap_or(subject.len)
        ))
    } else if stamp > UnixMillis::now().seconds() + CLOCK_SLACK {
        refusal(format_args!(
            "the first later time in the log, at byte {offset}, is {}, which is in the future. The clock was \
             wrong, so writes after it may be from before that moment. See --list, and cut with \
             --truncate-to-offset",
            shown(stamp)
        ))
    } else if !has_earlier {
        too_early(stamp)
    } else {
        Ok(Some(offset))
    }
}
