//! BGREWRITEAOF: what it writes, when it starts, and every way that it can fail.

use nix::sys::signal::{SIGKILL, kill};
use nix::unistd::Pid;

use crate::support::{Folder, Server, assert_contains, commands_in, wait_until};

const STARTED: &str = "Background append only file rewriting started";
const SCHEDULED: &str = "Background append only file rewriting scheduled";

/// Starts a rewrite whose child waits, with its base written, until `hold-child` is mended.
fn start_held(server: &Server) {
    server.fault("hold-child");
    assert_eq!(server.client().run("BGREWRITEAOF"), STARTED);
    server.await_hold();
}

#[test]
fn the_child_writes_from_memory_and_the_parent_adds_what_came_since() {
    let folder = Folder::new();
    let server = folder.start("--aof-use-rdb-preamble no");
    let mut client = server.client();
    let mut pipeline = server.raw();
    client.run_all("SELECT 2; INCR n; INCR n");
    server.fault("hold-child");
    pipeline.send("SELECT 2; INCR n; BGREWRITEAOF; INCR n");
    server.await_hold();
    assert_eq!(
        folder.names(),
        ["appendonly.aof".into(), format!("temp-rewriteaof-bg-{}.aof", server.children()[0])]
    );
    client.expect(&[
        ("INCR n", "5"),
        ("BGREWRITEAOF", "-ERR Background append only file rewriting already in progress"),
    ]);
    assert!(client.figure("aof_rewrite_buffer_length") > 0);
    assert_eq!(commands_in(&folder.log()).iter().filter(|command| *command == "INCR n").count(), 5);

    server.mend("hold-child");
    client.await_background();
    client.run_all("INCR n");
    assert_eq!(commands_in(&folder.log()).join("; "), "SELECT 2; SET n 3; SELECT 2; INCR n; INCR n; INCR n");
    assert_eq!(folder.names(), ["appendonly.aof"]);
}

#[test]
fn the_default_base_is_a_snapshot_with_its_fields() {
    let folder = Folder::new();
    let server = folder.start("");
    server.client().run_all("SET a 1");
    server.client().rewrite();
    server.client().run_all("SET b 2");
    let log = String::from_utf8_lossy(&folder.log()).into_owned();
    assert!(log.starts_with("REDIS0009") && log.ends_with("$1\r\nb\r\n$1\r\n2\r\n"));
    for field in &["redis-ver", "redis-bits", "ctime", "used-mem", "aof-preamble"] {
        assert_contains(&log, field);
    }
}

#[test]
fn a_base_of_commands_has_at_most_64_elements_in_each() {
    let folder = Folder::new();
    let server = folder.start("--aof-use-rdb-preamble no");
    let mut client = server.client();
    for n in 0..130 {
        client.run_all(&format!("RPUSH list {n}; HSET hash {n} v; SADD set {n}; ZADD zset 0.5 {n}"))
    }
    client.rewrite();
    let commands = commands_in(&folder.log());
    for (name, words) in [("RPUSH", 1), ("HMSET", 2), ("SADD", 1), ("ZADD", 2)] {
        let sizes = commands
            .iter()
            .filter(|command| command.starts_with(name))
            .map(|command| (command.split(' ').count() - 2) / words);
        assert_eq!(sizes.collect::<Vec<_>>(), [64, 64, 2], "{name}");
    }
}

#[test]
fn it_starts_by_itself_once_both_thresholds_are_passed() {
    let folder = Folder::new();
    let server = folder.start("--auto-aof-rewrite-min-size 100kb");
    let mut client = server.client();
    // A snapshot that is asked for in a transaction starts on a tick, after any rewrite that is due.
    let tick = |client: &mut crate::support::Client| {
        for _ in 0..2 {
            let saves = client.figure("rdb_saves");
            client.run_all("MULTI; BGSAVE; EXEC");
            wait_until("a tick has passed", || client.figure("rdb_saves") > saves);
            client.await_background();
        }
    };
    client.fill(100);
    tick(&mut client);
    assert_eq!(client.figure("aof_rewrites"), 0);
    client.run_all("CONFIG SET auto-aof-rewrite-percentage 0");
    client.fill(3000);
    client.run_all("CONFIG SET auto-aof-rewrite-percentage 100");
    client.await_info("aof_rewrites", "1");
    client.await_background();
    client.fill(100);
    tick(&mut client);
    assert_eq!(client.figure("aof_rewrites"), 1);
    assert!(client.figure("aof_base_size") > 100 << 10);
}

