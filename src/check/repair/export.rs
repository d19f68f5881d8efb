//! `--to-rdb`: saves what a log holds as a snapshot.

use std::io;
use std::path::Path;

use serde_json::Value;

use super::copy::Copied;
use super::plan::refusal;
use crate::aof::{Temp, fields, marks};
use crate::check::show::Console;
use crate::check::subject::Subject;
use crate::check::trial::{Bench, Contents};
use crate::history::{Holds, Mark, Timeline, make_way};
use crate::os::disk::{Doing, Folder, PacedWriter};
use crate::rdb;

/// Adds to `done`, which describes the copy.
pub fn export(
    subject: &Subject,
    Copied { store, mut mark, .. }: Copied,
    path: &Path,
    bench: Bench,
    mut done: Value,
    console: &mut Console,
) -> io::Result<Value> {
    let shown = path.display();
    let place = Folder::place_of(path).doing(format_args!("writing {shown}"))?;
    let old = place.disk.open_to_read(&place.name).doing(format_args!("opening {shown}"))?;
    if let Some(old) = &old {
        let identity = old.stat()?.identity;
        let is_source = |part: &Subject| part.handle.stat().is_ok_and(|stat| stat.identity == identity);
        if is_source(subject) || bench.earlier.iter().any(is_source) {
            return refusal(format_args!("{shown} is the file that is being read"));
        } else if !old.try_lock().unwrap_or(true) {
            return refusal(format_args!("{shown} is in use by a running server"));
        }
    }
    // The last part's own mark says nothing of those before it.
    if !bench.earlier.is_empty() {
        mark = Mark::default();
        mark.add_uncounted(Timeline::random(), 1);
    }
    let expected = Contents::of(&store.keyspace);
    let keys = store.keyspace.key_count();
    let aux = vec![(fields::MARK, mark.encode()), (fields::STREAM_DB, store.selected.number().to_string())];
    let options = rdb::Options { compress: true, checksum: true, aux };
    let mut temp = Temp::Snapshot.own(place.disk.clone());
    temp.fill(|file| rdb::save(&store.keyspace, PacedWriter::new(&**file), &options, || ()))?;
    drop(store);
    let written = temp.open()?.ok_or(io::ErrorKind::NotFound)?;
    Bench { earlier: &[], ..bench }.prove(&*written, &expected, console)?;

    if let Some(old) = old {
        place
            .disk
            .copy_access(&place.name, temp.name())
            .doing("giving the new file the old one's owner and mode")?;
        let holds = marks::of_snapshot(&*old).map_or(Holds::Unknown, Holds::UpTo);
        if let Some(aside) = make_way(&place, &*old, &holds, &mark)? {
            console.line(&aside);
            done["kept_in"] = aside.kept_as.into();
        }
    }
    drop(written);
    temp.replace(&place.name)?;
    console
        .line(format_args!("Wrote {keys} keys to {shown}, which passed a trial load. The log is unchanged."));
    done["written"] = shown.to_string().into();
    done["keys"] = keys.into();
    Ok(done)
}
