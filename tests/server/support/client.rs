//! Two kinds of connection: the `redis` crate's, and a bare socket for exact bytes and timing.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;

use redis::{Connection, FromRedisValue, RedisResult, Value};

use super::{PATIENCE, wait_until};

pub fn encode<W: AsRef<[u8]>>(words: impl IntoIterator<Item = W>) -> Vec<u8> {
    let mut command = redis::Cmd::new();
    for word in words {
        _ = command.arg(word.as_ref());
    }
    command.get_packed_command()
}

/// The commands of a log that has no preamble, each as a line of words. Comments are left out.
pub fn commands_in(mut log: &[u8]) -> Vec<String> {
    let mut commands = Vec::new();
    while let Some(&first) = log.first() {
        if first == b'#' {
            log.skip_until(b'\n').unwrap();
        } else {
            let words: Vec<Vec<u8>> =
                parse(redis::parse_redis_value(&read_reply(&mut log).unwrap()).unwrap());
            commands.push(String::from_utf8_lossy(&words.join(&b' ')).into_owned());
        }
    }
    commands
}

fn parse<T: FromRedisValue>(value: Value) -> T {
    redis::from_redis_value(value).unwrap()
}

fn render(value: &Value) -> String {
    match value {
        Value::Nil => "nil".into(),
        Value::Okay => "OK".into(),
        Value::Int(number) => number.to_string(),
        Value::SimpleString(text) => text.clone(),
        Value::BulkString(bytes) => String::from_utf8_lossy(bytes).into_owned(),
        Value::Array(items) => format!("[{}]", items.iter().map(render).collect::<Vec<_>>().join(" ")),
        Value::ServerError(error) => format!("-{} {}", error.code(), error.details().unwrap_or_default()),
        other => format!("{other:?}"),
    }
}

pub struct Client(pub Connection);

impl Client {
    pub fn connect(socket: &Path) -> RedisResult<Self> {
        let connection = redis::Client::open(format!("unix://{}", socket.display()))?.get_connection()?;
        connection.set_read_timeout(Some(PATIENCE))?;
        Ok(Self(connection))
    }

    /// An error reply is a value too.
    #[track_caller]
    pub fn call<W: AsRef<[u8]>>(&mut self, words: impl IntoIterator<Item = W>) -> Value {
        self.0.send_packed_command(&encode(words)).and_then(|()| self.0.recv_response()).unwrap()
    }

    #[track_caller]
    pub fn get<T: FromRedisValue>(&mut self, words: &[&[u8]]) -> T {
        parse(self.call(words))
    }

    /// The reply as short text: `OK`, `3`, `nil`, `[a b]` or `-ERR reason`.
    #[track_caller]
    pub fn run_words<W: AsRef<[u8]>>(&mut self, words: impl IntoIterator<Item = W>) -> String {
        render(&self.call(words))
    }

    /// As [`run_words`](Self::run_words), for words separated by spaces.
    #[track_caller]
    pub fn run(&mut self, line: &str) -> String {
        self.run_words(line.split(' '))
    }

    /// Runs commands separated by `; `, none of which may fail.
    #[track_caller]
    pub fn run_all(&mut self, lines: &str) {
        for line in lines.split("; ") {
            let reply = self.call(line.split(' '));
            assert!(!matches!(reply, Value::ServerError(_)), "{line}: {}", render(&reply));
        }
    }

    /// Runs each command and compares its reply.
    #[track_caller]
    pub fn expect(&mut self, cases: &[(&str, &str)]) {
        for (line, reply) in cases {
            assert_eq!(self.run(line), *reply, "{line}");
        }
    }

    /// Stores `count` strings of about 100 bytes.
    pub fn fill(&mut self, count: usize) {
        for first in (0..count).step_by(1000) {
            let mut pipeline = redis::pipe();
            for n in first..count.min(first + 1000) {
                pipeline.set(format!("key:{n}"), format!("{n:x}-{}", fastrand::u128(..)).repeat(2));
            }
            pipeline.exec(&mut self.0).unwrap();
        }
    }

