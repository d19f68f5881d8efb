//! Runs `aofd-check` in a data folder.

use std::io::Write;
use std::process::{Command, Stdio};

use super::process::SHIM;
use super::{Folder, printed};

impl Folder {
    pub fn check_command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_aofd-check"));
        command.args(arguments.split(' ')).current_dir(self.path("")).env("TZ", "UTC");
        command
    }

    /// As [`check`](Self::check), with one of the faults of `faults.c`.
    #[track_caller]
    pub fn check_with_fault(&self, arguments: &str, fault: &str, status: i32) -> String {
        let faults = Self::with(fault, "");
        let mut command = self.check_command(arguments);
        let output = command.env("LD_PRELOAD", &*SHIM).env("FAULTS", faults.path("")).output().unwrap();
        assert_eq!(output.status.code(), Some(status), "{}", printed(&output));
        printed(&output)
    }

    /// As [`check`](Self::check), with `--json`.
    #[track_caller]
    pub fn check_json(&self, arguments: &str, status: i32) -> serde_json::Value {
        let text = self.check(&format!("--json {arguments}"), status);
        serde_json::from_str(text.lines().next().unwrap()).unwrap()
    }

    /// Where the first command of this name starts in the log.
    #[track_caller]
    pub fn offset_of(&self, command: &str) -> u64 {
        let (_, text) = self.check_answering(&format!("--json --command {command} appendonly.aof"), "");
        let rows = text.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
        rows.filter(|row| row["command"].is_array()).find_map(|row| row["offset"].as_u64()).unwrap()
    }

    /// The exit status, and all that was printed. `answer` is typed at any question.
    pub fn check_answering(&self, arguments: &str, answer: &str) -> (i32, String) {
        let mut command = self.check_command(arguments);
        let mut process =
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        _ = process.stdin.take().unwrap().write_all(answer.as_bytes());
        let output = process.wait_with_output().unwrap();
        (output.status.code().expect("it exits by itself"), printed(&output))
    }

    /// Asserts the exit status, and returns what was printed.
    #[track_caller]
    pub fn check(&self, arguments: &str, status: i32) -> String {
        let (code, text) = self.check_answering(arguments, "");
        assert_eq!(code, status, "{text}");
        text
    }

    /// The contents of the one file whose name has `label` in it.
    #[track_caller]
    pub fn set_aside(&self, label: &str) -> Vec<u8> {
        let names: Vec<_> = self.names().into_iter().filter(|name| name.contains(label)).collect();
        assert_eq!(names.len(), 1, "{:?}", self.names());
        self.read(&names[0])
    }
}

/// A plain log of commands separated by `; `. One that starts with `#` is a comment line.
pub fn log_of(lines: &str) -> Vec<u8> {
    let line = |line: &str| {
        if line.starts_with('#') { format!("{line}\r\n").into() } else { super::encode(line.split(' ')) }
    };
    lines.split("; ").flat_map(line).collect()
}

/// The log that a server with these flags leaves after these commands, each a batch of its own.
pub fn log_after(flags: &str, lines: &str) -> Vec<u8> {
    let folder = Folder::new();
    let server = folder.start(flags);
    let mut client = server.client();
    for line in lines.split("; ") {
        if line == "BGREWRITEAOF" { client.rewrite() } else { client.run_all(line) }
    }
    server.stop();
    folder.log()
}

pub fn position_of(bytes: &[u8], text: &str) -> usize {
    memchr::memmem::find(bytes, text.as_bytes()).unwrap_or_else(|| panic!("{text} is not there"))
}

/// `bytes` with one bit changed in the first occurrence of `text`.
pub fn flipped(bytes: &[u8], text: &str) -> Vec<u8> {
    let mut changed = bytes.to_vec();
    changed[position_of(bytes, text)] ^= 1;
    changed
}
