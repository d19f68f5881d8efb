//! Carries a replica's handshake. Finding a host and writing a snapshot both block, so it has a thread of its
//! own, which touches only the socket and a temp file.

use std::io::{self, BufReader, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use crate::history::Offset;
use crate::net::{Outgoing, Route};
use crate::os::disk::{Doing, PacedWriter, TempFile};
use crate::replication::{ACKNOWLEDGE_EVERY, Agreed, Handshake, Start};

const READ_BYTES: usize = 256 << 10;

pub struct Request {
    pub route: Route,
    pub handshake: Handshake,
    /// With none, a snapshot is left on the wire for the loop to load.
    pub temp: Option<TempFile>,
}

pub struct Connected {
    pub dialogue: Dialogue,
    /// Written and synced, if the sync is a full one.
    pub snapshot: Option<TempFile>,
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

pub struct Dialogue {
    pub socket: Outgoing,
    /// When the primary was last shown that we live.
    pulsed: Instant,
    handshake: Handshake,
    buffer: Vec<u8>,
    /// The snapshot's next bytes, of which so many have been read.
    snapshot: Vec<u8>,
    taken: usize,
    /// Set once all before the stream has come.
    pub agreed: Option<Agreed>,
}

impl Dialogue {
    /// One write or one read.
    fn step(&mut self) -> io::Result<()> {
        let read = match self.handshake.take_question() {
            Some(question) => self.socket.write_all(question).map(|()| 0)?,
            None => match self.socket.read(&mut self.buffer) {
                Ok(0) => return Err(self.handshake.cut_short()),
                Err(error) if error.kind() == ErrorKind::Interrupted => 0,
                outcome => outcome?,
            },
        };
        self.agreed = self.handshake.receive(&self.buffer[..read], &mut self.snapshot)?;
        Ok(())
    }

    /// Called often during a load, in which the primary hears nothing else.
    pub fn pulse(&mut self) {
        if self.pulsed.elapsed() >= ACKNOWLEDGE_EVERY {
            _ = self.socket.write(b"\n");
            self.pulsed = Instant::now();
        }
    }

    /// Where the snapshot stands in the primary's history, once it has begun.
    pub fn snapshot_place(&self) -> Option<(String, Offset)> {
        match self.agreed.as_ref().map(|agreed| &agreed.start) {
            Some(Start::Full { id, offset }) => Some((id.clone(), *offset)),
            _ => self.handshake.snapshot_place(),
        }
    }
}

/// Gives the snapshot, and ends where that does.
impl Read for Dialogue {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.taken == self.snapshot.len() && self.agreed.is_none() {
            self.snapshot.clear();
            self.taken = 0;
            self.step()?;
        }
        let count = (&self.snapshot[self.taken..]).read(out)?;
        self.taken += count;
        Ok(count)
    }
}

fn connect(request: Request, shared: &Mutex<Shared>, wake: &impl Fn()) -> io::Result<Connected> {
    let socket = request.route.connect()?;
    match &mut *lock(shared) {
        Shared { cancelled: true, .. } => return Err(ErrorKind::Interrupted.into()),
        shared => shared.socket = Some(socket.tcp().try_clone()?),
    }
    let Request { handshake, temp, .. } = request;
    let buffer = vec![0; READ_BYTES];
    let mut dialogue = Dialogue {
        socket,
        pulsed: Instant::now(),
        handshake,
        buffer,
        snapshot: Vec::new(),
        taken: 0,
        agreed: None,
    };
    while !dialogue.handshake.is_receiving() {
        if dialogue.agreed.is_some() {
            return Ok(Connected { dialogue, snapshot: None });
        }
        dialogue.step()?;
    }
    lock(shared).receiving = true;
    wake();
    let Some(mut temp) = temp else {
        while dialogue.snapshot_place().is_none() {
            dialogue.step()?;
        }
        return Ok(Connected { dialogue, snapshot: None });
    };
    let file = temp.create()?;
    let received =
        io::copy(&mut BufReader::with_capacity(READ_BYTES, &mut dialogue), &mut PacedWriter::new(&*file));
    received.and_then(|_| file.sync()).doing("receiving the snapshot")?;
    Ok(Connected { dialogue, snapshot: Some(temp) })
}