#[test]
fn failures_are_retried_after_a_rest() {
    let folder = Folder::new();
    let server = folder.start("--auto-aof-rewrite-min-size 1");
    let mut client = server.client();
    server.fault("fail-child");
    client.run_all("SET a 1");
    client.await_info("aof_rewrites_consecutive_failures", "1");
    server.mend("fail-child");
    client.await_info("aof_last_bgrewrite_status", "ok");
    let seconds: Vec<f64> = (server.output().lines().filter(|line| line.contains("Starting automatic")))
        .map(|line| {
            line.split(' ')
                .nth(4)
                .unwrap()
                .split(':')
                .fold(0.0, |total, part| total * 60.0 + part.parse::<f64>().unwrap())
        })
        .collect();
    assert!((seconds[1] - seconds[0]).rem_euclid(86_400.0) >= 2.0, "{}", server.output());
}

#[test]
fn there_is_one_child_at_a_time() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    server.fault("hold-child");
    client.expect(&[
        ("BGSAVE", "Background saving started"),
        ("BGSAVE", "-ERR Background save already in progress"),
        ("SAVE", "-ERR Background save already in progress"),
        ("BGREWRITEAOF", SCHEDULED),
    ]);
    assert_eq!((client.figure("aof_rewrite_scheduled"), server.children().len()), (1, 1));
    server.await_hold();
    server.mend("hold-child");
    client.await_background();
    assert_eq!(client.figure("aof_rewrites"), 1);

    start_held(&server);
    assert_contains(&client.run("BGSAVE"), "Use BGSAVE SCHEDULE");
    assert_eq!(client.run("BGSAVE SCHEDULE"), "Background saving scheduled");
    server.mend("hold-child");
    client.await_info("rdb_saves", "2");
    client.await_background();
    client.expect(&[("MULTI", "OK"), ("BGREWRITEAOF", "QUEUED"), ("EXEC", &format!("[{SCHEDULED}]"))]);
    client.await_info("aof_rewrites", "3");
}

fn assert_old_log_is_in_use(folder: &Folder, server: Server, cause: &str) {
    let mut client = server.client();
    client.await_info("aof_last_bgrewrite_status", "err");
    assert_contains(&server.output(), cause);
    assert_eq!(folder.names(), ["appendonly.aof"]);
    client.run_all("INCR n");
    assert_eq!(commands_in(&folder.log()).iter().filter(|command| *command == "INCR n").count(), 3);
    client.rewrite();
    server.kill();
    assert_eq!(folder.start("").client().run("GET n"), "3");
}

#[test]
fn a_failed_fork_write_or_rename_leaves_the_old_log_in_use() {
    for (fault, cause) in [
        ("fail-fork", "Cannot allocate memory"),
        ("fail-child", "No space left"),
        ("fail-rename", "resource busy"),
    ] {
        let folder = Folder::new();
        let server = folder.start("");
        let mut client = server.client();
        server.fault(fault);
        client.run_all("INCR n");
        assert_eq!(client.run("BGREWRITEAOF").starts_with("-ERR"), fault == "fail-fork");
        client.run_all("INCR n");
        client.await_background();
        server.mend(fault);
        assert_old_log_is_in_use(&folder, server, cause);
    }
}

#[test]
#[ignore = "needs root, for a mount namespace"]
fn a_bind_mounted_log_stays_in_use() {
    let folder = Folder::with("appendonly.aof", "");
    let mut command = std::process::Command::new("unshare");
    command.args([
        "--mount",
        "sh",
        "-c",
        r#"mount --bind "$LOG" "$LOG" && exec "$0" "$@""#,
        env!("CARGO_BIN_EXE_aofd"),
    ]);
    command.env("LOG", folder.path("appendonly.aof"));
    let server = folder.launch(command, "").ready();
    let mut client = server.client();
    client.run_all("INCR n; BGREWRITEAOF; INCR n");
    client.await_info("aof_last_bgrewrite_status", "err");
    assert_contains(&server.output(), "Device or resource busy");
    client.run_all("INCR n");
    server.kill();
    assert_eq!((folder.names().len(), folder.start("").client().run("GET n")), (1, "3".into()));
}

