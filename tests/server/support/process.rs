//! A data folder, and the server processes that run on it.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::LazyLock;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use super::{Client, Raw, repository, succeed, wait_until};

pub const PEERS: [&str; 4] = ["redis-6.2", "redis-7.0", "redis-8.2", "valkey-9.1"];
const AOFD: &str = env!("CARGO_BIN_EXE_aofd");

static PEER_FOLDER: LazyLock<PathBuf> =
    LazyLock::new(|| succeed(Command::new("bash").arg(repository("scripts/peers.sh"))).trim().into());

pub fn peer_program(peer: &str) -> PathBuf {
    PEER_FOLDER.join(peer)
}

pub(super) static SHIM: LazyLock<PathBuf> = LazyLock::new(|| {
    let shim = Path::new(env!("CARGO_TARGET_TMPDIR")).join("faults.so");
    let building = shim.with_extension(std::process::id().to_string());
    let source = repository("tests/server/support/faults.c");
    succeed(
        Command::new("cc")
            .args(["-shared", "-fPIC", "-Wall", "-Werror", "-o"])
            .args([&building, &source])
            .arg("-ldl"),
    );
    fs::rename(building, &shim).unwrap();
    shim
});

/// Holds only what the server puts there.
pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn log(&self) -> Vec<u8> {
        self.read("appendonly.aof")
    }

    /// A new folder with one file in it.
    pub fn with(name: &str, bytes: impl AsRef<[u8]>) -> Self {
        let folder = Self::new();
        folder.write(name, bytes);
        folder
    }

    /// Sorted.
    pub fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(self.0.path()).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// Starts aofd with the log on and no save points, and waits until it serves. `flags` are split
    /// at spaces, and `''` is an empty word.
    #[track_caller]
    pub fn start(&self, flags: &str) -> Server {
        self.spawn(flags).ready()
    }

    /// As [`start`](Self::start), with a configuration file, which the flags override.
    #[track_caller]
    pub fn start_with(&self, file: &Path, flags: &str) -> Server {
        let mut command = Command::new(AOFD);
        command.arg(file);
        self.launch(command, flags).ready()
    }

    /// As [`start`](Self::start), for one of [`PEERS`]. Only ignored tests may use it.
    #[track_caller]
    pub fn start_peer(&self, peer: &str, flags: &str) -> Server {
        self.launch(Command::new(peer_program(peer)), flags).ready()
    }

    /// As [`start`](Self::start), also on a port of its own.
    pub fn start_on_tcp(&self, flags: &str) -> (Server, u16) {
        self.start_on_port("--port", flags)
    }

    /// Gives a port of its own to `flag`.
    pub fn start_on_port(&self, flag: &str, flags: &str) -> (Server, u16) {
        on_free_port(|port| self.spawn(&format!("{flag} {port} {flags}")))
    }

    pub fn start_peer_on_tcp(&self, peer: &str, flags: &str) -> (Server, u16) {
        on_free_port(|port| self.launch(Command::new(peer_program(peer)), &format!("--port {port} {flags}")))
    }

    /// Starts aofd without waiting for it. The faults of `faults.c` can be switched on in it.
    pub fn spawn(&self, flags: &str) -> Server {
        self.spawn_with_faults(flags, &[])
    }

    /// As [`spawn`](Self::spawn), with some faults on from the start.
    pub fn spawn_with_faults(&self, flags: &str, faults: &[&str]) -> Server {
        let mut command = Command::new(AOFD);
        command.env("LD_PRELOAD", &*SHIM);
        self.launch_with_faults(command, flags, faults)
    }

    /// Returns what aofd prints when it will not start.
    #[track_caller]
    pub fn refusal(&self, flags: &str) -> String {
        self.spawn(flags).refusal()
    }

    pub fn launch(&self, command: Command, flags: &str) -> Server {
        self.launch_with_faults(command, flags, &[])
    }

    fn launch_with_faults(&self, mut command: Command, flags: &str, faults: &[&str]) -> Server {
        let own = TempDir::new().unwrap();
        for fault in faults {
            fs::write(own.path().join(fault), "").unwrap();
        }
        let output = File::create(own.path().join("output")).unwrap();
        command.arg("--dir").arg(self.0.path()).arg("--unixsocket").arg(own.path().join("socket"));
        command.args(["--port", "0", "--bind", "127.0.0.1", "--save", "", "--appendonly", "yes"]);
        command.args(flags.split_whitespace().map(|word| if word == "''" { "" } else { word }));
        command
            .env("FAULTS", own.path())
            .stdin(Stdio::null())
            .stdout(output.try_clone().unwrap())
            .stderr(output);
        Server { process: command.spawn().unwrap(), own }
    }
}

