//! What a user may do. Each check is also run on Redis, which vouches for its answers.

use super::sign_in;
use crate::support::{Folder, Server, assert_contains, commands_in, wait_until};

const NO_KEY: &str = "-NOPERM No permissions to access a key";
const NO_CHANNEL: &str = "-NOPERM No permissions to access a channel";
const WRONG: &str = "-WRONGPASS invalid username-password pair or user is disabled.";

fn commands_keys_and_selectors(server: &Server) {
    sign_in(server, "app", "+@string +@hash -del +config|get ~app:* %R~ref:* %W~out:* (+lpush ~jobs)")
        .expect(&[
            ("SET app:1 x", "OK"),
            ("GET ref:1", "nil"),
            ("SET ref:1 x", NO_KEY),
            ("SET out:1 x", "OK"),
            ("SET out:1 y GET", NO_KEY),
            ("MGET app:1 other", NO_KEY),
            ("LPUSH jobs a", "1"),
            ("LPUSH app:list a", NO_KEY),
            ("DEL app:1", "-NOPERM User app has no permissions to run the 'del' command"),
            ("CONFIG GET timeout", "[timeout 0]"),
            ("CONFIG SET timeout 1", "-NOPERM User app has no permissions to run the 'config|set' command"),
        ]);
}

fn passwords(server: &Server) {
    const HASH_OF_ABC: &str = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
    let mut admin = server.client();
    admin.run_all(&format!("ACL SETUSER two on >one #{HASH_OF_ABC} +@all"));
    let mut client = server.client();
    client.expect(&[
        ("AUTH two one", "OK"),
        ("AUTH two abc", "OK"),
        ("AUTH two x", WRONG),
        ("ACL WHOAMI", "two"),
    ]);
    assert!(server.raw().ask("HELLO 3 AUTH two abc").starts_with("%7"));
    admin.run_all("ACL SETUSER two <one");
    client.expect(&[("AUTH two one", WRONG), ("AUTH nobody one", WRONG)]);
    admin.run_all("ACL SETUSER two off");
    client.expect(&[
        ("AUTH two abc", WRONG),
        ("PING", "PONG"),
        ("RESET", "RESET"),
        ("ACL WHOAMI", "default"),
    ]);
    admin.run_all("ACL SETUSER default off");
    assert!(server.raw().ask("GET a").starts_with("-NOAUTH"));
    admin.run_all("ACL SETUSER default on");
}

fn transactions_scripts_and_sort(server: &Server) {
    let mut client = sign_in(server, "app", "+@all -incr ~app:* &news");
    client.expect(&[("MULTI", "OK"), ("SET other 1", NO_KEY)]);
    assert!(client.run("EXEC").starts_with("-EXECABORT"));
    client.run_all("MULTI; SET app:late 1");
    server.client().run_all("ACL SETUSER app -set");
    assert_contains(&client.run("EXEC"), "-NOPERM ACLs rules changed between the moment");
    for (call, reason) in [
        ("'GET', 'other'", "No permissions to access a key"),
        ("'INCR', 'app:n'", "no permissions to run the 'incr' command"),
        ("'PUBLISH', 'other', 'x'", "No permissions to access a channel"),
    ] {
        assert_contains(&client.run_words(["EVAL", &format!("return redis.call({call})"), "0"]), reason);
    }
    assert_eq!(client.run_words(["EVAL", "return redis.acl_check_cmd('get', 'app:1')", "0"]), "1");
    assert_eq!(client.run_words(["EVAL", "return redis.acl_check_cmd('get', 'other')", "0"]), "nil");
    client.expect(&[
        ("RPUSH app:l 1", "1"),
        ("SORT app:l GET other:*", "-ERR GET option of SORT denied due to insufficient ACL permissions."),
        ("SORT app:l BY other:*", "-ERR BY option of SORT denied due to insufficient ACL permissions."),
        ("SORT app:l STORE other", NO_KEY),
        ("SORT app:l BY nosort", "[1]"),
        ("EXISTS app:late app:n", "0"),
    ]);
}

