//! Reads a client's requests and runs them.
//!
//! Bytes are read into one buffer that all clients share, and commands run straight from it. Only
//! what is left over, an unfinished frame or commands that must wait, is copied to the client.

use std::io::{ErrorKind, Read};

use super::Server;
use super::client::{Life, Role, Slot};
use crate::aof::Now;
use crate::command::{self, Command, Error, LOOKAHEAD, table};
use crate::resp::{Batch, Limits, Progress, ProtocolError, parse_inline};

/// One client's share of a turn, so that a long pipeline does not starve the others.
const TURN_BYTES: usize = 64 << 10;
const TURN_COMMANDS: usize = 2048;
/// A single large value is read in longer steps: they are only copying.
const LARGE_VALUE_READS: usize = 16;
const BEFORE_AUTH: Limits = Limits { arguments: 10, bulk_bytes: 16 << 10 };
const QUERY_BEFORE_AUTH: usize = 1 << 20;

#[derive(Default)]
pub struct Input {
    /// Not yet run, from `start` on.
    buffer: Vec<u8>,
    start: usize,
    progress: Progress,
    /// The buffer may hold whole commands.
    backlog: bool,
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
    batch: Batch,
    pub reply: Vec<u8>,
}

/// What to do after a command.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Next {
    Go,
    /// The command was taken, and the client's later ones must wait.
    Stop,
    /// The command was not taken, and is to be offered again.
    Retry,
}

impl Server {
    pub(super) fn serve(&mut self, slot: Slot) {
        let client = &mut self.clients[slot];
        if client.life != Life::Open || client.input.running {
            return;
        }
        let mut shared = std::mem::take(&mut self.scratch.bytes);
        shared.resize(TURN_BYTES, 0);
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
        if input.len() + client.transaction.as_ref().map_or(0, |queued| queued.bytes) > limit {
            log::warn!("Closing client {}: its requests are past client-query-buffer-limit.", client.id);
            self.stats.query_limit_closes += 1;
            self.refuse_and_close(
                slot,
                &Error::fixed("ERR the request is larger than client-query-buffer-limit"),
            );
        } else if input.ended && !postponed && (client.wait.is_some() || !input.backlog) {
            self.stop_waiting(slot);
            self.clients.finish(slot);
        } else if (input.readable && !postponed) || (input.backlog && client.wait.is_none()) {
            self.clients.make_runnable(slot);
        }
        if self.clients[slot].output.unsent_bytes() > 0 {
            self.clients.note_output(slot);
        }
    }

    fn refuse_and_close(&mut self, slot: Slot, error: &Error) {
        if self.clients[slot].role == Role::Primary {
            return self.halt_link(&error.to_string());
        }
        self.stats.count_errors(error.code(), 1);
        self.stop_waiting(slot);
        self.clients[slot].reply().error(error);
        self.clients[slot].input = Input::default();
        self.clients.finish(slot);
    }

    /// Runs whole commands from the start of `input`, and returns how many bytes they took.
    fn run_commands(&mut self, slot: Slot, input: &[u8]) -> usize {
        let (mut batch, mut used, mut ran) = (std::mem::take(&mut self.scratch.batch), 0, 0);
        self.clients[slot].input.running = true;
        let backlog = loop {
            if used == input.len() || ran >= TURN_COMMANDS {
                break used < input.len();
            }
            self.set_clock(Now::read());
            let step = if input[used] == b'*' {
                self.run_frames(slot, input, used, &mut batch)
            } else {
                self.run_inline(slot, input, used)
            };
            ran += if input[used] == b'*' { LOOKAHEAD } else { 1 };
            match step {
                Ok(Some((end, Next::Go))) => used = end,
                Ok(Some((end, _))) => {
                    used = end;
                    break used < input.len();
                }
                Ok(None) => break false,
                Err(error) => {
                    log::debug!("Protocol error from client {}: {error}", self.clients[slot].id);
                    self.refuse_and_close(slot, &Error::new(format!("ERR Protocol error: {error}")));
                    used = input.len();
                }
            }
        };
        self.scratch.batch = batch;
        let input = &mut self.clients[slot].input;
        (input.running, input.backlog) = (false, backlog);
        used
    }

    /// Returns where the commands that were taken end, or `None` if none is whole.
    fn run_inline(
        &mut self,
        slot: Slot,
        input: &[u8],
        start: usize,
    ) -> Result<Option<(usize, Next)>, ProtocolError> {
        let Some((len, frame)) = parse_inline(&input[start..])? else { return Ok(None) };
        let next = frame
            .map_or(Next::Go, |frame| self.dispatch(slot, table::find(frame.args().name()), frame.args()));
        Ok(Some((if next == Next::Retry { start } else { start + len }, next)))
    }

    /// As [`run_inline`](Self::run_inline), for the next few frames.
    #[inline]
    fn run_frames(
        &mut self,
        slot: Slot,
        input: &[u8],
        start: usize,
        batch: &mut Batch,
    ) -> Result<Option<(usize, Next)>, ProtocolError> {
        let client = &mut self.clients[slot];
        let trusted = client.authenticated || self.config.password.is_none();
        let limits = if client.role == Role::Primary {
            Limits::WIDEST
        } else if trusted {
            Limits { bulk_bytes: self.store.longest_string, ..Limits::WIDEST }
        } else {
            BEFORE_AUTH
        };
        let (mut end, mut progress) = (start, std::mem::take(&mut client.input.progress));
        batch.clear();
        while batch.len() < LOOKAHEAD && input.get(end) == Some(&b'*') {
            match batch.parse(input, end, limits, &mut progress) {
                Ok(Some(next)) => end = next,
                // The commands before it run first, and may change the limits.
                _ if end > start => break,
                Ok(None) => {
                    client.input.progress = progress;
                    return Ok(None);
                }
                Err(ProtocolError::ArgumentCount) if !trusted => {
                    return Err(ProtocolError::BeforeAuth("multibulk"));
                }
                Err(ProtocolError::BulkLength) if !trusted => return Err(ProtocolError::BeforeAuth("bulk")),
                Err(error) => return Err(error),
            }
        }
        let mut found: [Option<&'static Command>; LOOKAHEAD] = [None; LOOKAHEAD];
        let found = &mut found[..batch.len()];
        found
            .iter_mut()
            .enumerate()
            .for_each(|(index, command)| *command = table::find(batch.args(index, input).name()));
        if batch.len() > 1 {
            let keyed = (0..batch.len()).filter(|&index| found[index].is_some_and(Command::has_key_first));
            command::prefetch(
                &self.store.keyspace[client.db],
                keyed.filter_map(|index| batch.args(index, input).get(1)),
            );
        }
        for (index, &command) in found.iter().enumerate() {
            match self.dispatch(slot, command, batch.args(index, input)) {
                Next::Go => {}
                Next::Stop => return Ok(Some((batch.range(index).end, Next::Stop))),
                Next::Retry => return Ok(Some((batch.range(index).start, Next::Retry))),
            }
        }
        Ok(Some((end, Next::Go)))
    }
}
