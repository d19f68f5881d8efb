//! `aofd-check A B`: whether one file is the same as another, behind it, ahead of it, or neither.

use std::io;
use std::path::Path;

use serde_json::json;

use super::show::{self, Console};
use super::subject::{Subject, parts_of};
use super::trial::Bench;
use crate::aof::fields;
use crate::aof::marks::{self, Holding};
use crate::aof::replay::Replayed;
use crate::history::{Anchor, Relation, fingerprint};
use crate::os::disk::FileReader;

const READ_BYTES: u64 = 1 << 20;

struct Side {
    shown: String,
    parts: Vec<Subject>,
    is_manifest: bool,
    /// The last part, as far as it loads.
    replayed: Option<Replayed>,
}

impl Side {
    fn load(path: &Path, bench: Bench, console: &mut Console) -> io::Result<Self> {
        let paths = parts_of(path)?;
        let parts: io::Result<Vec<_>> =
            paths.iter().map(|part| Subject::open(part, false, console)).collect();
        let parts = parts?;
        let bench = parts.iter().fold(bench, Bench::fitting);
        let (last, earlier) = parts.split_last().ok_or(io::ErrorKind::NotFound)?;
        let replayed =
            Bench { earlier, ..bench }.load(&last.file, console)?.ok().map(|(_, replayed)| replayed);
        Ok(Self { shown: path.display().to_string(), is_manifest: paths[0] != path, parts, replayed })
    }

    fn is_valid(&self) -> bool {
        self.replayed.as_ref().is_some_and(|replayed| replayed.flaw.is_none())
            && self.parts.iter().all(|part| part.file.0.unreadable().is_empty())
    }

    fn anchor(&self) -> Option<Anchor> {
        Anchor::decode(self.parts[0].loaded()?.aux(fields::ANCHOR)?)
    }

    /// `other` may be a snapshot that says where a plain log stood.
    fn holding(&self, other: &Self) -> io::Result<Option<Holding>> {
        let Some(replayed) = &self.replayed else { return Ok(None) };
        if !self.is_manifest {
            return marks::of_log(&self.parts[0].file, replayed, other.anchor()).map(Some);
        }
        let fingerprints: io::Result<Vec<_>> =
            self.parts.iter().map(|part| fingerprint(&part.file)).collect();
        let mark = marks::of_parts(self.parts[0].state.mark.unwrap_or_default(), &fingerprints?.join(","));
        Ok(Some(Holding { mark, is_stated: false, copied_since: None, plain: None }))
    }

    /// Whether `other` begins with all of this one's bytes, as a later copy of a plain log does.
    fn is_prefix_of(&self, other: &Self) -> io::Result<bool> {
        let (Some(own), Some(theirs), false) =
            (&self.replayed, &other.replayed, self.is_manifest || other.is_manifest)
        else {
            return Ok(false);
        };
        if own.end > theirs.end {
            return Ok(false);
        }
        for offset in (0..own.end).step_by(READ_BYTES as usize) {
            let len = READ_BYTES.min(own.end - offset);
            let read = |side: &Self| FileReader::new(&side.parts[0].file, offset).bytes(len);
            if read(self)? != read(other)? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// Returns whether both are valid.
pub fn compare(paths: [&Path; 2], bench: Bench, console: &mut Console) -> io::Result<bool> {
    let mut load = |path: &Path| {
        Side::load(path, bench, console)
            .map_err(|error| io::Error::other(format!("comparing, in {}: {error}", path.display())))
    };
    let a = load(paths[0])?;
    let b = load(paths[1])?;
    let holdings = [a.holding(&b)?, b.holding(&a)?];
    let relation = match holdings {
        [Some(of_a), Some(of_b)] => match of_a.mark.compare(&of_b.mark) {
            Relation::Unknown if a.is_prefix_of(&b)? => Relation::Behind,
            Relation::Unknown if b.is_prefix_of(&a)? => Relation::Ahead,
            relation => relation,
        },
        _ => Relation::Unknown,
    };
    let mut described = Vec::new();
    for (side, holding) in [&a, &b].into_iter().zip(holdings) {
        let flawed = if side.is_valid() { "" } else { " It is flawed, and only what loads is counted." };
        console.line(format_args!("{}: {}{flawed}", side.shown, show::mark(holding.as_ref())));
        let mark = show::mark_json(holding.as_ref());
        described.push(json!({ "file": side.shown, "valid": side.is_valid(), "mark": mark }));
    }
    let first = &a.shown;
    let second = &b.shown;
    console.line(match relation {
        Relation::Same => format!("{first} is the same as {second}: each has every write of the other."),
        Relation::Behind => format!("{first} is behind {second}, which has all of its writes and more."),
        Relation::Ahead => format!("{first} is ahead of {second}: it has all of its writes and more."),
        Relation::Diverged => {
            format!("{first} and {second} have diverged: each has writes that the other lacks.")
        }
        Relation::Unknown => format!("How {first} stands to {second} is unknown. Keep both."),
    });
    console.data(|| json!({ "relation": relation.name(), "a": described[0], "b": described[1] }));
    Ok(a.is_valid() && b.is_valid())
}
