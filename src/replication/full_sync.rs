//! Giving replicas a snapshot: who shares one, and its way from a file or from the child's pipe.
//!
//! A piped snapshot is kept a piece at a time, so it goes at the pace of the slowest who shares it.

use std::io;
use std::sync::Arc;
use std::time::Instant;

use super::event::{Event, Snapshot};
use super::peer::{Form, Replica, Stage};
use super::primary::Primary;
use crate::command::Position;
use crate::config::Config;
use crate::history::Offset;

/// What comes next out of the pipe.
pub enum Piece {
    Bytes(Vec<u8>),
    End,
    Failed(io::Error),
}

/// What a replica waits for, and since when. If the data `is_in_doubt`, only a backup may have it.
fn wanted(replica: &Replica, is_in_doubt: bool, config: &Config) -> Option<(Form, Instant)> {
    let Stage::AwaitingChild { since } = replica.stage else { return None };
    let form = Form { is_piped: config.diskless_sync && replica.reads_end_mark, filter: replica.filter };
    (replica.snapshot_only || !is_in_doubt).then_some((form, since))
}

impl Primary {
    /// The snapshot that should be forked now, if any.
    pub fn snapshot_due(&self, is_in_doubt: bool, config: &Config, now: Instant) -> Option<Form> {
        let waiting = || {
            self.replicas
                .values()
                .filter_map(|replica| Some((replica, wanted(replica, is_in_doubt, config)?)))
        };
        let most = config.diskless_most_replicas.0 as usize;
        let are_enough = most > 0 && waiting().count() >= most;
        // Nobody can join a piped snapshot, so the delay gives others time to arrive.
        let due = waiting().filter(|&(replica, (form, since))| {
            let has_waited = config.diskless_delay.0.is_none_or(|delay| now - since >= delay);
            !form.is_piped || replica.snapshot_only || are_enough || has_waited
        });
        let (form, _) = due.map(|(_, wanted)| wanted).min_by_key(|&(_, since)| since)?;
        (!self.is_piping()).then_some(form)
    }

    /// A snapshot is about to be forked, at `offset` in the history `id`, with the effects up to `position`.
    pub(super) fn begin_full_sync(
        &mut self,
        form: Form,
        (id, offset): (&str, Offset),
        position: Position,
        is_in_doubt: bool,
        config: &Config,
    ) {
        self.pieces = 0;
        for (&slot, replica) in &mut self.replicas {
            if wanted(replica, is_in_doubt, config).is_none_or(|(own, _)| own != form) {
                continue;
            }
            // A backup promises nothing about the log, and is most wanted when the disk has failed.
            let position = if replica.snapshot_only { Position::default() } else { position };
            replica.stage = if form.is_piped {
                Stage::Piped { pieces: 0, position }
            } else {
                Stage::AwaitingSnapshot(position)
            };
            replica.sent = offset;
            if replica.acknowledges {
                self.events.push(Event::Send(slot, format!("+FULLRESYNC {id} {}\r\n", offset.0).into()));
            }
        }
    }

    /// The child has ended, with the snapshot in a file or without any.
    pub fn end_full_sync(&mut self, snapshot: io::Result<Arc<dyn Snapshot>>) {
        let snapshot = match snapshot {
            Ok(snapshot) => snapshot,
            Err(error) => return self.fail_full_sync(&error),
        };
        for replica in self.replicas.values_mut() {
            if let Stage::AwaitingSnapshot(position) = replica.stage {
                replica.stage = Stage::Sending { snapshot: snapshot.clone(), sent: 0, position };
            }
        }
    }

    fn fail_full_sync(&mut self, error: &io::Error) {
        log::error!("The snapshot for a full sync failed: {error}");
        let is_waiting =
            |replica: &Replica| matches!(replica.stage, Stage::AwaitingSnapshot(_) | Stage::Piped { .. });
        for (slot, _) in self.replicas.extract_if(.., |_, replica| is_waiting(replica)) {
            self.events.push(Event::Close(slot));
        }
    }

    fn pieces_taken(&self) -> impl Iterator<Item = u64> {
        self.replicas.values().filter_map(|replica| match replica.stage {
            Stage::Piped { pieces, .. } => Some(pieces),
            _ => None,
        })
    }

    /// Whether anyone still reads the pipe.
    pub fn is_piping(&self) -> bool {
        self.pieces_taken().next().is_some()
    }

    pub fn wants_piece(&self) -> bool {
        self.pieces_taken().min() == Some(self.pieces)
    }

    pub fn take_piece(&mut self, piece: Piece) {
        self.piece = Vec::new();
        match piece {
            Piece::Bytes(bytes) => {
                self.piece = bytes;
                self.pieces += 1;
            }
            Piece::Failed(error) => self.fail_full_sync(&error),
            Piece::End => {
                for (&slot, replica) in &mut self.replicas {
                    if matches!(replica.stage, Stage::Piped { .. }) {
                        replica.stage = Stage::Loading;
                        if replica.snapshot_only {
                            self.events.push(Event::Finish(slot));
                        }
                    }
                }
            }
        }
    }
}
