//! Carries a snapshot from the child's pipe to the loop, on a thread of its own, a few pieces ahead.

use std::io::{self, PipeReader, Read};
use std::sync::mpsc::{self, Receiver};

use crate::history::Timeline;
use crate::replication::{END_MARK_BYTES, Piece};

const PIECE_BYTES: u64 = 256 << 10;
const PIECES_AHEAD: usize = 4;

/// The random bytes that end a snapshot whose length is not told.
pub struct EndMark(String);

impl EndMark {
    pub fn random() -> Self {
        Self(Timeline::random().to_string())
    }

    /// What comes before the snapshot, and after it.
    pub fn frame(&self) -> [Vec<u8>; 2] {
        [format!("$EOF:{}\r\n", self.0).into(), self.0.clone().into()]
    }
}

/// Dropping it closes the pipe, which ends the child.
pub struct Pipe(Receiver<Piece>);

/// `last` is kept as the last bytes so far.
fn next_piece(reader: &mut PipeReader, last: &mut Vec<u8>, mark: &EndMark) -> Piece {
    let mut bytes = Vec::with_capacity(PIECE_BYTES as usize);
    match reader.take(PIECE_BYTES).read_to_end(&mut bytes) {
        Ok(0) if last == mark.0.as_bytes() => Piece::End,
        Ok(0) => Piece::Failed(io::Error::other("the child ended before the snapshot did")),
        Ok(read) => {
            last.extend_from_slice(&bytes[read.saturating_sub(END_MARK_BYTES)..]);
            last.drain(..last.len().saturating_sub(END_MARK_BYTES));
            Piece::Bytes(bytes)
        }
        Err(error) => Piece::Failed(error),
    }
}

impl Pipe {
    /// `wake` is called whenever there is a piece.
    pub fn start(
        mut reader: PipeReader,
        mark: EndMark,
        wake: impl Fn() + Send + 'static,
    ) -> io::Result<Self> {
        let (sender, pieces) = mpsc::sync_channel(PIECES_AHEAD);
        std::thread::Builder::new().name("aofd-pipe".into()).spawn(move || {
            let mut last = Vec::new();
            let mut goes_on = true;
            while goes_on {
                let piece = next_piece(&mut reader, &mut last, &mark);
                goes_on = matches!(piece, Piece::Bytes(_));
                goes_on &= sender.send(piece).is_ok();
                wake();
            }
        })?;
        Ok(Self(pieces))
    }

    pub fn poll(&self) -> Option<Piece> {
        self.0.try_recv().ok()
    }
}
