//! Reads a client's requests.
//!
//! Bytes are read into one buffer that all clients share, and commands run straight from it. Only
//! what is left over, an unfinished frame or commands that must wait, is copied to the client.

use std::io::{ErrorKind, Read};

use super::Server;
use super::client::{Life, Role, Slot};
use super::pipeline::Commands;
use crate::command::Error;
use crate::resp::Progress;

/// The most that is read at once. A request that fits is run with no copy.
const READ_BYTES: usize = 256 << 10;
/// A single large value is read in several steps a turn: they are only copying.
const LARGE_VALUE_READS: usize = 4;
const QUERY_BEFORE_AUTH: usize = 1 << 20;

#[derive(Default)]
pub struct Input {
    /// Not yet run, from `start` on.
    buffer: Vec<u8>,
    start: usize,
    pub progress: Progress,
    /// The buffer may hold whole commands.
    pub backlog: bool,
    /// The socket may have more.
    pub readable: bool,
    /// The peer has closed its side, so a short read does not mean that there is nothing to read.
    pub closing: bool,
    ended: bool,
    /// One of its commands is running, and has let the loop turn meanwhile.
    pub running: bool,
}

impl Input {
    pub fn len(&self) -> usize {
        self.buffer.len() - self.start
    }

    pub fn capacity(&self) -> usize {
        self.buffer.capacity()
    }

    pub fn trim(&mut self) {
        if self.len() == 0 {
            (self.buffer, self.start) = (Vec::new(), 0);
        }
    }

    /// Starts with bytes that were read before the client was.
    pub fn preload(&mut self, bytes: &[u8]) {
        self.keep(bytes);
        (self.backlog, self.readable) = (!bytes.is_empty(), true);
    }

    fn keep(&mut self, bytes: &[u8]) {
        if self.start >= self.len() {
            self.buffer.drain(..self.start);
            self.start = 0;
        }
        self.buffer.extend_from_slice(bytes);
    }
}

/// Buffers that clients take turns with.
#[derive(Default)]
pub struct Scratch {
    bytes: Vec<u8>,
    pub commands: Option<Box<Commands>>,
    pub reply: Vec<u8>,
    pub output: Vec<u8>,
}

impl Server {
    pub(super) fn serve(&mut self, slot: Slot) {
        let client = &mut self.clients[slot];
        if client.life != Life::Open || client.input.running {
            return;
        }
        if client.output.buffer.capacity() == 0 {
            client.output.buffer = std::mem::take(&mut self.scratch.output);
        }
        let mut shared = std::mem::take(&mut self.scratch.bytes);
        shared.resize(READ_BYTES, 0);
        let fresh = self.receive(slot, &mut shared);
        let client = &mut self.clients[slot];
        if client.wait.is_some() {
            client.input.keep(&shared[..fresh]);
            client.input.backlog = client.input.len() > 0;
        } else if fresh > 0 {
            let used = self.run_commands(slot, &shared[..fresh]);
            self.clients[slot].input.keep(&shared[used..fresh]);
        } else if client.input.backlog {
            let (buffer, start) =
                (std::mem::take(&mut client.input.buffer), std::mem::take(&mut client.input.start));
            let start = start + self.run_commands(slot, &buffer[start..]);
            let input = &mut self.clients[slot].input;
            (input.buffer, input.start) = (buffer, start);
        }
        self.scratch.bytes = shared;
        self.send_if_bulky(slot);
        self.after_serving(slot);
    }

    /// Reads from the socket. Returns how many bytes are in `shared` and nowhere else.
    fn receive(&mut self, slot: Slot, shared: &mut [u8]) -> usize {
        let client = &mut self.clients[slot];
        // A client that is ahead of us is left to TCP's flow control. One that is blocked is read,
        // to notice if it hangs up.
        if client.input.backlog && client.wait.as_ref().is_none_or(|wait| wait.is_postponed()) {
            return 0;
        }
        for _ in 0..LARGE_VALUE_READS {
            let input = &mut client.input;
            if !input.readable {
                break;
            }
            match client.socket.read(shared) {
                Ok(0) => (input.ended, input.readable) = (true, false),
                Ok(read) => {
                    input.readable = read == shared.len() || input.closing;
                    self.pacing.note_read(self.now.instant - client.heard);
                    (client.active, client.heard) = (self.now.instant, self.now.instant);
                    self.stats.bytes_in += read as u64;
                    self.stats.reads += 1;
                    if input.len() == 0 {
                        return read;
                    }
                    input.keep(&shared[..read]);
                    input.backlog = true;
                    if input.len() >= input.progress.needs {
                        break;
                    }
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => input.readable = false,
                Err(_) => (input.ended, input.readable) = (true, false),
            }
        }
        0
    }

    fn after_serving(&mut self, slot: Slot) {
        let client = &self.clients[slot];
        let (input, postponed) =
            (&client.input, client.wait.as_ref().is_some_and(|wait| wait.is_postponed()));
        let limit = if client.role == Role::Primary {
            usize::MAX
        } else if client.authenticated {
            self.config.max_query.0 as usize
        } else {
            QUERY_BEFORE_AUTH
        };
        // A client that hangs up during a pause will send its write again, perhaps to another server.
        let gave_up =
            postponed && input.closing && self.restrictions.pause.is_some() && client.role != Role::Primary;
        if input.len() + client.transaction.as_ref().map_or(0, |queued| queued.bytes) > limit {
            log::warn!("Closing client {}: its requests are past client-query-buffer-limit.", client.id);
            self.stats.query_limit_closes += 1;
            self.refuse_and_close(
                slot,
                &Error::fixed("ERR the request is larger than client-query-buffer-limit"),
            );
        } else if gave_up || (input.ended && !postponed && (client.wait.is_some() || !input.backlog)) {
            self.stop_waiting(slot);
            self.clients.finish(slot);
        } else if (input.readable && !postponed) || (input.backlog && client.wait.is_none()) {
            self.clients.make_runnable(slot);
        }
        if self.clients[slot].output.unsent_bytes() > 0 {
            self.clients.note_output(slot);
        }
    }

    pub(super) fn refuse_and_close(&mut self, slot: Slot, error: &Error) {
        if self.clients[slot].role == Role::Primary {
            return self.halt_link(&error.to_string());
        }
        self.stats.count_errors(error.code(), 1);
        self.stop_waiting(slot);
        self.clients[slot].reply().error(error);
        self.clients[slot].input = Input::default();
        self.clients.finish(slot);
    }
}
