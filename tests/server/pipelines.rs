//! A pipeline's commands share work, and must still act as if each had come alone.

use crate::support::{Folder, Raw, assert_contains, commands_in};

fn replies(client: &mut Raw, lines: &str) -> Vec<String> {
    client.send(lines);
    lines.split("; ").map(|_| client.reply()).collect()
}

#[test]
fn replies_effects_and_counts_are_the_same_in_a_pipeline_as_one_by_one() {
    const LINES: &str = "SET a 1; INCR a; LPUSH a x; GET; NOSUCH; SELECT 3; GET a; HSET h f v g w; BLPOP none 0.001; \
        SET gone 1 PXAT 1; GET gone; APPEND gone x; MULTI; SET m 1; SELECT 4; EXEC; ZADD z 1.5 m; PING; ZSCORE z m; \
        SELECT 99; DBSIZE; CLIENT SETNAME me; FLUSHDB; DEL z";
    let outcomes = [true, false].map(|pipelined| {
        let folder = Folder::new();
        let server = folder.start("");
        let mut client = server.raw();
        let mut admin = server.client();
        admin.run_all("CONFIG RESETSTAT");
        let replies = match pipelined {
            true => replies(&mut client, LINES),
            false => LINES.split("; ").map(|line| client.ask(line)).collect(),
        };
        let counts = admin.run("INFO commandstats errorstats");
        let counts: Vec<_> = counts.split([',', '\n']).filter(|part| !part.starts_with("usec")).collect();
        assert_contains(&admin.run("CLIENT LIST"), "cmd=del");
        (replies, commands_in(&folder.log()), counts.join(" "))
    });
    assert_eq!(outcomes[0], outcomes[1]);
    assert_contains(&outcomes[0].2, "cmdstat_get:calls=2 rejected_calls=1");
}

#[test]
fn a_waiter_is_served_and_a_watcher_failed_before_the_next_command() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.raw();
    let mut waiter = server.raw();
    waiter.send("BLPOP queue 0");
    server.client().await_info("blocked_clients", "1");
    assert_eq!(replies(&mut client, "RPUSH queue job; LLEN queue"), [":1", ":0"]);
    assert_eq!(replies(&mut client, "WATCH k; SET k 1; MULTI; EXEC")[3], "*-1");
}

#[test]
fn the_memory_limit_is_met_in_the_middle_of_a_pipeline() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut admin = server.client();
    let limit = admin.figure("used_memory") + (5 << 20);
    admin.run_all(&format!("CONFIG SET maxmemory {limit}"));
    let lines: Vec<_> = (0..20).map(|n| format!("SETRANGE k{n} 1000000 x")).collect();
    let replies = replies(&mut server.raw(), &(lines.join("; ") + "; STRLEN k0"));
    assert!((4..=6).contains(&replies.iter().take_while(|reply| !reply.starts_with("-OOM")).count()));
    assert_eq!(replies[20], ":1000001");
}

#[test]
fn the_output_limit_is_met_in_the_middle_of_a_pipeline() {
    let folder = Folder::new();
    let server = folder.start("--client-output-buffer-limit normal 1mb 0 0");
    let mut admin = server.client();
    let mut client = server.raw();
    admin.run_all("SETRANGE large 600000 x");
    client.send("GET large; GET large; SET after 1");
    admin.await_info("client_output_buffer_limit_disconnections", "1");
    assert_eq!(admin.run("EXISTS after"), "0");
}

#[test]
fn each_command_of_a_pipeline_is_timed_alone() {
    let folder = Folder::new();
    let server = folder.start("--slowlog-log-slower-than 0");
    let mut admin = server.client();
    admin.run_all("SLOWLOG RESET");
    replies(&mut server.raw(), "SET a 1; GET a; DEL a");
    let slow = admin.run("SLOWLOG GET");
    for command in &["[SET a 1]", "[GET a]", "[DEL a]"] {
        assert_contains(&slow, command);
    }
}

#[test]
fn a_bulky_reply_waits_at_the_gate_like_any_other() {
    let folder = Folder::new();
    let server = folder.start("--appendfsync always");
    let mut admin = server.client();
    let mut writer = server.raw();
    let mut reader = server.raw();
    server.fault("hold-sync");
    writer.send("SETRANGE large 50000 x; GET large");
    server.await_hold();
    reader.send("GET large");
    admin.await_info("keyspace_hits", "2");
    assert!(writer.is_silent() && reader.is_silent());
    server.mend("hold-sync");
    assert_eq!(writer.reply(), ":50001");
    assert!([writer.reply(), reader.reply()].iter().all(|reply| reply.starts_with("$50001 ")));
}
