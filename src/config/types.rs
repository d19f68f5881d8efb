//! The values of directives that are more than a number, a switch or a path.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use super::setting::{Parsed, Setting, Word, choice, choices, integer, one, size};

choices!(FsyncPolicy { EverySec = "everysec", Always = "always", No = "no" });
choices!(LogLevel { Debug = "debug", Verbose = "verbose", Notice = "notice", Warning = "warning", Nothing = "nothing" });
choices!(
    /// Who may use a dangerous feature. `Local` is loopback and Unix sockets.
    Permission { No = "no", Yes = "yes", Local = "local" }
);

choices!(
    /// How a replica loads its primary's snapshot. Valkey's `FlushFirst` is taken as `Disabled`.
    DisklessLoad { Disabled = "disabled", OnEmpty = "on-empty-db", Swap = "swapdb", FlushFirst = "flush-before-load" }
);
choices!(
    /// The channels that a new user may use.
    ChannelDefault { All = "allchannels", None = "resetchannels" }
);
choices!(
    /// Whether a TLS client must show a certificate. One that it does show is always checked under `Optional`.
    ClientProof { No = "no", Yes = "yes", Optional = "optional" }
);
choices!(Supervision { No = "no", Auto = "auto", Systemd = "systemd" });
choices!(SyslogFacility {
    User = "user", Local0 = "local0", Local1 = "local1", Local2 = "local2", Local3 = "local3",
    Local4 = "local4", Local5 = "local5", Local6 = "local6", Local7 = "local7",
});
choices!(EvictionPolicy {
    VolatileLru = "volatile-lru", VolatileLfu = "volatile-lfu", VolatileRandom = "volatile-random",
    VolatileTtl = "volatile-ttl", AllKeysLru = "allkeys-lru", AllKeysLfu = "allkeys-lfu",
    AllKeysRandom = "allkeys-random", NoEviction = "noeviction",
});

impl SyslogFacility {
    pub fn number(self) -> u8 {
        if self == Self::User { 1 } else { 15 + self as u8 }
    }
}

impl EvictionPolicy {
    pub fn goes_by_usage(self) -> bool {
        matches!(self, Self::VolatileLru | Self::VolatileLfu | Self::AllKeysLru | Self::AllKeysLfu)
    }

    /// Whether only keys with an expiry may go.
    pub fn is_volatile(self) -> bool {
        matches!(self, Self::VolatileLru | Self::VolatileLfu | Self::VolatileRandom | Self::VolatileTtl)
    }
}

/// Another server's address.
#[derive(Clone, Debug, PartialEq)]
pub struct Endpoint {
    pub host: String,
    pub port: u16,
}

impl Endpoint {
    /// `None` for a host that would not fit in a line of INFO or of the config file.
    pub fn new(host: &[u8], port: u16) -> Option<Self> {
        let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b".:-_%".contains(byte);
        ((1..=255).contains(&host.len()) && host.iter().all(is_plain))
            .then(|| Self { host: String::from_utf8_lossy(host).into(), port })
    }
}

impl std::fmt::Display for Endpoint {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "{}:{}", self.host, self.port)
    }
}

impl Setting for Option<Endpoint> {
    const SEVERAL_WORDS: bool = true;

    fn parse(words: &[Word]) -> Parsed<Self> {
        match words {
            [] => Ok(None),
            [no, one] if no.eq_ignore_ascii_case(b"no") && one.eq_ignore_ascii_case(b"one") => Ok(None),
            [host, port] => {
                Endpoint::new(host, integer(port, 0, 65535)? as u16).map(Some).ok_or("invalid host".into())
            }
            _ => Err("expected a host and a port".into()),
        }
    }

    fn show(&self) -> Vec<u8> {
        self.as_ref().map_or(Vec::new(), |endpoint| format!("{} {}", endpoint.host, endpoint.port).into())
    }
}

/// An empty `to` disables the command.
#[derive(Clone, Debug, PartialEq)]
pub struct Rename {
    pub from: Word,
    pub to: Word,
}

impl Setting for Vec<Rename> {
    fn parse(words: &[Word]) -> Parsed<Self> {
        match words {
            [from, to] => Ok(vec![Rename { from: from.clone(), to: to.clone() }]),
            [nothing] if nothing.is_empty() => Ok(Vec::new()),
            _ => Err("wrong number of arguments".into()),
        }
    }

    /// The new names are as secret as a password.
    fn show(&self) -> Vec<u8> {
        Vec::new()
    }

    fn update(&mut self, new: Self, _: bool) {
        self.extend(new);
    }
}

fn text(word: &[u8]) -> Parsed<&str> {
    std::str::from_utf8(word).map_err(|_| "the value is not valid UTF-8".into())
}

fn joined(words: impl Iterator<Item = String>) -> Vec<u8> {
    words.collect::<Vec<_>>().join(" ").into()
}

/// The name of a file in `dir`.
#[derive(Clone, Debug, PartialEq)]
pub struct FileName(pub String);

