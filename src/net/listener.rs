//! Listening sockets.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind};
use std::net::{SocketAddr, ToSocketAddrs};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use log::Level;
use mio::net::{TcpListener, UnixListener};
use mio::{Interest, Registry};
use rustls::{ServerConfig, ServerConnection};
use socket2::{Domain, SockAddr, Type};

use super::poller::LISTENERS;
use super::socket::Socket;
use super::tls::TlsStream;
use crate::config::{Address, Config};
use crate::os::disk::Doing;

/// Connections taken in one turn, so that a storm of them does not hold up those already in.
const ACCEPTS_PER_TURN: usize = 256;

enum Listener {
    Tcp(TcpListener),
    Tls(TcpListener),
    Unix(UnixListener, PathBuf),
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Self::Unix(_, path) = self {
            _ = fs::remove_file(path);
        }
    }
}

pub struct Listeners {
    sockets: Vec<Listener>,
    /// Given up when descriptors run out, so that a connection can be taken and told so.
    spare: Option<File>,
    /// Connections may be waiting.
    pub ready: bool,
    /// They may be waiting, and the kernel lacked the means to hand them over. No event will say so again.
    is_starved: bool,
    tls: Option<Arc<ServerConfig>>,
    tls_port: u16,
}

pub enum Arrival {
    Accepted(Socket),
    /// It has the last descriptor, and must be closed at once.
    OneTooMany(Socket),
}

/// By accept(2), these belong to the one connection, and the next may be good.
const OF_ONE_CONNECTION: [i32; 12] = [
    libc::ECONNABORTED,
    libc::EINTR,
    libc::EPERM,
    libc::EPROTO,
    libc::ENETDOWN,
    libc::ENOPROTOOPT,
    libc::EHOSTDOWN,
    libc::ENONET,
    libc::EHOSTUNREACH,
    libc::EOPNOTSUPP,
    libc::ENETUNREACH,
    libc::ETIMEDOUT,
];

/// On each address of `bind`, unless `port` is 0.
fn listen_on_port(config: &Config, port: u16, registry: &Registry) -> io::Result<Vec<TcpListener>> {
    let mut listeners = Vec::new();
    for address in config.bind.iter().filter(|_| port != 0) {
        match listen_tcp(address, port, config.tcp_backlog.0 as i32) {
            Ok(mut listener) => {
                registry.register(&mut listener, LISTENERS, Interest::READABLE)?;
                listeners.push(listener);
            }
            Err(error) if address.optional && is_absent(&error) => {
                log::debug!("Not listening on {}: {error}", address.host);
            }
            Err(error) => return Err(error).doing(format_args!("cannot listen on {}:{port}", address.host)),
        }
    }
    Ok(listeners)
}

/// Whether the machine lacks the address, or its whole family. A name that is not found has no number.
fn is_absent(error: &io::Error) -> bool {
    use libc::{
        EADDRNOTAVAIL, EAFNOSUPPORT, ENODEV, ENOPROTOOPT, EPFNOSUPPORT, EPROTONOSUPPORT, ESOCKTNOSUPPORT,
    };
    let absent =
        [EADDRNOTAVAIL, EAFNOSUPPORT, ENODEV, ENOPROTOOPT, EPFNOSUPPORT, EPROTONOSUPPORT, ESOCKTNOSUPPORT];
    error.raw_os_error().is_none_or(|number| absent.contains(&number))
}

impl Listeners {
    pub fn bind(config: &Config, tls: Option<Arc<ServerConfig>>, registry: &Registry) -> io::Result<Self> {
        let mut sockets: Vec<_> =
            listen_on_port(config, config.port.0 as u16, registry)?.into_iter().map(Listener::Tcp).collect();
        if let Some(path) = &config.unix_socket {
            let listener = listen_unix(path, config.unix_socket_mode.0, config.tcp_backlog.0 as i32);
            let mut listener = listener.doing(format_args!("cannot listen on {}", path.display()))?;
            registry.register(&mut listener, LISTENERS, Interest::READABLE)?;
            sockets.push(Listener::Unix(listener, std::path::absolute(path)?));
        }
        let spare = File::open("/dev/null").ok();
        let mut listeners = Self { sockets, spare, ready: false, is_starved: false, tls: None, tls_port: 0 };
        listeners.set_tls(config, tls, registry)?;
        Ok(listeners)
    }

