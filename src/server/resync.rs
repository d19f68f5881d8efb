//! A primary's snapshot becomes this server's data. The steps are those of `persistence/received.rs`.

use std::io::{self, ErrorKind, Read};
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use super::dialer::Dialogue;
use super::state::Server;
use crate::access::Busy;
use crate::config::DisklessLoad;
use crate::history::Offset;
use crate::keyspace::Keyspace;
use crate::os::disk::TempFile;
use crate::persistence::{Attend, Contents, Data, Progress, Received, load_rehearsed};

/// How long a load waits on the wire before it sees to clients.
const WIRE_PATIENCE: Duration = Duration::from_millis(5);
const PARTS_FREED_AT_ONCE: usize = 1024;

fn with_pulse<'a>(
    dialogue: &'a mut Dialogue,
    attend: Attend<'a>,
) -> impl FnMut(Progress) -> ControlFlow<()> + 'a {
    move |progress| {
        dialogue.pulse();
        attend(progress)
    }
}

/// The snapshot as it arrives. Clients are seen to while it does not.
struct Wire<'a> {
    dialogue: &'a mut Dialogue,
    attend: Attend<'a>,
    timeout: Option<Duration>,
    done: u64,
}

impl Read for Wire<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let began = Instant::now();
        loop {
            self.dialogue.pulse();
            if (self.attend)(Progress { done: self.done, total: 0 }).is_break() {
                return Err(io::Error::other("the server is stopping"));
            }
            match self.dialogue.read(out) {
                Err(error)
                    if error.kind() == ErrorKind::WouldBlock
                        && self.timeout.is_none_or(|limit| began.elapsed() < limit) => {}
                outcome => return outcome.inspect(|&read| self.done += read as u64),
            }
        }
    }
}

/// The snapshot is in `temp`, or else still to be read from the `dialogue`.
pub fn resync(
    server: &mut Server,
    dialogue: &mut Dialogue,
    temp: Option<TempFile>,
    (id, offset): (String, Offset),
) -> io::Result<()> {
    server.replication.note_loading();
    let config = server.config.clone();
    let is_empty = server.store.keyspace.is_empty();
    let is_kept = is_empty || temp.is_none() || config.diskless_load == DisklessLoad::Swap;
    // A rehearsal is no different to clients from the transfer. Beside a load, Redis serves only data of the same history.
    let serves_old_data = !is_kept || (!is_empty && server.replication.stream().id() == id);
    let received =
        server.while_loading(if serves_old_data { Busy::Swapping } else { Busy::Loading }, |attend| {
            let Some(temp) = temp else {
                dialogue.socket.tcp().set_read_timeout(Some(WIRE_PATIENCE))?;
                let wire = Wire { dialogue, attend, timeout: config.replication_timeout.0, done: 0 };
                return Received::from_wire(wire, (&id, offset), &config);
            };
            Received::from_file(temp, (&id, offset), is_kept, &config, &mut with_pulse(dialogue, attend))
        })?;
    if server.stopping {
        return Err(ErrorKind::Interrupted.into());
    }

    let Received { mark, db, .. } = received;
    server.stop_child();
    let _long_work = server.supervisor.long_work();
    let old = Data::new(&server.store, server.replication.stream().mark());
    let contents = server.persistence.adopt(received, old, &config, server.clock.now)?;
    server.replication.note_loaded(id, offset, mark, db, server.store.changes);
    server.store.effects.forget_selection();

    let loaded = match contents {
        Contents::Loaded(keyspace) => Ok(keyspace),
        Contents::Rehearsed(file, total) => {
            server.store.replace_keyspace(Keyspace::new(config.databases.0 as usize));
            let mut garbage = std::mem::take(&mut server.store.keyspace.garbage);
            server.while_loading(Busy::Loading, |attend| {
                let attend = &mut with_pulse(dialogue, attend);
                while garbage.pending() > 0 && attend(Progress { done: 0, total }).is_continue() {
                    garbage.collect(PARTS_FREED_AT_ONCE);
                }
                load_rehearsed(&file, total, &config, attend)
            })
        }
    };
    // The files are whole, and memory is not to be saved over them.
    if server.stopping {
        return Err(ErrorKind::Interrupted.into());
    }
    server.persistence.note_installed(loaded.is_err());
    let keyspace = loaded.inspect_err(|_| server.replication.note_emptied(server.store.changes))?;
    server.install(keyspace);
    server.follow_up();
    Ok(())
}
