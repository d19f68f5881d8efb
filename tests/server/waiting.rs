//! Transactions, blocking commands and subscriptions.

use crate::support::{Folder, assert_contains, wait_until};

#[test]
fn a_transaction_runs_whole_or_is_discarded() {
    let folder = Folder::new();
    let server = folder.start("");
    let wrong_type = "-WRONGTYPE Operation against a key holding the wrong kind of value";
    server.client().expect(&[
        ("EXEC", "-ERR EXEC without MULTI"),
        ("MULTI", "OK"),
        ("MULTI", "-ERR MULTI calls can not be nested"),
        ("SET a 1", "QUEUED"),
        ("LPOP a", "QUEUED"),
        ("BLPOP none 0", "QUEUED"),
        ("INCR a", "QUEUED"),
        ("EXEC", &format!("[OK {wrong_type} nil 2]")),
        ("MULTI", "OK"),
        ("INCR a", "QUEUED"),
        ("SAVE", "-ERR Command not allowed inside a transaction"),
        ("EXEC", "-EXECABORT Transaction discarded because of previous errors."),
        ("GET a", "2"),
    ]);
}

#[test]
fn watch_sees_every_kind_of_change_and_nothing_else() {
    let folder = Folder::new();
    let server = folder.start("--enable-debug-command yes");
    let mut watcher = server.client();
    let mut other = server.client();
    let cases = [
        ("SET k 1", true),
        ("DEL k", true),
        ("EXPIRE k 99", true),
        ("FLUSHALL", true),
        ("SWAPDB 0 1", true),
        ("RENAME k j", true),
    ];
    for (change, aborts) in
        cases.into_iter().chain([("GET k", false), ("SET k 2 NX", false), ("SET j 1", false)])
    {
        watcher.run_all("SET k 1; WATCH k");
        other.run_all(change);
        watcher.run_all("MULTI; PING");
        assert_eq!(watcher.run("EXEC"), if aborts { "nil" } else { "[PONG]" }, "{change}");
    }
    watcher
        .run_all("DEBUG SET-ACTIVE-EXPIRE 0; SET k 1 PX 1; DEBUG SLEEP 0.003; WATCH k; GET k; MULTI; PING");
    assert_eq!(watcher.run("EXEC"), "[PONG]");
    watcher.run_all("SET k 1 PX 500; WATCH k; DEBUG SLEEP 0.502; MULTI; PING");
    assert_eq!(watcher.run("EXEC"), "nil");
}

#[test]
fn blocked_clients_are_served_in_the_order_they_came() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    let commands = [
        "BLPOP other q 0; PING",
        "BLMOVE q done LEFT LEFT 0",
        "BZPOPMIN q 0",
        "BLMPOP 0 1 q LEFT COUNT 2",
        "BRPOP done 0",
        "BLPOP q 0",
    ];
    let mut waiters: Vec<_> = (1..)
        .zip(commands)
        .map(|(count, command)| {
            let mut raw = server.raw();
            raw.send(command);
            client.await_info("blocked_clients", &count.to_string());
            raw
        })
        .collect();
    client.run_all("MULTI; RPUSH q gone; DEL q; EXEC");
    assert_eq!(client.run("RPUSH q a b c d"), "4");
    assert_eq!([waiters[0].reply(), waiters[0].reply()], ["*2 $1 q $1 a", "+PONG"]);
    assert_eq!(
        [1, 3, 4].map(|index| waiters[index].reply()),
        ["$1 b", "*2 $1 q *2 $1 c $1 d", "*2 $4 done $1 b"]
    );
    client.run_all("SELECT 1; ZADD q 1 m; SWAPDB 0 1");
    assert_eq!(waiters[2].reply(), "*3 $1 q $1 m $1 1");
    assert!(waiters[5].is_silent());
    server.kill();
    assert_eq!(folder.start("").client().run("DBSIZE"), "0");
}

#[test]
fn a_wait_ends_by_timeout_unblock_or_hanging_up() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    let mut raw = server.raw();
    assert_eq!(raw.ask("BLPOP q 0.01"), "*-1");
    let id = raw.ask("CLIENT ID").replace(':', "");
    for (how, reply) in [("TIMEOUT", "*-1"), ("ERROR", "-UNBLOCKED client unblocked via CLIENT UNBLOCK")] {
        raw.send("BLPOP q 0");
        wait_until("it is unblocked", || client.run(&format!("CLIENT UNBLOCK {id} {how}")) == "1");
        assert_eq!(raw.reply(), reply);
    }
    raw.send("BLPOP q 0");
    client.await_info("blocked_clients", "1");
    drop(raw);
    client.await_info("blocked_clients", "0");
    client.expect(&[("RPUSH q job", "1"), ("LLEN q", "1")]);
}

#[test]
fn messages_reach_channels_patterns_and_shards() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    let mut old = server.raw();
    let mut new = server.raw();
    assert_eq!(old.ask("SUBSCRIBE news"), "*3 $9 subscribe $4 news :1");
    assert_eq!(old.ask("SSUBSCRIBE news"), "*3 $10 ssubscribe $4 news :1");
    assert_contains(&old.ask("GET a"), "Can't execute 'get'");
    assert_eq!(old.ask("PING"), "*2 $4 pong $0");
    new.ask("HELLO 3");
    assert_eq!([new.ask("PSUBSCRIBE n*"), new.ask("GET a")], [">3 $10 psubscribe $2 n* :1", "_"]);
    client.expect(&[
        ("PUBLISH news hi", "2"),
        ("SPUBLISH news ho", "1"),
        ("PUBSUB CHANNELS", "[news]"),
        ("PUBSUB NUMSUB news x", "[news 1 x 0]"),
    ]);
    assert_eq!([old.reply(), old.reply()], ["*3 $7 message $4 news $2 hi", "*3 $8 smessage $4 news $2 ho"]);
    assert_eq!(new.reply(), ">4 $8 pmessage $2 n* $4 news $2 hi");
    assert_eq!(
        [old.ask("UNSUBSCRIBE"), old.ask("UNSUBSCRIBE")],
        ["*3 $11 unsubscribe $4 news :0", "*3 $11 unsubscribe $-1 :0"]
    );
    drop(new);
    wait_until("the pattern is gone", || client.run("PUBSUB NUMPAT") == "0");
}

#[test]
fn keyspace_events_are_sent_for_the_chosen_classes() {
    let folder = Folder::new();
    let server = folder.start("--notify-keyspace-events Elgx");
    let mut client = server.client();
    let mut listener = server.raw();
    listener.ask("PSUBSCRIBE __key*");
    client.run_all("SELECT 1; SET unheard 1; RPUSH q a; LPOP q; SET brief 1 PX 1");
    for (event, key) in
        [("rpush", "q"), ("lpop", "q"), ("del", "q"), ("expire", "brief"), ("expired", "brief")]
    {
        assert!(
            listener.reply().ends_with(&format!("__keyevent@1__:{event} ${} {key}", key.len())),
            "{event}"
        );
    }
    client.expect(&[
        ("CONFIG SET notify-keyspace-events KA", "OK"),
        ("CONFIG GET notify*", "[notify-keyspace-events AK]"),
        ("SET k 1", "OK"),
    ]);
    assert!(listener.reply().ends_with("__keyspace@1__:k $3 set"));
}
