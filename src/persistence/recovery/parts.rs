//! Redis 7's multi-part log: a folder with a manifest, a base and increments.
//!
//! The parts are only read. Every file that is written after their import has their fingerprint, so
//! they are never loaded again, even if their folder cannot be renamed or is put back.

use std::io;

use super::loader::{Loader, Refusal};
use super::snapshot::Head;
use crate::aof::{Imported, Log, fields, marks};
use crate::command::Store;
use crate::config::Config;
use crate::history::{Mark, fingerprint};
use crate::os::disk::{Disk, Doing, FileReader, Handle};
use crate::rdb;
use crate::resp::split_words;

const LARGEST_MANIFEST: u64 = 1 << 20;

/// The names of the parts, in the order in which they load.
pub struct Manifest(pub Vec<String>);

impl Manifest {
    /// Lines such as `file appendonly.aof.1.base.rdb seq 1 type b`.
    pub fn parse(text: &[u8]) -> Result<Self, String> {
        let mut base = None;
        let mut increments = Vec::new();
        for (number, line) in (1..).zip(text.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii)) {
            if line.is_empty() || line.starts_with(b"#") {
                continue;
            }
            let words = split_words(line).unwrap_or_default();
            let field = |name: &str| {
                words.chunks_exact(2).find(|pair| pair[0] == name.as_bytes()).map(|pair| &pair[1][..])
            };
            let file = field("file")
                .and_then(|name| String::from_utf8(name.to_vec()).ok())
                .filter(|name| !name.contains('/'));
            match (file, field("type")) {
                (Some(file), Some(b"b")) if base.is_none() => base = Some(file),
                (Some(file), Some(b"i")) => increments.push(file),
                (Some(_), Some(b"h")) => {}
                _ => return Err(format!("line {number} is not a valid manifest entry")),
            }
        }
        let files: Vec<String> = base.into_iter().chain(increments).collect();
        if files.is_empty() { Err("the manifest lists no files".into()) } else { Ok(Self(files)) }
    }

    pub fn read(file: &Handle) -> io::Result<Result<Self, String>> {
        Ok(Self::parse(&FileReader::new(&**file, 0).bytes(LARGEST_MANIFEST)?))
    }
}

pub struct Parts {
    folder: String,
    paths: Vec<String>,
    fingerprint: String,
}

impl Parts {
    /// The parts, unless they have been imported, by the word of the snapshot or of the log's preamble.
    /// `preamble` is `None` if there is no log. An earlier import is passed on to `log`.
    pub fn find_new(
        log: &mut Log,
        config: &Config,
        head: Option<&Head>,
        preamble: Option<&rdb::Loaded>,
    ) -> Result<Option<Self>, Refusal> {
        let in_log = preamble.and_then(|preamble| preamble.aux(fields::IMPORTED));
        let in_snapshot = head.and_then(|head| head.field(fields::IMPORTED));
        let earlier = in_log.or(in_snapshot);
        let parts = match Self::find(&*log.disk, config) {
            // A Redis that had been here since would have taken the log into its folder.
            Err(Refusal::Data(_)) if earlier.is_some() && preamble.is_some() => {
                log::info!(
                    "{} is passed over: it was imported, and is no longer whole.",
                    config.parts_folder.0
                );
                None
            }
            found => found?,
        };
        let Some(parts) = parts else {
            if let Some(earlier) = earlier {
                log.note_imported(Imported { fingerprint: earlier.into(), folder: None });
            }
            return Ok(None);
        };
        let is_imported = [in_log, in_snapshot].contains(&Some(&parts.fingerprint))
            || head.and_then(|head| head.field(fields::LOG_STATE)) == Some(&parts.fingerprint);
        if is_imported {
            log.note_imported(parts.as_imported());
        }
        Ok(Some(parts).filter(|_| !is_imported))
    }

    fn find(disk: &dyn Disk, config: &Config) -> Result<Option<Self>, Refusal> {
        let folder = config.parts_folder.0.clone();
        let path = format!("{folder}/{}.manifest", config.log_name.0);
        let Some(file) = disk.open_to_read(&path).doing(format_args!("opening {path}"))? else {
            return Ok(None);
        };
        let Manifest(names) = Manifest::read(&file)?.map_err(|problem| {
            Refusal::Data(format!("{path}: {problem}. Nothing was changed. Restore it from a backup."))
        })?;
        let paths = names.iter().map(|name| format!("{folder}/{name}")).collect();
        let mut parts = Self { folder, paths, fingerprint: String::new() };
        let fingerprints: io::Result<Vec<_>> =
            parts.open(disk)?.iter().map(|file| fingerprint(&**file)).collect();
        parts.fingerprint = fingerprints?.join(",");
        Ok(Some(parts))
    }

    pub fn open(&self, disk: &dyn Disk) -> Result<Vec<Handle>, Refusal> {
        let open = |path: &String| {
            disk.open_to_read(path).doing(format_args!("opening {path}"))?.ok_or_else(|| {
                Refusal::Data(format!(
                    "{path} is in the manifest, but missing. Nothing was changed. Restore it from a backup."
                ))
            })
        };
        self.paths.iter().map(open).collect()
    }

    /// Whether data at `mark` descends from them. A log with no preamble has no other way to say so.
    pub fn are_in(&self, mark: &Mark) -> bool {
        mark.covers(&marks::of_parts(Mark::default(), &self.fingerprint))
    }

    pub fn as_imported(&self) -> Imported {
        Imported { fingerprint: self.fingerprint.clone(), folder: Some(self.folder.clone()) }
    }

    /// Returns the mark of what they hold.
    pub fn load(&self, disk: &dyn Disk, loader: &mut Loader, store: &mut Store) -> Result<Mark, Refusal> {
        let mut mark = Mark::default();
        for (number, (path, file)) in (1..).zip(self.paths.iter().zip(self.open(disk)?)) {
            let replayed = loader.read(path, &*file, store)?;
            // Redis makes a log of ours its base.
            mark = replayed.state.mark.unwrap_or(mark);
            match replayed.flaw {
                Some(flaw) if number < self.paths.len() => {
                    return Err(Refusal::Data(format!(
                        "{path}: {flaw}, and it is not the last part. Nothing was changed. Run aofd-check {path} \
                         to see the options."
                    )));
                }
                Some(flaw) => log::warn!("{path}: {flaw}. What follows is not imported."),
                None => {}
            }
        }
        log::info!("Loaded {} keys from {}.", store.keyspace.key_count(), self.folder);
        Ok(marks::of_parts(mark, &self.fingerprint))
    }
}
