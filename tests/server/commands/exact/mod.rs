//! Exact replies, effects and notifications, with no peer needed. The replies are those of Redis.

mod collections;
mod effects;
mod geo;
mod keys;
mod large;
mod strings;

use crate::support::Folder;

/// Runs lines of `command => reply` on a new server. A reply is its bytes, with spaces for line ends
/// and `\xNN` for what is not printable. A line with no reply is only run.
#[track_caller]
fn check(transcript: &str) {
    let folder = Folder::new();
    let server = folder.start("--appendonly no");
    let mut raw = server.raw();
    let show = |byte: u8| match byte {
        b' '..=b'~' => char::from(byte).to_string(),
        _ => format!("\\x{byte:02x}"),
    };
    for line in transcript.trim().lines().map(str::trim) {
        let (command, expected) = line.split_once(" => ").unzip();
        raw.send_bytes(format!("{}\r\n", command.unwrap_or(line)));
        let reply: String = raw.reply_bytes().unwrap().into_iter().map(show).collect();
        let reply = reply.replace(r"\x0d\x0a", " ");
        assert!(expected.is_none_or(|expected| expected == reply.trim_end()), "{line}\nbut got {reply}");
    }
}
