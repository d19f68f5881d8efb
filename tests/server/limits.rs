//! Who may connect, and how much each may ask for.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use crate::support::{Folder, Raw, assert_contains, commands_in, encode, setting, wait_until};

#[test]
fn a_password_is_needed_first_and_shown_nowhere() {
    let folder = Folder::new();
    let server = folder.start("--requirepass hunter2 --slowlog-log-slower-than 0 --loglevel debug");
    let mut client = server.raw();
    let mut monitor = server.raw();
    assert_eq!([monitor.ask("AUTH hunter2"), monitor.ask("MONITOR")], ["+OK", "+OK"]);
    assert_eq!(client.ask("GET a"), "-NOAUTH Authentication required.");
    for guess in
        ["AUTH hunter", "AUTH hunter2hunter2", "AUTH \"\"", "AUTH other hunter2", "HELLO 3 AUTH default x"]
    {
        assert_contains(&client.ask(guess), "-WRONGPASS");
    }
    assert_contains(&client.ask("HELLO 2 AUTH default hunter2"), "standalone");
    client.ask("CONFIG SET timeout 0 requirepass hunter3");
    let shown = client.ask("SLOWLOG GET -1")
        + &(0..6).map(|_| monitor.reply()).collect::<String>()
        + &server.output();
    assert!(shown.contains("(redacted)") && !shown.contains("hunter"), "{shown}");
    assert_eq!([client.ask("RESET"), client.ask("PING")], ["+RESET", "-NOAUTH Authentication required."]);
}

#[test]
fn requests_before_auth_must_be_small() {
    let folder = Folder::new();
    let server = folder.start("--requirepass secret");
    for (input, what) in [("*11\r\n", "multibulk"), ("*2\r\n$4\r\nAUTH\r\n$16385\r\n", "bulk")] {
        let mut raw = server.raw();
        raw.send_bytes(input);
        assert_eq!(raw.reply(), format!("-ERR Protocol error: unauthenticated {what} length"));
    }
    let mut raw = server.raw();
    raw.send_bytes([encode(["AUTH", "secret"]), encode(["SET", "a", &"x".repeat(20_000)])].concat());
    assert_eq!([raw.reply(), raw.reply()], ["+OK", "+OK"]);

    // Nor may a client that has not authenticated make the server hold replies that it never reads.
    let greedy = server.raw();
    let pings = "PING\r\n".repeat(10_000);
    assert!((0..1000).any(|_| std::io::Write::write_all(&mut greedy.0.get_ref(), pings.as_bytes()).is_err()));
}

#[test]
#[ignore = "needs root, for a network namespace"]
fn protected_mode_turns_other_machines_away_until_there_is_a_password() {
    let script = r#"ip link set lo up && ip address add 192.0.2.1/32 dev lo
        "$0" --bind 192.0.2.1 --port 6379 --unixsocket socket --save '' >/dev/null & server=$!
        trap 'kill $server' EXIT
        for _ in {1..500}; do redis-cli -s socket ping >/dev/null 2>&1 && break; sleep 0.02; done
        redis-cli -h 192.0.2.1 ping
        redis-cli -s socket config set requirepass secret
        redis-cli -h 192.0.2.1 ping"#;
    let folder = Folder::new();
    let mut command = Command::new("unshare");
    let said = crate::support::succeed(
        command
            .args(["--net", "bash", "-c", script, env!("CARGO_BIN_EXE_aofd")])
            .current_dir(folder.path("")),
    );
    assert_eq!(
        said.lines().filter_map(|line| line.split_whitespace().next()).collect::<Vec<_>>(),
        ["DENIED", "OK", "NOAUTH"]
    );
}

#[test]
fn a_renamed_command_answers_only_to_its_new_name_and_logs_its_own() {
    let folder = Folder::new();
    let server = folder.start("--rename-command FLUSHALL '' --rename-command set put");
    let mut client = server.client();
    for hidden in ["FLUSHALL", "SET a 1"] {
        assert_contains(&client.run(hidden), "unknown command");
    }
    assert_contains(&client.run("EVAL redis.call('flushall') 0"), "Unknown Redis command");
    client.run_all("PUT a 1; EVAL redis.call('put','b',2) 0");
    assert_eq!(
        (commands_in(&folder.log()).join("; "), client.run("CONFIG GET rename*")),
        ("SELECT 0; set a 1; set b 2".into(), "[]".into())
    );
    assert_contains(&Folder::new().refusal("--rename-command nosuch x"), "no command `nosuch`");
    assert_contains(&Folder::new().refusal("--rename-command set get"), "already a command's");
}