fn waiting_and_subscribed_clients(server: &Server) {
    let mut admin = server.client();
    admin.run_all("ACL SETUSER app on >pw +@all ~jobs &news:* &other");
    let [mut waiter, mut keeps, mut loses] = [(); 3].map(|()| server.raw());
    for raw in [&mut waiter, &mut keeps, &mut loses] {
        assert_eq!(raw.ask("AUTH app pw"), "+OK");
    }
    assert_eq!(keeps.ask("SUBSCRIBE secret"), NO_CHANNEL);
    assert_eq!(keeps.ask("PSUBSCRIBE news:a*"), NO_CHANNEL);
    keeps.ask("PSUBSCRIBE news:*");
    loses.ask("SUBSCRIBE other");
    waiter.send("BLPOP jobs 0");
    admin.await_info("blocked_clients", "1");
    admin.run_all("ACL SETUSER app resetkeys resetchannels &news:*; RPUSH jobs secret");
    assert_eq!(waiter.reply(), NO_KEY);
    assert!(loses.is_closed());
    admin.expect(&[("LLEN jobs", "1"), ("PUBLISH news:1 x", "1"), ("ACL DELUSER app", "1")]);
    keeps.reply();
    assert!(keeps.is_closed() && waiter.is_closed());
}

fn the_log_of_denials(server: &Server) {
    let mut client = sign_in(server, "app", "+get ~app:*");
    for line in ["GET other", "GET other", "SET a 1", "AUTH app wrong"] {
        assert!(client.run(line).starts_with('-'));
    }
    let mut admin = server.client();
    let log = admin.run("ACL LOG");
    assert!(log.starts_with("[[count 1 reason auth context toplevel object AUTH username app "), "{log}");
    assert_contains(&log, "[count 1 reason command context toplevel object set username app ");
    assert_contains(&log, "[count 2 reason key context toplevel object other username app ");
    assert_eq!(admin.figure("acl_access_denied_key"), 2);
    admin.expect(&[("ACL LOG RESET", "OK"), ("ACL LOG", "[]")]);
}

const CHECKS: [fn(&Server); 5] = [
    commands_keys_and_selectors,
    passwords,
    transactions_scripts_and_sort,
    waiting_and_subscribed_clients,
    the_log_of_denials,
];

#[test]
fn rules_hold_everywhere() {
    for check in CHECKS {
        check(&Folder::new().start("--appendonly no"));
    }
}

#[test]
#[ignore = "needs Redis"]
fn rules_hold_alike_in_redis() {
    for check in CHECKS {
        check(&Folder::new().start_peer("redis-8.2", "--appendonly no"));
    }
}

#[test]
fn passwords_reach_no_log_and_no_monitor() {
    let folder = Folder::new();
    let server = folder.start("--slowlog-log-slower-than 0 --loglevel debug");
    let mut monitor = server.raw();
    monitor.ask("MONITOR");
    let mut raw = server.raw();
    for line in [
        "ACL SETUSER app on >hunter2 +@all ~*",
        "ACL SETUSER app >hunter2 nonsense",
        "AUTH app hunter2",
        "AUTH app hunter2x",
        "HELLO 2 AUTH app hunter2",
        "MIGRATE 127.0.0.1 1 none 0 1 AUTH2 app hunter2",
        "COMMAND GETKEYS MIGRATE 127.0.0.1 1 none 0 1 AUTH hunter2",
        "CONFIG SET masterauth hunter2 tls-key-file-pass hunter2",
        "SET last 1",
    ] {
        raw.ask(line);
    }
    let mut seen = String::new();
    wait_until("the monitor has seen all", || {
        seen += &monitor.reply();
        seen.contains("\"last\"")
    });
    let kept = [raw.ask("SLOWLOG GET 99"), raw.ask("ACL LOG"), raw.ask("ACL LIST"), server.output(), seen];
    assert_contains(&kept[0], "(redacted)");
    assert!(!kept.concat().contains("hunter2"), "{kept:#?}");
    assert_eq!(commands_in(&folder.log()), ["SELECT 0", "SET last 1"]);
}

#[test]
fn replay_and_the_primarys_stream_are_never_refused() {
    let folders = [Folder::new(), Folder::new()];
    let (primary, port) = folders[0].start_on_tcp("--user copier on >pw +psync +replconf +ping");
    let mut writer = primary.client();
    writer.run_all("ACL SETUSER default >other");
    let reader = "--user default on nopass -@all +get +exists +info +client ~*";
    let replica = folders[1]
        .start(&format!("{reader} --replicaof 127.0.0.1 {port} --masteruser copier --masterauth pw"));
    replica.client().await_info("master_link_status", "up");
    writer.run_all("MULTI; SET n 1; INCR n; EXEC");
    wait_until("the replica has the write", || replica.client().run("GET n") == "2");
    replica.stop();
    assert_eq!(folders[1].start(reader).client().run("GET n"), "2");
}
