//! A connection's requests, until they are run.
//!
//! Bytes are read into one buffer that all clients share, and commands run straight from it. Only
//! what is left over, an unfinished frame or commands that must wait, is copied to the client.

use std::io::{ErrorKind, Read};
use std::ops::Range;

use crate::os::memory::can_allocate;
use crate::resp::{Batch, Limits, Progress, ProtocolError};

/// The most that is read at once. A request that fits is run with no copy.
const READ_BYTES: usize = 256 << 10;
/// A single large value is read in several steps a turn: they are only copying.
const LARGE_VALUE_READS: usize = 4;
/// Past this size a request is read only while there is memory to run it too: for the value, its effect, and
/// the log's copy of that.
const LARGE_REQUEST: usize = 4 << 20;
const COPIES_OF_A_REQUEST: usize = 3;

/// Whether the client's next command may run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Activity {
    Free,
    /// Its last command has not been answered yet.
    Blocked,
    /// Its next command may not run yet.
    Postponed,
}

/// Requests that are on loan to whoever runs them.
pub struct Requests {
    buffer: Vec<u8>,
    unread: Range<usize>,
    is_shared: bool,
}

impl Requests {
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.buffer[self.unread.clone()]
    }
}

/// How far running some requests got.
#[derive(Clone, Copy)]
pub struct Consumed {
    pub bytes: usize,
    /// The rest may hold whole commands.
    pub has_more: bool,
}

#[derive(Default)]
pub struct Input {
    /// Not yet run, from `start` on.
    buffer: Vec<u8>,
    start: usize,
    progress: Progress,
    /// The buffer may hold whole commands.
    backlog: bool,
    /// The socket may have more.
    readable: bool,
    /// The peer has closed its side, so a short read does not mean that there is nothing to read.
    closing: bool,
    /// It has sent urgent data, at which a read also stops short.
    pub(super) has_urged: bool,
    ended: bool,
    /// Bytes were dropped for lack of memory, so none may be run.
    is_starved: bool,
    /// One of its commands is running, and may let the loop turn meanwhile.
    running: bool,
}

impl Input {
    pub fn len(&self) -> usize {
        self.buffer.len() - self.start
    }

    pub fn capacity(&self) -> usize {
        self.buffer.capacity()
    }

    pub fn is_closing(&self) -> bool {
        self.closing
    }

    pub(super) fn is_running(&self) -> bool {
        self.running
    }

    pub(super) fn trim(&mut self) {
        if self.len() == 0 {
            self.buffer = Vec::new();
            self.start = 0;
        }
    }

    /// Takes the poller's word. Returns whether there may be something to read.
    pub(super) fn note_ready(&mut self, readable: bool, closing: bool) -> bool {
        self.closing |= closing;
        self.readable |= readable || self.closing;
        self.readable
    }

    /// Starts with bytes that were read before the client was.
    pub(super) fn preload(&mut self, bytes: &[u8]) {
        self.keep(bytes);
        self.backlog = !bytes.is_empty();
        self.readable = true;
    }

    fn keep(&mut self, bytes: &[u8]) {
        if self.start >= self.len() {
            self.buffer.drain(..self.start);
            self.start = 0;
        }
        let capacity = self.buffer.capacity();
        self.is_starved |= self.buffer.try_reserve(bytes.len()).is_err();
        if self.buffer.capacity() > capacity.max(LARGE_REQUEST) {
            self.is_starved |= !can_allocate(COPIES_OF_A_REQUEST * self.buffer.capacity());
        }
        if !self.is_starved {
            self.buffer.extend_from_slice(bytes);
        }
    }

    pub(super) fn is_starved(&self) -> bool {
        self.is_starved
    }

    /// Reads what has come, and lends out what may be run now. `count` is told the size of each read.
    #[inline]
    pub(super) fn receive(
        &mut self,
        socket: &mut impl Read,
        shared: &mut Vec<u8>,
        activity: Activity,
        count: impl FnMut(usize),
    ) -> Option<Requests> {
        shared.resize(READ_BYTES, 0);
        // A client that is ahead of us is left to TCP's flow control. One that is blocked is read,
        // to notice if it hangs up.
        let is_ahead = self.backlog && activity != Activity::Blocked;
        let fresh = if is_ahead { 0 } else { self.read(socket, shared, count) };
        let requests = if self.is_starved {
            return None;
        } else if activity != Activity::Free {
            self.keep(&shared[..fresh]);
            self.backlog = self.len() > 0;
            return None;
        } else if fresh > 0 {
            Requests { buffer: std::mem::take(shared), unread: 0..fresh, is_shared: true }
        } else if self.backlog {
            let unread = std::mem::take(&mut self.start)..self.buffer.len();
            Requests { buffer: std::mem::take(&mut self.buffer), unread, is_shared: false }
        } else {
            return None;
        };
        self.running = true;
        Some(requests)
    }

    /// Returns how many bytes are in `shared` and nowhere else.
    fn read(&mut self, socket: &mut impl Read, shared: &mut [u8], mut count: impl FnMut(usize)) -> usize {
        for _ in 0..LARGE_VALUE_READS {
            if !self.readable || self.is_starved {
                break;
            }
            match socket.read(shared) {
                Ok(read @ 1..) => {
                    self.readable = read == shared.len() || self.closing || self.has_urged;
                    count(read);
                    if self.len() == 0 {
                        return read;
                    }
                    self.keep(&shared[..read]);
                    self.backlog = true;
                    if self.len() >= self.progress.needs {
                        break;
                    }
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.readable = false,
                Ok(0) | Err(_) => {
                    self.ended = true;
                    self.readable = false;
                }
            }
        }
        0
    }

    #[inline]
    pub(super) fn take_back(&mut self, requests: Requests, consumed: Consumed, shared: &mut Vec<u8>) {
        if requests.is_shared {
            self.keep(&requests.bytes()[consumed.bytes..]);
            *shared = requests.buffer;
        } else {
            self.start = requests.unread.start + consumed.bytes;
            self.buffer = requests.buffer;
        }
        self.running = false;
        self.backlog = consumed.has_more;
    }

    /// Fills `batch` with up to `most` frames from `start` on. Returns where they end, or `None` if none is whole.
    #[inline]
    pub(super) fn parse(
        &mut self,
        bytes: &[u8],
        start: usize,
        limits: Limits,
        batch: &mut Batch,
        most: usize,
    ) -> Result<Option<usize>, ProtocolError> {
        let mut end = start;
        let mut progress = std::mem::take(&mut self.progress);
        batch.clear();
        while batch.len() < most && bytes.get(end) == Some(&b'*') {
            match batch.parse(bytes, end, limits, &mut progress) {
                Ok(Some(next)) => end = next,
                // The commands before it run first, and may change the limits.
                _ if end > start => break,
                Ok(None) => {
                    self.progress = progress;
                    return Ok(None);
                }
                Err(error) => return Err(error),
            }
        }
        Ok(Some(end))
    }

    /// Whether the peer has gone, and left nothing that is still to be run.
    pub(super) fn is_spent(&self, activity: Activity) -> bool {
        match activity {
            Activity::Free => self.ended && !self.backlog,
            Activity::Blocked => self.ended,
            Activity::Postponed => false,
        }
    }

    pub(super) fn wants_another_turn(&self, activity: Activity) -> bool {
        match activity {
            Activity::Free => self.readable || self.backlog,
            Activity::Blocked => self.readable,
            Activity::Postponed => false,
        }
    }
}