    /// One field of INFO.
    #[track_caller]
    pub fn info(&mut self, field: &str) -> String {
        let text = self.run("INFO everything");
        let value = text.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
        value.unwrap_or_else(|| panic!("INFO has no {field}")).into()
    }

    #[track_caller]
    pub fn figure(&mut self, field: &str) -> u64 {
        self.info(field).parse().unwrap()
    }

    #[track_caller]
    pub fn await_info(&mut self, field: &str, value: &str) {
        wait_until(&format!("{field} is {value}"), || self.info(field) == value);
    }

    /// Waits until no rewrite or snapshot is running or scheduled.
    #[track_caller]
    pub fn await_background(&mut self) {
        const BUSY: [&str; 3] =
            ["aof_rewrite_scheduled:1", "aof_rewrite_in_progress:1", "rdb_bgsave_in_progress:1"];
        wait_until("background work ends", || {
            !self.run("INFO persistence").lines().any(|line| BUSY.contains(&line))
        });
    }

    #[track_caller]
    pub fn rewrite(&mut self) {
        self.await_background();
        self.run_all("BGREWRITEAOF");
        self.await_background();
        assert_eq!(self.info("aof_last_bgrewrite_status"), "ok");
    }

    /// Every key of every database, with its type, its value and whether it expires, in a form that
    /// is the same on any server. With `exact_expiry`, which Redis 6.2 cannot give, also when.
    pub fn contents(&mut self, exact_expiry: bool) -> BTreeMap<String, String> {
        let mut contents = BTreeMap::new();
        for db in (0..16).rev() {
            self.run_all(&format!("SELECT {db}"));
            for key in self.get::<Vec<Vec<u8>>>(&[b"KEYS", b"*"]) {
                let expiry = match exact_expiry {
                    true => self.get::<i64>(&[b"PEXPIRETIME", &key]),
                    false => self.get::<i64>(&[b"PTTL", &key]).min(0),
                };
                contents.insert(
                    format!("{db}/{}", key.escape_ascii()),
                    format!("{} expiry {expiry}", self.value(&key)),
                );
            }
        }
        // Redis 6.2 has no functions, and gives an error.
        if let Value::Array(libraries) = self.call(["FUNCTION", "LIST", "WITHCODE"]) {
            for library in libraries.into_iter().map(parse::<Vec<Value>>) {
                contents.insert(format!("library/{}", render(&library[1])), render(&library[7]));
            }
        }
        contents
    }

    /// Empty for a field that does not expire, and on a server where none can.
    fn field_expiries(&mut self, key: &[u8], fields: Vec<&[u8]>) -> Vec<String> {
        if self.run("COMMAND INFO hpexpiretime") == "[nil]" {
            return vec![String::new(); fields.len()];
        }
        let count = fields.len().to_string();
        let times: Vec<i64> =
            self.get(&[&[b"HPEXPIRETIME", key, b"FIELDS", count.as_bytes()], &fields[..]].concat());
        times.iter().map(|&at| if at < 0 { String::new() } else { format!(" until {at}") }).collect()
    }