#[test]
fn files_are_not_for_everyone_and_their_places_are_fixed() {
    let folder = Folder::new();
    let server = folder.start("--unixsocketperm 700");
    let mut client = server.client();
    let mode = |path: std::path::PathBuf| path.metadata().unwrap().permissions().mode() & 0o777;
    client.run_all("SAVE");
    client.rewrite();
    assert_eq!(
        [mode(folder.path("dump.rdb")) & 7, mode(folder.path("appendonly.aof")) & 7, mode(server.socket())],
        [0, 0, 0o700]
    );
    for change in ["dir /", "dbfilename authorized_keys"] {
        assert_contains(&client.run(&format!("CONFIG SET {change}")), "can't set protected config");
    }
    assert_contains(&client.run("DEBUG SLEEP 0"), "not allowed");

    let home = Folder::new();
    let elsewhere = Folder::new();
    let server = home.start("--enable-protected-configs local --appendonly no");
    assert_contains(&server.client().run("CONFIG SET dbfilename ../x"), "can't be a path");
    server
        .client()
        .run_all(&format!("CONFIG SET dir {} dbfilename moved.rdb; SAVE", elsewhere.path("").display()));
    assert_eq!(elsewhere.names(), ["moved.rdb"]);
}

#[test]
fn http_is_dropped_and_client_text_cannot_forge_a_log_line() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut browser = server.raw();
    browser.send_bytes("POST / HTTP/1.1\r\nHost: localhost\r\n\r\nSET pwned 1\r\n");
    assert!(browser.is_closed());
    server.client().expect(&[("DBSIZE", "0"), (r"EVAL redis.log(redis.LOG_WARNING,'a\nforged') 0", "nil")]);
    assert!(server.output().ends_with(" # a\\nforged\n"));
    assert!(server.client().run("EVAL redis.log(9,'a') 0").contains("Invalid log level."));
}

#[test]
fn too_many_clients_are_told_so_even_with_no_descriptor_left() {
    let folder = Folder::new();
    let server = folder.start("--maxclients 3");
    let mut client = server.client();
    client.await_info("connected_clients", "1");
    let _others = [server.client(), server.client()];
    assert_eq!(server.raw().reply(), "-ERR max number of clients reached");

    client.run_all("CONFIG SET maxclients 100");
    let open = std::fs::read_dir(format!("/proc/{}/fd", server.pid())).unwrap().count();
    crate::support::succeed(
        Command::new("prlimit").args([format!("--pid={}", server.pid()), format!("--nofile={}", open + 2)]),
    );
    let mut crowd: Vec<Raw> = (0..10).map(|_| server.raw()).collect();
    assert_eq!(crowd[9].reply(), "-ERR max number of clients reached");
    assert_eq!(client.run("SET a 1"), "OK");
}

#[test]
fn idle_clients_time_out_but_waiting_ones_do_not() {
    let folder = Folder::new();
    let server = folder.start("--timeout 1");
    let mut blocked = server.raw();
    let mut subscriber = server.raw();
    blocked.send("BLPOP q 0");
    subscriber.ask("SUBSCRIBE news");
    assert!(server.raw().is_closed());
    server.client().expect(&[("PUBLISH news x", "1"), ("RPUSH q x", "1")]);
    assert_eq!(blocked.reply(), "*2 $1 q $1 x");
}

#[test]
fn tcp_connections_are_kept_alive_as_configured() {
    for (seconds, timer) in [(300, "02"), (0, "00")] {
        let folder = Folder::new();
        let (server, port) = folder.start_on_tcp(&format!("--tcp-keepalive {seconds}"));
        let stream = std::net::TcpStream::connect(("127.0.0.1", port)).unwrap();
        let mut client = server.client();
        wait_until("it is accepted", || client.run("CLIENT LIST").contains("addr=127"));
        let ends = format!("0100007F:{port:04X} 0100007F:{:04X}", stream.local_addr().unwrap().port());
        let table = std::fs::read_to_string("/proc/net/tcp").unwrap();
        assert_eq!(
            &table.lines().find(|line| line.contains(&ends)).unwrap().split_whitespace().nth(5).unwrap()[..2],
            timer
        );
    }
}

#[test]
fn oversized_values_and_queries_are_refused() {
    let folder = Folder::new();
    let server = folder.start("--proto-max-bulk-len 1mb --client-query-buffer-limit 2mb");
    let mut raw = server.raw();
    assert_contains(&raw.ask("SETRANGE a 1048576 x"), "exceeds maximum allowed size");
    raw.send_bytes("*2\r\n$3\r\nGET\r\n$1048577\r\n");
    assert_eq!(raw.reply(), "-ERR Protocol error: invalid bulk length");

    let mut raw = server.raw();
    let command = encode(["SET", "a", &"x".repeat(900_000)]);
    raw.ask("MULTI");
    for _ in 0..2 {
        raw.send_bytes(&command);
        assert_eq!(raw.reply(), "+QUEUED");
    }
    _ = std::io::Write::write_all(raw.0.get_mut(), &command);
    assert_contains(&raw.reply(), "client-query-buffer-limit");
}

#[test]
fn a_client_that_does_not_read_its_replies_is_dropped() {
    for limit in ["2mb 0 0", "0 2mb 0"] {
        let folder = Folder::new();
        let server = folder.start(&format!("--client-output-buffer-limit pubsub {limit}"));
        let mut client = server.client();
        let mut deaf = server.raw();
        deaf.ask("SUBSCRIBE news");
        wait_until("it is dropped", || client.run(&format!("PUBLISH news {}", "x".repeat(50_000))) == "0");
        assert_eq!(client.figure("client_output_buffer_limit_disconnections"), 1);
    }
}

