//! What a repair starts from: the snapshot at the head of the file, or what is intact of it.

use std::io;
use std::ops::{ControlFlow, Range};

use serde_json::{Value, json};

use super::plan::refusal;
use crate::check::show::Console;
use crate::check::subject::{Base, Subject};
use crate::keyspace::Keyspace;
use crate::os::disk::FileReader;
use crate::rdb::parity::{self, Columns};
use crate::rdb::{self, Salvaged};

/// If the damage to the snapshot is one bit, or one page and it has parity, has it read as it was written
/// from now on. Its own checksum is the proof. Returns the bytes in which the damage lay.
pub fn mend(subject: &mut Subject, console: &mut Console) -> io::Result<Option<Range<u64>>> {
    let Base::Damaged { blocks, .. } = &subject.base else { return Ok(None) };
    let file = &subject.file;
    let end = subject.start;
    let _bar = console.progress("Mending the snapshot", end);
    // Parity finds a flipped bit too, and sooner than the search does.
    if let Some(blocks) = blocks.as_ref().filter(|_| end > parity::FIELD_BYTES) {
        let guesses = parity::guesses(file, blocks.first_damage(file, end)?)?;
        let columns = Columns::of_snapshot(file, end)?;
        for start in guesses {
            let mut bits = columns.page_at(start);
            bits.truncate((end - rdb::ENDING_BYTES).saturating_sub(start) as usize);
            let first = bits.iter().position(|&bits| bits != 0).unwrap_or(0) as u64;
            let last = bits.iter().rposition(|&bits| bits != 0).unwrap_or(0) as u64;
            if subject.try_mending(start, bits, console)? {
                return Ok(Some(start + first..start + last + 1));
            }
        }
    }
    match rdb::find_flipped_bit(&subject.file, end)? {
        Some((byte, bit)) if subject.try_mending(byte, vec![bit], console)? => Ok(Some(byte..byte + 1)),
        _ => Ok(None),
    }
}

/// Returns what was lost, if the snapshot is damaged.
pub fn load(subject: &Subject, keyspace: &mut Keyspace) -> io::Result<Option<Salvaged>> {
    match &subject.base {
        Base::None => Ok(None),
        Base::Whole(_) => {
            let loaded =
                rdb::load(FileReader::new(&subject.file, 0), keyspace, |_| ControlFlow::Continue(()));
            loaded.map(|_| None).or_else(refusal)
        }
        Base::Damaged { error, blocks: Some(_) } if !rdb::is_damaged(&subject.file, subject.start)? => {
            refusal(format_args!("the snapshot is not damaged, but cannot be loaded: {error}"))
        }
        Base::Damaged { blocks: Some(blocks), .. } => {
            blocks.salvage(&subject.file, subject.start, keyspace).map(Some)
        }
        Base::Damaged { error, blocks: None } => refusal(format_args!(
            "{error}. The snapshot has no checksums of its blocks, so no key in it can be vouched for. Restore it \
             from a backup or a replica"
        )),
    }
}

pub fn report(salvaged: &Salvaged, console: &mut Console) -> Value {
    let mut losses = Vec::new();
    for rdb::Loss { bytes, keys } in &salvaged.losses {
        let what = match keys {
            Some(keys) => format!("{keys} keys"),
            None => "the last keys, of an unknown number,".into(),
        };
        let libraries = if bytes.start == 0 { " Any function libraries were there too." } else { "" };
        console.line(format_args!(
            "Lost {what} in bytes {} to {} of the snapshot.{libraries}",
            bytes.start, bytes.end
        ));
        losses.push(json!({ "offset": bytes.start, "end": bytes.end, "keys": keys }));
    }
    console.line(format_args!("Kept {} keys, from the blocks whose checksums hold.", salvaged.keys));
    let keys_lost: Option<u64> = salvaged.losses.iter().map(|loss| loss.keys).sum();
    json!({ "keys_kept": salvaged.keys, "keys_lost": keys_lost, "losses": losses })
}
