//! The protocol, and what a connection can say about itself and do to others.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};

use crate::support::{Folder, assert_contains, encode, wait_until};

#[test]
fn frames_and_inline_commands_may_be_mixed_pipelined_and_split_anywhere() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut raw = server.raw();
    let mut other = server.client();
    let input =
        [&encode(["SET", "a", "x\r\ny"])[..], b"\r\n*0\r\nappend a \"\\x21 z\"\n", &encode(["GET", "a"])]
            .concat();
    for piece in [input.len(), 1, 7] {
        for bytes in input.chunks(piece) {
            raw.send_bytes(bytes);
            other.run("PING");
        }
        assert_eq!([raw.reply(), raw.reply(), raw.reply()], ["+OK", ":7", "$7 x y! z"]);
    }
}

#[test]
fn a_connection_works_again_after_its_buffers_were_given_back() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut raw = server.raw();
    let mut other = server.client();
    for _ in 0..2 {
        raw.send_bytes("PI");
        wait_until("the piece is kept", || other.figure("client_recent_max_input_buffer") > 0);
        assert_eq!(raw.ask("NG"), "+PONG");
        other.await_info("client_recent_max_input_buffer", "0");
    }
}

#[test]
fn a_protocol_error_is_named_after_the_earlier_replies_and_ends_the_connection() {
    let folder = Folder::new();
    let server = folder.start("");
    let long_line = "x".repeat(70_000);
    let cases = [
        ("*x\r\n", "invalid multibulk length"),
        ("*1\r\n$-5\r\n", "invalid bulk length"),
        ("*1\r\n$999999999999\r\n", "invalid bulk length"),
        ("*1\r\n+a\r\n", "expected '$', got '+'"),
        ("get \"a\r\n", "unbalanced quotes in request"),
        (&long_line, "too big inline request"),
    ];
    for (input, error) in cases {
        let mut raw = server.raw();
        raw.send_bytes([&encode(["PING"]), input.as_bytes()].concat());
        assert_eq!([raw.reply(), raw.reply()], ["+PONG".into(), format!("-ERR Protocol error: {error}")]);
        assert!(raw.is_closed());
    }
}

#[test]
fn large_values_and_long_pipelines_pass_both_ways() {
    let folder = Folder::new();
    let server = folder.start("");
    let value: Vec<u8> = (0..20_000_000u32).map(|n| (n % 251) as u8).collect();
    server.client().call([&b"SET"[..], b"big", &value]);
    assert!(server.client().get::<Vec<u8>>(&[b"GET", b"big"]) == value);

    let mut raw = server.raw();
    raw.send_bytes(encode(["INCR", "n"]).repeat(100_000));
    raw.0.get_ref().shutdown(Shutdown::Write).unwrap();
    for n in 1..=100_000 {
        assert_eq!(raw.reply(), format!(":{n}"));
    }
    assert!(raw.is_closed());
}

#[test]
fn tcp_is_served_and_a_port_in_use_is_an_error() {
    let folder = Folder::new();
    let (server, port) = folder.start_on_tcp("");
    let mut stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
    let mut reply = String::new();
    stream.write_all(b"PING\r\nQUIT\r\nPING\r\n").unwrap();
    stream.read_to_string(&mut reply).unwrap();
    assert_eq!(reply, "+PONG\r\n+OK\r\n");
    let other = Folder::new();
    assert_contains(&other.refusal(&format!("--port {port}")), "Address already in use");
    assert_eq!((other.names().len(), server.client().run("PING")), (0, "PONG".into()));
}

#[test]
fn hello_switches_the_protocol_and_reset_switches_it_back() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut raw = server.raw();
    assert_eq!(raw.ask("HELLO 4"), "-NOPROTO unsupported protocol version");
    assert!(
        raw.ask("HELLO 3 SETNAME me").starts_with("%7 $6 server $5 redis $7 version $5 8.2.3 $5 proto :3")
    );
    raw.send("SELECT 3; HSET h f v; HGETALL h; GET none; ZINCRBY z 1.5 m; CLIENT GETNAME; RESET; GET h; CLIENT GETNAME");
    let replies: Vec<_> = (0..9).map(|_| raw.reply()).collect();
    assert_eq!(replies, ["+OK", ":1", "%1 $1 f $1 v", "_", ",1.5", "$2 me", "+RESET", "$-1", "$-1"]);
}

