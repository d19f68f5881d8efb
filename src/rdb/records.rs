//! Reads a snapshot as a sequence of records.

use std::collections::BTreeSet;
use std::io::Read;
use std::rc::Rc;

use super::format::{Error, FIRST_CHECKSUMMED_VERSION, Fault, NEWEST_REDIS_VERSION, VALKEY_VERSION, op};
use super::module;
use super::read_value::read_value;
use super::reader::{Reader, Result};
use crate::keyspace::{Entry, LastUse, Packer, UnixMillis, library_name};

const LONGEST_HEADER: u64 = 64 << 10;

pub enum Record {
    Select(u64),
    /// How many keys the selected database is said to have.
    Size(u64),
    Key(Entry),
    Library {
        name: String,
        source: Rc<[u8]>,
    },
}

/// What a snapshot says of itself. It is whole once the records have ended.
#[derive(Clone, Debug, Default)]
pub struct Loaded {
    pub version: u16,
    pub aux: Vec<(Vec<u8>, Vec<u8>)>,
    pub keys: u64,
    pub highest_db: u64,
    pub bytes: u64,
    /// False if the writer left the checksum out.
    pub checksummed: bool,
    /// The modules whose own data was passed over.
    pub skipped_modules: BTreeSet<String>,
}

impl Loaded {
    /// What a snapshot says before its first key, as far as that can be read.
    pub fn from_header(source: impl Read) -> Self {
        // A damaged length must not have the whole file read.
        let mut records = Records::new(source.take(LONGEST_HEADER));
        _ = records.read();
        records.loaded
    }

    /// The Unix second at which it was written.
    pub fn created(&self) -> Option<i64> {
        self.aux("ctime")?.parse().ok()
    }

    /// Whether the version has a place for a checksum.
    pub fn may_have_checksum(&self) -> bool {
        !(1..FIRST_CHECKSUMMED_VERSION).contains(&self.version)
    }

    pub fn aux(&self, name: &str) -> Option<&str> {
        let (_, value) = self.aux.iter().find(|(field, _)| field == name.as_bytes())?;
        std::str::from_utf8(value).ok()
    }
}

pub struct Records<R> {
    input: Reader<R>,
    key: Vec<u8>,
    scratch: Packer,
    in_value: bool,
    /// What came with the last key, until it is taken.
    pub(super) last_use: Option<LastUse>,
    pub loaded: Loaded,
}

impl<R: Read> Records<R> {
    pub fn new(source: R) -> Self {
        Self {
            input: Reader::new(source),
            key: Vec::new(),
            scratch: Packer::default(),
            in_value: false,
            last_use: None,
            loaded: Loaded::default(),
        }
    }

    /// For records with no signature before them, and no checksum after their end marker.
    pub(super) fn of_block(source: R) -> Self {
        let mut records = Self::new(source);
        records.loaded.version = FIRST_CHECKSUMMED_VERSION - 1;
        records
    }

    pub fn offset(&self) -> u64 {
        self.input.offset()
    }

    /// `None` at the end, once the checksum has been verified.
    #[inline(always)]
    pub fn read(&mut self) -> std::result::Result<Option<Record>, Error> {
        self.read_record().map_err(|fault| self.error(fault))
    }

    #[cold]
    pub(super) fn error(&self, fault: Fault) -> Error {
        Error { fault, offset: self.offset(), key: self.in_value.then(|| self.key.clone()) }
    }

    #[inline(always)]
    fn read_record(&mut self) -> Result<Option<Record>> {
        if self.loaded.version == 0 {
            self.read_signature()?;
        }
        let input = &mut self.input;
        let mut expiry = None;
        loop {
            match input.byte()? {
                op::EXPIRY_MILLIS => expiry = Some(UnixMillis(i64::from_le_bytes(input.array()?))),
                op::EXPIRY_SECONDS => {
                    expiry = Some(UnixMillis(i64::from(i32::from_le_bytes(input.array()?)) * 1000))
                }
                op::SELECT => {
                    let db = input.length()?;
                    self.loaded.highest_db = self.loaded.highest_db.max(db);
                    return Ok(Some(Record::Select(db)));
                }
                op::AUX => match input.string()? {
                    // The file's own checksum covers what these do.
                    super::blocks::FIELD | super::parity::FIELD => _ = input.string()?,
                    name => self.loaded.aux.push((name.to_vec(), input.string()?.to_vec())),
                },
                op::FREQUENCY => self.last_use = Some(LastUse::Frequency(input.byte()?)),
                op::IDLE => self.last_use = Some(LastUse::IdleSeconds(input.length()?)),
                op::SIZES => {
                    let keys = input.length()?;
                    let _expiring = input.length()?;
                    return Ok(Some(Record::Size(keys)));
                }
                op::SLOT_INFO => _ = (input.length()?, input.length()?, input.length()?),
                op::MODULE_AUX => _ = self.loaded.skipped_modules.insert(module::skip_aux(input)?),
                op::DRAFT_FUNCTION => {
                    return Err(Fault::Unsupported("a function from a Redis 7.0 release candidate"));
                }
                op::FUNCTION => {
                    let source: Rc<[u8]> = input.string()?.into();
                    let name =
                        library_name(&source).ok_or(Fault::Malformed("a function library has no name"))?;
                    return Ok(Some(Record::Library { name, source }));
                }
                op::VENDOR if input.is_valkeys => {
                    return Err(Fault::Unsupported("an unfinished cluster slot import"));
                }
                op::VENDOR => return Err(Fault::Unsupported("a key with a module's metadata")),
                op::END => return self.read_checksum().map(|()| None),
                tag => {
                    input.string_into(&mut self.key)?;
                    self.in_value = true;
                    let entry = read_value(input, tag, &self.key, expiry.take(), &mut self.scratch)?;
                    self.in_value = false;
                    if let Some(entry) = entry {
                        self.loaded.keys += 1;
                        return Ok(Some(Record::Key(entry)));
                    }
                }
            }
        }
    }

    #[cold]
    fn read_signature(&mut self) -> Result<()> {
        let head = self.input.array::<9>()?;
        let (digits, known) = match (head.strip_prefix(b"REDIS"), head.strip_prefix(b"VALKEY")) {
            (Some(digits), _) => (digits, 1..=NEWEST_REDIS_VERSION),
            (_, Some(digits)) => (digits, VALKEY_VERSION..=VALKEY_VERSION),
            _ => return Err(Fault::Signature),
        };
        let version = std::str::from_utf8(digits).ok().and_then(|text| text.parse().ok());
        self.loaded.version = version.ok_or(Fault::Signature)?;
        self.input.is_valkeys = self.loaded.version == VALKEY_VERSION;
        if known.contains(&self.loaded.version) { Ok(()) } else { Err(Fault::Version(self.loaded.version)) }
    }

    #[cold]
    fn read_checksum(&mut self) -> Result<()> {
        if self.loaded.version >= FIRST_CHECKSUMMED_VERSION {
            let computed = self.input.checksum();
            let stored = u64::from_le_bytes(self.input.array()?);
            self.loaded.checksummed = stored != 0;
            if self.loaded.checksummed && stored != computed {
                return Err(Fault::Checksum);
            }
        }
        self.loaded.bytes = self.offset();
        Ok(())
    }
}