impl Setting for FileName {
    fn parse(words: &[Word]) -> Parsed<Self> {
        match text(one(words)?)? {
            name if ["", ".", ".."].contains(&name) || name.contains(['/', '\\', '\0']) => {
                Err("the name can't be a path, just a filename".into())
            }
            name => Ok(Self(name.into())),
        }
    }

    fn show(&self) -> Vec<u8> {
        self.0.clone().into()
    }
}

/// An amount of memory, or a part of `maxmemory`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Share {
    Bytes(u64),
    Percent(u64),
}

impl Share {
    pub fn of(self, whole: u64) -> u64 {
        match self {
            Self::Bytes(bytes) => bytes,
            Self::Percent(percent) => whole / 100 * percent,
        }
    }
}

impl Setting for Share {
    fn parse(words: &[Word]) -> Parsed<Self> {
        let word = one(words)?;
        match word.strip_suffix(b"%") {
            Some(percent) => Ok(Self::Percent(integer(percent, 0, 100)? as u64)),
            None => size(word, 0).map(Self::Bytes),
        }
    }

    fn show(&self) -> Vec<u8> {
        match self {
            Self::Bytes(bytes) => bytes.to_string().into(),
            Self::Percent(percent) => format!("{percent}%").into(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Percentile(pub f64);

impl Setting for Vec<Percentile> {
    const SEVERAL_WORDS: bool = true;

    fn parse(words: &[Word]) -> Parsed<Self> {
        let percentile =
            |word: &Word| text(word).ok()?.parse().ok().filter(|number| (0.0..=100.0).contains(number));
        let all = words.iter().map(|word| percentile(word).map(Percentile)).collect::<Option<_>>();
        all.ok_or("each percentile must be a number from 0 to 100".into())
    }

    fn show(&self) -> Vec<u8> {
        joined(self.iter().map(|percentile| percentile.0.to_string()))
    }
}

/// Permission bits, in octal. Zero leaves them to the umask.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mode(pub u32);

impl Setting for Mode {
    fn parse(words: &[Word]) -> Parsed<Self> {
        let bits = u32::from_str_radix(text(one(words)?)?, 8).ok().filter(|&bits| bits <= 0o777);
        bits.map(Self).ok_or("argument must be an octal number up to 777".into())
    }

    fn show(&self) -> Vec<u8> {
        format!("{:o}", self.0).into()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Address {
    pub host: String,
    /// Written with a leading `-`: the server starts even if the machine lacks this address.
    pub optional: bool,
}

impl Address {
    /// `None` for a name that has to be resolved.
    pub fn ip(&self) -> Option<IpAddr> {
        match self.host.as_str() {
            "*" => Some(Ipv4Addr::UNSPECIFIED.into()),
            "::*" => Some(Ipv6Addr::UNSPECIFIED.into()),
            host => host.parse().ok(),
        }
    }
}

impl Setting for Vec<Address> {
    const SEVERAL_WORDS: bool = true;

    fn parse(words: &[Word]) -> Parsed<Self> {
        let address = |word: &Word| {
            let host = text(word)?;
            Ok(Address {
                host: host.strip_prefix('-').unwrap_or(host).into(),
                optional: host.starts_with('-'),
            })
        };
        words.iter().map(address).collect()
    }

    fn show(&self) -> Vec<u8> {
        joined(
            self.iter().map(|address| format!("{}{}", if address.optional { "-" } else { "" }, address.host)),
        )
    }
}

/// Take a snapshot once this long has passed with this many changes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SavePoint {
    pub after: Duration,
    pub changes: u64,
}

impl Setting for Vec<SavePoint> {
    const SEVERAL_WORDS: bool = true;

    fn parse(words: &[Word]) -> Parsed<Self> {
        let point = |pair: &[Word]| {
            let seconds = integer(&pair[0], 1, i64::MAX).ok()?;
            let changes = integer(pair.get(1)?, 0, i64::MAX).ok()?;
            Some(SavePoint { after: Duration::from_secs(seconds as u64), changes: changes as u64 })
        };
        words.chunks(2).map(point).collect::<Option<_>>().ok_or("Invalid save parameters".into())
    }

    fn show(&self) -> Vec<u8> {
        joined(self.iter().map(|point| format!("{} {}", point.after.as_secs(), point.changes)))
    }

    /// Repeated lines add up, and `save ""` starts over.
    fn update(&mut self, new: Self, repeated: bool) {
        if !repeated || new.is_empty() {
            self.clear();
        }
        self.extend(new);
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ClientClass {
    Normal,
    Replica,
    PubSub,
}

impl ClientClass {
    pub const WORDS: [(&str, Self); 4] = [
        ("normal", Self::Normal),
        ("slave", Self::Replica),
        ("pubsub", Self::PubSub),
        ("replica", Self::Replica),
    ];
}

/// A client is dropped past `hard` bytes of output, or after `patience` past `soft`. Zero is no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct OutputLimit {
    pub hard: u64,
    pub soft: u64,
    pub patience: Duration,
}

impl OutputLimit {
    /// The fewest bytes at which either limit has a say.
    pub fn lowest(self) -> u64 {
        [self.hard, self.soft].into_iter().filter(|&limit| limit > 0).min().unwrap_or(u64::MAX)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct OutputLimits([Option<OutputLimit>; 3]);

impl OutputLimits {
    pub fn of(&self, class: ClientClass) -> OutputLimit {
        self.0[class as usize].unwrap_or_default()
    }
}

impl Setting for OutputLimits {
    const SEVERAL_WORDS: bool = true;

    fn parse(words: &[Word]) -> Parsed<Self> {
        let (groups @ [_, ..], []) = words.as_chunks() else {
            return Err("Wrong number of arguments in buffer limit configuration.".into());
        };
        let mut limits = Self::default();
        for [class, hard, soft, seconds] in groups {
            let patience = Duration::from_secs(integer(seconds, 0, i32::MAX.into())? as u64);
            let limit = OutputLimit { hard: size(hard, 0)?, soft: size(soft, 0)?, patience };
            limits.0[choice(class, &ClientClass::WORDS)? as usize] = Some(limit);
        }
        Ok(limits)
    }

    fn show(&self) -> Vec<u8> {
        joined(ClientClass::WORDS[..3].iter().map(|&(name, class)| {
            let OutputLimit { hard, soft, patience } = self.of(class);
            format!("{name} {hard} {soft} {}", patience.as_secs())
        }))
    }

    /// Classes that are not named keep their limits.
    fn update(&mut self, new: Self, _: bool) {
        self.0 = std::array::from_fn(|class| new.0[class].or(self.0[class]));
    }
}

bitflags::bitflags! {
    /// How to shut down.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct ShutdownMode: u8 {
        const SAVE = 1;
        const NOSAVE = 1 << 1;
        const NOW = 1 << 2;
        const FORCE = 1 << 3;
    }
}

impl ShutdownMode {
    pub const WORDS: [(&str, Self); 6] = [
        ("save", Self::SAVE),
        ("nosave", Self::NOSAVE),
        ("now", Self::NOW),
        ("force", Self::FORCE),
        // It holds back only a primary in a cluster.
        ("safe", Self::empty()),
        ("default", Self::empty()),
    ];
}

impl Setting for ShutdownMode {
    const SEVERAL_WORDS: bool = true;

    fn parse(words: &[Word]) -> Parsed<Self> {
        let mode: Self = words.iter().map(|word| choice(word, &Self::WORDS)).collect::<Parsed<_>>()?;
        if mode.contains(Self::SAVE | Self::NOSAVE) {
            Err("save and nosave exclude each other".into())
        } else {
            Ok(mode)
        }
    }

    fn show(&self) -> Vec<u8> {
        if self.is_empty() {
            "default".into()
        } else {
            joined(self.iter_names().map(|(name, _)| name.to_lowercase()))
        }
    }
}

bitflags::bitflags! {
    /// What `notify-keyspace-events` selects: classes of events, and the channels they go to.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct EventClasses: u16 {
        const GENERIC = 1;
        const STRING = 1 << 1;
        const LIST = 1 << 2;
        const SET = 1 << 3;
        const HASH = 1 << 4;
        const ZSET = 1 << 5;
        const EXPIRED = 1 << 6;
        const EVICTED = 1 << 7;
        const STREAM = 1 << 8;
        const MODULE = 1 << 9;
        const NEW = 1 << 10;
        const KEYSPACE_CHANNEL = 1 << 11;
        const KEYEVENT_CHANNEL = 1 << 12;
        const MISS = 1 << 13;
    }
}

impl EventClasses {
    /// The types whose keys vanish when they are emptied.
    pub const COLLECTIONS: Self = Self::LIST.union(Self::SET).union(Self::HASH).union(Self::ZSET);
    /// What the letter `A` stands for.
    const USUAL: Self = Self::from_bits_retain(Self::NEW.bits() - 1);
    /// In the order of the bits.
    const LETTERS: &[u8] = b"g$lshzxetdnKEm";
}

impl Setting for EventClasses {
    fn parse(words: &[Word]) -> Parsed<Self> {
        let class = |&letter| match Self::LETTERS.iter().position(|&known| known == letter) {
            Some(bit) => Ok(Self::from_bits_retain(1 << bit)),
            None if letter == b'A' => Ok(Self::USUAL),
            None => Err("Invalid event class character. Use 'Ag$lshzxeKEtmdn'.".into()),
        };
        one(words)?.iter().map(class).collect()
    }

    fn show(&self) -> Vec<u8> {
        let (short, rest) =
            if self.contains(Self::USUAL) { (Some(b'A'), *self - Self::USUAL) } else { (None, *self) };
        short
            .into_iter()
            .chain(rest.iter().map(|class| Self::LETTERS[class.bits().ilog2() as usize]))
            .collect()
    }
}

impl From<LogLevel> for log::LevelFilter {
    fn from(level: LogLevel) -> Self {
        match level {
            LogLevel::Debug => Self::Trace,
            LogLevel::Verbose => Self::Debug,
            LogLevel::Notice => Self::Info,
            LogLevel::Warning => Self::Warn,
            LogLevel::Nothing => Self::Off,
        }
    }
}