#[test]
fn a_killed_child_leaves_the_old_log_in_use() {
    let folder = Folder::new();
    let server = folder.start("");
    server.client().run_all("INCR n");
    start_held(&server);
    server.client().run_all("INCR n");
    kill(Pid::from_raw(server.children()[0]), SIGKILL).unwrap();
    server.mend("hold-child");
    assert_old_log_is_in_use(&folder, server, "terminated by signal 9");
}

#[test]
fn the_child_holds_no_socket_and_dies_with_its_parent() {
    let folder = Folder::new();
    let server = folder.start("");
    start_held(&server);
    let child = server.children()[0];
    let open = std::fs::read_dir(format!("/proc/{child}/fd"))
        .unwrap()
        .filter_map(|entry| entry.unwrap().path().read_link().ok());
    assert!(
        !open
            .map(|path| path.display().to_string())
            .any(|path| path.contains("socket:") || path.contains("appendonly"))
    );
    server.signal(SIGKILL);
    wait_until("the child is gone", || {
        std::fs::read_to_string(format!("/proc/{child}/stat")).map_or(true, |stat| stat.contains(") Z"))
    });
    drop(folder.start(""));
    assert_eq!(folder.names(), ["appendonly.aof"]);
}

#[test]
fn during_the_final_step_reads_go_on_and_writes_wait_for_the_name() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    let mut writer = server.raw();
    server.fault("hold-rename");
    client.run_all("SET quiet 1; BGREWRITEAOF");
    server.await_hold();
    writer.send("SET late 1");
    wait_until("the write has run", || client.figure("aof_buffer_length") > 0);
    assert_eq!(client.run("GET quiet"), "1");
    assert!(writer.is_silent());
    server.mend("hold-rename");
    assert_eq!(writer.reply(), "+OK");
    server.kill();
    assert_eq!(folder.start("").client().run("MGET quiet late"), "[1 1]");
}

#[test]
fn the_buffer_spills_to_disk_past_its_limit() {
    let folder = Folder::new();
    let server = folder.start("--aof-rewrite-buffer-max 256kb --aof-checksum yes");
    let mut client = server.client();
    start_held(&server);
    for _ in 0..20 {
        client.fill(1000);
        assert!(client.figure("aof_rewrite_buffer_length") < 257 << 10);
    }
    assert!(client.figure("aof_rewrite_buffer_spilled") > 1 << 20);
    server.mend("hold-child");
    wait_until("the rewrite ends under writes", || {
        client.fill(1000);
        client.figure("aof_rewrite_in_progress") == 0
    });
    assert_eq!((client.info("aof_last_bgrewrite_status"), folder.names().len()), ("ok".into(), 1));
    let expected = client.contents(true);
    server.kill();
    assert_eq!(folder.start("").client().contents(true), expected);
}

#[test]
fn no_appendfsync_on_rewrite_pauses_syncs_while_a_child_runs() {
    let folder = Folder::new();
    let server = folder.start("--appendfsync always --no-appendfsync-on-rewrite yes");
    let mut client = server.client();
    start_held(&server);
    client.run_all("SET a 1");
    assert_eq!(client.figure("aof_fsyncs"), 0);
    server.mend("hold-child");
    client.await_background();
    client.run_all("SET b 1");
    assert_eq!(client.info("aof_synced_size"), client.info("aof_current_size"));
}

#[test]
fn the_last_few_replaced_logs_can_be_kept() {
    let folder = Folder::new();
    let server = folder.start("--aof-keep-replaced 2 --aof-use-rdb-preamble no");
    for n in 1..=4 {
        server.client().run_all(&format!("SET round {n}"));
        server.client().rewrite();
    }
    let last_writes: Vec<_> =
        folder.names()[1..].iter().map(|name| commands_in(&folder.read(name)).pop().unwrap()).collect();
    assert_eq!(last_writes, ["SET round 3", "SET round 4"]);
}
