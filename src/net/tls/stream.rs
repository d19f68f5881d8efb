//! A TLS session over a socket that does not block. The handshake goes on within reads, a step at a time.
//!
//! It keeps the two promises that the loop relies on: a short read means that the socket is empty, and a short
//! write that it is full. So in either case the poller will say when to go on.

use std::io::{self, ErrorKind, Read, Write};
use std::net::Shutdown;

use mio::net::TcpStream;
use rustls::Connection;

pub struct TlsStream {
    pub tcp: TcpStream,
    session: Connection,
    /// Why the session broke, until it is reported.
    pub failure: Option<rustls::Error>,
}

impl TlsStream {
    pub fn new(tcp: TcpStream, session: impl Into<Connection>) -> Self {
        Self { tcp, session: session.into(), failure: None }
    }

    pub fn is_shaking_hands(&self) -> bool {
        self.session.is_handshaking()
    }

    /// Whether bytes that were taken are still to be given to the socket.
    pub fn has_unsent(&self) -> bool {
        self.session.wants_write()
    }

    /// Takes in some more records. Returns how many bytes came.
    fn receive(&mut self) -> io::Result<usize> {
        let count = self.session.read_tls(&mut self.tcp)?;
        let processed = self.session.process_new_packets();
        _ = self.flush();
        // The poller knows nothing of a goodbye, and a read that also gives data cannot report it.
        if processed.as_ref().is_ok_and(|state| state.peer_has_closed()) {
            _ = self.tcp.shutdown(Shutdown::Read);
        }
        if let Err(error) = processed {
            self.failure = Some(error);
            _ = self.tcp.shutdown(Shutdown::Both);
            return Err(ErrorKind::InvalidData.into());
        }
        Ok(count)
    }

    /// Tells the peer that nothing was cut off, if the socket has room for that.
    pub fn say_goodbye(&mut self) {
        self.session.send_close_notify();
        _ = self.flush();
    }
}

impl Read for TlsStream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut filled = 0;
        while filled < buffer.len() {
            let step = match self.session.reader().read(&mut buffer[filled..]) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.receive(),
                read => read.inspect(|count| filled += count),
            };
            match step {
                Ok(1..) => {}
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                end if filled == 0 => return end,
                _ => break,
            }
        }
        Ok(filled)
    }
}

impl Write for TlsStream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut taken = 0;
        loop {
            match self.flush() {
                Ok(()) if taken == bytes.len() => return Ok(taken),
                Ok(()) => {}
                Err(error) if taken == 0 => return Err(error),
                Err(_) => return Ok(taken),
            }
            match self.session.writer().write(&bytes[taken..])? {
                0 => return Err(ErrorKind::WriteZero.into()),
                count => taken += count,
            }
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        while self.session.wants_write() {
            match self.session.write_tls(&mut self.tcp) {
                Ok(0) => return Err(ErrorKind::WriteZero.into()),
                Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
                _ => {}
            }
        }
        Ok(())
    }
}
