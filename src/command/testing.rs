//! Runs data commands against a bare store, for unit tests.

use super::{Expiry, Handler, Store, execute, table};
use crate::resp::{Batch, Frame, Limits, Progress, Protocol, Reply, split_words};

/// A store that expires keys and logs effects, as a server's does.
pub fn live_store() -> Store {
    let mut store = Store::new(16);
    store.expiry = Expiry::Enforced;
    store.effects.enabled = true;
    store
}

/// Runs one inline command, and returns its RESP2 reply with spaces for line ends.
pub fn run(store: &mut Store, line: &str) -> String {
    let reply = run_in_group(store, line);
    store.effects.end_group();
    reply
}

/// As [`run`], for one command of a transaction.
pub fn run_in_group(store: &mut Store, line: &str) -> String {
    let frame = Frame::new(&split_words(line.as_bytes()).unwrap());
    let mut out = Vec::new();
    let command = table::resolve(frame.args()).unwrap();
    let Handler::Data(handler) = command.handler else { panic!("{line} is not a data command") };
    execute(store, &mut Reply::new(&mut out, Protocol::Resp2), (command, handler), frame.args(), false);
    String::from_utf8_lossy(&out).replace("\r\n", " ").trim_end().to_owned()
}

/// Takes the effects, each as a line of words.
pub fn effects(store: &mut Store) -> Vec<String> {
    let mut lines = Vec::new();
    store.effects.take(|super::EffectBatch { bytes, .. }| {
        let mut batch = Batch::default();
        let mut at = 0;
        while at < bytes.len() {
            at = batch.parse(bytes, at, Limits::WIDEST, &mut Progress::default()).unwrap().unwrap();
            let words: Vec<_> =
                batch.args(batch.len() - 1, bytes).from(0).map(String::from_utf8_lossy).collect();
            lines.push(words.join(" "));
        }
    });
    lines
}
