//! The Lua debugger, as `redis-cli --ldb` drives it.

use crate::support::{Folder, Raw, Server, assert_contains, commands_in, encode, wait_until};

const SCRIPT: &str = "local n = 41\nredis.call('SET', KEYS[1], n + 1)\nredis.debug('at', n)\nreturn n";

fn debug(server: &Server, mode: &str) -> Raw {
    let mut raw = server.raw();
    assert_eq!(raw.ask(&format!("SCRIPT DEBUG {mode}")), "+OK");
    raw.send_bytes(encode(["EVAL", SCRIPT, "1", "key"]));
    assert_contains(&raw.reply(), "local n = 41");
    raw
}

fn tell(raw: &mut Raw, line: &str) -> String {
    raw.send(line);
    raw.reply()
}

#[test]
fn a_forked_session_steps_and_inspects_while_others_are_served_and_leaves_no_trace() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut raw = debug(&server, "YES");
    assert_contains(&tell(&mut raw, "break 4"), "#4");
    assert_contains(&tell(&mut raw, "step"), "Stopped at 2");
    assert_contains(&tell(&mut raw, "print n"), "<value> 41");
    assert_contains(&tell(&mut raw, "eval 1+1"), "<retval> 2");
    let stop = tell(&mut raw, "continue");
    assert!(stop.contains("Stopped at 4") && stop.contains("<debug> line 3"), "{stop}");
    assert_contains(&tell(&mut raw, "redis GET key"), "42");
    server.client().expect(&[("GET key", "nil"), ("SET other 1", "OK")]);
    assert_contains(&tell(&mut raw, "continue"), "<endsession>");
    assert_eq!(raw.reply(), ":41");
    assert!(raw.is_closed());
    wait_until("the child is reaped", || server.children().is_empty());
    server.stop();
    assert_eq!(commands_in(&folder.log()), ["SELECT 0", "SET other 1"]);
}

#[test]
fn the_writes_of_a_synchronous_session_are_kept_and_logged() {
    let folder = Folder::new();
    let server = folder.start("--appendfsync always");
    let mut raw = debug(&server, "SYNC");
    assert_contains(&tell(&mut raw, "continue"), "<endsession>");
    assert_eq!(raw.reply(), ":41");
    server.kill();
    assert_eq!(folder.start("").client().run("GET key"), "42");
}

#[test]
fn a_client_that_leaves_in_mid_session_leaves_the_server_serving() {
    for mode in ["YES", "SYNC"] {
        let folder = Folder::new();
        let server = folder.start("");
        drop(debug(&server, mode));
        wait_until("the child is reaped", || server.children().is_empty());
        assert_eq!(server.client().run_words(["EVAL", "return 7", "0"]), "7");
    }
}

#[test]
fn a_session_shows_its_calls_and_outlives_code_that_fails() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut raw = server.raw();
    assert_eq!(raw.ask("SCRIPT DEBUG YES"), "+OK");
    let script = "local function half(n)\n  return n / 2\nend\nlocal list = {half(8)}\nreturn list";
    raw.send_bytes(encode(["EVAL", script, "1", "key"]));
    raw.reply();
    tell(&mut raw, "break 2");
    assert_contains(&tell(&mut raw, "continue"), "Stopped at 2");
    let trace = tell(&mut raw, "trace");
    assert!(trace.contains("In half:") && trace.contains("From top level:"), "{trace}");
    assert_contains(&tell(&mut raw, "eval error(7)"), "<error> ldb_eval:1: 7");
    assert_contains(&tell(&mut raw, "eval collectgarbage()"), "<retval> 0");
    assert_contains(&tell(&mut raw, "print"), "<value> n = 8");
    assert_contains(&tell(&mut raw, "print KEYS"), "key");
    assert_contains(&tell(&mut raw, "abort"), "<endsession>");
    assert_contains(&raw.reply(), "script aborted for user request");
}
