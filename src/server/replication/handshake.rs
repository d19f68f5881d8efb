//! Reaching a primary and receiving its snapshot. This blocks, so it has a thread of its own, which
//! touches only the socket and a temp file.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpStream, ToSocketAddrs};
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use super::Offset;
use crate::config::Endpoint;
use crate::os::disk::{Doing, PacedWriter, TempFile};
use crate::resp::Frame;

const LONGEST_LINE: u64 = 4096;
/// In the diskless form, the snapshot's length is not known, and this many random bytes end it.
const END_MARK_BYTES: usize = 40;

pub struct Request {
    pub primary: Endpoint,
    pub password: Option<Vec<u8>>,
    pub own_host: Option<Vec<u8>>,
    pub own_port: u16,
    /// The history that we have, and how much of it.
    pub history: Option<(String, Offset)>,
    pub timeout: Option<Duration>,
    pub temp: TempFile,
}

pub enum Start {
    /// The stream goes on from where we were, perhaps under a new id.
    Continue(Option<String>),
    Full {
        id: String,
        offset: Offset,
        snapshot: TempFile,
    },
}

pub struct Connected {
    pub socket: TcpStream,
    /// The start of the stream, which was read with what came before it.
    pub early: Vec<u8>,
    pub start: Start,
}

#[derive(Default)]
struct Shared {
    socket: Option<TcpStream>,
    cancelled: bool,
    receiving: bool,
}

/// Dropping it ends the attempt.
pub struct Handshake {
    shared: Arc<Mutex<Shared>>,
    outcome: Receiver<io::Result<Connected>>,
}

fn lock(shared: &Mutex<Shared>) -> std::sync::MutexGuard<'_, Shared> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Handshake {
    pub fn start(request: Request, wake: impl FnOnce() + Send + 'static) -> io::Result<Self> {
        let (shared, (result, outcome)) = (Arc::new(Mutex::default()), mpsc::channel());
        let theirs = shared.clone();
        std::thread::Builder::new().name("aofd-link".into()).spawn(move || {
            let connected = connect(request, &theirs);
            lock(&theirs).socket = None;
            _ = result.send(connected);
            wake();
        })?;
        Ok(Self { shared, outcome })
    }

    pub fn poll(&self) -> Option<io::Result<Connected>> {
        self.outcome.try_recv().ok()
    }

    pub fn is_receiving(&self) -> bool {
        lock(&self.shared).receiving
    }
}

impl Drop for Handshake {
    fn drop(&mut self) {
        let mut shared = lock(&self.shared);
        shared.cancelled = true;
        _ = shared.socket.take().map(|socket| socket.shutdown(Shutdown::Both));
    }
}

struct Dialogue(BufReader<TcpStream>);

impl Dialogue {
    /// The next line that is not empty. A primary sends empty ones to show that it is alive.
    fn line(&mut self) -> io::Result<String> {
        loop {
            let mut line = Vec::new();
            self.0.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut line)?;
            if !line.ends_with(b"\n") {
                return Err(io::Error::other(
                    "the primary closed the connection, or does not speak the protocol",
                ));
            } else if !line.trim_ascii().is_empty() {
                return Ok(String::from_utf8_lossy(line.trim_ascii()).into_owned());
            }
        }
    }

    fn ask(&mut self, words: &[&[u8]]) -> io::Result<String> {
        self.0.get_mut().write_all(Frame::new(words).args().frame())?;
        self.line()
    }

    /// Returns what was read past the snapshot's end.
    fn receive(&mut self, out: &mut impl Write) -> io::Result<Vec<u8>> {
        let (line, cut_short) =
            (self.line()?, || io::Error::other("the connection was closed before the snapshot's end"));
        let Some(mark) = line.strip_prefix("$EOF:").filter(|mark| mark.len() == END_MARK_BYTES) else {
            let len = line
                .strip_prefix('$')
                .and_then(|len| len.parse().ok())
                .ok_or_else(|| unexpected("a snapshot", &line))?;
            return if io::copy(&mut self.0.by_ref().take(len), out)? == len {
                Ok(Vec::new())
            } else {
                Err(cut_short())
            };
        };
        let mut held = Vec::new();
        loop {
            let read = Some(self.0.fill_buf()?).filter(|read| !read.is_empty()).ok_or_else(cut_short)?;
            held.extend_from_slice(read);
            let len = read.len();
            self.0.consume(len);
            if let Some(end) = memchr::memmem::find(&held, mark.as_bytes()) {
                return out.write_all(&held[..end]).map(|()| held.split_off(end + END_MARK_BYTES));
            }
            // The mark may begin in these last bytes.
            let certain = held.len().saturating_sub(END_MARK_BYTES);
            out.write_all(held.drain(..certain).as_slice())?;
        }
    }
}