/// Another test may take a port between the look and the start, so that is tried again.
fn on_free_port(spawn: impl Fn(u16) -> Server) -> (Server, u16) {
    loop {
        let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let mut server = spawn(port);
        wait_until("the server exits or serves", || !server.is_running() || server.is_serving());
        if server.is_running() || !server.output().contains("Address already in use") {
            return (server.ready(), port);
        }
    }
}

/// Killed with -9 when dropped.
pub struct Server {
    process: Child,
    own: TempDir,
}

impl Server {
    pub fn socket(&self) -> PathBuf {
        self.own.path().join("socket")
    }

    pub fn client(&self) -> Client {
        Client::connect(&self.socket()).unwrap()
    }

    pub fn raw(&self) -> Raw {
        Raw::connect(&self.socket()).unwrap()
    }

    fn is_serving(&self) -> bool {
        let answer = Raw::connect(&self.socket()).and_then(|mut raw| raw.try_ask("EXISTS ready"));
        answer.is_ok_and(|answer| !answer.starts_with("-LOADING"))
    }

    #[track_caller]
    pub fn ready(mut self) -> Self {
        wait_until("the server exits or serves", || !self.is_running() || self.is_serving());
        assert!(self.is_running(), "it did not start: {}", self.output());
        self
    }

    #[track_caller]
    pub fn refusal(mut self) -> String {
        wait_until("the server exits or serves", || !self.is_running() || self.is_serving());
        assert!(!self.is_running(), "it started: {}", self.output());
        assert_eq!(self.wait().code(), Some(1), "{}", self.output());
        self.output()
    }

    /// The lines of its output that are warnings or errors.
    pub fn warnings(&self) -> Vec<String> {
        self.output().lines().filter(|line| line.contains(" # ")).map(String::from).collect()
    }

    pub fn output(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.own.path().join("output")).unwrap()).into_owned()
    }

    pub fn pid(&self) -> u32 {
        self.process.id()
    }

    /// A size from the kernel's account of the process, such as `VmRSS`.
    pub fn memory(&self, field: &str) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.pid())).unwrap();
        let line = status.lines().find(|line| line.starts_with(field)).unwrap();
        line.split_whitespace().nth(1).unwrap().parse::<u64>().unwrap() << 10
    }

    /// Lets it map only this much more.
    pub fn cap_memory(&self, more: u64) {
        let cap = self.memory("VmSize") + more;
        super::succeed(
            Command::new("prlimit").args([format!("--pid={}", self.pid()), format!("--as={cap}")]),
        );
    }

    pub fn children(&self) -> Vec<i32> {
        let listed = fs::read_to_string(format!("/proc/{0}/task/{0}/children", self.pid())).unwrap();
        listed.split_whitespace().map(|pid| pid.parse().unwrap()).collect()
    }

    pub fn is_running(&mut self) -> bool {
        self.process.try_wait().unwrap().is_none()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.pid() as i32), signal).unwrap();
    }

    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        wait_until("the server exits", || !self.is_running());
        self.process.wait().unwrap()
    }

    /// SIGTERM, which must end it cleanly.
    #[track_caller]
    pub fn stop(mut self) {
        self.signal(Signal::SIGTERM);
        assert!(self.wait().success(), "{}", self.output());
    }

    pub fn kill(self) {}

    /// Stops the process until SIGCONT, so that what is sent meanwhile arrives in one turn.
    pub fn freeze(&self) {
        self.signal(Signal::SIGSTOP);
        let state = format!("/proc/{}/stat", self.pid());
        wait_until("it has stopped", || fs::read_to_string(&state).unwrap().contains(") T "));
    }

    /// Switches on one of the faults of `faults.c`.
    pub fn fault(&self, name: &str) {
        fs::write(self.own.path().join(name), "").unwrap();
    }

    pub fn mend(&self, name: &str) {
        fs::remove_file(self.own.path().join(name)).unwrap();
    }

    /// Waits until a call has run into one of the `hold-` faults.
    #[track_caller]
    pub fn await_hold(&self) {
        wait_until("a call is held", || fs::remove_file(self.own.path().join("held")).is_ok());
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
        if std::thread::panicking() {
            eprintln!("The server printed:\n{}", self.output());
        }
    }
}
