//! The rule: bytes may be overwritten or deleted only if what replaces them is the same or ahead.
//!
//! Otherwise they are set aside first, and if that fails they stay where they are. Saves, rewrites,
//! full syncs and clean-ups all ask [`make_way`]. File times decide nothing.

use std::{fmt, io};

use super::aside::{Label, link_aside};
use super::mark::{Mark, Relation};
use crate::os::disk::{Doing, File, Place};

/// What is known of a file that is about to be replaced.
#[derive(Clone, Copy)]
#[expect(clippy::large_enum_variant, reason = "there is one for each file replaced")]
pub enum Holds {
    /// No write past this mark.
    UpTo(Mark),
    Unknown,
    Damage,
}

impl Holds {
    /// Why the file must be kept, if it must.
    pub fn label(&self, replacement: &Mark) -> Option<Label> {
        match self {
            Self::UpTo(mark) => match mark.compare(replacement) {
                Relation::Same | Relation::Behind => None,
                Relation::Ahead => Some(Label::Ahead),
                Relation::Diverged => Some(Label::Diverged),
                Relation::Unknown => Some(Label::Found),
            },
            Self::Unknown => Some(Label::Found),
            Self::Damage => Some(Label::Damaged),
        }
    }
}

/// Shown, it tells the operator what happened and how to get the data back.
#[derive(Debug)]
pub struct SetAside {
    name: String,
    pub kept_as: String,
    label: Label,
}

impl SetAside {
    /// For data that was in no file, and has been written to `kept_as`.
    pub fn of_memory(kept_as: String, label: Label) -> Self {
        Self { name: "The data in memory".into(), kept_as, label }
    }

    /// For when the file was not replaced after all. A second name for it would go on changing with it.
    pub fn withdraw(self, place: &Place) {
        let identity = |name: &str| place.disk.stat(name).ok().flatten().map(|stat| stat.identity);
        if identity(&self.kept_as).is_some_and(|kept| Some(kept) == identity(&place.name)) {
            _ = place.disk.remove(&self.kept_as);
        }
    }
}

impl fmt::Display for SetAside {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self { name, kept_as, label } = self;
        let why = match label {
            Label::Ahead => "had later writes than the data that replaces it",
            Label::Diverged => "had writes that the data that replaces it lacks",
            Label::Damaged => "was damaged",
            _ => "may have had writes that the data that replaces it lacks",
        };
        write!(out, "{name} {why}. It is set aside as {kept_as}. ")?;
        if *label == Label::Damaged {
            write!(out, "To get back what is intact, run aofd-check --salvage on that file.")
        } else {
            write!(
                out,
                "To get its data back, copy it into an empty folder as dump.rdb and start aofd there."
            )
        }
    }
}

/// Readies `old`, the file at `place`, to be replaced by data that has reached `replacement`. After an
/// error it must be left as it is. It does not log, so that a forked child may call it.
pub fn make_way(
    place: &Place,
    old: &dyn File,
    holds: &Holds,
    replacement: &Mark,
) -> io::Result<Option<SetAside>> {
    make_way_tagged(place, old, holds, replacement, "")
}

/// As [`make_way`], with `tag` added to the name under which the file is kept.
pub fn make_way_tagged(
    place: &Place,
    old: &dyn File,
    holds: &Holds,
    replacement: &Mark,
    tag: &str,
) -> io::Result<Option<SetAside>> {
    let Some(label) = holds.label(replacement) else { return Ok(None) };
    #[cfg(test)]
    if SetAside::is_switched_off() {
        return Ok(None);
    }
    if old.stat()?.len == 0 {
        return Ok(None);
    }
    let name = place.name.clone();
    let kept_as = link_aside(place, old, label, tag)
        .doing(format_args!("{name} may hold the only copy of some writes, and cannot be set aside"))?;
    Ok(Some(SetAside { name, kept_as, label }))
}

#[cfg(test)]
thread_local! {
    static SWITCHED_OFF: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

/// So that the simulation can show that it would notice the lack of the rule.
#[cfg(test)]
impl SetAside {
    pub fn switch_off_on_this_thread() {
        SWITCHED_OFF.set(true);
    }

    fn is_switched_off() -> bool {
        SWITCHED_OFF.get()
    }
}
