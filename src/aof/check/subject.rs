//! The file being checked: opened, locked if it is to be changed, and its preamble verified.

use std::io;
use std::ops::{ControlFlow, Range};
use std::path::{Path, PathBuf};

use super::show::Console;
use crate::aof::recovery::Manifest;
use crate::aof::replay::{has_preamble, state_after};
use crate::aof::scan::{Found, State, first_intact_after, walk};
use crate::os::disk::{Disk, FileReader, Folder, Handle, open_read_only};
use crate::rdb;

/// The files that a manifest lists, or else the file itself.
pub fn parts_of(path: &Path) -> io::Result<Vec<PathBuf>> {
    let file = open_read_only(path)?;
    let head = FileReader::new(&*file, 0).bytes(4096)?;
    let first_entry = head.split(|&byte| byte == b'\n').find(|line| !line.starts_with(b"#"));
    if !first_entry.is_some_and(|line| line.starts_with(b"file "))
        && path.extension().is_none_or(|ending| ending != "manifest")
    {
        return Ok(vec![path.into()]);
    }
    let Manifest(names) = Manifest::read(&file)?.map_err(io::Error::other)?;
    let part = |name: &String| Some(path.with_file_name(name)).filter(|part| part.exists());
    names
        .iter()
        .map(|name| part(name).ok_or_else(|| io::Error::other(format!("{name} is listed, but missing"))))
        .collect()
}

pub struct Subject {
    pub path: PathBuf,
    pub folder: Folder,
    pub name: String,
    pub file: Handle,
    pub len: u64,
    pub preamble: Option<Result<rdb::Loaded, rdb::Error>>,
    /// Where the commands start, and in what state.
    pub start: u64,
    pub state: State,
}

impl Subject {
    pub fn open(path: &Path, to_change: bool, console: &mut Console) -> io::Result<Self> {
        let real = path.canonicalize()?;
        let name = real
            .file_name()
            .and_then(|name| name.to_str())
            .ok_or(io::Error::other("the name is not UTF-8"))?
            .to_owned();
        let folder = Folder(real.parent().unwrap_or(&real).into());
        let file = if to_change { folder.open(&name)? } else { folder.open_to_read(&name)? }
            .ok_or(io::ErrorKind::NotFound)?;
        let identity = file.stat()?.identity;
        if to_change
            && !(file.try_lock()? && folder.stat(&name)?.is_some_and(|named| named.identity == identity))
        {
            return Err(io::Error::other(
                "it is in use by a running server, and nothing was changed. Stop the server, or repair a copy.",
            ));
        }
        let len = file.stat()?.len;
        let mut subject = Self {
            path: path.into(),
            folder,
            name,
            file,
            len,
            preamble: None,
            start: 0,
            state: State::default(),
        };
        if has_preamble(&*subject.file)? {
            subject.read_preamble(console)?;
        }
        Ok(subject)
    }

    fn read_preamble(&mut self, console: &mut Console) -> io::Result<()> {
        let (bar, mut records) = (
            console.progress("Checking the snapshot", self.len)?,
            rdb::Records::new(FileReader::new(&*self.file, 0)),
        );
        let ended = loop {
            match records.read() {
                Ok(Some(_)) if records.loaded.keys.is_multiple_of(4096) => bar.set_position(records.offset()),
                Ok(Some(_)) => {}
                ended => break ended.and_then(|_| state_after(&records.loaded)),
            }
        };
        (self.start, self.state) = match &ended {
            Ok(state) => (records.loaded.bytes, *state),
            Err(_) => first_intact_after(&*self.file, 1..self.len)?,
        };
        self.preamble = Some(ended.map(|_| records.loaded));
        Ok(())
    }

    pub fn loaded(&self) -> Option<&rdb::Loaded> {
        self.preamble.as_ref()?.as_ref().ok()
    }

    pub fn preamble_error(&self) -> Option<&rdb::Error> {
        self.preamble.as_ref()?.as_ref().err()
    }

    /// Whether it is a snapshot alone, and not the head of a log.
    pub fn is_snapshot(&self) -> bool {
        let heads_a_log = |loaded: &rdb::Loaded| {
            ["aof-preamble", "aof-base"].iter().any(|field| loaded.aux(field) == Some("1"))
        };
        self.preamble.is_some()
            && self.start == self.len
            && self.loaded().map_or(!self.name.contains(".aof"), |loaded| !heads_a_log(loaded))
    }

    pub fn commands(&self) -> Range<u64> {
        self.start..self.len
    }

    /// Walks the commands, moving `bar` along.
    pub fn walk(
        &self,
        bar: &indicatif::ProgressBar,
        mut visit: impl FnMut(Found) -> io::Result<ControlFlow<()>>,
    ) -> io::Result<State> {
        walk(&*self.file, self.commands(), self.state, |found| {
            if let Found::Run(run) = &found {
                bar.set_position(run.offsets(0).start);
            }
            visit(found)
        })
    }
}
