//! Fields that expire. The random workload has the commands, and their way through files and peers.

use nix::sys::signal::Signal;

use crate::support::{Folder, commands_in, log_of, wait_until};

#[test]
fn a_field_that_nobody_reads_is_removed_announced_and_logged() {
    let folder = Folder::new();
    let server = folder.start("--notify-keyspace-events Ehg");
    let mut client = server.client();
    let mut events = server.raw();
    events.ask("SUBSCRIBE __keyevent@0__:hexpired");
    client.run_all("HSET h stays 1 goes 2; HPEXPIRE h 1 FIELDS 1 goes");
    assert!(events.reply().ends_with("hexpired $1 h"));
    client.expect(&[("HGETALL h", "[stays 1]"), ("HPEXPIRE h 1 FIELDS 1 stays", "[1]")]);
    wait_until("the key is gone", || client.run("DBSIZE") == "0");
    assert_eq!(client.figure("expired_subkeys"), 2);
    server.stop();
    let removals: Vec<_> =
        commands_in(&folder.log()).into_iter().filter(|it| it.starts_with("HDEL")).collect();
    assert_eq!(removals, ["HDEL h goes", "HDEL h stays"]);
}

#[test]
fn replay_expires_nothing_before_its_end() {
    let log = log_of(
        "HSET h kept 1 lost 1; HPEXPIREAT h 1000 FIELDS 2 kept lost; HINCRBY h kept 1; HINCRBY h lost 1; \
         HPERSIST h FIELDS 1 kept",
    );
    assert_eq!(Folder::with("appendonly.aof", log).start("").client().run("HGETALL h"), "[kept 2]");
}

#[test]
fn a_replica_hides_an_expired_field_until_its_primary_removes_it() {
    let folders = [Folder::new(), Folder::new()];
    let (primary, port) = folders[0].start_on_tcp("--enable-debug-command yes");
    let mut writer = primary.client();
    writer.run_all(
        "DEBUG SET-ACTIVE-EXPIRE 0; HSET h stays 1 goes 2; HPEXPIREAT h 9999999999999 FIELDS 1 stays",
    );
    let replica = folders[1].start(&format!("--replicaof 127.0.0.1 {port}"));
    let mut reader = replica.client();
    reader.await_info("master_link_status", "up");
    writer.run_all("HPEXPIRE h 50 FIELDS 1 goes; WAIT 1 0");
    primary.freeze();
    wait_until("the field is hidden", || reader.run("HGETALL h") == "[stays 1]");
    reader.expect(&[("HLEN h", "1"), ("HPEXPIRETIME h FIELDS 2 stays goes", "[9999999999999 -2]")]);
    assert_eq!(reader.figure("expired_subkeys"), 0);
    primary.signal(Signal::SIGCONT);
    writer.run_all("HINCRBY h goes 5; WAIT 1 0");
    reader.expect(&[("HGET h goes", "5"), ("HTTL h FIELDS 1 goes", "[-1]")]);
}

#[test]
fn files_take_the_newer_version_only_while_a_field_expires() {
    let folder = Folder::new();
    let server = folder.start("");
    let mut client = server.client();
    for (lines, version) in [
        ("HSET h f 1; HINCRBYFLOAT h f 0.5", "REDIS0009"),
        ("HEXPIRE h 9999 FIELDS 1 f", "REDIS0012"),
        ("HPERSIST h FIELDS 1 f", "REDIS0009"),
    ] {
        client.run_all(&format!("{lines}; SAVE"));
        assert_eq!(&folder.read("dump.rdb")[..9], version.as_bytes(), "{lines}");
    }
}

#[test]
fn a_snapshot_keeps_the_expiries_of_a_packed_hash() {
    let folder = Folder::new();
    let server = folder.start("--appendonly no");
    server
        .client()
        .run_all("HSET h a 1 b 2 c 3 d 4 e 5; HEXPIREAT h 9999999999 FIELDS 2 b d; HDEL h a; SAVE");
    server.stop();
    folder.start("--appendonly no").client().expect(&[
        ("OBJECT ENCODING h", "listpackex"),
        ("HEXPIRETIME h FIELDS 5 a b c d e", "[-2 9999999999 -1 9999999999 -1]"),
    ]);
}

#[test]
#[ignore = "needs Valkey"]
fn valkey_loads_field_expiries_from_a_log_of_commands() {
    let folder = Folder::new();
    let server = folder.start("--aof-use-rdb-preamble no");
    let mut client = server.client();
    client.run_all("HSET h a 1 b 2 c 3; HEXPIRE h 9999 FIELDS 2 a b");
    client.rewrite();
    client.run_all("HSETEX h EX 8888 FIELDS 1 d 4; HINCRBYFLOAT h a 0.5; HGETEX h PERSIST FIELDS 1 b");
    let expected = client.contents(true);
    server.stop();
    assert_eq!(folder.start_peer("valkey-9.1", "").client().contents(true), expected);
}

#[test]
fn an_expiry_that_a_write_runs_into_is_logged_before_it() {
    for expiring in ["SET t v PX 1", "HSET t stays 1; HSETEX t PX 1 FIELDS 1 goes 1"] {
        for write in ["BITOP DIFF t b a", "BITOP OR t b a", "MSETEX 1 t v PX 9999999", "COPY a t REPLACE"] {
            let folder = Folder::new();
            let server = folder.start("--enable-debug-command yes");
            let mut client = server.client();
            client.run_all(&format!(
                "DEBUG SET-ACTIVE-EXPIRE 0; MSET a x b y; {expiring}; DEBUG SLEEP 0.005; {write}"
            ));
            let expected = client.contents(true);
            server.kill();
            let server = folder.start("");
            assert_eq!(server.client().contents(true), expected, "{write} after {expiring}");
            assert_eq!(server.warnings(), [""; 0], "{write} after {expiring}");
        }
    }
}
