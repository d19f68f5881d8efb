//! A log that has been loaded, and is made ready for appending.

use std::io;

use super::appender::Appender;
use super::marks::{Holding, Note};
use super::replay::Replayed;
use super::scan::{Flaw, State};
use super::space;
use crate::history::{Label, Span, copy_aside};
use crate::os::disk::{Doing, File, FileReader, Handle, Place};

const COPY_BYTES: u64 = 1 << 20;

/// Writes again what is not known to be synced, in a log that is whole up to `end`. The last server may
/// have died after a failed sync, whose pages the kernel still shows but will never write.
pub fn write_again(file: &dyn File, state: &State, end: u64) -> io::Result<()> {
    let trusted = match state.chain {
        Some(_) => state.attested,
        None => state.attested.max(end.saturating_sub(COPY_BYTES)),
    };
    for offset in (trusted..end).step_by(COPY_BYTES as usize) {
        file.overwrite(&FileReader::new(file, offset).bytes(COPY_BYTES)?, offset)?;
    }
    state.record.map_or(Ok(()), |record| record.write_again(file))
}

pub struct Unsettled {
    place: Place,
    file: Handle,
    /// Where what was loaded ends, and the state there.
    end: u64,
    state: State,
    preamble_len: u64,
    plain: Option<Span>,
    /// Why the rest of the file was not loaded.
    flaw: Option<Flaw>,
}

impl Unsettled {
    pub fn new(place: Place, file: Handle, replayed: &Replayed, holding: &Holding) -> Self {
        Self {
            place,
            file,
            end: replayed.end,
            state: replayed.state,
            preamble_len: replayed.preamble.as_ref().map_or(0, |preamble| preamble.bytes),
            plain: holding.plain,
            flaw: replayed.flaw.clone(),
        }
    }

    /// Stands for the file until it is settled. Nothing may be appended with it before.
    pub fn appender(&self) -> Appender {
        let mut appender = Appender::new(self.file.clone(), self.end, self.state.chain);
        appender.preamble_len = self.preamble_len;
        appender.plain = self.plain;
        appender.is_noted_as_copy = Note::read(&*self.file).is_some_and(|note| note.is_copying);
        appender
    }

    /// Sets aside what was not loaded, and cuts it off. Returns where it is kept.
    pub fn cut_tail(&mut self) -> io::Result<Option<String>> {
        let mut kept_in = None;
        let name = &self.place.name;
        let len = self.file.stat()?.len;
        if let Some(flaw) = self.flaw.as_ref().filter(|_| len > self.end) {
            let aside = copy_aside(&self.place, &*self.file, self.end..len, Label::Tail)
                .doing(format_args!("saving the tail of {name}"))?;
            self.file.truncate(self.end).doing(format_args!("truncating {name}"))?;
            log::warn!(
                "{name}: {flaw}. The last {} bytes are truncated, and kept in {aside}.",
                len - self.end
            );
            kept_in = Some(aside);
        } else if len > self.end && space::fills(&*self.file, self.end..len)? {
            self.file.truncate(self.end).doing(format_args!("truncating {name}"))?;
        }
        self.flaw = None;
        Ok(kept_in)
    }

    /// Makes what was loaded durable, before anything is built on it. It may be tried again.
    pub fn settle(&mut self) -> io::Result<Appender> {
        self.cut_tail()?;
        self.sync().doing(format_args!("syncing {}", self.place.name))
    }

    fn sync(&self) -> io::Result<Appender> {
        let file = &*self.file;
        let state = &self.state;
        let mut appender = self.appender();
        write_again(file, state, self.end)?;
        if let Some(record) = state.record {
            // An end that was lost has been reported, and the next crash must not be taken for another.
            let record = record.limit_to(file, self.end)?;
            appender.record = Some(record).filter(|_| state.chain.is_some());
        }
        file.sync()?;
        // It may also have died between a rename and the directory's sync.
        self.place.disk.sync_names()?;
        appender.data_end = state.data_end;
        if state.unsealed {
            // A full disk must not keep the data from being read.
            _ = appender.seal();
        }
        Ok(appender)
    }
}
