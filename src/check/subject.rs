//! The file being checked: opened, locked if it is to be changed, and its preamble verified.

use std::io;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use super::patched::Patched;
use super::show::Console;
use crate::aof::replay::{has_preamble, state_after};
use crate::aof::scan::{Found, State, first_intact_after, walk};
use crate::aof::{fields, space};
use crate::os::disk::{FileReader, Folder, Handle, Place, View, open_read_only};
use crate::persistence::Manifest;
use crate::rdb::{self, Blocks};
use crate::resp::number::parse_i64;

/// The files that a manifest lists, or else the file itself.
pub fn parts_of(path: &Path) -> io::Result<Vec<PathBuf>> {
    let file = open_read_only(path)?;
    let head = FileReader::new(&View(Patched::new(file.clone())), 0).bytes(4096)?;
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

/// The snapshot with which a file begins.
pub enum Base {
    None,
    Whole(rdb::Loaded),
    Damaged { error: rdb::Error, blocks: Option<Blocks> },
}

pub struct Subject {
    /// The path, as it was given.
    pub shown: String,
    pub place: Place,
    /// For changing it. All reading goes through `file`.
    pub handle: Handle,
    pub file: View<Patched>,
    pub len: u64,
    pub base: Base,
    /// Where the commands start, and in what state.
    pub start: u64,
    pub state: State,
    /// The least `databases` with which it loads, unless its snapshot is damaged.
    pub databases: u64,
}

impl Subject {
    pub fn open(path: &Path, to_change: bool, console: &mut Console) -> io::Result<Self> {
        Self::at(Folder::place_of(path)?, path.display().to_string(), to_change, console)
    }

    pub fn at(place: Place, shown: String, to_change: bool, console: &mut Console) -> io::Result<Self> {
        let Place { disk, name } = &place;
        let handle = if to_change { disk.open(name)? } else { disk.open_to_read(name)? };
        let handle = handle.ok_or(io::ErrorKind::NotFound)?;
        let identity = handle.stat()?.identity;
        if to_change
            && !(handle.try_lock()? && disk.stat(name)?.is_some_and(|named| named.identity == identity))
        {
            return Err(io::Error::other(
                "it is in use by a running server, and nothing was changed. Stop the server, or repair a copy.",
            ));
        }
        let mut subject = Self {
            shown,
            file: View(Patched::new(handle.clone())),
            len: handle.stat()?.len,
            place,
            handle,
            base: Base::None,
            start: 0,
            state: State::default(),
            databases: 0,
        };
        let end_of_batches = space::start(&subject.file, 0..subject.len)?;
        subject.read_base(console)?;
        if !to_change && (subject.start..subject.len).contains(&end_of_batches) {
            subject.leave_out_space(end_of_batches, console)?;
        }
        subject.databases = subject.highest_db(console)?.saturating_add(1);
        Ok(subject)
    }

    fn read_base(&mut self, console: &mut Console) -> io::Result<()> {
        if !has_preamble(&self.file)? && !self.has_lost_its_signature()? {
            return Ok(());
        }
        let bar = console.progress("Checking the snapshot", self.len);
        let mut records = rdb::Records::new(FileReader::new(&self.file, 0));
        let ended = loop {
            match records.read() {
                Ok(Some(_)) if records.loaded.keys.is_multiple_of(4096) => bar.set_position(records.offset()),
                Ok(Some(_)) => {}
                ended => break ended.and_then(|_| state_after(&records.loaded)),
            }
        };
        let loaded = records.loaded;
        let is_vouched_for = loaded.checksummed || self.file.0.is_readable(&(0..loaded.bytes));
        let error = match ended {
            Ok(state) if is_vouched_for => {
                self.start = loaded.bytes;
                self.state = state;
                self.base = Base::Whole(loaded);
                return Ok(());
            }
            Ok(_) => {
                rdb::Error { fault: io::Error::from_raw_os_error(libc::EIO).into(), offset: 0, key: None }
            }
            Err(error) => error,
        };
        let blocks = Blocks::find(&self.file, self.len)?;
        let known_end = blocks.as_ref().map(|blocks| blocks.end(&self.file)).transpose()?.flatten();
        (self.start, self.state) = match known_end {
            Some(end) => (end, State { attested: end, ..State::default() }),
            None => {
                first_intact_after(&self.file, blocks.as_ref().map_or(1, Blocks::last_trailer_end)..self.len)?
            }
        };
        self.base = Base::Damaged { error, blocks };
        Ok(())
    }

    /// A server may write over the space or cut it off at any time, so a log that is whole without it is read without it.
    fn leave_out_space(&mut self, end_of_batches: u64, console: &mut Console) -> io::Result<()> {
        if self.len - end_of_batches < space::SHORTEST as u64 {
            return Ok(());
        }
        let whole_len = std::mem::replace(&mut self.len, end_of_batches);
        let mut is_intact = true;
        let end = self.walk(&console.progress("Finding the end", self.len), |found| {
            is_intact = matches!(found, Found::Run(_));
            Ok(if is_intact { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
        })?;
        if !is_intact || end.chain.is_none() {
            self.len = whole_len;
        }
        Ok(())
    }

    fn highest_db(&self, console: &mut Console) -> io::Result<u64> {
        let mut highest = self.loaded().map_or(0, |loaded| loaded.highest_db);
        self.walk(&console.progress("Finding the databases", self.len), |found| {
            let Found::Run(run) = found else { return Ok(ControlFlow::Continue(())) };
            for (index, command) in run.commands.iter().enumerate() {
                let first_number = match command.name {
                    "select" | "swapdb" => 1,
                    "move" => 2,
                    "copy" => 3,
                    _ => continue,
                };
                let numbers = run.args(index).from(first_number).filter_map(parse_i64);
                highest = numbers.filter_map(|db| u64::try_from(db).ok()).fold(highest, u64::max);
            }
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(highest)
    }

    /// Whether a snapshot is there, with its first bytes damaged. One named so and empty counts too.
    fn has_lost_its_signature(&self) -> io::Result<bool> {
        let head = FileReader::new(&self.file, 0).bytes(20)?;
        Ok(match head.first() {
            None => self.place.name.ends_with(".rdb"),
            _ if head.ends_with(b"\xfa\x09redis-ver") => true,
            Some(b'*' | b'#') => false,
            Some(_) => Blocks::find(&self.file, self.len)?.is_some(),
        })
    }

    /// Reads the base with `bits` flipped from `offset` on, if that makes it whole. Returns whether it does.
    pub fn try_mending(&mut self, offset: u64, bits: Vec<u8>, console: &mut Console) -> io::Result<bool> {
        self.file.0.mend = Some((offset, bits));
        if !rdb::is_damaged(&self.file, self.start)? {
            self.read_base(console)?;
            if self.loaded().is_some_and(|loaded| loaded.checksummed) {
                return Ok(true);
            }
            self.file.0.mend = None;
            self.read_base(console)?;
        }
        self.file.0.mend = None;
        Ok(false)
    }

    pub fn loaded(&self) -> Option<&rdb::Loaded> {
        if let Base::Whole(loaded) = &self.base { Some(loaded) } else { None }
    }

    pub fn base_error(&self) -> Option<&rdb::Error> {
        if let Base::Damaged { error, .. } = &self.base { Some(error) } else { None }
    }

    /// Whether it is a snapshot alone, and not the head of a log.
    pub fn is_snapshot(&self) -> bool {
        match &self.base {
            _ if self.start < self.len => false,
            Base::None => false,
            Base::Whole(loaded) => !fields::heads_a_log(loaded),
            Base::Damaged { .. } => !self.place.name.contains(".aof"),
        }
    }

    /// Walks the commands, moving `bar` along.
    pub fn walk(
        &self,
        bar: &indicatif::ProgressBar,
        mut visit: impl FnMut(Found) -> io::Result<ControlFlow<()>>,
    ) -> io::Result<State> {
        walk(&self.file, self.start..self.len, self.state, |found| {
            if let Found::Run(run) = &found {
                bar.set_position(run.offsets(0).start);
            }
            visit(found)
        })
    }
}
