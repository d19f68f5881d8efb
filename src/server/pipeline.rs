//! Turns a client's bytes into commands, a few at a time, so that their keys can be fetched ahead.

use super::Server;
use super::client::{Role, Slot};
use super::dispatch::Next;
use crate::command::{Command, Error, LOOKAHEAD, Prefetcher, table};
use crate::keyspace::Now;
use crate::resp::{Batch, Limits, ProtocolError, parse_inline};

/// One client's share of a turn, so that a long pipeline does not starve the others.
const TURN_COMMANDS: usize = 1024;
const BEFORE_AUTH: Limits = Limits { arguments: 10, bulk_bytes: 16 << 10 };

/// The next few commands of one client.
#[derive(Default)]
pub struct Commands {
    pub batch: Batch,
    /// What the name of each means, if anything.
    pub found: Vec<Option<&'static Command>>,
    prefetcher: Prefetcher,
}

impl Server {
    /// Runs whole commands from the start of `input`, and returns how many bytes they took.
    pub(super) fn run_commands(&mut self, slot: Slot, input: &[u8]) -> usize {
        let (mut commands, mut used, mut ran) = (self.scratch.commands.take().unwrap_or_default(), 0, 0);
        self.clients[slot].input.running = true;
        let backlog = loop {
            if used == input.len() || ran >= TURN_COMMANDS {
                break used < input.len();
            }
            self.set_clock(Now::read());
            let step = if input[used] == b'*' {
                self.run_frames(slot, input, used, &mut commands)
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
        self.scratch.commands = Some(commands);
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
        commands: &mut Commands,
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
        let Commands { batch, found, prefetcher } = &mut *commands;
        batch.clear();
        found.clear();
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
            if batch.len() > found.len() {
                let args = batch.args(found.len(), input);
                let command = table::find(args.name());
                // A lone command has no other to overlap its misses with.
                if let Some(command) = command.filter(|_| end < input.len() || !found.is_empty()) {
                    prefetcher.note(command, args);
                }
                found.push(command);
            }
        }
        prefetcher.fetch(&self.store.keyspace[client.db]);
        let mut index = 0;
        while index < commands.found.len() {
            let (ran, next) = self.run_routine(slot, commands, input, index).unwrap_or_else(|| {
                (1, self.dispatch(slot, commands.found[index], commands.batch.args(index, input)))
            });
            index += ran;
            match next {
                Next::Go => {}
                Next::Stop => return Ok(Some((commands.batch.range(index - 1).end, Next::Stop))),
                Next::Retry => return Ok(Some((commands.batch.range(index - 1).start, Next::Retry))),
            }
        }
        Ok(Some((end, Next::Go)))
    }
}
