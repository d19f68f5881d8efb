//! CLIENT TRACKING. Each check is also run on Redis, which vouches for its answers.

use crate::support::{Folder, Raw, Server};

fn tracker(server: &Server, options: &str) -> Raw {
    let mut raw = server.raw();
    raw.ask("HELLO 3");
    assert_eq!(raw.ask(&format!("CLIENT TRACKING ON {options}")), "+OK");
    raw
}

fn invalidation(key: &str) -> String {
    format!(">2 $10 invalidate *1 ${} {key}", key.len())
}

/// A message that is due would come before the answer.
#[track_caller]
fn assert_told_nothing(raw: &mut Raw) {
    assert_eq!([raw.ask("PING"), raw.ask("PING")], ["+PONG"; 2]);
}

fn a_key_that_was_read_is_invalidated_once(server: &Server) {
    let mut raw = tracker(server, "");
    let mut writer = server.client();
    raw.ask("MGET a b");
    writer.run_all("SET other 1; SET a 1; SET a 2");
    assert_eq!(raw.reply(), invalidation("a"));
    assert_told_nothing(&mut raw);
    assert_eq!([raw.ask("SET b 1"), raw.reply()], ["+OK".into(), invalidation("b")]);
    raw.ask("EVAL \"return redis.call('GET', 'a')\" 0");
    writer.run_all("PEXPIRE a 1");
    assert_eq!(raw.reply(), invalidation("a"));
    writer.run_all("FLUSHALL");
    assert_eq!(raw.reply(), ">2 $10 invalidate _");
}

fn expiries_invalidate(server: &Server) {
    let mut raw = tracker(server, "NOLOOP");
    for (write, read) in [("SET k 1 PX 20", "GET k"), ("HSETEX k PX 20 FIELDS 1 f v", "HGET k f")] {
        raw.send(&format!("MULTI; {write}; {read}; EXEC"));
        let replies: Vec<_> = (0..5).map(|_| raw.reply()).collect();
        assert_eq!(replies[4], invalidation("k"), "{write}");
    }
}

fn noloop_holds_in_a_transaction_that_reads_back(server: &Server) {
    let mut raw = tracker(server, "NOLOOP");
    for line in ["GET k", "MULTI", "SET k 1", "GET k", "EXEC"] {
        raw.ask(line);
    }
    assert_told_nothing(&mut raw);
    server.client().run_all("SET k 2");
    assert_eq!(raw.reply(), invalidation("k"));
}

fn broadcasts_go_by_prefix(server: &Server) {
    let mut raw = tracker(server, "BCAST PREFIX a: PREFIX b: NOLOOP");
    assert_eq!(raw.ask("SET a:own 1"), "+OK");
    server.client().run_all("SET c:1 1; SET b:1 1");
    assert_eq!(raw.reply(), invalidation("b:1"));
    assert!(raw.ask("CLIENT TRACKING ON BCAST PREFIX a:b").starts_with("-ERR Prefix 'a:b' overlaps"));
    assert_eq!(
        raw.ask("CLIENT TRACKINGINFO"),
        "%3 $5 flags ~3 $2 on $5 bcast $6 noloop $8 redirect :0 $8 prefixes *2 $2 a: $2 b:"
    );
}

fn a_client_may_choose_each_key(server: &Server) {
    for (mode, choice, tracked) in [("OPTIN", "YES", "chosen"), ("OPTOUT", "NO", "plain")] {
        let mut raw = tracker(server, mode);
        assert_eq!(raw.ask(&format!("CLIENT CACHING {choice}")), "+OK");
        raw.ask("GET chosen");
        raw.ask("GET plain");
        server.client().run_all("SET chosen 1; SET plain 1");
        assert_eq!(raw.reply(), invalidation(tracked));
        assert_told_nothing(&mut raw);
    }
}

fn messages_may_go_to_another_connection(server: &Server) {
    let mut listener = server.raw();
    let id = listener.ask("CLIENT ID");
    listener.ask("SUBSCRIBE __redis__:invalidate");
    let mut raw = tracker(server, &format!("REDIRECT {}", &id[1..]));
    assert_eq!(raw.ask("CLIENT GETREDIR"), id);
    raw.ask("MGET a b");
    let mut writer = server.client();
    writer.run_all("SET a 1");
    assert_eq!(listener.reply(), "*3 $7 message $20 __redis__:invalidate *1 $1 a");
    writer.run_all(&format!("CLIENT KILL ID {}; SET b 1", &id[1..]));
    assert_eq!(raw.reply(), format!(">2 $21 tracking-redir-broken {id}"));
}

fn the_table_keeps_to_its_limit(server: &Server) {
    let mut admin = server.client();
    admin.run_all("CONFIG SET tracking-table-max-keys 2");
    let mut raw = tracker(server, "");
    raw.ask("MGET a b c");
    assert!(raw.reply().starts_with(">2 $10 invalidate *1"));
    admin.await_info("tracking_total_keys", "2");
}

fn subscriptions_are_confirmed_with_replies_off(server: &Server) {
    let mut raw = server.raw();
    raw.send("CLIENT REPLY OFF; GET a; SUBSCRIBE c");
    assert_eq!(raw.reply(), "*3 $9 subscribe $1 c :1");
}

const CHECKS: [fn(&Server); 8] = [
    noloop_holds_in_a_transaction_that_reads_back,
    a_key_that_was_read_is_invalidated_once,
    expiries_invalidate,
    broadcasts_go_by_prefix,
    a_client_may_choose_each_key,
    messages_may_go_to_another_connection,
    the_table_keeps_to_its_limit,
    subscriptions_are_confirmed_with_replies_off,
];

#[test]
fn clients_are_told_of_changes_in_every_mode() {
    for check in CHECKS {
        check(&Folder::new().start("--appendonly no"));
    }
}

#[test]
#[ignore = "needs Redis"]
fn clients_are_told_alike_by_redis() {
    for check in CHECKS {
        check(&Folder::new().start_peer("redis-8.2", "--appendonly no"));
    }
}

#[test]
fn a_replica_invalidates_for_its_primarys_writes_and_for_a_full_sync() {
    let folders = [Folder::new(), Folder::new()];
    let (primary, port) = folders[0].start_on_tcp("");
    let replica = folders[1].start("");
    let mut raw = tracker(&replica, "");
    raw.ask("GET a");
    replica.client().run_all(&format!("REPLICAOF 127.0.0.1 {port}"));
    assert_eq!(raw.reply(), ">2 $10 invalidate _");
    replica.client().await_info("master_link_status", "up");
    assert_eq!(raw.ask("GET a"), "_");
    primary.client().run_all("SET a 1");
    assert_eq!(raw.reply(), invalidation("a"));
}
