//! A connection that this server makes to another. It blocks.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection};
use socket2::{Domain, Type};

use super::socket::Socket;
use super::tls::TlsStream;
use crate::config::Endpoint;

const LONGEST_CONNECT: Duration = Duration::from_secs(3600);

/// How to reach another server.
pub struct Route {
    pub target: Endpoint,
    /// The host to connect from.
    pub source: Option<Vec<u8>>,
    /// For connecting, and for each read and write.
    pub timeout: Option<Duration>,
    pub tls: Option<Arc<ClientConfig>>,
}

pub struct Outgoing {
    tcp: TcpStream,
    session: Option<Box<ClientConnection>>,
}

impl Route {
    fn connect_to(&self, address: SocketAddr) -> io::Result<TcpStream> {
        let socket = socket2::Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        if let Some(source) = &self.source {
            let mut found = (&*String::from_utf8_lossy(source), 0).to_socket_addrs()?;
            let local = found.find(|local| local.is_ipv4() == address.is_ipv4());
            socket.bind(&local.ok_or(ErrorKind::AddrNotAvailable)?.into())?;
        }
        socket.connect_timeout(&address.into(), self.timeout.unwrap_or(LONGEST_CONNECT))?;
        Ok(socket.into())
    }

    /// Any TLS handshake is made by the first read or write.
    pub fn connect(&self) -> io::Result<Outgoing> {
        let mut outcome = Err(ErrorKind::AddrNotAvailable.into());
        for address in (self.target.host.as_str(), self.target.port).to_socket_addrs()? {
            outcome = outcome.or_else(|_: io::Error| self.connect_to(address));
        }
        let tcp = outcome?;
        tcp.set_nodelay(true)?;
        tcp.set_read_timeout(self.timeout)?;
        tcp.set_write_timeout(self.timeout)?;
        let Some(settings) = &self.tls else { return Ok(Outgoing { tcp, session: None }) };
        let name = ServerName::try_from(self.target.host.clone()).unwrap_or(tcp.peer_addr()?.ip().into());
        let session = ClientConnection::new(settings.clone(), name).map_err(io::Error::other)?;
        Ok(Outgoing { tcp, session: Some(Box::new(session)) })
    }
}

impl Outgoing {
    pub fn tcp(&self) -> &TcpStream {
        &self.tcp
    }

    pub(super) fn into_socket(self) -> io::Result<Socket> {
        self.tcp.set_nonblocking(true)?;
        let tcp = mio::net::TcpStream::from_std(self.tcp);
        Ok(match self.session {
            Some(session) => Socket::Tls(Box::new(TlsStream::new(tcp, *session))),
            None => Socket::Tcp(tcp),
        })
    }
}

impl Read for Outgoing {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match &mut self.session {
            Some(session) => rustls::Stream::new(&mut **session, &mut self.tcp).read(buffer),
            None => self.tcp.read(buffer),
        }
    }
}

impl Write for Outgoing {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Some(session) = &mut self.session else { return self.tcp.write(bytes) };
        let mut stream = rustls::Stream::new(&mut **session, &mut self.tcp);
        let count = stream.write(bytes)?;
        stream.flush().map(|()| count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
