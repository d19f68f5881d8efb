//! Talking to one client outside the loop, and past its buffers, as a debugger does. This blocks.

use std::io::{self, ErrorKind, Read, Write};
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::Net;
use super::socket::Socket;
use crate::slot::Slot;

/// A person may think for this long.
const PATIENCE: Duration = Duration::from_secs(3600);

pub struct Direct<'a>(&'a mut Socket);

impl Net {
    pub fn direct(&mut self, slot: Slot) -> Direct<'_> {
        Direct(&mut self.connections[slot].socket)
    }

    /// A child has taken the connection over, so it is closed here with nothing more said.
    pub fn give_away(&mut self, slot: Slot) {
        self.connections[slot].is_given_away = true;
        self.connections.kill(slot);
    }
}

impl Direct<'_> {
    pub fn say(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            bytes = &bytes[self.when_ready(PollFlags::POLLOUT, |socket| socket.write(bytes))?..];
        }
        self.when_ready(PollFlags::POLLOUT, Socket::flush)
    }

    /// Adds the client's next bytes to `heard`.
    pub fn listen(&mut self, heard: &mut Vec<u8>) -> io::Result<()> {
        let mut buffer = [0; 16 << 10];
        let count = self.when_ready(PollFlags::POLLIN, |socket| socket.read(&mut buffer))?;
        heard.extend_from_slice(&buffer[..count]);
        if count == 0 { Err(ErrorKind::UnexpectedEof.into()) } else { Ok(()) }
    }

    fn when_ready<T>(
        &mut self,
        wanted: PollFlags,
        mut act: impl FnMut(&mut Socket) -> io::Result<T>,
    ) -> io::Result<T> {
        loop {
            match act(self.0) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                outcome => return outcome,
            }
            let timeout = PollTimeout::try_from(PATIENCE).unwrap_or(PollTimeout::MAX);
            if poll(&mut [PollFd::new(self.0.descriptor(), wanted)], timeout) == Ok(0) {
                return Err(ErrorKind::TimedOut.into());
            }
        }
    }
}