fn unexpected(wanted: &str, line: &str) -> io::Error {
    io::Error::other(format!("expected {wanted}, and the primary said: {line}"))
}

fn open(request: &Request) -> io::Result<TcpStream> {
    let mut outcome = Err(io::ErrorKind::AddrNotAvailable.into());
    for address in (request.primary.host.as_str(), request.primary.port).to_socket_addrs()? {
        outcome = outcome.or_else(|_: io::Error| {
            TcpStream::connect_timeout(&address, request.timeout.unwrap_or(Duration::from_secs(3600)))
        });
    }
    let socket = outcome?;
    socket.set_read_timeout(request.timeout).and_then(|()| socket.set_write_timeout(request.timeout))?;
    Ok(socket)
}

fn connect(mut request: Request, shared: &Mutex<Shared>) -> io::Result<Connected> {
    let socket = open(&request)?;
    match &mut *lock(shared) {
        Shared { cancelled: true, .. } => return Err(io::ErrorKind::Interrupted.into()),
        shared => shared.socket = Some(socket.try_clone()?),
    }
    let mut primary = Dialogue(BufReader::with_capacity(256 << 10, socket));
    if let Some(password) = &request.password {
        // Some servers repeat the arguments of a command that they do not know.
        if let Some(refusal) = primary.ask(&[b"AUTH", password])?.strip_prefix('-') {
            return Err(io::Error::other(format!(
                "the primary refused masterauth ({})",
                refusal.split(' ').next().unwrap_or_default()
            )));
        }
    }
    // A primary that does not know an option refuses it, and goes on without.
    primary.ask(&[b"REPLCONF", b"listening-port", request.own_port.to_string().as_bytes()])?;
    request
        .own_host
        .iter()
        .try_for_each(|host| primary.ask(&[b"REPLCONF", b"ip-address", host]).map(drop))?;
    primary.ask(&[b"REPLCONF", b"capa", b"eof", b"capa", b"psync2"])?;
    let (id, first) = request
        .history
        .take()
        .map_or(("?".into(), "-1".into()), |(id, offset)| (id, (offset.0 + 1).to_string()));
    let answer = primary.ask(&[b"PSYNC", id.as_bytes(), first.as_bytes()])?;
    let is_id = |id: &str| id.len() == 40 && id.bytes().all(|byte| byte.is_ascii_alphanumeric());
    let (start, mut early) = match answer.split(' ').collect::<Vec<_>>()[..] {
        ["+CONTINUE"] if id != "?" => (Start::Continue(None), Vec::new()),
        ["+CONTINUE", new_id] if id != "?" && is_id(new_id) => {
            (Start::Continue(Some(new_id.into())), Vec::new())
        }
        ["+FULLRESYNC", id, offset] if is_id(id) => {
            let offset = offset
                .parse()
                .ok()
                .filter(|&offset| offset <= i64::MAX as u64)
                .ok_or_else(|| unexpected("an offset", &answer))?;
            lock(shared).receiving = true;
            let file = request.temp.create()?;
            let early = primary
                .receive(&mut PacedWriter::new(&*file))
                .and_then(|early| file.sync().map(|()| early))
                .doing("receiving the snapshot")?;
            (Start::Full { id: id.into(), offset: Offset(offset), snapshot: request.temp }, early)
        }
        _ => return Err(unexpected("a sync to start", &answer)),
    };
    early.extend_from_slice(primary.0.buffer());
    Ok(Connected { socket: primary.0.into_inner(), early, start })
}
