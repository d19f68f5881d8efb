//! One reply, or one command's messages, cannot take the server's memory.

use crate::support::{Client, Folder, Server, assert_contains, encode};

const MB: u64 = 1 << 20;
const LIMITED: &str = "--client-output-buffer-limit normal 8mb 0 0 pubsub 8mb 0 0";

/// With a string `v` and a list `l`, and room for far less than the tests ask for.
fn start(folder: &Folder, flags: &str) -> (Server, Client) {
    let server = folder.start(flags);
    let mut client = server.client();
    client.run("SETRANGE v 1048575 x");
    for _ in 0..20 {
        client.run_words(["RPUSH", "l", &"x".repeat(MB as usize)]);
    }
    server.cap_memory(300 * MB);
    (server, client)
}

fn huge_read() -> Vec<u8> {
    encode(["MGET"].into_iter().chain(["v"; 2000]))
}

#[test]
fn a_reply_is_given_up_at_the_limit_and_none_of_it_is_sent() {
    let folder = Folder::new();
    let (server, mut client) = start(&folder, LIMITED);
    let script = "local v, t = redis.call('GET', 'v'), {} for i = 1, 2000 do t[i] = v end return t";
    let requests = [huge_read(), encode(["LRANGE", "l", "0", "-1"]), encode(["EVAL", script, "0"])];
    let peak = server.memory("VmHWM");
    for request in &requests {
        let mut raw = server.raw();
        raw.send_bytes(request);
        assert!(raw.is_closed());
    }
    assert_eq!(client.figure("client_output_buffer_limit_disconnections"), 3);
    assert!(server.memory("VmHWM") < peak + 40 * MB);
    assert_eq!(client.run("LRANGE l 0 5").matches(&"x".repeat(MB as usize)).count(), 6);
}

#[test]
fn with_no_limit_a_reply_is_given_up_when_memory_runs_out() {
    let folder = Folder::new();
    let (server, mut client) = start(&folder, "");
    let mut raw = server.raw();
    raw.send_bytes(huge_read());
    assert!(raw.is_closed());
    assert_contains(&server.output(), "no memory for its reply");
    assert_eq!(client.run("LLEN l"), "20");
}

#[test]
fn maxmemory_clients_also_holds_while_a_reply_is_built() {
    let folder = Folder::new();
    let (server, mut client) = start(&folder, "--maxmemory-clients 16mb");
    let mut raw = server.raw();
    raw.send_bytes(huge_read());
    assert!(raw.is_closed());
    assert_eq!(client.figure("evicted_clients"), 1);
}

#[test]
fn a_transaction_whose_reply_is_given_up_is_whole_in_the_log() {
    let folder = Folder::new();
    let (server, mut client) = start(&folder, LIMITED);
    let mut raw = server.raw();
    raw.ask("MULTI");
    for request in [encode(["SET", "before", "1"]), huge_read(), encode(["SET", "after", "2"])] {
        raw.send_bytes(request);
        assert_eq!(raw.reply(), "+QUEUED");
    }
    raw.send("EXEC");
    assert!(raw.is_closed());
    assert_eq!(client.run("EXISTS before after"), "2");
    server.kill();
    assert_eq!(folder.start("").client().run("EXISTS before after"), "2");
}

#[test]
fn a_script_cannot_pile_up_messages() {
    let folder = Folder::new();
    let (server, mut client) = start(&folder, LIMITED);
    let mut listener = server.raw();
    listener.ask("SUBSCRIBE news");
    let script =
        "local v = redis.call('GET', 'v') for i = 1, 600 do redis.call('PUBLISH', 'news', v) end return 1";
    assert_eq!(client.run_words(["EVAL", script, "0"]), "1");
    assert!(listener.is_closed());
}

#[test]
fn one_message_is_not_copied_for_each_pattern() {
    let folder = Folder::new();
    let (server, mut client) = start(&folder, LIMITED);
    let mut listener = server.raw();
    for stars in 1..600 {
        listener.ask(&format!("PSUBSCRIBE {}", "*".repeat(stars)));
    }
    assert_eq!(client.run_words(["PUBLISH", "news", &"x".repeat(MB as usize)]), "599");
    assert!(listener.is_closed());
}

#[test]
fn a_request_that_memory_cannot_hold_is_refused() {
    let folder = Folder::new();
    let (server, mut client) = start(&folder, "");
    let mut raw = server.raw();
    let request = encode(["SET", "huge", &"x".repeat(200 * MB as usize)]);
    assert!(std::io::Write::write_all(&mut raw.0.get_ref(), &request).is_err());
    assert_contains(&raw.reply(), "-OOM there is no memory for a request");
    assert_eq!(client.run("EXISTS huge l"), "1");
}
