//! What a repair starts from: the snapshot at the head of the file, or what is intact of it.

use std::io;
use std::ops::ControlFlow;

use serde_json::{Value, json};

use super::plan::refusal;
use crate::check::show::Console;
use crate::check::subject::{Base, Subject};
use crate::keyspace::Keyspace;
use crate::os::disk::FileReader;
use crate::rdb::{self, Salvaged};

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