#[test]
fn unknown_and_unsupported_commands_say_which_they_are() {
    let folder = Folder::new();
    let server = folder.start("");
    server.client().expect(&[
        ("nosuch a b\r\n+OK", "-ERR unknown command 'nosuch', with args beginning with: 'a' 'b  +OK' "),
        ("GET", "-ERR wrong number of arguments for 'get' command"),
        ("CONFIG nosuch", "-ERR unknown subcommand 'nosuch'. Try CONFIG HELP."),
        ("CONFIG GET", "-ERR wrong number of arguments for 'config|get' command"),
        ("RESTORE-ASKING", "-ERR unknown command 'RESTORE-ASKING': aofd does not support cluster mode"),
        ("CLUSTER INFO", "-ERR This instance has cluster support disabled"),
        ("MODULE LIST", "[]"),
    ]);
}

#[test]
fn clients_can_be_named_listed_and_killed() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    let mut other = server.raw();
    assert_contains(&other.ask("CLIENT SETNAME \"two words\""), "cannot contain spaces");
    other.send("CLIENT SETNAME worker; CLIENT SETINFO lib-name mine; SELECT 2; CLIENT ID");
    let id = (0..4).map(|_| other.reply()).last().unwrap().replace(':', "");
    let line = client.run(&format!("CLIENT LIST ID {id}"));
    for field in &[" name=worker ", " db=2 ", " cmd=client|id ", " lib-name=mine "] {
        assert_contains(&line, field);
    }
    client.expect(&[
        ("CLIENT KILL TYPE pubsub", "0"),
        (&format!("CLIENT KILL ID {id}"), "1"),
        ("CLIENT KILL 1.2.3.4:5", "-ERR No such client"),
    ]);
    assert!(other.is_closed());
}

#[test]
fn replies_can_be_turned_off_or_skipped() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut raw = server.raw();
    raw.send("CLIENT REPLY OFF; INCR n; nosuch; CLIENT REPLY ON; CLIENT REPLY SKIP; INCR n; INCR n");
    assert_eq!([raw.reply(), raw.reply()], ["+OK", ":3"]);
}

#[test]
fn a_write_pause_holds_writes_and_expiry_but_not_reads() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    let mut writer = server.raw();
    client.run_all("MULTI; SET brief 1 PX 1; CLIENT PAUSE 600000 WRITE; EXEC");
    writer.send("SET a 1; GET a");
    client.await_info("blocked_clients", "1");
    wait_until("the key looks expired", || client.run("GET brief") == "nil");
    client.expect(&[("GET a", "nil"), ("DBSIZE", "1"), ("CLIENT UNPAUSE", "OK")]);
    assert_eq!([writer.reply(), writer.reply()], ["+OK", "$1 1"]);
    client.expect(&[("CLIENT PAUSE 20", "OK"), ("GET a", "1")]);
}

#[test]
fn a_paused_write_is_dropped_with_a_client_that_hangs_up() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    let mut writer = server.raw();
    client.run_all("CLIENT PAUSE 600000 WRITE");
    writer.send("INCR n");
    client.await_info("blocked_clients", "1");
    drop(writer);
    client.await_info("connected_clients", "1");
    client.expect(&[("CLIENT UNPAUSE", "OK"), ("GET n", "nil")]);
}

#[test]
fn command_describes_the_table() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    assert!(
        client
            .run("COMMAND INFO get nosuch")
            .starts_with("[[get 2 [readonly fast] 1 1 1 [@read @string @fast]")
    );
    assert_eq!(client.get::<Vec<redis::Value>>(&[b"COMMAND"]).len().to_string(), client.run("COMMAND COUNT"));
    client.expect(&[
        ("COMMAND GETKEYS mset a 1 b 2", "[a b]"),
        ("COMMAND GETKEYS zunionstore out 2 a b", "[out a b]"),
        ("COMMAND GETKEYS eval script 1 k v", "[k]"),
        ("COMMAND GETKEYS ping", "-ERR The command has no key arguments"),
        (
            "COMMAND DOCS zcard",
            "[zcard [summary Counts the members. group sorted-set \
             arguments [[name key type key display_text key key_spec_index 0]]]]",
        ),
    ]);
}
