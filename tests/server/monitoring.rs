//! What operators and their tools can see.

use std::io::{Read, Write};
use std::os::unix::net::UnixDatagram;
use std::process::{Command, Stdio};

use crate::support::{Folder, PATIENCE, assert_contains, encode, log_of, succeed, wait_until};

#[test]
fn monitor_shows_commands_as_they_run() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut monitor = server.raw();
    monitor.ask("MONITOR");
    server
        .raw()
        .send(r#"SELECT 1; CONFIG GET port; MULTI; SET a "x\ny"; EXEC; EVAL "redis.call('get','a')" 0"#);
    let socket = format!("unix:{}", server.socket().display());
    let lines: Vec<_> =
        (0..6).map(|_| monitor.reply().split_once(' ').unwrap().1.replace(&socket, "client")).collect();
    let expected = [
        r#"[0 client] "SELECT" "1""#,
        r#"[1 client] "MULTI""#,
        r#"[1 client] "SET" "a" "x\ny""#,
        r#"[1 client] "EXEC""#,
    ];
    assert_eq!((&lines[..4], &*lines[5]), (&expected.map(String::from)[..], r#"[1 lua] "get" "a""#));
}

#[test]
fn slow_commands_are_kept_counted_and_timed() {
    let folder = Folder::new();
    let server = folder
        .start("--enable-debug-command yes --slowlog-log-slower-than 200000 --latency-monitor-threshold 200");
    let mut client = server.client();
    client.run_all("CLIENT SETNAME me; DEBUG SLEEP 0.2; SET a x");
    client.run("INCR a");
    client.run("INCR");
    let slow = client.run("SLOWLOG GET");
    assert!(slow.contains("[DEBUG SLEEP 0.2]") && slow.ends_with(" me]]"), "{slow}");
    assert_contains(&client.run("LATENCY LATEST"), "[command ");
    assert_contains(&client.run("LATENCY HISTOGRAM debug"), "[debug [calls 1 histogram_usec [");
    assert!(
        client.info("cmdstat_incr").starts_with("calls=1,usec=")
            && client.info("cmdstat_incr").ends_with("rejected_calls=1,failed_calls=1")
    );
    client.run_all(&format!(
        "CONFIG SET slowlog-log-slower-than 0 slowlog-max-len 1; ECHO {}",
        "x".repeat(130)
    ));
    assert_contains(&client.run("SLOWLOG GET"), "x... (2 more bytes)");
    client.expect(&[
        ("SLOWLOG LEN", "1"),
        ("LATENCY RESET command", "1"),
        ("LATENCY HISTORY command", "[]"),
        ("CONFIG RESETSTAT", "OK"),
    ]);
    assert_eq!(client.figure("total_error_replies"), 0);
}

#[test]
fn latency_has_events_for_the_fork_the_write_the_sync_and_the_rename() {
    let folder = Folder::new();
    let server = folder.start("--appendfsync always --latency-monitor-threshold 1");
    let mut client = server.client();
    server.fault("slow-disk");
    client.run_all("SET a 1");
    client.rewrite();
    let latest = client.run("LATENCY LATEST");
    for event in &["[fork ", "[aof-write ", "[aof-fsync-always ", "[aof-rename "] {
        assert_contains(&latest, event);
    }
}

#[test]
fn memory_usage_follows_the_size_of_the_value() {
    let folder = Folder::new();
    let server = folder.start("--appendonly no");
    let mut client = server.client();
    for add in ["RPUSH k", "SADD k", "ZADD k 1", "HSET k", "XADD k * f", "APPEND k"] {
        let before = client.figure("used_memory");
        for n in 0..2000 {
            client.run_all(&format!("{add} {n:0100}{}", if add == "HSET k" { " v" } else { "" }))
        }
        let estimate = client.get::<f64>(&[b"MEMORY", b"USAGE", b"k"]);
        let actual = (client.figure("used_memory") - before) as f64;
        assert!((0.7..1.3).contains(&(estimate / actual)), "{add}: {estimate} for {actual}");
        client.run_all("DEL k");
        client.await_info("lazyfree_pending_objects", "0");
    }
    assert_eq!(client.run("MEMORY USAGE k SAMPLES 0"), "nil");
}

#[test]
fn debug_reloads_the_snapshot_and_the_log() {
    let folder = Folder::new();
    let server = folder.start("--enable-debug-command local");
    let mut client = server.client();
    client.run_all("SET a 1 EX 999; RPUSH l x");
    let digest = client.run("DEBUG DIGEST");
    client.expect(&[
        ("DEBUG RELOAD", "OK"),
        ("DEBUG DIGEST", &digest),
        ("DEBUG LOADAOF", "OK"),
        ("DEBUG DIGEST", &digest),
    ]);
    client.run_all("EVAL redis.set_repl(redis.REPL_NONE)redis.call('set','unlogged',1) 0");
    client.expect(&[("GET unlogged", "1"), ("DEBUG LOADAOF", "OK"), ("GET unlogged", "nil")]);
}

#[test]
fn systemd_hears_ready_only_after_loading_and_then_the_watchdog() {
    let folder = Folder::with("appendonly.aof", log_of("SET a 1"));
    let sockets = Folder::new();
    let systemd = UnixDatagram::bind(sockets.path("notify")).unwrap();
    let mut command = Command::new("sh");
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    command.args(["-c", r#"WATCHDOG_PID=$$ exec "$0" "$@""#, env!("CARGO_BIN_EXE_aofd")]);
    command.env("NOTIFY_SOCKET", sockets.path("notify")).env("WATCHDOG_USEC", "400000");
    let server = folder.launch(command, "--supervised auto --daemonize yes");
    let heard_until = |word: &str| {
        let mut heard = String::new();
        let mut message = [0; 512];
        while !heard.contains(word) {
            let len = systemd.recv(&mut message).unwrap();
            heard += &String::from_utf8_lossy(&message[..len]);
        }
        heard
    };
    let starting = heard_until("READY=1");
    for word in &["STATUS=Loading", "EXTEND_TIMEOUT_USEC=", "STATUS=Ready"] {
        assert_contains(&starting, word);
    }
    assert_eq!(server.client().run("GET a"), "1");
    heard_until("WATCHDOG=1");
    server.signal(nix::sys::signal::SIGTERM);
    assert_contains(&heard_until("STOPPING=1"), "EXTEND_TIMEOUT_USEC=");
}

#[test]
#[ignore = "needs redis-cli"]
fn redis_cli_tools_work() {
    let folder = Folder::new();
    let server = folder.start("");
    let cli = |arguments: &str| {
        let mut command = Command::new("redis-cli");
        command
            .arg("-s")
            .arg(server.socket())
            .args(arguments.split(' '))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped());
        command
    };
    let mut pipe = cli("--pipe").spawn().unwrap();
    pipe.stdin
        .take()
        .unwrap()
        .write_all(
            &(0..500).flat_map(|n| encode(["RPUSH", &format!("k{}", n % 90), "x"])).collect::<Vec<_>>(),
        )
        .unwrap();
    assert_contains(
        &String::from_utf8_lossy(&pipe.wait_with_output().unwrap().stdout),
        "errors: 0, replies: 500",
    );
    assert_eq!(succeed(&mut cli("--scan")).lines().count(), 90);
    assert_contains(&succeed(&mut cli("--bigkeys")), "90 lists with 500 items");
    assert_contains(&succeed(&mut cli("--memkeys")), "90 lists with");
    let mut stat = cli("--stat -i 0.001").spawn().unwrap();
    let mut shown = [0; 400];
    stat.stdout.take().unwrap().read_exact(&mut shown).unwrap();
    stat.kill().and_then(|()| stat.wait()).unwrap();
    assert_contains(&String::from_utf8_lossy(&shown), "\n90 ");
}

#[test]
#[ignore = "needs prometheus-redis-exporter"]
fn the_prometheus_exporter_scrapes_without_errors() {
    let folder = Folder::new();
    let server = folder.start("--latency-monitor-threshold 1 --slowlog-log-slower-than 0");
    server.client().run_all("SET a 1 EX 99; RPUSH queue x");
    let address = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let mut exporter = Command::new("prometheus-redis-exporter");
    exporter.args([
        format!("-redis.addr=unix://{}", server.socket().display()),
        format!("-web.listen-address={address}"),
    ]);
    let mut exporter = exporter
        .args(["-check-keys=queue", "-include-config-metrics", "-export-client-list"])
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut page = String::new();
    wait_until("the exporter listens", || {
        let fetch = |mut stream: std::net::TcpStream| {
            stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").and_then(|()| stream.read_to_string(&mut page))
        };
        std::net::TcpStream::connect(address).and_then(fetch).is_ok()
    });
    exporter.kill().unwrap();
    let complaints = String::from_utf8(exporter.wait_with_output().unwrap().stderr).unwrap();
    assert!(!complaints.contains("level=error") && !complaints.contains("level=warn"), "{complaints}");
    let metrics = [
        "redis_up 1",
        r#"redis_exporter_last_scrape_error{err=""} 0"#,
        "redis_aof_enabled 1",
        r#"redis_db_keys{db="db0"} 2"#,
        r#"redis_commands_total{cmd="set"} 1"#,
    ];
    for metric in &metrics {
        assert_contains(&page, metric);
    }
}

#[test]
fn looking_at_a_key_in_passing_is_neither_a_hit_nor_a_miss() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    client.run_all("CONFIG RESETSTAT; SET a 1; RANDOMKEY; MEMORY USAGE a; MEMORY USAGE none");
    assert_eq!([client.figure("keyspace_hits"), client.figure("keyspace_misses")], [0, 0]);
}

#[test]
fn a_writable_replica_counts_the_keys_that_it_must_expire_itself() {
    let folder = Folder::new();
    let (_primary, port) = folder.start_on_tcp("");
    let copy = Folder::new();
    let replica = copy.start(&format!("--replicaof 127.0.0.1 {port} --replica-read-only no"));
    let mut client = replica.client();
    client.await_info("master_link_status", "up");
    client.run_all("SET brief 1 EX 9999; SET lasting 1");
    client.await_info("slave_expires_tracked_keys", "1");
}
