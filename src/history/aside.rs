//! Bytes that are kept instead of lost: their names, the two ways to keep them, and their count.
//!
//! A name is `<file>.<label>-<UTC time>`. Nothing that has one is ever removed, unless a full sync has added its tag.

use std::io::{self, BufReader, Read};
use std::ops::Range;

use crate::os::disk::{Disk, File, FileReader, PacedWriter, Place};

const TIME_FORMAT: &str = "%Y%m%dT%H%M%S%.3fZ";
const TIME_BYTES: usize = "20260301T093000.000Z".len();

/// What a file that was set aside is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Label {
    /// It has all the writes of what replaced it, and more.
    Ahead,
    /// It and what replaced it each have writes that the other lacks.
    Diverged,
    /// Nothing is known of it.
    Found,
    Damaged,
    /// The end that was cut off a log.
    Tail,
    /// A file as it was before a repair.
    Original,
    /// Redis 7's folder of parts.
    Imported,
}

impl Label {
    const ALL: [Self; 7] =
        [Self::Ahead, Self::Diverged, Self::Found, Self::Damaged, Self::Tail, Self::Original, Self::Imported];

    pub fn word(self) -> &'static str {
        match self {
            Self::Ahead => "ahead",
            Self::Diverged => "diverged",
            Self::Found => "found",
            Self::Damaged => "damaged",
            Self::Tail => "tail",
            Self::Original => "original",
            Self::Imported => "imported",
        }
    }

    /// The label in `other`, if that is a name for something that was set aside from `name`, or from an
    /// earlier file that is named after it.
    fn in_name(other: &str, name: &str) -> Option<Self> {
        let suffix = other.strip_prefix(name).filter(|suffix| suffix.starts_with('.'))?;
        Self::ALL.into_iter().find(|label| {
            let rest = suffix.split_once(&format!(".{}-", label.word()));
            rest.and_then(|(_, rest)| rest.get(..TIME_BYTES)).is_some_and(is_time)
        })
    }
}

/// Whether `text` is the time in a name that [`unused_name`] made.
pub fn is_time(text: &str) -> bool {
    let is_in_place = |(index, byte): (usize, u8)| match index {
        8 => byte == b'T',
        15 => byte == b'.',
        19 => byte == b'Z',
        _ => byte.is_ascii_digit(),
    };
    text.len() == TIME_BYTES && text.bytes().enumerate().all(is_in_place)
}

/// `<name>.<word>-<UTC time>`, with a number added if that is taken. Such names sort by age.
pub fn unused_name(disk: &dyn Disk, name: &str, word: &str) -> io::Result<String> {
    unused_tagged_name(disk, name, word, "")
}

/// As [`unused_name`], with `tag` at its end.
pub fn unused_tagged_name(disk: &dyn Disk, name: &str, word: &str, tag: &str) -> io::Result<String> {
    let stem = format!("{name}.{word}-{}", jiff::Timestamp::now().strftime(TIME_FORMAT));
    let mut candidate = format!("{stem}{tag}");
    for number in 2.. {
        if disk.stat(&candidate)?.is_none() {
            break;
        }
        candidate = format!("{stem}-{number:04}{tag}");
    }
    Ok(candidate)
}

/// Copies part of a file to a new one, durably, and returns the new one's name.
pub fn copy_aside(place: &Place, file: &dyn File, range: Range<u64>, label: Label) -> io::Result<String> {
    copy_as(unused_name(&*place.disk, &place.name, label.word())?, &*place.disk, file, range)
}

fn copy_as(name: String, disk: &dyn Disk, file: &dyn File, range: Range<u64>) -> io::Result<String> {
    let copy = disk.create(&name)?;
    let part = FileReader::new(file, range.start).take(range.end - range.start);
    let saved = io::copy(&mut BufReader::with_capacity(64 << 10, part), &mut PacedWriter::new(&*copy))
        .and_then(|_| copy.sync())
        .and_then(|()| disk.sync_names());
    if let Err(error) = saved {
        _ = disk.remove(&name);
        return Err(error);
    }
    Ok(name)
}

/// Gives `file`, which is at `place`, a second name, durably, and returns that. It is never moved:
/// a crash would then find nothing at `place`. So a file system with no links needs room for a copy.
/// `tag` is added to the name.
pub fn link_aside(place: &Place, file: &dyn File, label: Label, tag: &str) -> io::Result<String> {
    let disk = &*place.disk;
    let stat = file.stat()?;
    // An attempt that failed later, or was cut short, may have got this far.
    let mut name = None;
    for other in disk.names()? {
        if Label::in_name(&other, &place.name).is_some()
            && disk.stat(&other)?.is_some_and(|kept| kept.identity == stat.identity)
        {
            name = Some(other);
        }
    }
    let name = match name {
        Some(name) => name,
        None => {
            let unused = || unused_tagged_name(disk, &place.name, label.word(), tag);
            let name = unused()?;
            if disk.link(&place.name, &name).is_err() {
                // A link that reports an error may have been made all the same.
                return copy_as(unused()?, disk, file, 0..stat.len);
            }
            name
        }
    };
    disk.sync_names()?;
    Ok(name)
}

/// How much has been set aside, and is still there.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub files: u64,
    pub bytes: u64,
}

impl Tally {
    /// Adds what was set aside from `place`.
    pub fn add(&mut self, place: &Place) -> io::Result<()> {
        let disk = &*place.disk;
        for name in disk.names()? {
            let paths = match Label::in_name(&name, &place.name) {
                None => continue,
                Some(Label::Imported) => disk.paths_in(&name)?,
                Some(_) => vec![name],
            };
            for path in paths {
                if let Some(stat) = disk.stat(&path)? {
                    self.files += 1;
                    self.bytes += stat.len;
                }
            }
        }
        Ok(())
    }
}