    /// For the connections to come. After an error nothing has changed.
    pub fn set_tls(
        &mut self,
        config: &Config,
        tls: Option<Arc<ServerConfig>>,
        registry: &Registry,
    ) -> io::Result<()> {
        let port = config.tls_port.0 as u16;
        if port != self.tls_port || self.sockets.is_empty() {
            let new = listen_on_port(config, port, registry)?;
            if new.is_empty() && self.sockets.iter().all(|socket| matches!(socket, Listener::Tls(_))) {
                return Err(io::Error::other(
                    "configured not to listen anywhere: set bind and port or tls-port, or unixsocket",
                ));
            }
            self.sockets.retain(|socket| !matches!(socket, Listener::Tls(_)));
            self.sockets.extend(new.into_iter().map(Listener::Tls));
        }
        self.tls = tls;
        self.tls_port = port;
        Ok(())
    }

    /// Called now and then.
    pub fn retry_if_starved(&mut self) {
        self.ready |= self.is_starved;
    }

    /// Hands over the connections that are waiting.
    pub fn accept_all(&mut self, mut take: impl FnMut(Arrival)) {
        self.ready = false;
        let was_starved = std::mem::take(&mut self.is_starved);
        for index in 0..self.sockets.len() {
            let ending = (0..ACCEPTS_PER_TURN).find_map(|_| self.accept_one(index, &mut take).err());
            self.ready |= ending.is_none();
            if let Some(error) = ending.filter(|error| error.kind() != ErrorKind::WouldBlock) {
                self.is_starved = true;
                log::log!(
                    if was_starved { Level::Debug } else { Level::Warn },
                    "Cannot accept a connection: {error}"
                );
            }
        }
    }

    /// After an error, no more can be taken just now.
    fn accept_one(&mut self, index: usize, take: &mut impl FnMut(Arrival)) -> io::Result<()> {
        let outcome = match self.accept(index) {
            Err(error) if matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE)) => {
                self.spare = None;
                let refused = self.accept(index).map(|socket| take(Arrival::OneTooMany(socket)));
                self.spare = File::open("/dev/null").ok();
                refused
            }
            accepted => accepted.map(|socket| take(Arrival::Accepted(socket))),
        };
        match outcome {
            Err(error) if error.raw_os_error().is_some_and(|number| OF_ONE_CONNECTION.contains(&number)) => {
                Ok(())
            }
            outcome => outcome,
        }
    }

    fn accept(&self, index: usize) -> io::Result<Socket> {
        match &self.sockets[index] {
            Listener::Tcp(listener) => listener.accept().map(|(stream, _)| Socket::Tcp(stream)),
            Listener::Tls(listener) => {
                let (stream, _) = listener.accept()?;
                let settings = self.tls.clone().ok_or(ErrorKind::Unsupported)?;
                let session = ServerConnection::new(settings).map_err(io::Error::other)?;
                Ok(Socket::Tls(Box::new(TlsStream::new(stream, session))))
            }
            Listener::Unix(listener, _) => listener.accept().map(|(stream, _)| Socket::Unix(stream)),
        }
    }
}

fn listen_tcp(address: &Address, port: u16, backlog: i32) -> io::Result<TcpListener> {
    let address = match address.ip() {
        Some(ip) => SocketAddr::new(ip, port),
        None => {
            let found = (address.host.as_str(), port).to_socket_addrs()?;
            found.min_by_key(SocketAddr::is_ipv6).ok_or(ErrorKind::AddrNotAvailable)?
        }
    };
    let socket = socket2::Socket::new(Domain::for_address(address), Type::STREAM.nonblocking(), None)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    socket.listen(backlog)?;
    Ok(TcpListener::from_std(socket.into()))
}

fn listen_unix(path: &Path, mode: u32, backlog: i32) -> io::Result<UnixListener> {
    // Only a socket that nobody answers on is a leftover. Anything else makes the bind fail.
    let is_socket = fs::symlink_metadata(path).is_ok_and(|found| found.file_type().is_socket());
    if is_socket
        && mio::net::UnixStream::connect(path)
            .is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused)
    {
        fs::remove_file(path)?;
    }
    let socket = socket2::Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
    socket.bind(&SockAddr::unix(path)?)?;
    if mode != 0 {
        fs::set_permissions(path, Permissions::from_mode(mode))?;
    }
    socket.listen(backlog)?;
    Ok(UnixListener::from_std(socket.into()))
}
