//! The process: its command line, leaving the shell, its log file and stopping.

use std::fs;
use std::process::{Command, Output};

use nix::sys::signal::{SIGHUP, SIGINT, SIGKILL, SIGTERM, Signal, kill};
use nix::unistd::Pid;

use crate::support::{Client, Folder, assert_contains, printed, repository, succeed, wait_until};

fn aofd(folder: &Folder, arguments: &str) -> Output {
    Command::new(env!("CARGO_BIN_EXE_aofd"))
        .args(arguments.split(' '))
        .current_dir(folder.path(""))
        .output()
        .unwrap()
}

const DETACHED: &str =
    "--daemonize yes --port 0 --unixsocket socket --pidfile pid --logfile messages --appendonly yes";

/// Killed when dropped, unless it was stopped.
struct Daemon(Option<Pid>);

impl Daemon {
    fn start(folder: &Folder) -> Self {
        let output = aofd(folder, DETACHED);
        assert!(output.status.success(), "{}", printed(&output));
        Self(Some(Pid::from_raw(String::from_utf8(folder.read("pid")).unwrap().trim().parse().unwrap())))
    }

    fn end(&mut self, signal: Signal) {
        let Some(pid) = self.0.take() else { return };
        kill(pid, signal).unwrap();
        wait_until("it is gone", || {
            fs::read_to_string(format!("/proc/{pid}/stat")).map_or(true, |stat| stat.contains(") Z"))
        });
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.end(SIGKILL);
    }
}

#[test]
fn help_and_version_are_printed() {
    let run = |flag| succeed(Command::new(env!("CARGO_BIN_EXE_aofd")).arg(flag));
    assert_contains(&run("--help"), "aofd [CONFIG] [--DIRECTIVE VALUE ...]");
    assert_eq!(run("--version"), format!("aofd {}\n", env!("CARGO_PKG_VERSION")));
}

#[test]
fn the_shipped_config_turns_the_log_on() {
    let folder = Folder::new();
    let mut command = Command::new(env!("CARGO_BIN_EXE_aofd"));
    command.arg(repository("redis.conf"));
    let server = folder.launch(command, "").ready();
    server.client().expect(&[("SET a 1", "OK"), ("CONFIG GET aof-checksum", "[aof-checksum yes]")]);
    assert_contains(&String::from_utf8_lossy(&folder.log()), "#TS:");
    assert!(!server.output().contains("no effect"));
}

#[test]
fn the_command_returns_once_the_daemon_serves() {
    let folder = Folder::new();
    let mut daemon = Daemon::start(&folder);
    Client::connect(&folder.path("socket")).unwrap().run_all("SET a 1");
    daemon.end(SIGKILL);

    let mut daemon = Daemon::start(&folder);
    kill(daemon.0.unwrap(), SIGHUP).unwrap();
    assert_eq!(Client::connect(&folder.path("socket")).unwrap().run("GET a"), "1");
    fs::rename(folder.path("messages"), folder.path("messages.1")).unwrap();
    daemon.end(SIGTERM);
    assert_contains(&String::from_utf8_lossy(&folder.read("messages")), "ready to exit");
    assert_eq!(folder.names(), ["appendonly.aof", "dump.rdb", "messages", "messages.1"]);
}

#[test]
fn a_daemon_that_cannot_start_says_why_in_the_shell() {
    let folder = Folder::with("appendonly.aof", "not a log");
    let refusal = |arguments: &str| {
        let output = aofd(&folder, arguments);
        assert_eq!(output.status.code(), Some(1));
        printed(&output)
    };
    assert_contains(&refusal(DETACHED), "aofd-check appendonly.aof");
    assert_contains(&refusal(&format!("{DETACHED} --appendfsync often")), "everysec, always, no");
    assert_contains(&refusal("missing.conf"), "missing.conf: cannot open");
    assert_eq!(folder.names(), ["appendonly.aof", "messages"]);

    fs::remove_file(folder.path("appendonly.aof")).unwrap();
    let _daemon = Daemon::start(&folder);
    let pid = folder.read("pid");
    assert_contains(&refusal(DETACHED), "Address already in use");
    assert_contains(&refusal(&format!("{DETACHED} --unixsocket other")), "another server");
    assert_eq!(
        (folder.read("pid"), Client::connect(&folder.path("socket")).unwrap().run("PING")),
        (pid, "PONG".into())
    );
}

#[test]
fn stopping_ends_the_child_and_saves_as_configured() {
    let cases = [
        ("TERM", "100 1", true),
        ("INT", "''", false),
        ("SHUTDOWN", "100 1", true),
        ("SHUTDOWN NOSAVE", "100 1", false),
        ("SHUTDOWN SAVE", "''", true),
    ];
    for ((how, points, saves), work) in cases.into_iter().zip(["BGREWRITEAOF", "BGSAVE"].iter().cycle()) {
        let folder = Folder::new();
        let mut server = folder.start(&format!("--appendfsync no --save {points}"));
        server.fault("hold-child");
        server.client().run_all(&format!("SET a 1; {work}"));
        server.await_hold();
        match how {
            "TERM" => server.signal(SIGTERM),
            "INT" => server.signal(SIGINT),
            command => server.raw().send(command),
        }
        assert!(server.wait().success());
        assert_eq!(folder.names(), ["appendonly.aof", "dump.rdb"][..1 + usize::from(saves)], "{how}");
        assert_eq!(folder.start("").client().run("GET a"), "1");
    }
}

#[test]
fn loglevel_decides_what_is_said() {
    let folder = Folder::new();
    let server = folder.start("--loglevel warning");
    assert!(!server.output().contains("Ready"));
    server.client().run_all("CONFIG SET loglevel notice; SAVE");
    assert_contains(&server.output(), "DB saved on disk");
}

#[test]
fn info_has_every_persistence_field_of_redis_6() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    client.run_all("MSET a 1 b 2");
    let zero = "loading current_cow_size current_cow_size_age current_save_keys_processed current_save_keys_total \
        rdb_bgsave_in_progress rdb_last_cow_size aof_rewrite_in_progress aof_rewrite_scheduled aof_last_cow_size \
        module_fork_in_progress module_fork_last_cow_size aof_base_size aof_pending_rewrite aof_buffer_length \
        aof_rewrite_buffer_length aof_delayed_fsync";
    let never = "rdb_last_bgsave_time_sec rdb_current_bgsave_time_sec aof_last_rewrite_time_sec aof_current_rewrite_time_sec";
    let ok = "rdb_last_bgsave_status aof_last_bgrewrite_status aof_last_write_status";
    let size = folder.log().len().to_string();
    for (fields, value) in [
        (zero, "0"),
        (never, "-1"),
        (ok, "ok"),
        ("aof_enabled", "1"),
        ("rdb_changes_since_last_save", "2"),
        ("aof_current_size", &size),
    ] {
        for field in fields.split(' ') {
            assert_eq!(client.info(field), value, "{field}");
        }
    }
    client.rewrite();
    assert!(
        client.figure("aof_last_cow_size") > 0 && client.figure("aof_base_size") == folder.log().len() as u64
    );
}

#[test]
fn the_demo_shows_the_whole_cycle() {
    let binaries = std::path::Path::new(env!("CARGO_BIN_EXE_aofd")).parent().unwrap();
    let shown = succeed(Command::new("bash").arg(repository("scripts/demo.sh")).env("AOFD_BIN", binaries));
    assert_contains(&shown, "Successfully truncated AOF");
    assert_contains(&shown, "is set aside as appendonly.aof.damaged-");
    assert_eq!(shown.matches("> GET visits\n  500").count(), 2, "{shown}");
}
