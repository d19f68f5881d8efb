//! The logs that `aof-keep-replaced` keeps: `<log>.replaced-<time>-<timeline>-<position>`.
//!
//! The name has the log's mark, which a plain log could not say itself, and which lets the oldest be
//! judged without reading it.

use std::io;

use crate::history::{Holds, Mark, is_time, make_way, unused_name};
use crate::os::disk::Place;

const WORD: &str = "replaced";

/// Gives the log at `place` a second name, and returns that.
pub fn keep(place: &Place, mark: Mark) -> Option<String> {
    let linked = unused_name(&*place.disk, &place.name, WORD).and_then(|stem| {
        let kept = format!("{stem}-{}", mark.to_name());
        place.disk.link(&place.name, &kept).map(|()| kept)
    });
    linked.inspect_err(|error| log::warn!("Cannot keep the replaced {}: {error}", place.name)).ok()
}

/// Oldest first. One from before marks has none.
pub fn list(place: &Place) -> Vec<(String, Option<Mark>)> {
    let prefix = format!("{}.{WORD}-", place.name);
    let mut names = place.disk.names().unwrap_or_default();
    names.sort_unstable();
    let describe = |name: String| {
        let rest = name.strip_prefix(&prefix)?;
        let mark = match rest.split_once('-') {
            Some((time, mark)) if is_time(time) => Some(Mark::from_name(mark)?),
            None if is_time(rest) => None,
            _ => return None,
        };
        Some((name, mark))
    };
    names.into_iter().filter_map(describe).collect()
}

/// Lets go of all but the newest `keep`. After a restore, some have writes that the data at `current`
/// lacks. Returns whether any was set aside.
pub fn prune(place: &Place, keep: usize, current: &Mark) -> bool {
    let mut has_set_aside = false;
    for (name, mark) in list(place).into_iter().rev().skip(keep) {
        let old = Place { name, ..place.clone() };
        match remove(&old, &mark.map_or(Holds::Unknown, Holds::UpTo), current) {
            Ok(was_set_aside) => has_set_aside |= was_set_aside,
            Err(error) => log::warn!("Cannot remove {}: {error}", old.name),
        }
    }
    has_set_aside
}

fn remove(old: &Place, holds: &Holds, current: &Mark) -> io::Result<bool> {
    let Some(file) = old.disk.open_to_read(&old.name)? else { return Ok(false) };
    let aside = make_way(old, &*file, holds, current)?;
    if let Some(aside) = &aside {
        log::warn!("{aside}");
    }
    old.disk.remove(&old.name)?;
    Ok(aside.is_some())
}
