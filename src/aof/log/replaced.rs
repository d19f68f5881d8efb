//! The logs that `aof-keep-replaced` keeps: `<log>.replaced-<time>-<timeline>-<position>`.
//!
//! The name has the log's mark, which a plain log could not say itself, and which lets the oldest be
//! judged without reading it. A mark forgets old timelines, so the name also says if the log has all of
//! the one that was kept before it.

use std::io;
use std::time::Duration;

use crate::history::{Holds, Mark, is_time, make_way, unused_name};
use crate::os::disk::Place;

const WORD: &str = "replaced";
const FOLLOWS: &str = ".follows";

struct Kept {
    name: String,
    /// One from before marks has none.
    mark: Option<Mark>,
    follows: bool,
}

/// Oldest first.
fn list(place: &Place) -> Vec<Kept> {
    let prefix = format!("{}.{WORD}-", place.name);
    let mut names = place.disk.names().unwrap_or_default();
    names.sort_unstable();
    let describe = |name: String| {
        let rest = name.strip_prefix(&prefix)?;
        let follows = rest.ends_with(FOLLOWS);
        let mark = match rest.trim_end_matches(FOLLOWS).split_once('-') {
            Some((time, mark)) if is_time(time) => Some(Mark::from_name(mark)?),
            None if is_time(rest) => None,
            _ => return None,
        };
        Some(Kept { name, mark, follows })
    };
    names.into_iter().filter_map(describe).collect()
}

/// The marks of the newest two, against one of which the next will be judged.
pub fn newest_marks(place: &Place) -> impl Iterator<Item = Mark> + use<> {
    list(place).into_iter().rev().take(2).filter_map(|kept| kept.mark)
}

/// Gives the log at `place` a second name, and returns that.
pub fn keep(place: &Place, mark: Mark) -> Option<String> {
    let mut kept = list(place);
    // A crash before the rename leaves a second name for the log that went on.
    let identity = |name: &str| place.disk.stat(name).ok().flatten().map(|stat| stat.identity);
    let live = identity(&place.name);
    kept.pop_if(|last| {
        live.is_some() && identity(&last.name) == live && place.disk.remove(&last.name).is_ok()
    });
    let newest = kept.pop();
    let linked = unused_name(&*place.disk, &place.name, WORD).and_then(|mut stem| {
        // The times in the names are all that puts them in order.
        if newest.as_ref().is_some_and(|newest| newest.name.starts_with(&stem)) {
            std::thread::sleep(Duration::from_millis(1));
            stem = unused_name(&*place.disk, &place.name, WORD)?;
        }
        // With a clock that was set back, it would not be the next in order.
        let is_next =
            |newest: &Kept| newest.name < stem && newest.mark.is_some_and(|newest| mark.covers(&newest));
        let follows = if newest.as_ref().is_some_and(is_next) { FOLLOWS } else { "" };
        let kept = format!("{stem}-{}{follows}", mark.to_name());
        place.disk.link(&place.name, &kept).map(|()| kept)
    });
    linked.inspect_err(|error| log::warn!("Cannot keep the replaced {}: {error}", place.name)).ok()
}

/// Lets go of all but the newest `keep`, which is at least one. After a restore, some have writes that
/// the data at `current` lacks. Returns whether any was set aside.
pub fn prune(place: &Place, keep: usize, current: &Mark) -> bool {
    let kept = list(place);
    let mut has_set_aside = false;
    for pair in kept.windows(2).take(kept.len().saturating_sub(keep)) {
        let oldest = &pair[0];
        let next = &pair[1];
        let old = Place { name: oldest.name.clone(), ..place.clone() };
        let replacement = oldest.mark.as_ref().filter(|_| next.follows).unwrap_or(current);
        match remove(&old, &oldest.mark.map_or(Holds::Unknown, Holds::UpTo), replacement) {
            Ok(was_set_aside) => has_set_aside |= was_set_aside,
            Err(error) => {
                // What vouches for it must not go before it does.
                log::warn!("Cannot remove {}: {error}", old.name);
                break;
            }
        }
    }
    has_set_aside
}

fn remove(old: &Place, holds: &Holds, replacement: &Mark) -> io::Result<bool> {
    let Some(file) = old.disk.open_to_read(&old.name)? else { return Ok(false) };
    let aside = make_way(old, &*file, holds, replacement)?;
    if let Some(aside) = &aside {
        log::warn!("{aside}");
    }
    old.disk.remove(&old.name)?;
    Ok(aside.is_some())
}
