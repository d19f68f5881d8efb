//! Carries a replica's handshake. Finding a host and writing a snapshot both block, so it has a thread of its
//! own, which touches only the socket and a temp file.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream, ToSocketAddrs};
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crate::config::Endpoint;
use crate::os::disk::{Doing, PacedWriter, TempFile};
use crate::replication::{Agreed, Handshake};

const READ_BYTES: usize = 256 << 10;

pub struct Request {
    pub primary: Endpoint,
    pub handshake: Handshake,
    pub timeout: Option<Duration>,
    pub temp: TempFile,
}

pub struct Connected {
    pub socket: TcpStream,
    pub agreed: Agreed,
    /// Written and synced, if the sync is a full one.
    pub snapshot: TempFile,
}

#[derive(Default)]
struct Shared {
    socket: Option<TcpStream>,
    cancelled: bool,
    receiving: bool,
}

/// Dropping it ends the attempt.
pub struct Dialer {
    shared: Arc<Mutex<Shared>>,
    outcome: Receiver<io::Result<Connected>>,
}

fn lock(shared: &Mutex<Shared>) -> MutexGuard<'_, Shared> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Dialer {
    /// `wake` is called whenever there is news.
    pub fn start(request: Request, wake: impl Fn() + Send + 'static) -> io::Result<Self> {
        let shared = Arc::new(Mutex::default());
        let (result, outcome) = mpsc::channel();
        let theirs = shared.clone();
        std::thread::Builder::new().name("aofd-link".into()).spawn(move || {
            let connected = connect(request, &theirs, &wake);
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

impl Drop for Dialer {
    fn drop(&mut self) {
        let mut shared = lock(&self.shared);
        shared.cancelled = true;
        if let Some(socket) = shared.socket.take() {
            _ = socket.shutdown(Shutdown::Both);
        }
    }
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

struct Dialogue {
    socket: TcpStream,
    handshake: Handshake,
    buffer: Vec<u8>,
    /// Received, and not yet written.
    snapshot: Vec<u8>,
}

impl Dialogue {
    /// One write or one read.
    fn step(&mut self) -> io::Result<Option<Agreed>> {
        if let Some(question) = self.handshake.take_question() {
            self.socket.write_all(question)?;
            return self.handshake.receive(&[], &mut self.snapshot);
        }
        match self.socket.read(&mut self.buffer) {
            Ok(0) => Err(self.handshake.cut_short()),
            Ok(read) => self.handshake.receive(&self.buffer[..read], &mut self.snapshot),
            Err(error) if error.kind() == ErrorKind::Interrupted => Ok(None),
            Err(error) => Err(error),
        }
    }

    fn receive_snapshot(&mut self, mut agreed: Option<Agreed>, out: &mut impl Write) -> io::Result<Agreed> {
        loop {
            out.write_all(&self.snapshot)?;
            self.snapshot.clear();
            match agreed {
                Some(agreed) => return Ok(agreed),
                None => agreed = self.step()?,
            }
        }
    }
}

fn connect(request: Request, shared: &Mutex<Shared>, wake: &impl Fn()) -> io::Result<Connected> {
    let socket = open(&request)?;
    match &mut *lock(shared) {
        Shared { cancelled: true, .. } => return Err(ErrorKind::Interrupted.into()),
        shared => shared.socket = Some(socket.try_clone()?),
    }
    let Request { handshake, mut temp, .. } = request;
    let mut dialogue = Dialogue { socket, handshake, buffer: vec![0; READ_BYTES], snapshot: Vec::new() };
    let mut agreed = None;
    while !dialogue.handshake.is_receiving() {
        if let Some(agreed) = agreed {
            return Ok(Connected { socket: dialogue.socket, agreed, snapshot: temp });
        }
        agreed = dialogue.step()?;
    }
    lock(shared).receiving = true;
    wake();
    let file = temp.create()?;
    let received = dialogue.receive_snapshot(agreed, &mut PacedWriter::new(&*file));
    let agreed = received.and_then(|agreed| file.sync().map(|()| agreed)).doing("receiving the snapshot")?;
    Ok(Connected { socket: dialogue.socket, agreed, snapshot: temp })
}