    fn value(&mut self, key: &[u8]) -> String {
        let kind: String = self.get(&[b"TYPE", key]);
        let show = |bytes: &Vec<u8>| bytes.escape_ascii().to_string();
        let mut items: Vec<String> = match kind.as_str() {
            "string" => vec![show(&self.get(&[b"GET", key]))],
            "list" => self.get::<Vec<_>>(&[b"LRANGE", key, b"0", b"-1"]).iter().map(show).collect(),
            "set" => self.get::<Vec<_>>(&[b"SMEMBERS", key]).iter().map(show).collect(),
            "hash" => {
                let fields: Vec<(Vec<u8>, Vec<u8>)> = self.get(&[b"HGETALL", key]);
                let expiries = self.field_expiries(key, fields.iter().map(|(field, _)| &field[..]).collect());
                let described = |((field, value), at)| format!("{}={}{at}", show(field), show(value));
                fields.iter().map(|(field, value)| (field, value)).zip(expiries).map(described).collect()
            }
            "zset" => {
                let members: Vec<(Vec<u8>, f64)> = self.get(&[b"ZRANGE", key, b"0", b"-1", b"WITHSCORES"]);
                members.iter().map(|(member, score)| format!("{}={}", show(member), score + 0.0)).collect()
            }
            "stream" => vec![crate::streams::describe(self, key)],
            other => panic!("a key of type {other}"),
        };
        if kind == "set" || kind == "hash" {
            items.sort();
        }
        format!("{kind} {items:?}")
    }
}

/// The bytes of one reply, in either protocol.
fn read_reply(input: &mut impl BufRead) -> io::Result<Vec<u8>> {
    let mut reply = Vec::new();
    let mut left = 1;
    while left > 0 {
        let start = reply.len();
        if input.read_until(b'\n', &mut reply)? < 3 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let count = String::from_utf8_lossy(&reply[start + 1..]).trim().parse::<u64>().ok();
        left -= 1;
        match (reply[start], count) {
            (b'$' | b'=' | b'!', Some(len)) => _ = input.take(len + 2).read_to_end(&mut reply)?,
            (b'*' | b'~' | b'>', Some(items)) => left += items,
            (b'%', Some(pairs)) => left += pairs * 2,
            _ => {}
        }
    }
    Ok(reply)
}

pub struct Raw(pub BufReader<UnixStream>);

impl Raw {
    pub fn connect(socket: &Path) -> io::Result<Self> {
        let stream = UnixStream::connect(socket)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        Ok(Self(BufReader::new(stream)))
    }

    pub fn send_bytes(&mut self, bytes: impl AsRef<[u8]>) {
        self.0.get_mut().write_all(bytes.as_ref()).unwrap();
    }

    /// Sends commands separated by `; `, in one write: as frames, like a client library, or inline
    /// if they have quotes.
    pub fn send(&mut self, lines: &str) {
        let bytes = |line: &str| match line.contains(['"', '\'']) {
            true => format!("{line}\r\n").into_bytes(),
            false => encode(line.split_whitespace()),
        };
        self.send_bytes(lines.split("; ").flat_map(bytes).collect::<Vec<u8>>());
    }

    pub fn reply_bytes(&mut self) -> io::Result<Vec<u8>> {
        read_reply(&mut self.0)
    }

    fn try_reply(&mut self) -> io::Result<String> {
        Ok(String::from_utf8_lossy(&self.reply_bytes()?).replace("\r\n", " ").trim_end().into())
    }

    /// The next reply's bytes, with spaces for line ends.
    #[track_caller]
    pub fn reply(&mut self) -> String {
        self.try_reply().unwrap()
    }

    pub fn try_ask(&mut self, line: &str) -> io::Result<String> {
        self.0.get_mut().write_all(format!("{line}\r\n").as_bytes())?;
        self.try_reply()
    }

    #[track_caller]
    pub fn ask(&mut self, line: &str) -> String {
        self.try_ask(line).unwrap()
    }

    /// Whether nothing has arrived. Meaningful once another client's later command has been answered.
    pub fn is_silent(&mut self) -> bool {
        self.0.get_ref().set_nonblocking(true).unwrap();
        let silent = self.0.fill_buf().is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock);
        self.0.get_ref().set_nonblocking(false).unwrap();
        silent
    }

    /// Waits for the server to hang up, with nothing more said.
    pub fn is_closed(&mut self) -> bool {
        self.0
            .fill_buf()
            .map_or_else(|error| error.kind() == io::ErrorKind::ConnectionReset, <[u8]>::is_empty)
    }
}
