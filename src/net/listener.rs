//! Listening sockets.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind};
use std::net::{SocketAddr, ToSocketAddrs};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};

use mio::net::{TcpListener, UnixListener};
use mio::{Interest, Registry};
use socket2::{Domain, SockAddr, Type};

use super::poller::LISTENERS;
use super::socket::Socket;
use crate::config::{Address, Config};
use crate::os::disk::Doing;

/// Connections taken in one turn, so that a storm of them does not hold up those already in.
const ACCEPTS_PER_TURN: usize = 256;

enum Listener {
    Tcp(TcpListener),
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
}

pub enum Arrival {
    Accepted(Socket),
    /// It has the last descriptor, and must be closed at once.
    OneTooMany(Socket),
}

impl Listeners {
    pub fn bind(config: &Config, registry: &Registry) -> io::Result<Self> {
        let mut sockets = Vec::new();
        let port = config.port.0 as u16;
        let backlog = config.tcp_backlog.0 as i32;
        for address in config.bind.iter().filter(|_| port != 0) {
            match listen_tcp(address, port, backlog) {
                Ok(listener) => sockets.push(Listener::Tcp(listener)),
                Err(error) if address.optional && error.kind() != ErrorKind::AddrInUse => {
                    log::debug!("Not listening on {}: {error}", address.host);
                }
                Err(error) => {
                    return Err(error).doing(format_args!("cannot listen on {}:{port}", address.host));
                }
            }
        }
        if let Some(path) = &config.unix_socket {
            let listener = listen_unix(path, config.unix_socket_mode.0, backlog);
            sockets.push(listener.doing(format_args!("cannot listen on {}", path.display()))?);
        }
        if sockets.is_empty() {
            return Err(io::Error::other(
                "configured not to listen anywhere: set port and bind, or unixsocket",
            ));
        }
        for socket in &mut sockets {
            match socket {
                Listener::Tcp(listener) => registry.register(listener, LISTENERS, Interest::READABLE)?,
                Listener::Unix(listener, _) => registry.register(listener, LISTENERS, Interest::READABLE)?,
            }
        }
        Ok(Self { sockets, spare: File::open("/dev/null").ok(), ready: false })
    }

    /// Hands over the connections that are waiting.
    pub fn accept_all(&mut self, mut take: impl FnMut(Arrival)) {
        self.ready = false;
        for index in 0..self.sockets.len() {
            let drained = (0..ACCEPTS_PER_TURN).any(|_| !self.accept_one(index, &mut take));
            self.ready |= !drained;
        }
    }

    /// Returns whether more may be waiting.
    fn accept_one(&mut self, index: usize, take: &mut impl FnMut(Arrival)) -> bool {
        match self.accept(index) {
            Ok(socket) => take(Arrival::Accepted(socket)),
            Err(error) if matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE)) => {
                self.spare = None;
                let refused = self.accept(index).map(|socket| take(Arrival::OneTooMany(socket)));
                self.spare = File::open("/dev/null").ok();
                return refused.is_ok();
            }
            Err(error) => {
                return matches!(error.kind(), ErrorKind::ConnectionAborted | ErrorKind::Interrupted);
            }
        }
        true
    }

    fn accept(&self, index: usize) -> io::Result<Socket> {
        match &self.sockets[index] {
            Listener::Tcp(listener) => listener.accept().map(|(stream, _)| Socket::Tcp(stream)),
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

fn listen_unix(path: &Path, mode: u32, backlog: i32) -> io::Result<Listener> {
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
    Ok(Listener::Unix(UnixListener::from_std(socket.into()), std::path::absolute(path)?))
}
