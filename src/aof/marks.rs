//! Which writes a file holds.
//!
//! A checksummed log and a snapshot say so. A plain log cannot, since it is Redis's byte for byte: it
//! has the mark of its preamble, or of an [`Anchor`] that its bytes still fit. Whatever no mark covers
//! counts as a timeline of its own, named after its contents. So a file from Redis is unknown to every
//! other, except those that descend from loading it.

use std::io;

use super::fields;
use super::replay::Replayed;
use crate::history::{Anchor, Mark, Span, Timeline, sample};
use crate::os::disk::{File, FileReader};
use crate::rdb;

/// A plain log's running checksum starts this far before its first command, so that it also covers the
/// checksum of the preamble or header there.
const LOOK_BACK: u64 = 32;

const COPYING: &str = " copying";

/// What a plain log has attached to it, outside its bytes.
pub struct Note {
    pub anchor: Anchor,
    /// What follows the anchor is a primary's stream, with no write of this server's own.
    pub is_copying: bool,
}

impl Note {
    pub fn read(file: &dyn File) -> Option<Self> {
        let text = file.note()?;
        let anchor = text.strip_suffix(COPYING);
        Some(Self { is_copying: anchor.is_some(), anchor: Anchor::decode(anchor.unwrap_or(&text))? })
    }

    pub fn attach(&self, file: &dyn File) {
        file.set_note(&(self.anchor.encode() + if self.is_copying { COPYING } else { "" }));
    }
}

/// What a log holds, as far as it was read.
#[derive(Clone, Copy)]
pub struct Holding {
    pub mark: Mark,
    /// False if some of the mark was made up from the file's contents.
    pub is_stated: bool,
    /// If all past this mark came from a primary, as the log's note says: that mark.
    pub copied_since: Option<Mark>,
    /// Covers the log's last bytes, if they are plain.
    pub plain: Option<Span>,
}

/// The timeline that stands for a file's first `len` bytes, when they say nothing of themselves.
fn timeline_of(file: &dyn File, len: u64) -> io::Result<Timeline> {
    Ok(Timeline::of_contents(&sample(file, len)?))
}

fn unmarked(file: &dyn File, len: u64) -> io::Result<Mark> {
    let mut mark = Mark::default();
    mark.add_uncounted(timeline_of(file, len)?, 1);
    Ok(mark)
}

/// The mark of the file at a snapshot's name, from its two ends alone.
pub fn of_snapshot(file: &dyn File) -> io::Result<Mark> {
    let len = file.stat()?.len;
    let header = rdb::Loaded::from_header(FileReader::new(file, 0));
    // A log under this name has more than its preamble says. So has anything that does not end as
    // a snapshot does.
    let has_ending = FileReader::new(file, len.saturating_sub(rdb::ENDING_BYTES)).bytes(1)? == [0xff];
    match header.aux(fields::MARK).and_then(Mark::decode) {
        Some(mark) if has_ending && !fields::heads_a_log(&header) => Ok(mark),
        _ => unmarked(file, len),
    }
}

/// For Redis 7's parts, which have this `fingerprint`. Their base has a mark if it was once our log.
pub fn of_parts(mut base: Mark, fingerprint: &str) -> Mark {
    base.add_uncounted(Timeline::of_contents(fingerprint.as_bytes()), base.position() + 1);
    base
}

/// For as much of a log as was replayed. `offered` is a snapshot's anchor.
pub fn of_log(file: &dyn File, replayed: &Replayed, offered: Option<Anchor>) -> io::Result<Holding> {
    let Replayed { preamble, state, end, .. } = replayed;
    let end = *end;
    let (mut mark, mut marked_to, mut is_stated) = match (state.mark, preamble) {
        (Some(mark), _) => (mark, state.marked_to, true),
        (None, Some(preamble)) => (unmarked(file, preamble.bytes)?, state.marked_to, false),
        (None, None) => (Mark::default(), state.marked_to, true),
    };
    let plain = match state.chain {
        None => Some(Span::read(file, state.checked_to.saturating_sub(LOOK_BACK)..end)?),
        Some(_) => None,
    };
    let note = Note::read(file);
    let is_copy = match &note {
        Some(note) => note.is_copying && note.anchor.holds_in(file)?,
        None => false,
    };
    for anchor in [note.map(|note| note.anchor), offered].into_iter().flatten() {
        if (marked_to..=end).contains(&anchor.range.end) && anchor.holds_in(file)? {
            mark = anchor.mark;
            marked_to = anchor.range.end;
            is_stated = true;
        }
    }
    let copied_since = is_copy.then_some(mark);
    if marked_to < end {
        let rest = match plain.filter(|plain| plain.range().start <= marked_to) {
            Some(plain) => plain,
            None => Span::read(file, marked_to..end)?,
        };
        let contents = [sample(file, end)?, rest.checksum().to_le_bytes().into()].concat();
        mark.add_uncounted(Timeline::of_contents(&contents), mark.position() + (end - marked_to));
        is_stated = false;
    }
    Ok(Holding { mark, is_stated, copied_since, plain })
}
