//! Redis 7's multi-part log: a folder with a manifest, a base and increments.
//!
//! The parts are only read. Once their data is in a durable log, the folder is renamed, because a
//! Redis started here later would load it in preference and serve the data of the day it was left.
//! The new log names the parts it came from, so that a crash before the rename is not a conflict.

use std::io;
use std::time::SystemTime;

use super::{Recovery, Refusal};
use crate::aof::log::fingerprint;
use crate::command::Store;
use crate::config::Config;
use crate::os::disk::{Disk, Doing, FileReader, Handle, unused_name};
use crate::resp::split_words;

pub const IMPORTED_FIELD: &str = "aofd-imported";
const LARGEST_MANIFEST: u64 = 1 << 20;

/// The names of the parts, in the order in which they load.
pub struct Manifest(pub Vec<String>);

impl Manifest {
    /// Lines such as `file appendonly.aof.1.base.rdb seq 1 type b`.
    pub fn parse(text: &[u8]) -> Result<Self, String> {
        let (mut base, mut increments) = (None, Vec::new());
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
}

impl Parts {
    pub fn find(disk: &dyn Disk, config: &Config) -> Result<Option<Self>, Refusal> {
        let folder = config.parts_folder.0.clone();
        let path = format!("{folder}/{}.manifest", config.log_name.0);
        let Some(file) = disk.open_to_read(&path).doing(format_args!("opening {path}"))? else {
            return Ok(None);
        };
        let Manifest(names) = Manifest::read(&file)?.map_err(|problem| {
            Refusal::Data(format!("{path}: {problem}. Nothing was changed. Restore it from a backup."))
        })?;
        Ok(Some(Self { paths: names.iter().map(|name| format!("{folder}/{name}")).collect(), folder }))
    }

    fn open(disk: &dyn Disk, path: &str) -> Result<Handle, Refusal> {
        disk.open_to_read(path).doing(format_args!("opening {path}"))?.ok_or_else(|| {
            Refusal::Data(format!(
                "{path} is in the manifest, but missing. Nothing was changed. Restore it from a backup."
            ))
        })
    }

    pub fn fingerprint(&self, disk: &dyn Disk) -> Result<String, Refusal> {
        let prints = self.paths.iter().map(|path| Ok(fingerprint(&*Self::open(disk, path)?)?));
        Ok(prints.collect::<Result<Vec<_>, Refusal>>()?.join(","))
    }

    pub fn modified(&self, disk: &dyn Disk) -> Result<SystemTime, Refusal> {
        self.paths.iter().try_fold(SystemTime::UNIX_EPOCH, |latest, path| {
            Ok(latest.max(Self::open(disk, path)?.stat()?.modified))
        })
    }

    pub fn retire(&self, disk: &dyn Disk) -> io::Result<()> {
        let retired = unused_name(disk, &self.folder, "imported")?;
        disk.rename(&self.folder, &retired)
            .and_then(|()| disk.sync_names())
            .doing(format_args!("renaming {}", self.folder))?;
        log::info!("{} is imported. Its files are unchanged, in {retired}.", self.folder);
        Ok(())
    }
}

impl Recovery<'_> {
    pub(super) fn load_parts(&mut self, parts: &Parts, store: &mut Store) -> Result<(), Refusal> {
        for (number, path) in (1..).zip(&parts.paths) {
            match self.read_log(path, &Parts::open(self.disk, path)?, store)?.flaw {
                Some(flaw) if number < parts.paths.len() => {
                    return Err(Refusal::Data(format!(
                        "{path}: {flaw}, and it is not the last part. Nothing was changed. Run aofd-check {path} \
                         to see the options."
                    )));
                }
                Some(flaw) => log::warn!("{path}: {flaw}. What follows is not imported."),
                None => {}
            }
        }
        log::info!("Loaded {} keys from {}.", store.keyspace.key_count(), parts.folder);
        Ok(())
    }
}
