//! Tells systemd how the server is doing. Outside a service of `Type=notify`, all of it does nothing.

use std::io;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use sd_notify::NotifyState;

/// Each extension outlasts many of the intervals at which it is renewed.
const EXTENSION: Duration = Duration::from_secs(30);
const RENEWAL: Duration = Duration::from_secs(1);

pub fn is_supervised() -> bool {
    std::env::var_os("NOTIFY_SOCKET").is_some()
}

/// The crate takes a name that starts with `@` for a path, where systemd means an abstract socket.
fn send_to_abstract(name: &[u8], states: &[NotifyState]) -> io::Result<()> {
    let message: String = states.iter().map(|state| format!("{state}\n")).collect();
    UnixDatagram::unbound()?
        .send_to_addr(message.as_bytes(), &SocketAddr::from_abstract_name(name)?)
        .map(drop)
}

fn send(states: &[NotifyState]) {
    let socket = std::env::var_os("NOTIFY_SOCKET").unwrap_or_default();
    let sent = match socket.as_encoded_bytes().strip_prefix(b"@") {
        Some(name) => send_to_abstract(name, states),
        None => sd_notify::notify(states),
    };
    sent.unwrap_or_else(|error| log::debug!("Cannot notify systemd: {error}"));
}

pub struct Supervisor {
    supervised: bool,
    /// How often to say that the loop is turning, and when that was last said.
    watchdog: Option<(Duration, Instant)>,
    status: String,
}

/// While it lives, systemd's timeouts and its watchdog are held off.
pub struct LongWork(Option<(Sender<()>, JoinHandle<()>)>);

impl Supervisor {
    pub fn new() -> Self {
        let watchdog = sd_notify::watchdog_enabled().map(|limit| (limit / 4, Instant::now()));
        Self { supervised: is_supervised(), watchdog, status: String::new() }
    }

    pub fn ready(&self) {
        send(&[NotifyState::Ready]);
    }

    pub fn stopping(&self) {
        send(&[NotifyState::Stopping]);
    }

    /// Sets the line that `systemctl status` shows.
    pub fn status(&mut self, status: impl FnOnce() -> String) {
        if let Some(status) = self.supervised.then(status).filter(|status| *status != self.status) {
            send(&[NotifyState::Status(&super::logging::one_line(&status))]);
            self.status = status;
        }
    }

    pub fn alive(&mut self, now: Instant) {
        if let Some((_, said)) = self.watchdog.as_mut().filter(|(interval, said)| now - *said >= *interval) {
            send(&[NotifyState::Watchdog]);
            *said = now;
        }
    }

    /// For loading and saving, which take as long as the data needs. Killing either would not help.
    pub fn long_work(&self) -> LongWork {
        let interval = self.watchdog.map_or(RENEWAL, |watchdog| watchdog.0.min(RENEWAL));
        let (done, ended) = mpsc::channel();
        let renew = move || loop {
            send(&[NotifyState::ExtendTimeoutUsec(EXTENSION.as_micros() as u32), NotifyState::Watchdog]);
            if ended.recv_timeout(interval) != Err(RecvTimeoutError::Timeout) {
                break;
            }
        };
        LongWork(
            self.supervised
                .then(|| std::thread::Builder::new().spawn(renew).ok())
                .flatten()
                .map(|thread| (done, thread)),
        )
    }
}

impl Drop for LongWork {
    fn drop(&mut self) {
        if let Some((done, thread)) = self.0.take() {
            drop(done);
            _ = thread.join();
        }
    }
}