#[test]
fn one_long_pipeline_lets_others_in() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    let mut hog = server.raw();
    hog.send("BLPOP gate 0");
    hog.send_bytes(encode(["INCR", "n"]).repeat(50_000));
    wait_until("the pipeline is buffered", || client.figure("client_recent_max_input_buffer") > 1_000_000);
    let mut other = server.raw();
    other.ask("RPUSH gate open");
    server.freeze();
    other.send("INCRBY n 0");
    server.signal(nix::sys::signal::SIGCONT);
    assert!(other.reply()[1..].parse::<u32>().unwrap() < 50_000);
}

#[test]
fn large_values_and_databases_are_freed_between_commands() {
    let folder = Folder::new();
    let server = folder.start("--appendonly no");
    let mut client = server.client();
    let empty = client.figure("used_memory");
    client.fill(20_000);
    client.call(["SADD".into(), "big".into()].into_iter().chain((0..20_000).map(|n| n.to_string())));
    client.run_all("MULTI; DEL big; FLUSHALL; INFO memory");
    assert_contains(&client.run("EXEC"), "lazyfree_pending_objects:2");
    client.await_info("lazyfree_pending_objects", "0");
    wait_until("the memory is back", || client.figure("used_memory") < empty + (1 << 20));
}

#[test]
fn large_values_are_freed_as_fast_as_they_are_made() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    client.call(["SADD".into(), "big".into()].into_iter().chain((0..10_000).map(|n| n.to_string())));
    for remake in [
        "COPY big copy REPLACE",
        "DEL copy; COPY big copy",
        "SELECT 1; FLUSHDB; SELECT 0; COPY big copy DB 1",
    ] {
        client.await_info("lazyfree_pending_objects", "0");
        client.run_all(&format!("MULTI; {}; INFO memory", [remake; 30].join("; ")));
        let memory = client.run("EXEC");
        let pending = memory
            .split("lazyfree_pending_objects:")
            .nth(1)
            .unwrap()
            .split(|c: char| !c.is_ascii_digit())
            .next();
        assert!(pending.unwrap().parse::<u32>().unwrap() <= 3, "{remake}: {pending:?}");
    }
}

#[test]
#[ignore = "needs 20,000 descriptors"]
fn ten_thousand_connections_are_held_under_load() {
    use nix::sys::resource::{Resource::RLIMIT_NOFILE, getrlimit, setrlimit};
    let count = setting("AOFD_CONNECTIONS", 10_000);
    let most = getrlimit(RLIMIT_NOFILE).unwrap().1;
    setrlimit(RLIMIT_NOFILE, most, most).unwrap();
    let folder = Folder::new();
    let server = folder.start(&format!("--maxclients {} --appendfsync always", count + 10));
    let mut clients: Vec<Raw> = (0..count).map(|_| server.raw()).collect();
    for round in 1..=5 {
        for (n, client) in clients.iter_mut().enumerate() {
            client.send(&format!("INCR n:{n}"));
        }
        server.client().run("BGREWRITEAOF");
        for client in &mut clients {
            assert_eq!(client.reply(), format!(":{round}"));
        }
    }
    assert!(server.client().figure("connected_clients") > count);
}

#[test]
fn lcs_fails_plainly_when_there_is_no_room_for_its_table() {
    let folder = Folder::new();
    let server = folder.start("--proto-max-bulk-len 2gb");
    let mut client = server.client();
    client.run_words(["MSET", "a", &"a".repeat(22_000), "b", &"b".repeat(22_000)]);
    server.cap_memory(256 << 20);
    assert_contains(&client.run("LCS a b LEN"), "failed allocating");
    assert_eq!(client.run("STRLEN a"), "22000");
}

#[test]
fn a_transaction_counts_against_the_query_limit_by_what_it_takes() {
    let folder = Folder::new();
    let server = folder.start("--client-query-buffer-limit 1mb");
    let mut raw = server.raw();
    raw.ask("MULTI");
    // These bytes alone are under a third of the limit.
    let queued =
        (0..15_000).take_while(|_| raw.try_ask("GET k").is_ok_and(|reply| reply == "+QUEUED")).count();
    assert!((5000..15_000).contains(&queued), "{queued}");
}

#[test]
fn a_read_that_stops_short_at_urgent_data_is_not_the_last() {
    use std::io::{Read, Write};

    let folder = Folder::new();
    let (server, port) = folder.start_on_tcp("");
    let mut stream = std::net::TcpStream::connect(("127.0.0.1", port)).unwrap();
    stream.set_read_timeout(Some(crate::support::PATIENCE)).unwrap();
    stream.set_nodelay(true).unwrap();
    server.freeze();
    stream.write_all(b"PING\r\n").unwrap();
    socket2::SockRef::from(&stream).send_out_of_band(b"x").unwrap();
    stream.write_all(b"PING\r\n").unwrap();
    server.signal(nix::sys::signal::Signal::SIGCONT);
    let mut replies = [0; 14];
    stream.read_exact(&mut replies).unwrap();
    assert_eq!(&replies, b"+PONG\r\n+PONG\r\n");
}
