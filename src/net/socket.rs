//! A client's socket, of any kind.

use std::io::{self, Read, Write};
use std::net::SocketAddr;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use either::Either;
use mio::event::Source;
use mio::net::{TcpStream, UnixStream};
use socket2::{SockRef, TcpKeepalive};

use super::tls::TlsStream;

pub enum Socket {
    Tcp(TcpStream),
    Tls(Box<TlsStream>),
    Unix(UnixStream),
}

impl Socket {
    pub fn source(&mut self) -> &mut dyn Source {
        match self {
            Self::Tcp(stream) => stream,
            Self::Tls(stream) => &mut stream.tcp,
            Self::Unix(stream) => stream,
        }
    }

    fn transport(&self) -> Either<&TcpStream, &UnixStream> {
        match self {
            Self::Tcp(stream) => Either::Left(stream),
            Self::Tls(stream) => Either::Left(&stream.tcp),
            Self::Unix(stream) => Either::Right(stream),
        }
    }

    #[inline]
    pub(super) fn tls(&mut self) -> Option<&mut TlsStream> {
        if let Self::Tls(stream) = self { Some(stream) } else { None }
    }

    /// `keepalive` is how long the peer may be silent before it is probed.
    pub fn tune(&self, keepalive: Option<Duration>) -> io::Result<()> {
        let Some(stream) = self.transport().left() else { return Ok(()) };
        stream.set_nodelay(true)?;
        let Some(idle) = keepalive else { return Ok(()) };
        let interval = (idle / 3).max(Duration::from_secs(1));
        SockRef::from(stream)
            .set_tcp_keepalive(&TcpKeepalive::new().with_time(idle).with_interval(interval).with_retries(3))
    }

    pub fn is_unix(&self) -> bool {
        matches!(self, Self::Unix(_))
    }

    pub fn descriptor(&self) -> BorrowedFd<'_> {
        self.transport().either(TcpStream::as_fd, UnixStream::as_fd)
    }

    /// The peer's address and our own, as CLIENT LIST shows them.
    pub fn addresses(&self) -> [String; 2] {
        match self.transport() {
            Either::Left(stream) => {
                let show = |address: io::Result<SocketAddr>| {
                    address.map_or("?:0".into(), |address| address.to_string())
                };
                [stream.peer_addr(), stream.local_addr()].map(show)
            }
            Either::Right(stream) => {
                let path = stream
                    .local_addr()
                    .ok()
                    .and_then(|address| Some(address.as_pathname()?.display().to_string()));
                [(); 2].map(|()| format!("{}:0", path.as_deref().unwrap_or("?")))
            }
        }
    }

    pub fn peer_host(&self) -> String {
        match self.transport().left() {
            Some(stream) => stream.peer_addr().map_or("?".into(), |address| address.ip().to_string()),
            None => "localhost".into(),
        }
    }

    /// As MONITOR shows it.
    pub fn source_name(&self) -> String {
        let [peer, _] = self.addresses();
        if let Self::Unix(_) = self { format!("unix:{}", peer.trim_end_matches(":0")) } else { peer }
    }

    pub fn is_local(&self) -> bool {
        let is_loopback = |address: SocketAddr| address.ip().to_canonical().is_loopback();
        self.transport().left().is_none_or(|stream| stream.peer_addr().is_ok_and(is_loopback))
    }
}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Tcp(stream) => stream.read(buffer),
            Self::Tls(stream) => stream.read(buffer),
            Self::Unix(stream) => stream.read(buffer),
        }
    }
}

impl Write for Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Tcp(stream) => stream.write(bytes),
            Self::Tls(stream) => stream.write(bytes),
            Self::Unix(stream) => stream.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.tls().map_or(Ok(()), TlsStream::flush)
    }
}
